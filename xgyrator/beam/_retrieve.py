"""`xg.beam.retrieve`."""

import functools
import math
import numbers
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np
import xarray as xr

from xgyrator import _units
from xgyrator._progress import Progress
from xgyrator._units import Length
from xgyrator.beam import _intensity, _solver
from xgyrator.errors import GyratorError
from xgyrator.kernels._grid import Grid
from xgyrator.labelled import _fields
from xgyrator.labelled._types import Center, Dims, Field, Scale
from xgyrator.labelled.blocks._blocks import Orientation
from xgyrator.labelled.blocks._collector import WarningCollector
from xgyrator.labelled.blocks._report import Report
from xgyrator.labelled.coordinates import _geometry
from xgyrator.labelled.coordinates._systems import Optics, Sweep, dimensionless
from xgyrator.labelled.record import _stamps

#: A mean residual above this is a poor fit, and fields further apart than this are different ones.
_POOR, _DIFFERENT = 0.2, 0.3
_POOR_FIT = (
    f"The fit is poor: its mean residual is above {_POOR}. Check the angles or distances, the scale or wavelength, and "
    "the pixel size. Use xg.beam.prepare on raw frames, with recenter=True if the camera was moved. Light that is not "
    "coherent has no field."
)
_AMBIGUOUS = "Different fields fit these frames equally well, so the phase is not to be trusted. "
_DECIDES = {
    "alpha": "Add frames at other angles: six from 0° to 150° decide most fields. They cannot tell the sign of a "
    "Gaussian's astigmatism. For that, describe the set-up with systems=, and add a frame behind free space.",
    "z": "Add planes on both sides of the focus. Free space cannot tell a round vortex from its mirror image: a frame "
    "behind a cylindrical lens does, and so do gyrator angles.",
    "systems": "Add frames behind other systems, among them one with a cylindrical lens.",
}
_BEYOND = (
    "The field does not lie within the frames' own grid, on which it is returned. Pad the frames with zeros or NaN."
)


class RetrieveOptions(TypedDict, total=False):
    """The keywords of `xg.beam.retrieve`."""

    wavelength: Length | None
    systems: Sequence[Optics] | None
    scale: Scale | None
    center: Center | None
    seed: int
    progress: bool | None
    dims: Dims | None


def retrieve(
    frames: Field,
    *,
    wavelength: Length | None = None,
    systems: Sequence[Optics] | None = None,
    scale: Scale | None = None,
    center: Center | None = None,
    seed: int = 0,
    progress: bool | None = None,
    dims: Dims | None = None,
) -> xr.Dataset:
    """The complex field behind intensities that were measured in several planes.

    The result has `field`, of unit power, at α = 0, at the first z, or before the systems. `model` is the fitted
    intensities, `measured` the frames, and `residual` each frame's relative error in intensity. A `GyratorWarning`
    says where the fit is poor, and where different fields fit equally well.

    Parameters
    ----------
    frames
        Intensities, as `xg.beam.prepare` gives them, along a dim whose coordinate is `alpha` (gyrator angles) or `z`
        (distances, with a unit). NaN means not measured, and each frame's exposure is unknown. Further dims are a
        stack of measurements, which is fitted lazily if it is dask-backed.
    wavelength
        For `z` and `systems`.
    systems
        In place of that coordinate, the optical system before each frame.
    scale, center, dims
        As for `xg.gyrator`. Only gyrator angles need a scale.
    seed
        Of the random starts. The same seed gives the same field.
    progress
        Show a bar on standard error. By default, only on a terminal.

    Returns
    -------
    xarray.Dataset
        The variables `field`, `model`, `measured` and `residual`.

    Raises
    ------
    GyratorError
        If the frames are complex, mostly negative or empty, or their planes are not known.

    See Also
    --------
    xgyrator.beam.prepare : Clean raw frames first.
    xgyrator.beam.measure : Measure the field's figures.

    Examples
    --------
    >>> import numpy as np, xgyrator as xg
    >>> vortex = xg.modes.laguerre_gauss(0, -2, xg.grid((48, 48)))
    >>> fit = xg.beam.retrieve(abs(xg.gyrator(vortex, np.arange(6) * np.pi / 6)) ** 2)
    >>> round(float(xg.beam.measure(fit.field).oam), 4)
    -2.0
    """
    field, rulers, recalled = _fields.locate_even(frames, dims)
    _intensity.require_real(field)
    if not isinstance(seed, numbers.Integral) or seed < 0:
        raise GyratorError(f"seed must be a non-negative integer, not {seed!r}.")
    core = tuple(ruler.dim for ruler in rulers)
    kind, dim = _planes_of(field, core, systems)
    geometry = _geometry.resolve(rulers, scale if kind == "alpha" else "natural", center, recalled, central=False)
    if kind == "alpha":
        swap = np.array([[0, 1], [1, 0]])
        angles = np.atleast_1d(_units.radians(field["alpha"]))
        matrices = np.array([math.cos(a) * np.eye(4) + math.sin(a) * np.kron([[0, 1], [-1, 0]], swap) for a in angles])
    else:
        paths = _distances(field["z"]) if systems is None else systems
        each = [system for path in paths for system in Sweep.of(path, field, core).systems]
        matrices = np.array([rays.matrix for rays in dimensionless(each, wavelength, geometry)])
    ordered = (field if dim in field.dims else field.expand_dims(dim)).transpose(..., dim, *core)
    grid, stack = geometry.grid(), ordered.dims[:-3]

    with WarningCollector() as collector:
        fitter = _Fitter(grid, Orientation.of(grid, rulers), matrices, int(seed), kind, collector)
        is_lazy = ordered.chunks is not None and bool(stack)
        if is_lazy:
            collector.expect_tasks()
        ordered = (
            ordered.chunk(dict.fromkeys(stack, 1) | dict.fromkeys(ordered.dims[-3:], -1))
            if is_lazy
            else ordered.compute()
        )
        total = _solver.STAGES * math.prod(ordered.shape[:-3])
        with Progress(False if is_lazy else progress).counting("retrieving", total, unit="steps") as tick:
            found, model, residual = xr.apply_ufunc(
                fitter if is_lazy else functools.partial(fitter, tick=tick),
                ordered.drop_attrs(deep=False),
                input_core_dims=[[dim, *core]],
                output_core_dims=[core, [dim, *core], [dim]],
                dask="parallelized",
                output_dtypes=[complex, float, float],
                keep_attrs=True,
            )
    found = found / math.sqrt(math.prod(geometry.scales))
    places = {ruler.dim: ruler.values for ruler in rulers}
    if kind == "alpha":
        found.attrs = _stamps.placed(geometry.entry(), places)
    elif any(geometry.centers):
        found.attrs = _stamps.axis(geometry.entry() | {"scale": None}, places)
    measured = ordered.drop_attrs(deep=False)
    return xr.Dataset({"field": found, "model": model, "measured": measured, "residual": residual}).drop_encoding()


def _planes_of(field: xr.DataArray, core: tuple[str, ...], systems: Any) -> tuple[str, Hashable]:
    """What tells the planes apart, and the dim along which they lie."""
    sizes = {dim: size for dim, size in field.sizes.items() if dim not in core}
    if systems is not None:
        if not isinstance(systems, list | tuple):
            raise GyratorError("systems must be a list with one System for each frame.")
        fitting = [dim for dim, size in sizes.items() if size == len(systems)] or ["system"] * (
            not sizes and len(systems) == 1
        )
        fitting = ["system"] if "system" in fitting else fitting
        if len(fitting) != 1:
            raise GyratorError(
                f"There are {len(systems)} systems, and the frames have the sizes {sizes}. Give one for each frame, "
                'and call their dim "system" if several dims have that size.'
            )
        return "systems", fitting[0]
    known = [name for name in ("alpha", "z") if name in field.coords and field[name].ndim <= 1 and name not in core]
    known = [name for name in known if field[name].ndim] or known
    if len(known) != 1:
        raise GyratorError(
            f"The frames need one coordinate that tells their planes apart, and they have {known or 'none'}. Assign "
            'alpha for gyrator angles, or z for distances, as in frames.assign_coords(z=("frame", [0, 5, 10], '
            '{"units": "mm"})). Or pass systems=.'
        )
    return known[0], next(iter(field[known[0]].dims), known[0])


def _distances(z: xr.DataArray) -> list[float]:
    ratio = _units.factor(_units.clean(z.attrs.get("units")), "m")
    if ratio is None or z.dtype.kind not in "iuf":
        raise GyratorError('z needs a unit of length. Set frames.z.attrs["units"], for example to "mm".')
    return ((z.values.ravel().astype(float) - z.values.flat[0]) * ratio).tolist()


@dataclass(frozen=True, eq=False)
class _Fitter:
    grid: Grid
    side: Orientation
    matrices: np.ndarray
    seed: int
    kind: str
    collector: WarningCollector

    #: What dask calls the tasks.
    __name__ = "retrieve"

    def __call__(self, block: np.ndarray, tick: Callable[[int], object] | None = None) -> tuple[np.ndarray, ...]:
        stack, block = block.shape[:-3], self.side.ascending(block)
        fields, models, residuals = (
            np.empty(stack + block.shape[-2:], complex),
            np.empty(block.shape),
            np.empty(block.shape[:-2]),
        )
        for index in np.ndindex(stack):
            frames = np.where(np.isfinite(block[index]), block[index], np.nan).astype(float)
            for i, frame in enumerate(frames):
                _intensity.require_light(frame, f"The frame at index {i}")
            found = _solver.solve(frames, self.grid, self.matrices, self.seed, tick or abs)
            power = np.sum(np.abs(found.field) ** 2) * self.grid.y.step * self.grid.x.step
            fields[index], models[index], residuals[index] = (
                found.field / math.sqrt(power or 1),
                found.model,
                found.residual,
            )
            is_cut, is_poor = any(map(_intensity.is_cut_off, frames)), found.residual.mean() > _POOR
            is_open = found.rival > _DIFFERENT or np.ptp(self.matrices, axis=0).max() < 1e-9
            messages = {
                _intensity.CUT_OFF: is_cut,
                _POOR_FIT: is_poor,
                _BEYOND: abs(power - 1) > 0.02 and not (is_cut or is_poor),
            }
            messages[_AMBIGUOUS + _DECIDES[self.kind]] = is_open and not is_poor
            report = Report(frozenset(text for text, holds in messages.items() if holds))
            (self.collector.add if tick else self.collector.add_from_task)(report)
        return self.side.ascending(fields), self.side.ascending(models), residuals
