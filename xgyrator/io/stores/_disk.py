"""Local files: listing them, and writing them whole and durably."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

from xgyrator._wording import keyword
from xgyrator.errors import GyratorError


def sync(path: Path) -> None:
    is_folder = path.is_dir()
    # Windows cannot open a folder, and some network file systems cannot sync one.
    with contextlib.suppress(OSError if is_folder else FileNotFoundError):
        descriptor = os.open(path, os.O_RDONLY if is_folder else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def walk(folder: str, prefix: str) -> Iterator[tuple[str, int, str]]:
    with contextlib.suppress(FileNotFoundError), os.scandir(folder) as entries:
        for entry in entries:
            if entry.name == "lost+found":
                continue
            if entry.is_dir():
                yield from walk(entry.path, f"{prefix}{entry.name}/")
            else:
                # A running job renames its partial files while they are being listed.
                with contextlib.suppress(FileNotFoundError):
                    stat = entry.stat()
                    yield prefix + entry.name, stat.st_size, str(stat.st_mtime_ns)


def is_bound(folder: str) -> bool:
    """Whether Linux has mounted something there. `os.path.ismount` misses a folder of the same file system."""
    with contextlib.suppress(OSError):
        mounts = Path("/proc/self/mountinfo").read_text().splitlines()
        return any(line.split()[4].replace("\\040", " ") == folder for line in mounts)
    return False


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
        sync(path.parent)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def require_new_file(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise GyratorError(f"{path} is a folder. Choose another name for the file.")
    if path.exists() and not overwrite:
        raise GyratorError(
            f"{path} already exists. Choose another name, or pass {keyword(overwrite=True)} to replace it."
        )
