"""Compiles the machine for one precision and vector width, and keeps it on disk."""

import functools
import threading
import types
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np

from xgyrator.kernels.engines.vector import _machine

_lock = threading.Lock()


@functools.cache
def vector_bytes() -> int:
    try:
        features = llvmlite.binding.get_host_cpu_features()
    except RuntimeError:
        return 16
    return 64 if features.get("avx512f") else 32 if features.get("avx") else 16


def machine(dtype: str, lanes: int) -> tuple[Callable, Callable]:
    """`run` and `waves`."""
    with _lock:
        return _machine_for(dtype, lanes)


@functools.cache
def _machine_for(dtype: str, lanes: int) -> tuple[Callable, Callable]:
    kind = numba.types.UniTuple(numba.from_dtype(np.finfo(dtype).dtype), lanes)
    whole, table, reals = numba.int64, numba.int64[:, ::1], numba.types.Array(numba.float64, 1, "C", readonly=True)
    run = numba.void(kind, table, table, table, whole[::1], table, whole, whole, whole)
    waves = numba.void(
        reals,
        reals,
        numba.float64,
        numba.types.Array(whole, 1, "C", readonly=True),
        numba.from_dtype(np.dtype(dtype))[:, ::1],
    )
    return _compile(_machine.run, run, f"{dtype}_{lanes}"), _compile(_machine.waves, waves, dtype)


def _compile(function: Any, signature: Any, variant: str) -> Callable:
    """Each variant is cached under a name of its own.

    numba's index of one function is not safe against two processes that add different entries at once, and it does
    not notice a change in another module.
    """
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    processor = llvmlite.binding.get_host_cpu_name() + str(vector_bytes()) + numba.__version__
    name = f"{function.__name__}_{variant}_{zlib.crc32(sources + processor.encode()):08x}"
    copy = types.FunctionType(function.__code__, function.__globals__, name)
    copy.__qualname__ = name
    try:
        return numba.njit(signature, cache=True, **_machine.OPTIONS)(copy)
    except Exception:
        # No folder can be written, or the cache is damaged. A fault in the code itself shows again here.
        return numba.njit(signature, **_machine.OPTIONS)(copy)
