"""Lazy angles, which are converted and checked only when they are computed."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from xgyrator import _units
from xgyrator.labelled.blocks._collector import Watched


def deferring(field: xr.DataArray, keeps_grid: bool) -> Callable[[xr.DataArray], Any] | None:
    """`radians_later`, if the field is lazy and its result's grid does not depend on the angles."""
    return radians_later if keeps_grid and hasattr(field.variable._data, "dask") else None


def radians_later(alpha: xr.DataArray) -> Any:
    origin = _units.origin_of(alpha)
    is_origin = origin is not None and origin.data is alpha.data
    convert = functools.partial(_radians, dict(alpha.attrs))
    if _units.angle_ratio(_units.split(alpha)[1]) == 1 and (origin is None or is_origin):
        return later(convert, alpha.data)
    # Only all the values together can tell whether their unit is a stale label.
    arrays = [alpha] if origin is None else [alpha, origin]
    return later(convert, *(one.variable.to_base_variable().chunk(-1).data for one in arrays))


def later(function: Callable[..., np.ndarray], *arrays: Any) -> Any:
    """Apply a function that gives radians to each block. It may warn."""
    import dask.array as da

    return da.map_blocks(
        Watched(function, is_lazy=True), *arrays, meta=np.empty((0,) * arrays[0].ndim), token="radians"
    )


def _radians(attrs: dict, values: np.ndarray, origin: np.ndarray | None = None) -> np.ndarray:
    alpha = xr.DataArray(values, name="alpha", attrs=attrs)
    if origin is not None:
        alpha.coords["alpha"] = alpha.dims, origin, attrs
    return _units.radians(alpha)
