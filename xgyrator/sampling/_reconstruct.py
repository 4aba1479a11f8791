"""`xg.sampling.reconstruct`."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xgyrator._units import Length
from xgyrator.errors import GyratorError
from xgyrator.kernels._grid import Axis, Grid
from xgyrator.kernels._stacks import allocate
from xgyrator.kernels.methods._direct import Direct
from xgyrator.kernels.methods._lcc import Lcc
from xgyrator.kernels.methods._method import Spec
from xgyrator.labelled import _fields
from xgyrator.labelled._frames import map_frames, require_finite
from xgyrator.labelled._operation import valid_attrs
from xgyrator.labelled._types import Angles, Center, Dims, Field, Positions, Scale
from xgyrator.labelled.blocks._blocks import Orientation
from xgyrator.labelled.coordinates import _angles, _geometry
from xgyrator.labelled.coordinates._out_grid import out_rulers_of
from xgyrator.labelled.record import _stamps


def reconstruct(
    samples: Field,
    alpha: Angles,
    out_grid: Positions,
    *,
    cutoff: Length | None = None,
    dims: Dims | None = None,
    scale: Scale | None = None,
    center: Center | None = None,
) -> xr.DataArray:
    """The field on any grid, from samples of a field that is compact in the gyrator domain `alpha`.

    The samples' transform repeats every 2π|sin α|/Δy along u, and likewise along v. This keeps the copy round the axis,
    and transforms back. It is exact if the field's transform lies within that copy.

    Parameters
    ----------
    samples
        A field or a stack.
    alpha
        One angle, or a DataArray with one for each frame, as `best_angle` gives.
    out_grid
        Where to evaluate. Outside the sampled window the result is zero.
    cutoff
        Keep only |u|, |v| ≤ `cutoff`, in the coordinates' unit.
    dims, scale, center
        As for `xg.gyrator`.

    Returns
    -------
    xarray.DataArray
        The complex field at the positions of `out_grid`.

    Raises
    ------
    GyratorError
        If the angle is a multiple of π, the scale is needed and not known, or a frame holds NaN.

    See Also
    --------
    xgyrator.sampling.best_angle : Find the angle from the samples.

    Examples
    --------
    >>> import numpy as np, xgyrator as xg
    >>> def field(grid):
    ...     x, y = grid["x"], grid["y"]
    ...     return np.exp(-(y**2 + x**2) / 50 - 3j * y * x)
    >>> coarse, fine = xg.grid((100, 100), 0.666), xg.grid((200, 200), 0.1)
    >>> rebuilt = xg.sampling.reconstruct(field(coarse), np.arctan(1 / 3), fine)
    >>> np.allclose(rebuilt, field(fine))
    True
    """
    field, rulers, recalled = _fields.locate_even(samples, dims)
    geometry = _geometry.resolve(rulers, scale, center, recalled, central=False)
    angles = _angles.resolve(alpha, field, geometry.dims)
    if set(angles.dims) - set(field.dims) or np.abs(np.sin(angles.values)).min() < 1e-6:
        raise GyratorError(
            "alpha must be one angle, or one for each frame, and no multiple of π, where the transform is the "
            "field itself. For ordinary band-limited interpolation pass π/2."
        )
    limit = math.inf if cutoff is None else _geometry.length_in_x_unit(rulers, cutoff, "cutoff") / geometry.scale
    out_rulers = out_rulers_of(out_grid, rulers)
    grid, out = geometry.grid(), geometry.grid(out_rulers)

    def rebuild(frames: np.ndarray, angle: np.ndarray) -> np.ndarray:
        frames = Orientation.of(grid, rulers).ascending(require_finite(frames, "field"))
        angle = np.broadcast_to(angle, frames.shape[:-2])
        result = allocate(frames.shape[:-2] + out.shape, complex)
        for index in np.ndindex(angle.shape):
            result[index] = _low_pass(frames[index], float(angle[index]), grid, out, limit)
        return Orientation.of(out, out_rulers).ascending(result)

    temporary = {f"{ruler.dim} out": ruler.size for ruler in out_rulers}
    result = map_frames(rebuild, field, geometry.dims, temporary, complex, xr.Variable(angles.dims, angles.values))
    coords: dict[Hashable, Any] = {
        r.dim: (r.dim, r.values, valid_attrs(field[r.dim].attrs, grid_changed=True)) for r in out_rulers
    }
    result = result.rename(dict(zip(temporary, geometry.dims, strict=True))).assign_coords(coords)
    result.attrs = _stamps.without_record(valid_attrs(field.attrs, grid_changed=True))
    result.attrs |= _stamps.placed(geometry.entry(), {ruler.dim: ruler.values for ruler in out_rulers})
    return result.transpose(*field.dims)


def _low_pass(frame: np.ndarray, alpha: float, grid: Grid, out: Grid, limit: float) -> np.ndarray:
    """There and back by the plain route: the turned one would assume sampling at the Fourier rate."""
    sin = abs(math.sin(alpha))
    period = Grid(*(Axis.centered(axis.size, 2 * axis.band * sin / axis.size) for axis in grid.swapped()))
    domain, result = np.empty((1, *period.shape), complex), np.empty((1, *out.shape), complex)
    Spec(Lcc("plain"), alpha, grid, out_grid=period).kernel().run(frame[None], domain, 1)
    domain *= np.outer(*(np.abs(axis.points) <= limit for axis in period))
    Spec(Direct("plain"), -alpha, period, out_grid=out).kernel().run(domain, result, 1)
    # Beyond the sampled window lie only copies of it.
    inside = (np.abs(new.points - old.middle) <= old.length / 2 for new, old in zip(out, grid, strict=True))
    return result[0] * np.outer(*inside)
