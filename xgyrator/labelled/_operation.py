"""A checked transform of one field: the labels of its result, and the means to compute any part of it."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xgyrator._system import count_workers
from xgyrator.kernels import _devices
from xgyrator.kernels.engines import _choice
from xgyrator.labelled._request import Handling
from xgyrator.labelled._setup import Setup
from xgyrator.labelled.blocks._blocks import BlockTransform, Layout, Orientation
from xgyrator.labelled.blocks._collector import WarningCollector
from xgyrator.labelled.blocks._lazy import transform_lazily
from xgyrator.labelled.blocks._lazy_bands import lines_for, transform_in_bands
from xgyrator.labelled.blocks._monitor import ErrorMonitor, describe_scale
from xgyrator.labelled.blocks._on_device import transform_on_device
from xgyrator.labelled.blocks._report import Report
from xgyrator.labelled.coordinates._geometry import Geometry
from xgyrator.labelled.record import _stamps
from xgyrator.labelled.record._recall import FORMER_NAME

#: Attributes that describe the old values or their storage. Left in place, some would rescale on reading.
_VALUE_ATTRS = {"scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned", "coordinates"}
_VALUE_ATTRS |= {"valid_min", "valid_max", "valid_range", "actual_range"}
#: Attributes that describe the old grid.
_GRID_ATTRS = {"spacing", "step", "dx", "dy", "pixel_size", "pixel_size_source", "resolution", "bounds"}
#: In a result's encoding: the share of the field that its inverse cannot restore. It is not in the record,
#: which must be the same for a lazy result.
LOST = "xgyrator_lost"


@dataclass(frozen=True, eq=False)
class Relabelling:
    """How a result's labels differ from the field's."""

    old_coords: Sequence[Hashable]
    new_coords: Mapping[Hashable, xr.Variable]
    #: The attributes that hold the record.
    record: Mapping[str, str]


@dataclass(frozen=True, eq=False)
class Operation:
    field: xr.DataArray
    geometry: Geometry
    block: BlockTransform
    #: One axis for each dim of the stack.
    angles: np.ndarray
    #: None where the field's own coordinates serve.
    coords: xr.Coordinates | None
    attrs: dict
    #: For an operation that leaves no record: the parameters that identify it, and a description of them.
    identity: dict | None = None
    description: str | None = None

    @classmethod
    def of(
        cls, field: xr.DataArray, setup: Setup, handling: Handling, labels: Relabelling, *, inverse: bool
    ) -> "Operation":
        geometry, angles, spec = setup.geometry, setup.angles, setup.spec
        layout = Layout(field.dims, geometry.dims, tuple(dim for dim in angles.dims if dim not in field.dims))
        engine = _choice.settle(handling.engine, spec.grid.shape)
        spec = spec if engine == spec.engine else replace(spec, engine=engine)
        source, result = Orientation.of(spec.grid, geometry.rulers), Orientation.of(spec.result_grid, setup.out_rulers)
        if inverse:
            source, result = replace(result, descending=_directions(field, geometry.dims, result.descending)), source
        monitor = ErrorMonitor.of(spec, geometry, handling.tolerance, inverse=inverse, lost=field.encoding.get(LOST))
        block = BlockTransform(spec, inverse, source, result, layout, handling, monitor)
        if engine == "vector":
            block.kernel(spec.alpha)  # What that engine cannot run is refused now, and not within a task.

        old, new = labels.old_coords, labels.new_coords
        attrs = valid_attrs(field.attrs, grid_changed=any(dim in old for dim in geometry.dims))
        attrs = _stamps.without_record(attrs) | dict(labels.record)
        coords = replaced_coords(field, old, new) if new or old else None
        return cls(field, geometry, block, angles.along(layout.stack), coords, attrs)

    @property
    def layout(self) -> Layout:
        return self.block.layout

    @property
    def sizes(self) -> dict[Hashable, int]:
        """The sizes of the result."""
        sizes: dict[Hashable, int] = dict(zip(self.layout.stack, self.angles.shape, strict=True))
        sizes |= self.field.sizes
        sizes |= zip(self.layout.core[::-1], self.block.result.shape[::-1], strict=False)
        return {dim: sizes[dim] for dim in self.layout.dims}

    def apply(self, collector: WarningCollector, variable: str | None = None) -> xr.DataArray:
        data, workers, block = self.field.data, self.block.handling.workers, replace(self.block, variable=variable)
        is_lazy = not isinstance(data, np.ndarray) and self.field.chunks is not None
        if self._coordinates_look_unscaled:
            q = block.spec.grid.coarseness
            collector.add(
                Report(fallback=f"The result has too few samples to represent the transform. {describe_scale(q)}")
            )
            if is_lazy:
                collector.add(self._report_for_smooth_beam())
                block = replace(block, monitor=None)
        if is_lazy:
            threads = count_workers(1 if workers is None else workers)
            frames = self.layout.to_frames(data)
            if lines := lines_for(block, self.angles):
                out = transform_in_bands(block, frames, self.angles, lines, threads, collector)
            else:
                out = transform_lazily(block, frames, self.angles, threads, collector)
            return self.label(self.layout.from_frames(out))
        origin = (0,) * self.angles.ndim
        if _devices.stays(data, block.spec.engine):
            out, report = transform_on_device(block, self.layout.to_frames(data), self.angles, origin)
        else:
            out, report = block(self.layout.to_frames(np.asarray(data)), self.angles, origin, count_workers(workers))
        collector.add(report)
        result = self.label(self.layout.from_frames(out))
        if report.lost is not None:
            result.encoding[LOST] = report.lost
        return result

    @property
    def _coordinates_look_unscaled(self) -> bool:
        """Whether the coordinates look like pixel indices or bare metres, taken at scale 1."""
        block, geometry = self.block, self.geometry
        y, x = grid = block.spec.grid
        return (
            not geometry.has_scale
            and not 1 / 4 < grid.coarseness < 4
            and y.size > 1
            and min(y.length * x.length / 4, y.band * x.band) < 3.5**2
            and block.handling.tolerance == "auto"
            and not (block.inverse or block.spec.out_grid or block.spec.method.options.get("antialias"))
            and np.abs(np.sin(self.angles)).max() > 0.05
        )

    def _report_for_smooth_beam(self) -> Report:
        """A wrong scale should be reported before a long computation, so a smooth beam replaces the lazy frames."""
        beam = np.outer(
            *(np.exp(-np.square(np.linspace(-3, 3, axis.size, dtype="f4"))) for axis in self.block.spec.grid)
        )
        steepest = np.full((1,) * self.angles.ndim, self.angles.flat[np.abs(np.sin(self.angles)).argmax()])
        worst = self.block.estimate_error(beam[(None,) * steepest.ndim], steepest, (0,) * steepest.ndim, 1).worst
        return Report(worst=worst and replace(worst, subject="a smooth beam that fills this window"))

    def label(self, data: Any) -> xr.DataArray:
        """The result, given its data."""
        if self.coords is None:
            result = self.field.copy(deep=False, data=data)
        else:
            result = xr.DataArray(data, self.coords, self.layout.dims)
        result.name, result.attrs = self.field.name, self.attrs
        for variable in (result.variable, *result.coords.variables.values()):
            variable.encoding = {}
        rulers, centers = self.geometry.rulers, self.geometry.centers
        if centers[0] != centers[-1] and rulers[0].size == rulers[1].size and rulers[0].step == rulers[1].step:
            for dim in set(self.geometry.dims) & set(result.coords):
                result.coords.variables[dim].encoding[FORMER_NAME] = dim
        return result


def _directions(field: xr.DataArray, dims: Sequence[str], recorded: tuple[bool, bool]) -> tuple[bool, bool]:
    """Whether y and x descend now. A result may have been sorted since it was made."""
    found = list(recorded)
    for i, dim in zip((1, 0), dims[::-1], strict=False):
        if dim in field.coords:
            positions = field.coords.variables[dim].values
            found[i] = bool(positions[0] > positions[-1])
    return found[0], found[1]


def replaced_coords(
    field: xr.DataArray, old: Sequence[Hashable], new: Mapping[Hashable, xr.Variable]
) -> xr.Coordinates:
    """The field's coordinates without `old`, or any that runs along a dim in `old`, and with `new`."""
    stale = [name for name, coord in field.coords.variables.items() if {name, *coord.dims} & set(old)]
    return field.coords.to_dataset().drop_vars(stale).assign_coords(new).coords


def valid_attrs(attrs: Mapping, *, grid_changed: bool) -> dict:
    """The attributes that still hold for new values, and perhaps a new grid."""
    stale = _VALUE_ATTRS | _GRID_ATTRS if grid_changed else _VALUE_ATTRS
    return {key: value for key, value in attrs.items() if key not in stale}
