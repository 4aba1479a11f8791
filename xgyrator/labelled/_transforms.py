"""`xg.gyrator` and `xg.igyrator`."""

from collections.abc import Sequence
from typing import Any, Unpack, overload

import xarray as xr
from numpy.typing import ArrayLike, DTypeLike

from xgyrator.labelled import _fields
from xgyrator.labelled._containers import map_fields
from xgyrator.labelled._forward import prepare_gyrator
from xgyrator.labelled._inverse import prepare_inverse, recorded_dims
from xgyrator.labelled._request import GyratorOptions, Handling, InverseOptions, Request, Tolerance
from xgyrator.labelled.blocks._teller import Teller


@overload
def gyrator(field: xr.DataTree, alpha: ArrayLike, **options: Unpack[GyratorOptions]) -> xr.DataTree: ...  # type: ignore[overload-overlap]
@overload
def gyrator(field: xr.Dataset, alpha: ArrayLike, **options: Unpack[GyratorOptions]) -> xr.Dataset: ...  # type: ignore[overload-overlap]
@overload
def gyrator(field: ArrayLike, alpha: ArrayLike, **options: Unpack[GyratorOptions]) -> xr.DataArray: ...
def gyrator(  # type: ignore[misc]
    field: xr.DataTree | xr.Dataset | ArrayLike,
    alpha: ArrayLike,
    *,
    method: str = "auto",
    dims: Sequence[str] | None = None,
    scale: float | str | None = None,
    center: Any = None,
    out_grid: Any = None,
    antialias: bool = False,
    route: str = "auto",
    full: bool = False,
    dtype: DTypeLike | None = None,
    nan_policy: str = "raise",
    workers: int | None = None,
    tolerance: Tolerance = "auto",
    engine: str = "auto",
) -> xr.DataArray | xr.Dataset | xr.DataTree:
    """The gyrator transform of a field, at the coordinates that the result carries.

        G(u, v) = |csc α|/2π ∬ exp(j·(uv + xy)·cot α − j·(uy + vx)·csc α)·g(x, y) dx dy

    Parameters
    ----------
    field
        A DataArray, a Dataset, a DataTree, or an array whose last two axes are (y, x). Other dims are a stack.
        A dask-backed field gives a lazy result.
    alpha
        Radians, text such as "45deg", or a quantity. A sequence adds a leading dim `alpha`. A DataArray
        broadcasts by its dims, and its `units` attribute may say degrees.
    method
        "auto", "ccc", "dft", "lcc", "dhgf" or "direct".
    dims
        The two dims to transform, as (x, y). By default those called x and y, or else the only two.
    scale
        The length that the transform treats as 1: a number in the coordinates' unit, text such as
        "40um", or "natural". By default the scale in the field's record, or 1 if there are no units.
    center
        The optical axis: (x0, y0), or "middle" for sample n//2. By default the recorded one, or zero.
    out_grid
        Where to evaluate: {dim: positions}, or anything with such coordinates.
    antialias
        No wrap-around and no ghost copies. What leaves the window is lost.
    route
        For ccc, dft, lcc and direct: "plain", "turned", or "auto" for the one that aliases less.
    full
        For lcc: keep the whole convolution, which makes the inverse lossless. Only the part within
        the output grid is the transform.
    dtype
        "complex64" or "complex128". By default single precision for float32 and complex64 fields.
    nan_policy
        For a frame with NaN or inf: "raise", "zero" or "propagate".
    workers
        Threads. By default all cores, and one within a dask task.
    tolerance
        If the estimated error (NRMSE) of any frame exceeds it, an `AliasingWarning` says by how much, and what
        to pass instead. "auto" is 0.02, or 0.3 on the natural grid. None skips the estimate.
    engine
        "scipy", "vector" (it needs numba), or "auto" for the vector engine wherever it pays. They agree to rounding.

    Raises
    ------
    GyratorError
        If the scale or the centre is needed and not known, the coordinates are uneven, a frame holds NaN, the options
        do not go together, or it cannot fit in memory.

    Examples
    --------
    >>> import numpy as np, xgyrator as xg
    >>> grid = xg.grid((128, 128), spacing=5.0, units="um")
    >>> beam = xg.modes.hermite_gauss(0, 1, grid, waist="40um")
    >>> vortex = xg.gyrator(beam, np.pi / 4)
    >>> np.allclose(vortex, -1j * xg.modes.laguerre_gauss(0, 1, grid, waist="40um"))
    True
    """
    request = Request.of(
        alpha,
        {"method": method, "antialias": antialias, "route": route, "full": full}
        | {"dims": dims, "scale": scale, "center": center, "out_grid": out_grid}
        | {"dtype": dtype, "nan_policy": nan_policy, "workers": workers, "tolerance": tolerance, "engine": engine},
    )
    with Teller() as teller:
        return map_fields(
            field,
            lambda dataset: _fields.dataset_dims(dataset, dims),
            lambda one, pair, name: prepare_gyrator(one, request.along(pair)).apply(teller, name),
        )


@overload
def igyrator(field: xr.DataTree, **options: Unpack[InverseOptions]) -> xr.DataTree: ...
@overload
def igyrator(field: xr.Dataset, **options: Unpack[InverseOptions]) -> xr.Dataset: ...
@overload
def igyrator(field: xr.DataArray, **options: Unpack[InverseOptions]) -> xr.DataArray: ...
def igyrator(  # type: ignore[misc]
    field: xr.DataArray | xr.Dataset | xr.DataTree,
    *,
    alpha: ArrayLike | None = None,
    dtype: DTypeLike | None = None,
    nan_policy: str | None = None,
    workers: int | None = None,
    tolerance: Tolerance = "auto",
    engine: str = "auto",
) -> xr.DataArray | xr.Dataset | xr.DataTree:
    """Undo the last transform in a field's record, and restore its coordinates bit for bit.

    The values may have been changed, as by a mask. The grid may not. The inverse is exact for auto, ccc, dft, dhgf,
    frft and full lcc. Otherwise it is the transform at −α onto the original grid.

    Parameters
    ----------
    field
        A result of `xg.gyrator` or `xg.frft`, also after it was saved and opened.
    alpha
        Overrides the recorded angle, with a number or a DataArray that has one for each frame. It is needed after
        results at different angles have been concatenated, and a warning says so.
    nan_policy
        By default NaN frames raise an error, unless the forward transform let them through.
    tolerance
        As for `xg.gyrator`. It applies to the inverses that are not exact.
    dtype, workers, engine
        As for `xg.gyrator`.

    Raises
    ------
    GyratorError
        If the field has no record of a transform, or its grid has been changed since.

    Examples
    --------
    >>> import numpy as np, xgyrator as xg
    >>> image = np.random.default_rng(0).random((48, 64))
    >>> np.allclose(xg.igyrator(xg.gyrator(image, 1.0, method="dft", tolerance=None)), image)
    True
    """
    handling = Handling(dtype, nan_policy, workers, tolerance, engine)
    with Teller() as teller:
        return map_fields(
            field,
            lambda dataset: recorded_dims(dataset, alpha),
            lambda one, _, name: prepare_inverse(one, handling, alpha).apply(teller, name),
        )
