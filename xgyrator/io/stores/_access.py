"""How zarr reads from a place, and how the chunks of a run are written to one."""

import asyncio
import os
import uuid
from collections.abc import AsyncIterator, Callable
from typing import Any

from zarr.storage import FsspecStore, LocalStore, WrapperStore

from xgyrator.io.stores._marker import StoreReplaced
from xgyrator.io.stores._place import Place


class CheckedStore(WrapperStore):
    """Lists no folder markers, into which zarr would descend without end, and no files of a running job."""

    #: Called with each key that is not found.
    on_missing: Callable[[str], None] | None = None

    @classmethod
    def at(cls, place: Place, *, read_only: bool = True) -> Any:
        if not place.is_url:
            return cls(LocalStore(place.path, read_only=read_only))
        place.remote()  # It says which package is missing.
        return cls(FsspecStore.from_url(place.name, place.options, read_only, place.missing_file_errors))

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:  # type: ignore[override]
        store = self._store
        if isinstance(store, FsspecStore) and not store.path and prefix:
            # At an archive's root, zarr would ask for "/group", which the archive does not list.
            store, prefix = FsspecStore(store.fs, read_only=True, path=prefix), ""
        async for name in store.list_dir(prefix):
            if name.strip("/") and not name.endswith((".partial", ".lease")):
                yield name.strip("/").rpartition("/")[2]

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        value = await self._store.get(key, prototype, byte_range)
        if value is None and self.on_missing is not None:
            self.on_missing(key)
        return value


class FencedStore(CheckedStore):
    """Writes so that a chunk which is held up until a later run has the store cannot land there."""

    place: Place
    #: The run's own folder within the store, which the next run deletes.
    staging: Place
    #: Raises unless the store is still this run's.
    require_own: Callable[[], None]
    #: Whether to flush each chunk. Another machine cannot do that for this one.
    syncs: bool

    async def set(self, key: str, value: Any) -> None:
        await asyncio.to_thread(self._to_url if self.place.is_url else self._to_disk, key, value)

    def _to_disk(self, key: str, value: Any) -> None:
        """Renaming fails once the run's folder is gone, whenever the check before it was made."""
        partial, path = self.staging.path / uuid.uuid4().hex, self.place.path / key
        self.require_own()
        try:
            with partial.open("wb") as file:
                file.write(value.as_numpy_array())
                if self.syncs:
                    file.flush()
                    os.fsync(file.fileno())
            path.parent.mkdir(parents=True, exist_ok=True)
            partial.replace(path)
        except FileNotFoundError:
            self.require_own()
            raise

    def _to_url(self, key: str, value: Any) -> None:
        """A conditional write cannot replace the later run's chunk. If it came first, it is taken back."""
        chunk, content = self.place / key, value.to_bytes()
        self.require_own()
        if not chunk.create(content):
            self.require_own()
            chunk.write(content)
        try:
            self.require_own()
        except StoreReplaced:
            if chunk.read() == content:
                chunk.remove()
            raise
