"""Maps a block transform over a dask array."""

import itertools
import math
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from xgyrator.kernels import _devices
from xgyrator.labelled.blocks._blocks import BlockTransform
from xgyrator.labelled.blocks._on_device import transform_on_device
from xgyrator.labelled.blocks._relay import Relay

#: The most that one task's input or result takes, unless a single frame is larger.
_BLOCK_BYTES = 32 * 2**20


def transform_lazily(
    transform: BlockTransform, data: Any, angles: np.ndarray, workers: int, relay: Relay
) -> tuple[Any, Any]:
    """The lazy result for `data` (*stack, y, x) and `angles` (*stack), and its errors if they are wanted."""
    import dask.array as da

    data = whole_frames(data, max(math.prod(transform.result.shape), math.prod(data.shape[-2:])), transform.spec.dtype)
    if transform.layout.parts is not None:
        data = data.rechunk({transform.layout.stack.index(transform.layout.parts): -1})
    frames = math.prod(max(sizes) for sizes in data.chunks[:-2])
    room = _frames_per_block(math.prod(transform.result.shape), transform.spec.dtype) // max(frames, 1)
    swept = split([(size,) for size in angles.shape[: transform.swept]], max(room, 1))
    chunks = (*swept, *data.chunks[transform.swept : -2])
    own = [sizes if size > 1 else (1,) for sizes, size in zip(chunks, angles.shape, strict=True)]

    dtype = np.dtype(transform.spec.dtype)
    stays = _devices.stays(data._meta, transform.spec.engine)
    meta = data._meta.astype(dtype) if stays else np.empty((0,) * data.ndim, dtype)
    starts = tuple((0, *itertools.accumulate(sizes)) for sizes in chunks)
    blocks = da.map_blocks(
        _Task(transform, starts, workers, relay),
        data,
        da.from_array(angles[..., None, None], chunks=(*own, (1,), (1,))),
        chunks=(*chunks, *((size,) for size in transform.result.shape)),
        dtype=dtype,
        meta=meta,
    )
    if not transform.keeps_errors:
        return blocks, None
    # Each of these blocks is a pair, so computing both of its parts runs it once.
    values = blocks.map_blocks(operator.getitem, 0, dtype=dtype, meta=meta)
    errors = blocks.map_blocks(operator.getitem, 1, chunks=(*chunks, (1,), (1,)), meta=np.empty((0,) * data.ndim))
    return values, errors[..., 0, 0]


class _Task:
    #: What dask calls the tasks.
    __name__ = "gyrator"

    def __init__(
        self, transform: BlockTransform, starts: tuple[tuple[int, ...], ...], workers: int, relay: Relay
    ) -> None:
        self._transform, self._starts, self._workers, self._relay = transform, starts, workers, relay

    def __dask_tokenize__(self) -> tuple:
        return repr(self._transform), self._workers, repr(self._relay.filters)

    def __call__(self, block: np.ndarray, angles: np.ndarray, block_id: Sequence[int] = ()) -> Any:
        origin = [starts[i] for starts, i in zip(self._starts, block_id, strict=False)]
        if _devices.stays(block, self._transform.spec.engine):
            out, verdict = transform_on_device(self._transform, block, angles[..., 0, 0], origin)
        else:
            out, verdict = self._transform(np.asarray(block), angles[..., 0, 0], origin, self._workers)
        self._relay.deliver(verdict.report)
        if self._transform.keeps_errors and verdict.errors is not None:
            return out, verdict.errors[..., None, None]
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
