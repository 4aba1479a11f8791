"""The errors and warnings of xgyrator."""

import contextlib
import contextvars
import copy
import sys
import warnings
from collections.abc import Iterable, Iterator
from typing import Self

from xgyrator._wording import worded

__all__ = ["AliasingWarning", "GyratorError", "GyratorWarning"]

_WITHIN = ("xgyrator", "dask", "xarray", "contextlib")
#: If set, the list that takes the warnings of this thread in place of Python's own machinery.
_caught: contextvars.ContextVar[list[Warning] | None] = contextvars.ContextVar("caught", default=None)


class _Worded(Exception):
    """It reads as a message for Python, and keeps the draft from which the command line words its own."""

    def __init__(self, *args: object) -> None:
        super().__init__(*(worded(arg) if isinstance(arg, str) else arg for arg in args))
        self._draft = args[0] if len(args) == 1 and isinstance(args[0], str) else str(self)

    def _between(self, before: str, after: str = "") -> Self:
        """A copy with more words around its message."""
        longer = copy.copy(self)
        longer._draft = before + self._draft + after
        longer.args = (worded(longer._draft),)
        return longer


class GyratorError(_Worded, ValueError):
    """A request that cannot be met. The message gives the cause and the fix."""


class GyratorWarning(_Worded, UserWarning):
    """A result that is less accurate than it looks."""


class AliasingWarning(GyratorWarning):
    """The estimated error of a transform is above the tolerance, or a grid cannot hold a mode."""


@contextlib.contextmanager
def _catching() -> Iterator[list[Warning]]:
    """Collect this package's warnings in this thread. `warnings.catch_warnings` is not safe with threads."""
    token = _caught.set(caught := list[Warning]())
    try:
        yield caught
    finally:
        _caught.reset(token)


def _warn(warning: Warning | str) -> None:
    """Issue a warning that points at the first caller outside this package, and outside dask and xarray."""
    warning = GyratorWarning(warning) if isinstance(warning, str) else warning
    if (caught := _caught.get()) is not None:
        caught.append(warning)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_globals.get("__name__", "").partition(".")[0] in _WITHIN:
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


def _require_choice(name: str, value: object, choices: Iterable[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise GyratorError(f"There is no {name} {value!r}. Choose one of: {', '.join(choices)}.")
