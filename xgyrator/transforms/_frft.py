"""`xg.frft`."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack, overload

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike

from xgyrator import _units
from xgyrator.errors import GyratorError
from xgyrator.kernels.methods import _table
from xgyrator.kernels.methods._frft import FRACTIONAL
from xgyrator.labelled import _fields
from xgyrator.labelled._containers import map_fields
from xgyrator.labelled._forward import forward_operation
from xgyrator.labelled._request import FrftOptions, Handling, Tolerance
from xgyrator.labelled._setup import Setup
from xgyrator.labelled.blocks._collector import WarningCollector
from xgyrator.labelled.coordinates import _angles, _geometry


@overload
def frft(field: xr.DataTree, alpha: ArrayLike | Mapping[str, float], **options: Unpack[FrftOptions]) -> xr.DataTree: ...  # type: ignore[overload-overlap]
@overload
def frft(field: xr.Dataset, alpha: ArrayLike | Mapping[str, float], **options: Unpack[FrftOptions]) -> xr.Dataset: ...  # type: ignore[overload-overlap]
@overload
def frft(field: ArrayLike, alpha: ArrayLike | Mapping[str, float], **options: Unpack[FrftOptions]) -> xr.DataArray: ...
def frft(  # type: ignore[misc]
    field: xr.DataTree | xr.Dataset | ArrayLike,
    alpha: ArrayLike | Mapping[str, float],
    *,
    method: str = "dhgf",
    dims: str | Sequence[str] | None = None,
    scale: float | str | None = None,
    center: Any = None,
    dtype: DTypeLike | None = None,
    nan_policy: str = "raise",
    workers: int | None = None,
    tolerance: Tolerance = "auto",
    engine: str = "auto",
) -> xr.DataArray | xr.Dataset | xr.DataTree:
    """The separable discrete fractional Fourier transform, along one dim or two.

    It multiplies the Hermite-Gaussian of order k by exp(−jαk), so π/2 is the Fourier transform. It is unitary, and
    `xg.igyrator` undoes it exactly.

    Parameters
    ----------
    field
        A field or a stack, as for `xg.gyrator`.
    alpha
        One angle for every dim in `dims`, or {dim: angle}.
    method
        "dhgf" expands in discrete Hermite-Gaussians. Its angles add exactly, but n samples take O(n³) time and O(n²)
        memory. "ccc" is a chirp, a circular chirp convolution and a chirp. It takes O(n log n), and gives the same
        values for a field that its grid holds.
    dims
        One dim or two.
    scale, center, dtype, nan_policy, workers, tolerance, engine
        As for `xg.gyrator`.

    Raises
    ------
    GyratorError
        As `xg.gyrator` does, and for "dhgf" if the optical axis is neither at sample n//2 nor in the exact middle.

    Examples
    --------
    >>> import numpy as np, xgyrator as xg
    >>> mode = xg.modes.hermite_gauss(3, 1, xg.grid((64, 64)))
    >>> np.allclose(xg.frft(mode, {"x": 0.2}), np.exp(-0.6j) * mode)
    True
    """
    handling = Handling(dtype, nan_policy, workers, tolerance, engine)
    if not isinstance(method, str) or method not in FRACTIONAL:
        raise GyratorError(f"xg.frft has no method {method!r}. Choose one of: {', '.join(FRACTIONAL)}.")
    if isinstance(alpha, Mapping):
        if dims is not None and set([dims] if isinstance(dims, str) else dims) != set(alpha):
            raise GyratorError(f"alpha names the dims {list(alpha)}, and dims={dims!r}. Leave dims out.")
        if not 1 <= len(alpha) <= 2 or any(np.ndim(angle) for angle in alpha.values()):
            raise GyratorError(f"alpha={alpha!r} must give one angle each for one dim or two.")
        dims = list(alpha)

    def transform(one: Any, given: Sequence[str] | None, name: str | None) -> xr.DataArray:
        one, rulers, recalled = _fields.locate(one, given or dims, allows_one_dim=True)
        core = tuple(ruler.dim for ruler in rulers)
        for ruler in rulers:
            ruler.require_even()
        geometry = _geometry.resolve(rulers, scale, center, recalled, central=True)
        angles = _angles.resolve(alpha[core[-1]] if isinstance(alpha, Mapping) else alpha, one, core)
        alpha_y = float(_units.radians(alpha[core[0]])) if isinstance(alpha, Mapping) and len(core) == 2 else None
        spec = _table.specify(FRACTIONAL[method](alpha_y), angles.first, geometry.grid(), handling.precision(one.dtype))
        setup = Setup(geometry, rulers, angles, _table.for_angles(spec, angles.values))
        return forward_operation(one, setup, handling).apply(collector, name)

    with WarningCollector() as collector:
        return map_fields(field, lambda dataset: _fields.one_or_two_dims(dataset, dims), transform)
