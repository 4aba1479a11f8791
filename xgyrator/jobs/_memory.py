"""The argument `memory`."""

import contextlib

from xgyrator.errors import GyratorError


def parse_bytes(size: object) -> int | None:
    """Text such as "2GB" or "500 MiB", or a number of bytes."""
    from dask.utils import parse_bytes

    if size is None:
        return None
    with contextlib.suppress(ValueError, OverflowError):
        # A small bare number was probably meant as gigabytes.
        if any(map(str.isdigit, text := str(size))) and (count := parse_bytes(text)) >= 10**5:
            return count
    raise GyratorError(f'memory must be a size with its unit, such as "2GB" or "500MB", not {size!r}.')
