"""Maps a block transform over a dask array."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from xgyrator.errors import _warn
from xgyrator.kernels.accuracy import _aliasing
from xgyrator.labelled.blocks._blocks import BlockTransform, aliasing_warning

#: The most that one task's input or result takes, unless a single frame is larger.
_BLOCK_BYTES = 32 * 2**20


def transform_lazily(transform: BlockTransform, data: Any, angles: np.ndarray, workers: int) -> Any:
    """The lazy result for `data` (*stack, y, x) and `angles` (*stack)."""
    import dask.array as da

    steepest = replace(transform.spec, alpha=float(angles.flat[np.abs(np.sin(angles)).argmax()]))
    if transform.watch_aliasing and _aliasing.is_hopeless(steepest):
        # No data are needed to tell, and here the warning reaches the user rather than a worker's log.
        _warn(aliasing_warning(steepest, "the field"))
        transform = replace(transform, watch_aliasing=False)

    data = whole_frames(data, max(math.prod(transform.result.shape), math.prod(data.shape[-2:])), transform.spec.dtype)
    frames = math.prod(max(sizes) for sizes in data.chunks[:-2])
    room = _frames_per_block(math.prod(transform.result.shape), transform.spec.dtype) // max(frames, 1)
    swept = split([(size,) for size in angles.shape[: transform.swept]], max(room, 1))
    chunks = (*swept, *data.chunks[transform.swept : -2])
    own = [sizes if size > 1 else (1,) for sizes, size in zip(chunks, angles.shape, strict=True)]

    dtype = np.dtype(transform.spec.dtype)
    starts = tuple((0, *itertools.accumulate(sizes)) for sizes in chunks)
    return da.map_blocks(
        _Task(transform, starts, workers),
        data,
        da.from_array(angles[..., None, None], chunks=(*own, (1,), (1,))),
        chunks=(*chunks, *((size,) for size in transform.result.shape)),
        dtype=dtype,
        meta=np.empty((0,) * data.ndim, dtype),
    )


class _Task:
    #: What dask calls the tasks.
    __name__ = "gyrator"

    def __init__(self, transform: BlockTransform, starts: tuple[tuple[int, ...], ...], workers: int) -> None:
        self._transform, self._starts, self._workers = transform, starts, workers

    def __dask_tokenize__(self) -> tuple:
        return repr(self._transform), self._workers

    def __call__(self, block: np.ndarray, angles: np.ndarray, block_id: Sequence[int] = ()) -> np.ndarray:
        origin = [starts[i] for starts, i in zip(self._starts, block_id, strict=False)]
        out, warnings = self._transform(np.asarray(block), angles[..., 0, 0], origin, self._workers)
        # One block speaks for all, or a long stack would repeat the warning for every one.
        for warning in [] if any(origin) else warnings:
            _warn(warning)
        return out


def whole_frames(data: Any, samples: int, dtype: Any, core: int = 2) -> Any:
    """Rechunk so that the last `core` axes are whole and blocks stay bounded, at `samples` for each frame."""
    return data.rechunk((*split(data.chunks[:-core], _frames_per_block(samples, dtype)), *[-1] * core))


def _frames_per_block(samples: int, dtype: Any) -> int:
    return max(1, _BLOCK_BYTES // (samples * np.dtype(dtype).itemsize))


def split(chunks: Sequence[tuple[int, ...]], room: int) -> list[tuple[int, ...]]:
    """Cut chunks, never across their edges, until a block holds at most `room` elements."""
    result: list[tuple[int, ...]] = []
    for sizes in reversed(chunks):
        pieces = tuple(min(room, size - start) for size in sizes for start in range(0, max(size, 1), room))
        result.insert(0, pieces)
        room = max(1, room // max(*pieces, 1))
    return result
