"""A scale or a centre that varies from frame to frame."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xgyrator import _units
from xgyrator._wording import keyword
from xgyrator.errors import GyratorError
from xgyrator.labelled.coordinates import _geometry
from xgyrator.labelled.coordinates._angles import aligned
from xgyrator.labelled.coordinates._geometry import SCALE, Geometry, Recalled
from xgyrator.labelled.coordinates._quantities import plain
from xgyrator.labelled.coordinates._ruler import Ruler


def resolve(
    field: xr.DataArray, rulers: tuple[Ruler, ...], scale: Any, center: Any, recalled: Recalled, **options: Any
) -> Geometry:
    """As `_geometry.resolve`, but the scale and each centre may be a DataArray over the stack."""
    dims = [ruler.dim for ruler in rulers]
    pair = _geometry.center_pair(rulers, center)
    given = {SCALE: scale} | ({} if pair is None else dict(zip(dims, pair, strict=True)))
    arrays: dict[Any, xr.DataArray] = {}
    labels: dict[Hashable, xr.Variable] = {}
    for key, value in given.items():
        if isinstance(value, xr.DataArray) and value.ndim:
            arrays[key] = one = aligned(plain(value), field, dims, "scale" if key is SCALE else "centre", labels)
            labels |= {dim: one[dim].variable for dim in one.dims if dim in one.coords and dim not in field.dims}
    keys = _geometry.given_keys(rulers, scale, center)
    for key, recorded in recalled.varying.items():
        if (scale if key is SCALE else center) is None:
            arrays[key] = xr.DataArray(recorded)
    if not arrays:
        return _geometry.resolve(rulers, scale, center, recalled, **options)

    # One frame's geometry stands for all, in the checks and the labels that do not depend on the frame.
    if SCALE in arrays:
        scale = "natural"
    middles = {ruler.dim: ruler.position(ruler.size // 2) for ruler in rulers if ruler.dim in arrays}
    if middles and pair is not None:
        center = {dim: middles.get(dim, given[dim]) for dim in dims}
    centers = {ruler.dim: {"value": middles[ruler.dim], "unit": ruler.unit} for ruler in rulers if ruler.dim in middles}
    recalled = replace(recalled, centers={**recalled.centers, **centers}, varying={})
    geometry = _geometry.resolve(rulers, scale, center, recalled, **options)
    varying = {key: in_ruler_unit(one.variable, key, rulers) for key, one in arrays.items()}
    return replace(geometry, varying=varying, labels=labels, is_central=options["central"], given=keys)


def in_ruler_unit(values: xr.Variable, key: Hashable, rulers: Sequence[Ruler]) -> xr.Variable:
    """A scale in the unit of x, or a centre in that of its ruler."""
    what = "scale" if key is SCALE else "center"
    if values.dtype.kind not in "iuf":
        raise GyratorError(f'{what} holds {values.dtype}. Pass real numbers, with their unit in attrs["units"].')
    one = xr.DataArray(1.0, attrs={"units": _units.clean(values.attrs.get("units"))})
    if key is SCALE:
        ratio = _geometry.length_in_x_unit(rulers, f"1{one.units or ''}", what)
    else:
        ratio = _geometry.position_along(
            next(ruler for ruler in rulers if ruler.dim == key), one, f"values in {one.units}"
        )
    data = values.data.astype(float, copy=False)
    return xr.Variable(values.dims, data if ratio == 1 else data * ratio)


def require_valid(geometry: Geometry, places: Sequence[np.ndarray], allows_nan: bool) -> None:
    """Check some scales and centres, which are in the order of `Geometry.places`."""
    for what, values in zip(["scale", *["center"] * len(geometry.rulers)], places, strict=True):
        if np.isinf(values).any() or (np.isnan(values).any() and not allows_nan):
            raise GyratorError(
                f"{keyword(what)} is NaN or infinite for some frames. Fill those values in, or pass "
                f"{keyword(nan_policy='propagate')} to make the frames NaN."
            )
    scales, *centers = (values[~np.isnan(values)] for values in map(np.asarray, places))
    if (scales <= 0).any():
        raise GyratorError(f"The scale must be above zero for every frame, and is {scales.min():g} for one.")
    if geometry.is_central and all(values.size for values in centers):
        for extreme in (np.min, np.max):
            _geometry.require_central(geometry.rulers, [float(extreme(values)) for values in centers], "")
