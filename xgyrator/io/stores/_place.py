"""A local path or an fsspec URL, and the few file operations that stores need."""

import contextlib
import json
import os
import shutil
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from xgyrator.errors import GyratorError

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Place:
    """An absolute location, so that it means the same to every worker."""

    name: str

    @classmethod
    def of(cls, path: PathLike) -> "Place":
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise GyratorError(f"Expected a path or a URL, not {path if isinstance(path, str) else type(path)!r}.")
        name = os.fspath(path).removeprefix("file://")
        return cls(name.rstrip("/") if "://" in name else os.path.realpath(os.path.expanduser(name)))

    def __str__(self) -> str:
        return self.name

    def __truediv__(self, part: str) -> "Place":
        return Place(f"{self.name}/{part}" if self.is_url else str(self.path / part)) if part else self

    @property
    def is_url(self) -> bool:
        return "://" in self.name

    @property
    def path(self) -> Path:
        return Path(self.name)

    @property
    def store(self) -> str | Path:
        """What zarr takes."""
        return self.name if self.is_url else self.path

    @property
    def suffix(self) -> str:
        return self.path.suffix.lower()

    @property
    def parent(self) -> "Place | None":
        if self.is_url:
            head = self.name.rpartition("/")[0]
            return Place(head) if head.partition("://")[2] else None
        return None if self.path.parent == self.path else Place(str(self.path.parent))

    def sibling(self, ending: str) -> "Place":
        """A hidden name beside this one."""
        return (self.parent or self) / f".{self.path.name}.{ending}"

    def holds(self, other: "Place") -> bool:
        """Whether `other` is this place or lies within it."""
        if self.is_url or other.is_url:
            mine, theirs = (place.name.partition("://")[2] + "/" for place in (self, other))
            return self.is_url and other.is_url and theirs.startswith(mine)
        # samefile also sees through bind mounts and file systems that ignore case.
        return other.path.is_relative_to(self.path) or (
            self.path.exists()
            and any(above.exists() and above.samefile(self.path) for above in (other.path, *other.path.parents))
        )

    def overlaps(self, other: "Place") -> bool:
        """Whether writing to one could change the other."""
        return self.holds(other) or other.holds(self)

    def remote(self) -> tuple[Any, str]:
        """The file system and the path on it. Nothing is cached, because other processes write there."""
        import fsspec

        try:
            system, path = fsspec.core.url_to_fs(self.name)
        except (ImportError, ValueError) as error:
            raise GyratorError(
                f"Cannot reach {self}: {error}. For S3, install its package with: python -m pip install s3fs"
            ) from error
        system.invalidate_cache()
        return system, path

    def read(self) -> bytes | None:
        """The content of the file, or None if there is none."""
        with contextlib.suppress(FileNotFoundError, NotADirectoryError, IsADirectoryError):
            if not self.is_url:
                return self.path.read_bytes()
            system, path = self.remote()
            return system.cat_file(path)
        return None

    def read_json(self) -> dict | None:
        content = self.read()
        try:
            return None if content is None else dict(json.loads(content))
        except (TypeError, ValueError) as error:
            raise GyratorError(f"{self} is damaged ({error}). Restore the store, or delete it.") from error

    def write(self, content: bytes) -> None:
        """Replace the file in one step."""
        if self.is_url:
            system, path = self.remote()
            system.pipe_file(path, content)
        else:
            with whole_file(self.path) as partial:
                partial.write_bytes(content)

    def create(self, content: bytes) -> bool:
        """Write the file unless it exists, and say whether this call did."""
        try:
            if self.is_url:
                system, path = self.remote()
                system.pipe_file(path, content, mode="create")
            else:
                with self.path.open("xb") as file:
                    file.write(content)
        except FileExistsError:
            return False
        return True

    def files(self) -> Iterator[tuple[str, int, str]]:
        """Each file at or under this place, as its relative path, its size and a mark of its last change."""
        if self.is_url:
            system, path = self.remote()
            for name, info in system.find(path, detail=True).items():
                change = info.get("ETag") or info.get("mtime") or info.get("updated") or info.get("created")
                yield name[len(path) :].lstrip("/"), info["size"], str(change)
        elif self.path.is_dir():
            yield from _walk(self.name, "")
        elif self.path.exists():
            yield "", self.path.stat().st_size, str(self.path.stat().st_mtime_ns)

    def children(self) -> list[str]:
        if not self.is_url:
            return os.listdir(self.name) if self.path.is_dir() else []
        system, path = self.remote()
        with contextlib.suppress(FileNotFoundError):
            return [name for entry in system.ls(path, detail=False) if (name := entry[len(path) :].strip("/"))]
        return []

    def is_file(self) -> bool:
        if not self.is_url:
            return self.path.exists() and not self.path.is_dir()
        system, path = self.remote()
        return bool(system.isfile(path))

    def remove(self) -> None:
        with contextlib.suppress(FileNotFoundError):
            if self.is_url:
                system, path = self.remote()
                system.rm(path, recursive=True)
            elif self.path.is_dir() and not self.path.is_symlink():
                shutil.rmtree(self.path)
            else:
                self.path.unlink()


def _walk(folder: str, prefix: str) -> Iterator[tuple[str, int, str]]:
    with contextlib.suppress(FileNotFoundError), os.scandir(folder) as entries:
        for entry in entries:
            if entry.is_dir():
                yield from _walk(entry.path, f"{prefix}{entry.name}/")
            else:
                # A running job renames its partial files while they are being listed.
                with contextlib.suppress(FileNotFoundError):
                    stat = entry.stat()
                    yield prefix + entry.name, stat.st_size, str(stat.st_mtime_ns)


def partial_ending() -> str:
    return f"{uuid.uuid4().hex[:8]}.partial"


@contextlib.contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """A temporary path that becomes `path` if the block succeeds, so the file appears whole or not at all."""
    partial = path.with_name(f".{path.name}.{partial_ending()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def require_new_file(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise GyratorError(f"{path} is a folder. Choose another name for the file.")
    if path.exists() and not overwrite:
        raise GyratorError(f"{path} already exists. Choose another name, or pass overwrite=True to replace it.")
