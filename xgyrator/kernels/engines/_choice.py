"""Which engine runs a list of steps."""

import contextlib
import functools
import importlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from xgyrator._system import optional
from xgyrator.errors import GyratorError
from xgyrator.kernels._steps import Matrix, Reflect, Resize, Step
from xgyrator.kernels.engines import _support
from xgyrator.kernels.engines._banded import Banded
from xgyrator.kernels.engines._chain import Chain, footprint
from xgyrator.kernels.engines._kernel import Kernel, Shape
from xgyrator.kernels.engines._threads import has_other_backend

ENGINES = ("auto", "scipy", "vector")
#: What "auto" becomes once it is worth it: the vector engine for whatever that can run.
FASTEST = "fastest"

#: The samples on which the vector engine saves the time that it takes to load, and to compile.
_TO_LOAD, _TO_COMPILE = 2**26, 5 * 2**26
#: Smaller frames count only in a call that pays for itself. On one of them, little is gained.
_SMALLEST = 128**2
#: SciPy's steps run from tables while those and their buffer take no more than so many frames.
_MOST_FRAMES = 13
#: By precision: the samples that this process has given to SciPy and might have given to the vector engine.
_spent = {"complex64": 0, "complex128": 0}


def require_engine(engine: Any) -> None:
    if not isinstance(engine, str) or engine not in ENGINES:
        raise GyratorError(f"There is no engine {engine!r}. Choose one of: {', '.join(ENGINES)}.")


def settle(engine: str, dtype: str, frame: int, count: int) -> str:
    """The engine for `count` frames of `frame` samples. It is settled once for a call, so all its blocks agree."""
    if engine != "auto":
        return engine
    samples = frame * count
    if frame >= _SMALLEST:
        samples = _spent[dtype] = _spent[dtype] + samples
    if samples < _TO_LOAD or (samples < _TO_COMPILE and not _is_compiled(dtype)):
        return "scipy"
    return FASTEST if not has_other_backend() and _has_numba() else "scipy"


@functools.cache
def _has_numba() -> bool:
    with contextlib.suppress(ImportError):
        return bool(importlib.import_module("numba").config.DISABLE_JIT == 0)
    return False


@functools.cache
def _is_compiled(dtype: str) -> bool:
    """Whether one of the folders that numba caches in seems to hold the engine."""
    pattern = f"_machine.run_{dtype}_*.nbi"
    if folder := os.environ.get("NUMBA_CACHE_DIR"):
        return any(Path(folder).glob(f"vector_*/{pattern}"))
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    return any((Path(__file__).parent / "vector/__pycache__").glob(pattern)) or any(
        home.glob(f"numba/vector_*/{pattern}")
    )


def build(engine: str, steps: Sequence[Step], shape: Shape, dtype: str, caution: str | None) -> Kernel:
    obstacle = None if engine == "scipy" else _support.obstacle(steps, shape)
    if engine == "scipy" or (engine == FASTEST and (obstacle or not _has_numba())):
        is_lean = any(isinstance(step, Resize) for step in steps) and not any(
            isinstance(step, Matrix | Reflect) for step in steps
        )
        is_lean = is_lean and min(shape) >= 128 and footprint(steps, shape) > _MOST_FRAMES
        return (Banded if is_lean else Chain)(steps, shape, dtype, caution)
    if obstacle:
        raise cannot(obstacle)
    optional("numba", 'The vector engine, from the extra "fast",')
    from xgyrator.kernels.engines.vector._kernel import VectorKernel

    kernel = VectorKernel(steps, shape, dtype, caution)
    _spent[dtype] = max(_spent[dtype], _TO_COMPILE)  # It is paid for.
    return kernel


def cannot(reason: str) -> GyratorError:
    return GyratorError(f'The vector engine cannot run this: {reason}. Pass engine="auto" or engine="scipy".')
