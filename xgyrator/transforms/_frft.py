"""`xg.frft`."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Unpack, overload

import xarray as xr

from xgyrator import _units
from xgyrator._units import Angle
from xgyrator.errors import GyratorError, _require_choice
from xgyrator.kernels.engines._choice import Engine
from xgyrator.kernels.methods import _table
from xgyrator.kernels.methods._frft import FRACTIONAL
from xgyrator.kernels.methods._table import Precision
from xgyrator.labelled import _fields
from xgyrator.labelled._containers import map_fields
from xgyrator.labelled._forward import forward_operation
from xgyrator.labelled._request import FrftOptions, Handling
from xgyrator.labelled._setup import Setup
from xgyrator.labelled._types import (
    Angles,
    Center,
    Container,
    Dims,
    Field,
    Fields,
    Keep,
    NanPolicy,
    Result,
    Scale,
    Tolerance,
    Variables,
)
from xgyrator.labelled.blocks._collector import Collector
from xgyrator.labelled.blocks._deferred import deferring
from xgyrator.labelled.coordinates import _angles, _varying


@overload
def frft(field: Container, alpha: Angles | Mapping[str, Angle], **options: Unpack[FrftOptions]) -> Container: ...  # type: ignore[overload-overlap]
@overload
def frft(field: Field, alpha: Angles | Mapping[str, Angle], **options: Unpack[FrftOptions]) -> xr.DataArray: ...
def frft(  # type: ignore[misc]
    field: Fields,
    alpha: Angles | Mapping[str, Angle],
    *,
    method: Literal["dhgf", "ccc"] = "dhgf",
    dims: Dims | None = None,
    scale: Scale | None = None,
    center: Center | None = None,
    dtype: Precision | None = None,
    nan_policy: NanPolicy = "raise",
    workers: int | None = None,
    tolerance: Tolerance = "auto",
    engine: Engine = "auto",
    keep: Keep = None,
    strict: bool = False,
    variables: Variables = None,
) -> Result:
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
        One dim, or two as (x, y).
    scale, center, dtype, nan_policy, workers, tolerance, engine, keep, strict, variables
        As for `xg.gyrator`.

    Returns
    -------
    xarray.DataArray, Dataset or DataTree
        The complex transform on the field's own grid, with a record of the transform.

    Raises
    ------
    GyratorError
        As `xg.gyrator` does, and for "dhgf" if the optical axis is neither at sample n//2 nor in the exact middle.

    See Also
    --------
    xgyrator.gyrator : The transform that couples x with the frequency along y.
    xgyrator.igyrator : Undo the transform.

    Examples
    --------
    >>> import numpy as np, xgyrator as xg
    >>> mode = xg.modes.hermite_gauss(3, 1, xg.grid((64, 64)))
    >>> np.allclose(xg.frft(mode, {"x": 0.2}), np.exp(-0.6j) * mode)
    True
    """
    handling = Handling(dtype, nan_policy, workers, tolerance, engine, keep, strict)
    _require_choice("method", method, FRACTIONAL)
    if isinstance(alpha, Mapping):
        if dims is not None and set([dims] if isinstance(dims, str) else _units.pair(dims, "xy", "dims")) != set(alpha):
            raise GyratorError(f"alpha names the dims {list(alpha)}, and dims={dims!r}. Leave dims out.")
        if not 1 <= len(alpha) <= 2 or any(_units.radians(angle).ndim for angle in alpha.values()):
            raise GyratorError(f"alpha={alpha!r} must give one angle each for one dim or two.")
        dims = list(alpha)

    def transform(one: Any, given: Sequence[str] | None, name: str | None) -> xr.DataArray:
        one, rulers, recalled = _fields.locate_even(one, given or dims, allows_one_dim=True)
        core = tuple(ruler.dim for ruler in rulers)
        geometry = _varying.resolve(one, rulers, scale, center, recalled, central=True)
        angles = _angles.resolve(
            alpha[core[-1]] if isinstance(alpha, Mapping) else alpha, one, core, deferring(one, True), geometry.labels
        )
        alpha_y = float(_units.radians(alpha[core[0]])) if isinstance(alpha, Mapping) and len(core) == 2 else None
        spec = _table.specify(FRACTIONAL[method](alpha_y), angles.first, geometry.grid(), handling.precision(one))
        setup = Setup(geometry, rulers, angles, spec).checked()
        return forward_operation(one, setup, handling).apply(collector, name)

    with Collector() as collector:
        return map_fields(
            _fields.kept(field, engine), lambda dataset: _fields.one_or_two_dims(dataset, dims), transform, variables
        )
