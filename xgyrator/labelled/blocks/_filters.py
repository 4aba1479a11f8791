"""The user's warning filters as data, so that a task in another process can obey them."""

import re
import warnings
from typing import Any, NamedTuple

from xgyrator.errors import AliasingWarning


class Filter(NamedTuple):
    is_error: bool
    #: The start of the messages that it applies to, if not to all.
    message: re.Pattern | None
    category: type[Warning]


def current(module: str) -> tuple[Filter, ...]:
    """The filters that apply to this package's warnings, for a call from that module."""
    # From Python 3.14 on, the filters may belong to a context.
    every: Any = getattr(warnings, "_get_filters", lambda: warnings.filters)()
    return tuple(
        Filter(action == "error", message, category)
        for action, message, category, modules, line in every
        if issubclass(AliasingWarning, category) and not line and _matches(modules, module)
    )


def raises(filters: tuple[Filter, ...], warning: Warning) -> bool:
    """Whether the first filter that matches the warning makes an error of it."""
    for one in filters:
        if isinstance(warning, one.category) and _matches(one.message, str(warning)):
            return one.is_error
    return False


def _matches(pattern: re.Pattern | str | None, text: str) -> bool:
    if pattern is None:
        return True
    return pattern == text if isinstance(pattern, str) else bool(pattern.match(text))
