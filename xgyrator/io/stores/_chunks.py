"""An array of plain zarr chunks with checksums, read and written without zarr.

zarr reads a missing chunk as the fill value, and has no public way to object. It also copies each chunk several times.
"""

import contextlib
import functools
import io
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xgyrator.io.stores._place import Place, in_parallel

Index = tuple[int, ...]
#: Files, each with the pieces of its content.
Contents = list[tuple[Place, list[Any]]]

#: In a table of checksums: a chunk that is not there, or not known.
UNKNOWN = -1
_CHECKSUM_BYTES = 4
#: A checksum is computed from pieces of this size, so that it takes little memory.
PIECE_BYTES = 2**23
_PARTS = 1024


def checksum(values: Any, before: int = 0) -> int:
    """The CRC-32C of bytes or of an array's values, which may continue an earlier one."""
    import google_crc32c

    return google_crc32c.extend(before, values if isinstance(values, bytes) else as_bytes(values))


def as_bytes(values: np.ndarray) -> Any:
    return np.ascontiguousarray(values).reshape(-1).view(np.uint8)


def ending(crc: int) -> bytes:
    return crc.to_bytes(_CHECKSUM_BYTES, "little")


@dataclass(frozen=True, eq=False)
class ChunkedArray:
    #: The array's own folder.
    place: Place
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: np.dtype
    #: Makes the error that reading a bad chunk raises, from the words for what is wrong.
    refusal: Callable[[str], Exception] = OSError
    #: If given, each chunk that is read must have this checksum.
    expected: np.ndarray | None = None

    @classmethod
    def described(cls, place: Place, metadata: Mapping[str, Any]) -> "ChunkedArray | None":
        """The array that zarr's metadata describe, or None if it is stored in any other way."""
        codecs, encoding = metadata.get("codecs", []), metadata.get("chunk_key_encoding", {})
        if (
            [codec["name"] for codec in codecs] != ["bytes", "crc32c"]
            or codecs[0].get("configuration", {}).get("endian", "little") != "little"
            or (encoding.get("name"), encoding.get("configuration", {}).get("separator", "/")) != ("default", "/")
        ):
            return None
        chunks, dims = metadata["chunk_grid"]["configuration"]["chunk_shape"], metadata.get("dimension_names") or ()
        return cls(place, tuple(dims), tuple(metadata["shape"]), tuple(chunks), np.dtype(metadata["data_type"]))

    @property
    def name(self) -> str:
        return self.place.leaf

    @property
    def grid(self) -> Index:
        """The number of chunks along each axis."""
        return tuple(-(-size // chunk) for size, chunk in zip(self.shape, self.chunks, strict=True))

    @property
    def chunk_bytes(self) -> int:
        return math.prod(self.chunks) * self.dtype.itemsize

    @property
    def disk_bytes(self) -> int:
        """What a chunk is known to need."""
        return self.chunk_bytes

    def contents(self, index: Sequence[int], values: np.ndarray) -> tuple[Contents, int]:
        """The files that hold a chunk, and its checksum."""
        crc = checksum(content := self.encoded(values))
        return [(self.file(index), [content.data, ending(crc)])], crc

    def rounded(self, values: np.ndarray) -> tuple[np.ndarray, float]:
        """The values as they would be read back, and by how much two that are nearly equal may then differ."""
        return values, 0.0

    def file(self, index: Sequence[int]) -> Place:
        return self.place / "/".join(["c", *map(str, index)])

    def region(self, index: Sequence[int]) -> tuple[slice, ...]:
        triples = zip(index, self.chunks, self.shape, strict=True)
        return tuple(slice(i * chunk, min((i + 1) * chunk, size)) for i, chunk, size in triples)

    def encoded(self, values: np.ndarray) -> np.ndarray:
        """The bytes of a chunk before its checksum. One at the array's end is filled up as zarr would do it."""
        if values.shape != self.chunks:
            whole = np.full(self.chunks, fill_value(self.dtype), self.dtype)
            whole[tuple(map(slice, values.shape))] = values
            values = whole
        return as_bytes(values.astype(self.dtype.newbyteorder("<"), copy=False))

    def stored_checksum(self, index: Sequence[int]) -> int:
        """That of a chunk that is there, whole, and true to it. Otherwise UNKNOWN."""
        crc, last, size = 0, b"", 0
        with contextlib.suppress(*self.place.missing_file_errors):
            for piece in self.file(index).pieces(PIECE_BYTES if self.chunk_bytes > PIECE_BYTES else None):
                body = np.frombuffer(piece, np.uint8)[: max(self.chunk_bytes - size, 0)]
                crc, last, size = checksum(body, crc), (last + piece[-_CHECKSUM_BYTES:]), size + len(piece)
        is_whole = size == self.chunk_bytes + _CHECKSUM_BYTES and last[-_CHECKSUM_BYTES:] == ending(crc)
        return crc if is_whole else UNKNOWN

    def read(self, index: Index) -> np.ndarray:
        file, content = self.file(index), np.empty(self.chunk_bytes + _CHECKSUM_BYTES + 1, np.uint8)
        try:
            with io.BytesIO(b"".join(file.pieces())) if file.is_url else file.path.open("rb") as stream:
                size = stream.readinto(content.data)  # type: ignore[attr-defined]
        except file.missing_file_errors:
            raise self.refusal(f"it has lost {self.frames_of([index])}") from None
        body = content[: self.chunk_bytes]
        if size != content.size - 1 or content[self.chunk_bytes : -1].tobytes() != ending(crc := checksum(body)):
            raise self.refusal(f"it is damaged in {self.frames_of([index])}, where a checksum fails")
        if self.expected is not None and self.expected[index] not in (crc, UNKNOWN):
            raise self.refusal(f"something else has written to {self.frames_of([index])}")
        return body.view(self.dtype.newbyteorder("<")).reshape(self.chunks)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, key: tuple[Any, ...]) -> np.ndarray:
        if not all(isinstance(part, slice) for part in key):
            values = self[tuple(part if isinstance(part, slice) else slice(part, part + 1 or None) for part in key)]
            return values[tuple(slice(None) if isinstance(part, slice) else 0 for part in key)]
        ranges = [range(*part.indices(size)) for part, size in zip(key, self.shape, strict=True)]
        if not all(ranges):
            return np.empty([len(one) for one in ranges], self.dtype)
        box = [slice(min(one[0], one[-1]), max(one[0], one[-1]) + 1) for one in ranges]
        steps = tuple(slice(None, None, one.step) for one in ranges)
        first, *others = itertools.islice(self.parts(box), 2)
        if not others:
            return np.asarray(self.read(first[0])[first[1]][steps])
        out = np.empty([part.stop - part.start for part in box], self.dtype)

        def fill(part: tuple[Index, tuple[slice, ...], tuple[slice, ...]]) -> None:
            out[part[2]] = self.read(part[0])[part[1]]

        # A coordinate may have a chunk for every frame, so only some of the parts are listed at a time.
        parts = self.parts(box)
        while some := list(itertools.islice(parts, _PARTS)):
            in_parallel(fill, some, 4) if self.place.is_url else list(map(fill, some))
        return out[steps]

    def parts(self, box: Sequence[slice]) -> Iterator[tuple[Index, tuple[slice, ...], tuple[slice, ...]]]:
        """For each chunk that a box touches: its index, and their overlap within the chunk and within the box."""

        def part(*index: int) -> tuple[Index, tuple[slice, ...], tuple[slice, ...]]:
            region = self.region(index)
            both = [slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(region, box, strict=True)]
            return index, _within(both, region), _within(both, box)

        spans = (range(one.start // chunk, -(-one.stop // chunk)) for one, chunk in zip(box, self.chunks, strict=True))
        return itertools.starmap(part, itertools.product(*spans))

    def present(self) -> np.ndarray:
        """For each chunk, whether its file is there with the full size."""
        found = np.zeros(self.grid, bool)
        for path, size, _ in (self.place / "c").files():
            parts = path.split("/") if path else []
            if (
                size == self.chunk_bytes + _CHECKSUM_BYTES
                and len(parts) == found.ndim
                and all(map(str.isdecimal, parts))
            ):
                with contextlib.suppress(IndexError):
                    found[tuple(map(int, parts))] = True
        return found

    def count_samples(self, which: np.ndarray) -> int:
        """The number of samples in the chunks that `which` marks."""
        sizes = (
            np.minimum(chunk, size - np.arange(0, size, chunk))
            for size, chunk in zip(self.shape, self.chunks, strict=True)
        )
        return int(functools.reduce(lambda counts, one: np.tensordot(one, counts, 1), sizes, which.astype(np.int64)))

    def frames_of(self, indices: Sequence[Sequence[int]]) -> str:
        """The frames that some chunks hold, in words."""

        def span(index: Sequence[int]) -> str:
            split = zip(self.dims, self.region(index), self.grid, strict=False)
            return spelled({dim: part for dim, part, count in split if count > 1})

        spans = [span(index) for index in indices[:10]]
        more = f", and in {len(indices) - 10} more chunks" * (len(indices) > 10)
        return f"the frames at index {'; '.join(spans)}{more}" if any(spans) else "all its frames"


def spelled(region: Mapping[Any, slice]) -> str:
    return ", ".join(
        f"{dim}={at.start}" + f" to {at.stop - 1}" * (at.stop > at.start + 1) for dim, at in region.items()
    )


def fill_value(dtype: np.dtype) -> Any:
    return {"c": complex(np.nan, np.nan), "f": np.nan}.get(dtype.kind, 0)


def _within(inner: Sequence[slice], outer: Sequence[slice]) -> tuple[slice, ...]:
    return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(inner, outer, strict=True))
