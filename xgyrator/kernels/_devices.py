"""Arrays of any library that follows the array API standard, and the few values that must cross from their device."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xgyrator.errors import GyratorError

_FLOATS = ("real floating", "complex floating")


def is_foreign(array: object) -> bool:
    """Whether it is an array of another library than NumPy and dask."""
    if isinstance(array, np.ndarray | np.generic | list | tuple) or hasattr(array, "dask"):
        return False
    import array_api_compat

    return array_api_compat.is_array_api_obj(array)


def stays(array: Any, engine: str) -> bool:
    """Whether a call leaves an array in its library: if that was asked for, or if NumPy cannot read it."""
    if not is_foreign(array) or hasattr(array, "chunks"):
        return False
    try:
        np.asarray(array[(slice(0, 0),) * array.ndim])
    except (TypeError, ValueError, RuntimeError):
        return True
    return engine == "array"


def namespace(array: Any) -> Any:
    import array_api_compat

    return array_api_compat.array_namespace(array)


def device(array: Any) -> Any:
    """None for a value that is being traced."""
    import array_api_compat

    return array_api_compat.device(array)


def has_double(array: Any) -> bool:
    xp = namespace(array)
    types = xp.__array_namespace_info__().dtypes(device=device(array), kind="real floating")
    return any(xp.finfo(one).bits == 64 for one in types.values())


def numpy_dtype(array: Any) -> np.dtype:
    """The type of an array of any library, as far as it settles a result's. Integers take the device's precision."""
    if isinstance(dtype := array.dtype, np.dtype) and not is_foreign(array):
        return dtype
    xp = namespace(array)
    is_double = xp.finfo(dtype).bits >= 64 if xp.isdtype(dtype, _FLOATS) else has_double(array)
    return np.dtype("fFdD"[2 * is_double + xp.isdtype(dtype, "complex floating")])


def to_host(array: Any) -> np.ndarray:
    # A copy that is only looked at takes no part in a gradient.
    array = array.detach() if hasattr(array, "detach") else array
    try:
        return np.asarray(array)
    except (TypeError, ValueError, RuntimeError):
        pass
    try:
        return np.from_dlpack(array, device="cpu")
    except (TypeError, AttributeError, BufferError, RuntimeError) as error:
        raise GyratorError(
            "The values of this array cannot be read, so they cannot be checked. While a function is traced, as by "
            "jax.jit or jax.grad, use the functions of xg.arrays."
        ) from error


def permuted(array: Any, order: list[int]) -> Any:
    if order == sorted(order):
        return array
    return namespace(array).permute_dims(array, tuple(order)) if is_foreign(array) else array.transpose(order)


@dataclass(frozen=True, eq=False)
class DeviceFrames:
    """Frames (count, y, x) that stay on their device, and hand out only what is asked for."""

    array: Any

    def __len__(self) -> int:
        return self.array.shape[0]

    @property
    def size(self) -> int:
        return int(np.prod(self.array.shape))

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.asarray(to_host(self.array), dtype)

    def _take(self, array: Any, indices: np.ndarray, axis: int) -> Any:
        xp = namespace(array)
        return xp.take(array, xp.asarray(indices.tolist(), device=device(array)), axis=axis)

    def some(self, indices: np.ndarray) -> "DeviceFrames":
        return DeviceFrames(self._take(self.array, indices, 0))

    def row_power(self) -> np.ndarray:
        xp = namespace(self.array)
        return to_host(xp.sum(xp.abs(self.array) ** 2, axis=-1))

    def lines(self, indices: np.ndarray, axis: int) -> np.ndarray:
        """For each frame, its rows (axis 0) or columns at some indices, as (count, line, sample)."""
        picked = np.stack([to_host(self._take(self.array[i, ...], own, axis)) for i, own in enumerate(indices)])
        return picked.swapaxes(1, 2) if axis else picked
