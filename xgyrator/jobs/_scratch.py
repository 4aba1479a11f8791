"""A copy of a source whose chunks each span far more frames than a task can hold.

Tasks would decode every such chunk again and again. The copy reads each once, and cuts it along the stack.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from xgyrator.io._source import Source
from xgyrator.io.stores._place import Place
from xgyrator.jobs import _tasks

#: A source whose chunks tasks would read more often than this is copied.
_REREADS = 2


@dataclass(frozen=True)
class Scratch:
    place: Place
    shape: tuple[int, ...]
    dtype: str
    #: What one task reads of the source, and the chunks of the copy, which divide that.
    piece: tuple[int, ...]
    chunks: tuple[int, ...]

    @classmethod
    def for_source(cls, source: Source, core: Sequence[str], target: Place) -> "Scratch | None":
        shape, room = source.values.shape, _tasks.READ_BYTES // source.values.dtype.itemsize
        stored = [min(pair) for pair in zip(source.chunks or (), shape, strict=False)]
        image = [source.labels.dims.index(dim) for dim in core]
        stack = [i for i in range(len(stored)) if i not in image]
        frames = max(1, room // math.prod(shape[i] for i in image))
        if math.prod(stored[i] for i in stack) <= _REREADS * frames:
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
        return cls(target.sibling("source.partial"), shape, source.values.dtype.str, tuple(piece), tuple(chunks))

    def create(self) -> None:
        import zarr

        from xgyrator.io.stores._access import CheckedStore

        self.place.remove()
        zarr.create_array(
            CheckedStore.at(self.place, read_only=False), shape=self.shape, chunks=self.chunks, dtype=self.dtype
        )

    def open(self) -> Any:
        import zarr

        from xgyrator.io.stores._access import CheckedStore

        store = CheckedStore.at(self.place, read_only=False)
        store.on_missing = _refuse
        return zarr.open_array(store, mode="r+").with_config({"write_empty_chunks": True})

    def tasks(self) -> Iterator[_tasks.Task]:
        for first in itertools.product(*map(range, itertools.repeat(0), self.shape, self.piece)):
            key = tuple(
                slice(at, min(at + size, end)) for at, size, end in zip(first, self.piece, self.shape, strict=True)
            )
            yield _tasks.Task(key, {}, [])


def _refuse(key: str) -> None:
    if key.startswith("c/"):
        raise FileNotFoundError(2, "a part of the source's temporary copy is missing")
