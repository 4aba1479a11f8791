"""The errors and warnings of xgyrator."""

import contextlib
import contextvars
import copy
import math
import sys
import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any, Self

from xgyrator._wording import worded

__all__ = ["AliasingWarning", "GyratorError", "GyratorWarning", "ToleranceError"]

_WITHIN = ("xgyrator", "dask", "xarray", "numpy", "contextlib")
#: If set, the list that takes the warnings of this thread in place of Python's own machinery.
_caught: contextvars.ContextVar[list["GyratorWarning"] | None] = contextvars.ContextVar("caught", default=None)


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


class _Estimated(_Worded):
    """It has the figures of its message as attributes."""

    def __init__(
        self,
        *args: object,
        error: float = math.nan,
        tolerance: float = math.nan,
        frame: Mapping[Hashable, int] | None = None,
        options: Mapping[str, Any] | None = None,
        variable: str | None = None,
    ) -> None:
        super().__init__(*args)
        self.error = error
        self.tolerance = tolerance
        self.frame = dict(frame or {})
        self.options = None if options is None else dict(options)
        self.variable = variable
        #: The finding that it words, if there is one.
        self._finding: Any = None


class AliasingWarning(_Estimated, GyratorWarning):
    """The estimated error of a transform is above the tolerance, or a grid cannot hold a mode.

    Attributes
    ----------
    error
        The estimated NRMSE of the frame, or NaN if it is unknown. For light that a grid misses, its share of the power.
    tolerance
        The limit that applied.
    frame
        The frame's index along each dim of the result's stack, as `isel` takes it.
    options
        The remedy, as keywords to lay over those of the call. None if no keyword is a remedy.
    variable
        In a Dataset or a DataTree, the variable that the frame belongs to. Otherwise None.
    """


class ToleranceError(_Estimated, GyratorError):
    """What `strict=True` raises in place of an `AliasingWarning`. It has the same attributes."""


@contextlib.contextmanager
def _catching() -> Iterator[list[GyratorWarning]]:
    """Collect this package's warnings in this thread. `warnings.catch_warnings` is not safe with threads."""
    token = _caught.set(caught := list[GyratorWarning]())
    try:
        yield caught
    finally:
        _caught.reset(token)


def _warn(warning: GyratorWarning | str) -> None:
    """Issue a warning that points at the first caller outside this package, and outside dask and xarray."""
    warning = GyratorWarning(warning) if isinstance(warning, str) else warning
    if (caught := _caught.get()) is not None:
        caught.append(warning)
        return
    _, level = _caller()
    warnings.warn(warning, stacklevel=level - 1)


def _caller() -> tuple[str, int]:
    """The module of the user's code that has called the library, and its stack level as seen from here."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_globals.get("__name__", "").partition(".")[0] in _WITHIN:
        frame, level = frame.f_back, level + 1
    return frame.f_globals.get("__name__", ""), level


def _require_choice(name: str, value: object, choices: Iterable[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise GyratorError(f"There is no {name} {value!r}. Choose one of: {', '.join(choices)}.")
