"""The chunks of a store: writing them, and finding those that are missing or damaged."""

import contextlib
import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xgyrator.errors import GyratorError
from xgyrator.io.stores import _marker
from xgyrator.io.stores._failures import reading
from xgyrator.io.stores._marker import Marker
from xgyrator.io.stores._place import Place, in_parallel
from xgyrator.io.stores._secrets import redacted

_CHECKSUM_BYTES = 4
#: Opening a store lists its chunks, up to this many. Reading notices a lost one in any case.
_LISTED = 100_000


def open_values(place: Place, name: str) -> Any:
    import zarr

    from xgyrator.io.stores._access import CheckedStore

    return zarr.open_array(CheckedStore.at(place), path=name, mode="r")


@dataclass(frozen=True)
class Writer:
    """Writes the chunks of one run, from any thread or machine."""

    place: Place
    variable: str
    store_id: str
    run: str
    syncs: bool = False

    @classmethod
    def of(cls, place: Place, marker: Marker, syncs: bool) -> "Writer":
        return cls(place, marker["variable"], marker["id"], marker["run"], syncs)

    @property
    def staging(self) -> Place:
        return self.place / f".{self.run}.partial"

    def require_own(self) -> None:
        _marker.require_own(self.place, {"id": self.store_id, "run": self.run})

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Stop earlier runs from writing, and at the end stop this run's unfinished tasks too."""
        if self.place.is_url:
            yield
            return
        for name in self.place.children():
            if name.startswith(".") and name.endswith(".partial"):
                (self.place / name).remove()
        self.staging.path.mkdir()
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                self.staging.remove()

    def __setitem__(self, key: tuple, values: np.ndarray) -> None:
        _fenced_array(self)[key] = values


@functools.lru_cache(maxsize=2)
def _fenced_array(writer: Writer) -> Any:
    """Dark chunks are written too, because a chunk's presence means that it is done."""
    import zarr

    from xgyrator.io.stores._access import FencedStore

    writer.require_own()
    store = FencedStore.at(writer.place, read_only=False)
    store.place, store.staging = writer.place, writer.staging
    store.require_own, store.syncs = writer.require_own, writer.syncs
    return zarr.open_array(store, path=writer.variable, mode="r+").with_config({"write_empty_chunks": True})


def _chunk_bytes(array: Any) -> int:
    return math.prod(array.chunks) * array.dtype.itemsize + _CHECKSUM_BYTES


def is_intact(place: Place, array: Any, index: Sequence[int]) -> bool:
    """Whether a chunk is there, whole, and true to its checksum."""
    import google_crc32c

    content = (place / "/".join([array.path, "c", *map(str, index)])).read()
    if content is None or len(content) != _chunk_bytes(array):
        return False
    return google_crc32c.value(content[:-_CHECKSUM_BYTES]) == int.from_bytes(content[-_CHECKSUM_BYTES:], "little")


def chunks_done(place: Place, name: str) -> np.ndarray:
    """For each chunk of the array, whether its file is there with the full size."""
    array = open_values(place, name)
    done = np.zeros(array.cdata_shape, bool)
    expected = _chunk_bytes(array)
    for path, size, _ in (place / name / "c").files():
        parts = path.split("/")
        if size == expected and len(parts) == done.ndim and all(map(str.isdecimal, parts)):
            with contextlib.suppress(IndexError):
                done[tuple(map(int, parts))] = True
    return done


def count_samples(which: np.ndarray, shape: Sequence[int], chunks: Sequence[int]) -> int:
    """The number of samples in the chunks that `which` marks."""
    counts = which.astype(np.int64)
    for size, chunk in zip(shape, chunks, strict=True):
        counts = np.tensordot(np.minimum(chunk, size - np.arange(0, size, chunk)), counts, axes=1)
    return int(counts)


def frames_of(metadata: Any, indices: Sequence[Sequence[int]]) -> str:
    """The frames that some chunks hold, in words."""

    def span(index: Sequence[int]) -> str:
        parts = []
        for dim, i, size, chunk in zip(metadata.dimension_names, index, metadata.shape, metadata.chunks, strict=True):
            first, last = i * chunk, min((i + 1) * chunk, size) - 1
            parts += [f"{dim}={first}" + f" to {last}" * (last > first)] * (chunk < size)
        return ", ".join(parts)

    spans = [span(index) for index in indices[:10]]
    more = f", and in {len(indices) - 10} more chunks" * (len(indices) > 10)
    return f"the frames at index {'; '.join(spans)}{more}" if any(spans) else "all its frames"


def _broken(place: Place, marker: Marker, what: str) -> GyratorError:
    command = marker.get("command")
    how = f"run the job again, which repairs it: {redacted(command)}" if command else "save it again."
    return GyratorError(f"{place} was finished, but {what}. Copy it again, or {how}")


def require_present(place: Place, marker: Marker) -> None:
    """zarr would give NaN for a chunk that was lost in copying."""
    array = open_values(place, marker["variable"])
    if not place.is_web and array.nchunks <= _LISTED:
        missing = np.argwhere(~chunks_done(place, marker["variable"]))
        # A short file may also be that of a store which its owner has recompressed.
        if len(missing) and len(array.metadata.codecs) == 2 and not array.shards:
            raise _broken(place, marker, f"it has lost {frames_of(array.metadata, missing.tolist())}")


@dataclass(frozen=True, eq=False)
class MissingChunkHandler:
    """Refuses a missing chunk when it is read."""

    place: Place
    marker: Marker
    metadata: Any

    @classmethod
    def of(cls, place: Place, marker: Marker) -> "MissingChunkHandler":
        return cls(place, marker, open_values(place, marker["variable"]).metadata)

    def __call__(self, key: str) -> None:
        if key in self.marker.get("labels", ()):
            raise _broken(self.place, self.marker, f"it has lost its coordinate {key.partition('/')[0]}")
        if key.startswith(prefix := f"{self.marker['variable']}/c/"):
            index = list(map(int, key.removeprefix(prefix).split("/")))
            raise _broken(self.place, self.marker, f"it has lost {frames_of(self.metadata, [index])}")


def verify(place: Place) -> int:
    """Read every checksum of a finished store, and return the number of its chunks."""
    import zarr

    from xgyrator.io.stores._access import CheckedStore

    with reading(place):
        marker = _marker.read_marker(place)
        if marker is None:
            raise GyratorError(
                f"{place} is not a store that xgyrator wrote, so it has no checksums to verify. Check the path."
            )
        _marker.require_finished(place)
        array, store = open_values(place, marker["variable"]), CheckedStore.at(place)
        indices = list(np.ndindex(array.cdata_shape))
        intact = in_parallel(functools.partial(is_intact, place, array), indices)
        if bad := [index for index, is_good in zip(indices, intact, strict=True) if not is_good]:
            raise _broken(
                place, marker, f"{len(bad)} of its chunks are missing or damaged: {frames_of(array.metadata, bad)}"
            )
        store.on_missing = MissingChunkHandler.of(place, marker)
        for name in zarr.open_group(store, mode="r").array_keys():
            try:
                zarr.open_array(store, path=name, mode="r")[... if name != array.path else slice(0)]
            except (ValueError, RuntimeError) as error:
                if isinstance(error, GyratorError):
                    raise
                raise _broken(place, marker, f"its coordinate {name} is damaged") from error
    return len(indices)
