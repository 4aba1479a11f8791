"""Turns what a file system, a server or a format's library raises into one message with the true cause."""

import contextlib
import errno
import math
from collections.abc import Iterator, Sequence

from xgyrator._system import require_memory
from xgyrator.errors import GyratorError
from xgyrator.io.stores._secrets import redacted

_NETWORK = (
    "botocore",
    "aiobotocore",
    "aiohttp",
    "s3fs",
    "gcsfs",
    "adlfs",
    "azure",
    "obstore",
    "requests",
    "urllib3",
    "paramiko",
)


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__


def _status(error: BaseException) -> int | None:
    """The HTTP status, which each library keeps under another name. gcsfs gives only words."""
    if isinstance(error, OSError) and str(error).startswith("Forbidden"):
        return 403
    found = (getattr(error, name, None) for name in ("status", "status_code", "code"))
    return next((status for status in found if isinstance(status, int) and 400 <= status < 600), None)


def is_denial(error: BaseException) -> bool:
    return isinstance(error, PermissionError) or _status(error) in (401, 403)


def environmental_cause(error: BaseException) -> str | None:
    """The cause and the fix, if the fault lies with the machine or the network and not with the data."""
    said = redacted(str(getattr(error, "strerror", None) or error) or type(error).__name__).rstrip(".")
    is_remote = any(type(one).__module__.partition(".")[0] in _NETWORK for one in _chain(error))
    status = _status(error)
    if "required filter" in said or "can't open directory" in said:
        return "its compression needs a plugin of HDF5. Install them with: python -m pip install hdf5plugin"
    if "filter returned failure" in said:
        return "the HDF5 filter that compressed it cannot unpack a chunk. Upgrade hdf5plugin, or copy the file again."
    if isinstance(error, ImportError):
        return f"a package is missing ({said}). Install it with pip."
    if isinstance(error, MemoryError):
        return "there is not enough memory. Close other programs, or use smaller frames."
    if is_denial(error) or "Credentials" in type(error).__name__:
        said = f"HTTP {status}" if status else said
        return f"permission is denied ({said}). Check its permissions{' and your credentials' * is_remote}."
    if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT) or "No space left" in said:
        return f"{said}. Free some space, or choose another disk."
    if is_remote and isinstance(error, FileNotFoundError):
        return f"{said}. Check the URL, and that its bucket exists."
    if is_remote or isinstance(error, ConnectionError | TimeoutError):
        said = f"HTTP {status} {getattr(error, 'message', '')}".strip() if status else said
        return f"the server cannot be reached, or is failing ({said}). Check the address, or try again later."
    if isinstance(error, OSError) and error.errno in (errno.EIO, errno.ESTALE, errno.EMFILE, errno.EROFS, errno.ENOENT):
        return f"{said}. Check the path, and the disk or the mount that holds it."
    return None


def _safe_error(message: str, place: object, error: Exception) -> GyratorError:
    """A traceback would show the library's own words, so they are left out where they may hold a secret."""
    refusal = GyratorError(redacted(message))
    refusal.__cause__ = None if "://" in str(place) else error
    refusal.__suppress_context__ = True
    return refusal


@contextlib.contextmanager
def reading(path: object) -> Iterator[None]:
    try:
        yield
    except GyratorError:
        raise
    except Exception as error:
        cause = environmental_cause(error) or (
            "it is truncated, damaged or not the format that its name says "
            f"({type(error).__name__}: {error}). Copy or export it again."
        )
        raise _safe_error(f"Cannot read {path}: {cause}", path, error)  # noqa: B904


@contextlib.contextmanager
def writing(target: object, advice: str = "") -> Iterator[None]:
    try:
        yield
    except GyratorError:
        raise
    except Exception as error:
        cause = None if isinstance(error, MemoryError) else environmental_cause(error)
        if cause is None and not isinstance(error, OSError | NotImplementedError):
            raise
        said = getattr(error, "strerror", None) or str(error) or "this kind of place is read-only"
        cause = cause or f"{said}. Check the path, its permissions and the free space."
        raise _safe_error(f"Cannot write {target}: {cause}{advice}", target, error)  # noqa: B904


def require_readable_size(path: object, shape: Sequence[int], itemsize: int) -> None:
    require_memory(
        math.prod(shape) * itemsize,
        f"Reading {'×'.join(map(str, shape))} samples of {path} at once",
        "If its header is right, crop it or save it as smaller frames in zarr, HDF5 or TIFF.",
    )
