"""The errors and warnings of xgyrator."""

import sys
import warnings
from pathlib import Path

__all__ = ["AliasingWarning", "GyratorError", "GyratorWarning"]


class GyratorError(ValueError):
    """A request that cannot be met. The message gives the cause and the fix."""


class GyratorWarning(UserWarning):
    """A result that is less accurate than it looks."""


class AliasingWarning(GyratorWarning):
    """The grid is far too coarse or too narrow for this field and angle."""


def _warn(warning: Warning) -> None:
    """Issue a warning that points at the first caller outside this package."""
    package = str(Path(__file__).parent / "_")[:-1]
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)
