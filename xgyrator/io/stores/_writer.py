"""Writes the chunks of one run, from any thread or machine, and none once another run has the store."""

import contextlib
import os
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from xgyrator.io.stores import _marker
from xgyrator.io.stores._chunks import ChunkedArray, checksum, ending
from xgyrator.io.stores._disk import sync
from xgyrator.io.stores._marker import Marker
from xgyrator.io.stores._place import Place


@dataclass(frozen=True)
class Writer:
    place: Place
    store_id: str
    run: str
    #: Whether to flush each chunk. Another machine cannot do that for this one.
    syncs: bool = False

    @classmethod
    def of(cls, place: Place, marker: Marker, syncs: bool) -> "Writer":
        return cls(place, marker["id"], marker["run"], syncs)

    @property
    def staging(self) -> Place:
        """The run's own folder within the store, which the next run deletes."""
        return self.place / f".{self.run}.run.partial"

    def require_own(self) -> None:
        _marker.require_own(self.place, {"id": self.store_id, "run": self.run})

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Stop earlier runs from writing, and at the end stop this run's unfinished tasks too."""
        if self.place.is_url:
            yield
            return
        for name in self.place.children():
            # Before marker 3, such a folder had only the run's 32 digits in its name.
            if name.startswith(".") and (name.endswith(".run.partial") or name[33:] == ".partial"):
                (self.place / name).remove()
        self.staging.path.mkdir()
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                self.staging.remove()

    def put(self, array: ChunkedArray, index: Sequence[int], values: np.ndarray) -> int:
        """Make the chunk hold these values, and return its checksum. One that already does is left alone."""
        content, file = array.encoded(values), array.file(index)
        crc = checksum(content)
        self.require_own()
        if not file.is_url:
            if not file.path.exists() or array.stored_checksum(index) != crc:
                self._to_disk(file, index, content, crc)
            return crc
        # Only conditional writes are sent. If one is held up, it cannot replace a later job's chunk.
        whole = b"".join([content.data, ending(crc)])
        while not file.create(whole) and array.stored_checksum(index) != crc:
            self.require_own()
            try:
                file.remove()
            except PermissionError:
                file.write(whole)
                break
        return crc

    def _to_disk(self, file: Place, index: Sequence[int], content: np.ndarray, crc: int) -> None:
        """Renaming fails once the run's folder is gone, whenever the check before it was made."""
        partial = self.staging.path / uuid.uuid4().hex
        try:
            with partial.open("wb") as stream:
                stream.write(content.data)
                stream.write(ending(crc))
                if self.syncs:
                    stream.flush()
                    os.fsync(stream.fileno())
            file.path.parent.mkdir(parents=True, exist_ok=True)
            partial.replace(file.path)
            # The new names are in the folders from the chunk's up to the array's.
            for folder in file.path.parents[: len(index) + 1] if self.syncs else ():
                sync(folder)
        except FileNotFoundError:
            self.require_own()
            raise
