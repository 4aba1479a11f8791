"""Maps a block transform over a dask array."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from xgyrator.kernels import _devices
from xgyrator.labelled.blocks._blocks import BlockTransform
from xgyrator.labelled.blocks._collector import WarningCollector
from xgyrator.labelled.blocks._on_device import transform_on_device

#: The most that one task's input or result takes, unless a single frame is larger.
_BLOCK_BYTES = 32 * 2**20


def transform_lazily(
    transform: BlockTransform, data: Any, angles: np.ndarray, workers: int, collector: WarningCollector
) -> Any:
    """The lazy result for `data` (*stack, y, x) and `angles` (*stack)."""
    import dask.array as da

    collector.expect_tasks()
    data = whole_frames(data, max(math.prod(transform.result.shape), math.prod(data.shape[-2:])), transform.spec.dtype)
    frames = math.prod(max(sizes) for sizes in data.chunks[:-2])
    room = _frames_per_block(math.prod(transform.result.shape), transform.spec.dtype) // max(frames, 1)
    swept = split([(size,) for size in angles.shape[: transform.swept]], max(room, 1))
    chunks = (*swept, *data.chunks[transform.swept : -2])
    own = [sizes if size > 1 else (1,) for sizes, size in zip(chunks, angles.shape, strict=True)]

    dtype = np.dtype(transform.spec.dtype)
    stays = _devices.stays(data._meta, transform.spec.engine)
    meta = data._meta.astype(dtype) if stays else np.empty((0,) * data.ndim, dtype)
    starts = tuple((0, *itertools.accumulate(sizes)) for sizes in chunks)
    return da.map_blocks(
        _Task(transform, starts, workers, collector),
        data,
        da.from_array(angles[..., None, None], chunks=(*own, (1,), (1,))),
        chunks=(*chunks, *((size,) for size in transform.result.shape)),
        dtype=dtype,
        meta=meta,
    )


class _Task:
    #: What dask calls the tasks.
    __name__ = "gyrator"

    def __init__(
        self, transform: BlockTransform, starts: tuple[tuple[int, ...], ...], workers: int, collector: WarningCollector
    ) -> None:
        self._transform, self._starts, self._workers, self._collector = transform, starts, workers, collector

    def __dask_tokenize__(self) -> tuple:
        return repr(self._transform), self._workers

    def __call__(self, block: np.ndarray, angles: np.ndarray, block_id: Sequence[int] = ()) -> np.ndarray:
        origin = [starts[i] for starts, i in zip(self._starts, block_id, strict=False)]
        if _devices.stays(block, self._transform.spec.engine):
            out, report = transform_on_device(self._transform, block, angles[..., 0, 0], origin)
        else:
            out, report = self._transform(np.asarray(block), angles[..., 0, 0], origin, self._workers)
        self._collector.add_from_task(report)
        return out


def whole_frames(data: Any, samples: int, dtype: Any, core: int = 2) -> Any:
    """Rechunk so that the last `core` axes are whole and blocks stay bounded, at `samples` for each frame."""
    return data.rechunk((*split(data.chunks[:-core], _frames_per_block(samples, dtype)), *[-1] * core))


def _frames_per_block(samples: int, dtype: Any) -> int:
    return max(1, _BLOCK_BYTES // (samples * np.dtype(dtype).itemsize))


def split(chunks: Sequence[tuple[int, ...]], room: int) -> list[tuple[int, ...]]:
    """Cut chunks until a block holds at most `room` elements. They come out equal, as `to_zarr` needs them."""
    result: list[tuple[int, ...]] = []
    for sizes in reversed(chunks):
        total, largest = sum(sizes), max(*sizes, 1)
        size = min(room, largest)
        if len(sizes) > 1:
            # A size that divides the old one never joins parts of two chunks.
            size = next((part for part in range(size, size // 2, -1) if largest % part == 0), size)
        result.insert(0, tuple(min(size, total - start) for start in range(0, max(total, 1), size)))
        room = max(1, room // size)
    return result
