"""`xg.propagate`."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal, TypedDict, Unpack, overload

import numpy as np
import scipy.fft
import xarray as xr

from xgyrator import _units
from xgyrator._system import require_memory
from xgyrator._units import Length
from xgyrator.kernels.accuracy import _extent
from xgyrator.kernels.engines._choice import Engine
from xgyrator.kernels.methods import _table
from xgyrator.kernels.methods._canonical import Canonical
from xgyrator.kernels.methods._method import Spec
from xgyrator.kernels.methods._table import Precision
from xgyrator.labelled import _fields
from xgyrator.labelled._containers import map_fields
from xgyrator.labelled._forward import new_positions
from xgyrator.labelled._operation import Operation, Relabelling
from xgyrator.labelled._request import Handling, Placement
from xgyrator.labelled._setup import Setup
from xgyrator.labelled._types import Center, Container, Dims, Field, Fields, NanPolicy, Positions, Result, Tolerance
from xgyrator.labelled.blocks._blocks import Orientation
from xgyrator.labelled.blocks._collector import WarningCollector
from xgyrator.labelled.blocks._lazy import whole_frames
from xgyrator.labelled.blocks._losses import LossMonitor
from xgyrator.labelled.coordinates import _geometry
from xgyrator.labelled.coordinates._out_grid import out_rulers_of
from xgyrator.labelled.coordinates._systems import Optics, Sweep, dimensionless
from xgyrator.labelled.record import _stamps
from xgyrator.optics._measures import wavelength_of

#: out_grid="auto" leaves out this share of the power at most, is wider by this factor, and at least this many samples.
_LEFT_OUT, _SPARE, _FEWEST = 1e-13, 1.08, 64


class PropagateOptions(TypedDict, total=False):
    """The keywords of `xg.propagate`, for the functions that pass them on."""

    out_grid: Positions | Literal["auto"] | None
    center: Center | None
    tolerance: Tolerance
    dims: Dims | None
    dtype: Precision | None
    nan_policy: NanPolicy
    workers: int | None
    engine: Engine


@overload
def propagate(
    field: Container, system: Optics, wavelength: Length, **options: Unpack[PropagateOptions]
) -> Container: ...  # type: ignore[overload-overlap]
@overload
def propagate(
    field: Field, system: Optics, wavelength: Length, **options: Unpack[PropagateOptions]
) -> xr.DataArray: ...
def propagate(  # type: ignore[misc]
    field: Fields,
    system: Optics,
    wavelength: Length,
    *,
    out_grid: Positions | Literal["auto"] | None = None,
    center: Center | None = None,
    tolerance: Tolerance = "auto",
    dims: Dims | None = None,
    dtype: Precision | None = None,
    nan_policy: NanPolicy = "raise",
    workers: int | None = None,
    engine: Engine = "auto",
) -> Result:
    """Send a field through a paraxial optical system, in one step and with no wrap-around.

    The model is scalar, with exp(+jkz) left out: free space has the kernel `exp(jk|u − x|²/2z)/(jλz)`, and a lens is
    `exp(−jk|x|²/2f)`.

    Parameters
    ----------
    field
        A field or a stack whose coordinates are lengths. It needs no scale.
    system
        A `System`, an element or a list of elements from `xgyrator.optics`, or a distance. A sequence of distances
        adds a leading dim `z`, and a list of Systems adds `system`. A DataArray of distances broadcasts by its dims.
    wavelength
        In vacuum: metres, or text such as "632.8nm".
    out_grid
        Where to evaluate. By default on the input's grid. "auto" reads the data, and picks a grid that holds and
        resolves the light.
    tolerance
        An `AliasingWarning` says if the output grid misses, or cannot resolve, more than this share of the field's
        norm. "auto" is 0.02. None skips that, and the warning of light that is too steep for the model.
    center
        Where the optical axis of the lenses lies: (x0, y0), or "middle". By default the recorded one, or zero.
    dims, dtype, nan_policy, workers, engine
        As for `xg.gyrator`.

    Returns
    -------
    xarray.DataArray, Dataset or DataTree
        The complex field behind the system. It has no record: to go back, propagate through `system.inverse()`.

    Raises
    ------
    GyratorError
        If the coordinates are not lengths, the system or the wavelength is not understood, or it cannot fit in memory.

    See Also
    --------
    xgyrator.optics.System : Describe lenses and distances.
    xgyrator.propagate_store : Propagate a stored stack as a job.

    Examples
    --------
    >>> import numpy as np, xgyrator as xg
    >>> beam = xg.modes.hermite_gauss(0, 0, xg.grid((128, 128), "10um"), waist="100um")
    >>> rayleigh = np.pi * 100e-6**2 / 632.8e-9
    >>> far = xg.propagate(beam, rayleigh, "632.8nm")
    >>> np.allclose(far[64, 64], beam[64, 64] / (1 + 1j))
    True
    """
    where, handling = Placement(dims, None, center, out_grid), Handling(dtype, nan_policy, workers, tolerance, engine)

    def find_dims(dataset: xr.Dataset) -> Sequence[str]:
        return _fields.dataset_dims(dataset, dims)

    def transform(one: Any, pair: Sequence[str] | None, name: str | None) -> xr.DataArray:
        # The variables of a Dataset share one grid.
        variables = field.data_vars.values() if isinstance(field, xr.Dataset) else None
        together = [one] if variables is None else [v for v in variables if set(pair or ()) <= set(v.dims)]
        return prepare_propagation(
            one, system, wavelength, replace(where, dims=pair or dims), handling, lambda: together
        ).apply(collector, name)

    with WarningCollector() as collector:
        return map_fields(field, find_dims, transform)


def prepare_propagation(
    field: Any, system: Any, wavelength: Any, where: Placement, handling: Handling, data: Callable[[], Iterable]
) -> Operation:
    """`data` gives the fields that out_grid="auto" has to hold."""
    wavelength = wavelength_of(wavelength)
    field, rulers, recalled = _fields.locate_even(field, where.dims)
    geometry = _geometry.resolve(rulers, "natural", where.center, recalled, central=False)
    scale = geometry.scale * (_units.factor(rulers[-1].unit, "m") or 1)
    sweep = Sweep.of(system, field, geometry.dims)
    method = Canonical(dimensionless(sweep.systems, wavelength, geometry, sweep.names))

    out_grid = where.out_grid
    if isinstance(out_grid, str) and out_grid == "auto":
        out_grid = _grid_for_all_light(data(), geometry, method)
    out_rulers = rulers if out_grid is None else out_rulers_of(out_grid, rulers)
    out_grid = None if out_grid is None else geometry.grid(out_rulers)
    spec = Spec(method, 0.0, geometry.grid(), handling.precision(field.dtype), out_grid)
    setup = Setup(geometry, out_rulers, sweep.indices, _table.for_angles(spec, sweep.indices.values))

    old_coords, new_coords, places = new_positions(field, setup)
    # The result has neither a scale nor a record, but its optical axis is still known.
    record = _stamps.axis(geometry.entry() | {"scale": None}, places) if any(geometry.centers) else {}
    operation = Operation.of(field, setup, handling, Relabelling(old_coords, new_coords, record), inverse=False)
    limit = 0.02 if handling.tolerance == "auto" else handling.tolerance
    monitor = None if limit is None else LossMonitor(float(limit), wavenumber=math.tau / wavelength * scale)
    identity = {
        **{key: value for key, value in geometry.entry().items() if key != "scale"},
        "method": method.label,
        "system": [repr(one) for one in sweep.systems],
        "wavelength": float(f"{wavelength:.14g}"),
        "out_grid": [ruler.packed for ruler in out_rulers],
    }
    count = len(sweep.systems)
    words = f"{count} systems" if count > 1 else "; ".join(map(str, sweep.systems[0].elements))
    return replace(
        operation,
        block=replace(operation.block, monitor=monitor),
        attrs={key: value for key, value in operation.attrs.items() if not str(key).startswith("zemax_")},
        identity=identity,
        description=f"propagation at {1e9 * wavelength:.6g} nm through {words}",
    )


def _frames(fields: Iterable, geometry: _geometry.Geometry) -> Iterator[np.ndarray]:
    side = Orientation.of(geometry.grid(), geometry.rulers)
    for field in map(_fields.as_field, fields):
        data = field.transpose(..., *geometry.dims).data
        blocks = [data] if field.chunks is None else whole_frames(data, math.prod(side.shape), complex).blocks.ravel()
        for block in map(np.asarray, blocks):
            yield from (side.ascending(block[index]) for index in np.ndindex(block.shape[:-2]))


def _grid_for_all_light(
    fields: Iterable, geometry: _geometry.Geometry, method: Canonical
) -> dict[Hashable, np.ndarray] | None:
    """The positions that hold and resolve the light of every frame, behind every system."""
    low, high = np.full(4, np.inf), np.full(4, -np.inf)
    for frame in _frames(fields, geometry):
        share = max(_LEFT_OUT, 100 * float(np.finfo(_table.result_dtype(frame.dtype)).eps) ** 2)
        if found := _extent.spans(frame, geometry.grid(), method.systems, share):
            low, high = np.minimum(low, found[0]), np.maximum(high, found[1])
    if not np.isfinite(low).all():
        return None
    bands, widths = np.maximum(np.abs(low), np.abs(high))[2:], (high - low)[:2] * _SPARE
    counts = np.maximum(widths * bands * _SPARE / math.pi, _FEWEST)
    require_memory(
        32 * counts.prod(),
        f"A grid of {counts[0]:.0f}×{counts[1]:.0f} that holds and resolves this light",
        "Pass the part that you need as out_grid=, or smooth or crop the field.",
    )
    positions: dict[Hashable, np.ndarray] = {}
    for i, (ruler, center, scale) in enumerate(zip(geometry.rulers, geometry.centers, geometry.scales, strict=True)):
        size = scipy.fft.next_fast_len(math.ceil(counts[i]) + 2, real=True)
        # Three digits make tidy coordinates, and the axis lies on their lattice.
        step = float(f"{widths[i] * scale / (size - 2):.3g}")
        first = round((low[i] + high[i]) / 2 * scale / step) - size // 2
        positions[ruler.dim] = (center + (first + np.arange(size)) * step)[:: -1 if ruler.is_descending else 1]
    return positions
