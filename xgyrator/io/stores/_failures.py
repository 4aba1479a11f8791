"""Turns what a file system or a format's library raises into one clear message."""

import contextlib
import math
from collections.abc import Iterator, Sequence

from xgyrator._system import require_memory
from xgyrator.errors import GyratorError


@contextlib.contextmanager
def reading(path: object) -> Iterator[None]:
    """Turn whatever a format's library raises on a bad file into one clear message."""
    try:
        yield
    except GyratorError:
        raise
    except PermissionError as error:
        raise GyratorError(f"Cannot read {path}: {error.strerror or error}. Check its permissions.") from error
    except Exception as error:
        raise GyratorError(
            f"Cannot read {path}: it is truncated, damaged or not the format that its name says "
            f"({type(error).__name__}: {error}). Copy or export it again."
        ) from error


@contextlib.contextmanager
def writing(target: object, advice: str = "") -> Iterator[None]:
    """Turn a failure of the file system into one clear message."""
    try:
        yield
    except OSError as error:
        raise GyratorError(
            f"Cannot write {target}: {error.strerror or error}. Check the path, its permissions and the free "
            f"space.{advice}"
        ) from error


def require_room(path: object, shape: Sequence[int], itemsize: int) -> None:
    require_memory(
        math.prod(shape) * itemsize,
        f"Reading {'×'.join(map(str, shape))} samples of {path} at once",
        "If its header is right, crop it or save it as smaller frames in zarr, HDF5 or TIFF.",
    )
