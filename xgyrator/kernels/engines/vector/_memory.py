"""The engine's buffers. Nothing checks their bounds, so the tests put guard bytes around whatever is made here."""

from typing import Any

import numpy as np

_ALIGNMENT = 64


def empty(nbytes: int) -> np.ndarray:
    raw = np.empty(nbytes + _ALIGNMENT, np.uint8)
    return raw[-address(raw) % _ALIGNMENT :][:nbytes]


def array(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    count = np.dtype(dtype).itemsize
    for size in shape:
        count *= size
    return empty(count).view(dtype).reshape(shape)


def copy(values: np.ndarray, dtype: Any) -> np.ndarray:
    held = array(values.shape, dtype)
    held[...] = values
    return held


def address(values: np.ndarray) -> int:
    return values.ctypes.data
