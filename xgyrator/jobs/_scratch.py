"""A copy of a source whose chunks each span far more frames than a task can hold.

Tasks would decode every such chunk again and again. The copy reads each once, and cuts it along the stack.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xgyrator.errors import GyratorError
from xgyrator.io._source import Source
from xgyrator.io.stores._chunks import ChunkedArray, checksum, ending
from xgyrator.io.stores._place import Place

#: A source whose chunks tasks would read more often than this is copied.
_REREADS = 2


@dataclass(frozen=True)
class Scratch:
    array: ChunkedArray
    #: What one task reads of the source. The chunks of the copy divide it.
    piece: tuple[int, ...]

    @classmethod
    def for_source(cls, source: Source, core: Sequence[str], target: Place, read_bytes: int) -> "Scratch | None":
        shape, room = source.values.shape, read_bytes // source.values.dtype.itemsize
        stored = [min(pair) for pair in zip(source.chunks or (), shape, strict=False)]
        image = [source.labels.dims.index(dim) for dim in core]
        stack = [i for i in range(len(stored)) if i not in image]
        frames = max(1, room // math.prod(shape[i] for i in image))
        if math.prod(stored[i] for i in stack) <= _REREADS * frames or target.is_versioned:
            return None
        piece = list(stored)
        for i in reversed(image):
            piece[i] = min(shape[i], piece[i] * max(1, room // math.prod(piece)))
        chunks = list(piece)
        for i in reversed(stack):
            # Pieces must not share a chunk of the copy, unless there is only one along this dim.
            sizes = range(min(frames, piece[i]), 0, -1)
            chunks[i] = next(size for size in sizes if piece[i] == shape[i] or piece[i] % size == 0)
            frames //= chunks[i]
        dims, place = tuple(map(str, source.labels.dims)), target.sibling("source.partial")
        return cls(ChunkedArray(place, dims, shape, tuple(chunks), source.values.dtype, _refusal), tuple(piece))

    def keys(self) -> Iterator[tuple[slice, ...]]:
        pieces = replace(self.array, chunks=self.piece)
        return map(pieces.region, np.ndindex(pieces.grid))

    def fill(self, key: tuple[slice, ...], values: np.ndarray) -> None:
        for index, _, part in self.array.parts(key):
            content = self.array.encoded(values[part])
            self.array.file(index).write(b"".join([content.data, ending(checksum(content))]))


def _refusal(what: str) -> GyratorError:
    return GyratorError(f"The source's temporary copy cannot be read: {what}. Run the same command again.")
