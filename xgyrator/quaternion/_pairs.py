"""A field of quaternions as a pair of complex fields, and the attribute that says how to get it back.

With unit pure quaternions μ and ν at right angles, f = f₁ + f₂·ν, where f₁ and f₂ lie in the plane of 1 and μ.
"""

import json
from collections.abc import Hashable
from typing import Any

import numpy as np
import scipy
import xarray as xr

from xgyrator.errors import GyratorError
from xgyrator.labelled.record import _record, _stamps

KEY, PAIR, PARTS = _record.QUATERNION_KEY, "pair", ["1", "i", "j", "k"]
_FORMAT = 1


def unit_axis(axis: Any) -> np.ndarray:
    try:
        vector = np.array(axis, float)
    except (TypeError, ValueError):
        vector = np.zeros(3)
    if vector.shape != (3,) or not 0 < np.linalg.norm(vector) < np.inf:
        raise GyratorError(f"axis must be three finite numbers that are not all zero, such as (1, 1, 1), not {axis!r}.")
    return vector / np.linalg.norm(vector)


def _matrix(mu: np.ndarray, side: str) -> np.ndarray:
    """From the four parts to f₁ and f₂. A kernel on the right passes ν as its conjugate, so then it gives f₂'s."""
    nu = np.cross(mu, np.eye(3)[np.abs(mu).argmin()])
    nu /= np.linalg.norm(nu)
    matrix = np.array([[1, *1j * mu], [0, *(nu + 1j * np.cross(mu, nu))]])
    return matrix if side == "left" else np.array([matrix[0], matrix[1].conj()])


def _times(matrix: np.ndarray, field: xr.DataArray, old: Hashable, new: Hashable, *, is_real: bool) -> xr.DataArray:
    """The new dim takes the place of the old one."""
    matrix = matrix.astype(np.complex64 if field.dtype.char in "fF" else complex)
    field = field.drop_vars([name for name, one in field.coords.items() if old in one.dims])
    result = xr.apply_ufunc(
        lambda values: (values @ matrix.T).real if is_real else values @ matrix.T,
        field.chunk({old: -1}) if field.chunks else field,
        input_core_dims=[[old]],
        output_core_dims=[[new]],
        exclude_dims={old},
        dask="parallelized",
        dask_gufunc_kwargs={"output_sizes": {new: len(matrix)}, "meta": (matrix.real if is_real else matrix)[:0]},
        keep_attrs=True,
    )
    result.encoding = dict(field.encoding)
    return result.transpose(*(new if dim == old else dim for dim in field.dims))


def split(field: xr.DataArray, dim: Hashable, mu: np.ndarray, side: str) -> xr.DataArray:
    """Three channels are a pure quaternion."""
    return _times(_matrix(mu, side)[:, -field.sizes[dim] :], field, dim, PAIR, is_real=False)


def joined(pair: xr.DataArray, dim: Hashable, count: int, mu: np.ndarray, side: str) -> xr.DataArray:
    return _times(_matrix(mu, side).conj().T[-count:], pair, PAIR, dim, is_real=True)


def scalar_share(pairs: np.ndarray) -> np.ndarray:
    """The share of the norm that the part 1 has, which is the real part of f₁, for frames (count, pair, y, x)."""
    shares = np.zeros(len(pairs))
    for i, pair in enumerate(pairs):
        # BLAS scales these norms, so that neither overflows.
        whole = scipy.linalg.norm(pair.ravel(), check_finite=False)
        if whole > 0:
            shares[i] = scipy.linalg.norm(pair[0].real.ravel(), check_finite=False) / whole
    return shares


def wrapped(attrs: dict, steps: list[dict]) -> dict:
    """The record goes within this attribute, so that `xg.igyrator` does not take the four parts for complex fields."""
    outer = _stamps.without_record(attrs)
    inner = {key: value for key, value in attrs.items() if key not in outer}
    return (
        outer | {KEY: json.dumps({"format": _FORMAT, "steps": steps[: _record.DEPTH], "attrs": inner})}
        if steps
        else attrs
    )


def unwrapped(attrs: dict) -> tuple[dict, list[dict]]:
    """The attributes with the record among them, and the quaternion transforms so far, the latest first."""
    if KEY not in attrs:
        return attrs, []
    found = _record.parse(attrs[KEY], f'The attribute "{KEY}"', "Delete it to use the field without it.", _FORMAT)
    return {key: value for key, value in attrs.items() if key != KEY} | found["attrs"], found["steps"]
