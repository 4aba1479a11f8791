"""Shows the keywords that a function passes on: to mypy as a TypedDict, and to notebooks as its signature."""

import functools
import inspect
import typing
from collections.abc import Callable
from typing import Any, TypeVar

_Function = TypeVar("_Function", bound=Callable)


def forwards_keywords(*targets: Callable) -> Callable[[_Function], _Function]:
    """Spell out `**options: Unpack[Keywords]` with the defaults of `targets`, and refuse any other keyword."""
    known = {name: one for target in targets for name, one in inspect.signature(target).parameters.items()}

    def decorate(function: _Function) -> _Function:
        signature = inspect.signature(function)
        *own, options = signature.parameters.values()
        (keywords,) = typing.get_args(options.annotation)
        spelled = signature.replace(parameters=[*own, *(known[name] for name in keywords.__annotations__)])

        @functools.wraps(function)
        def checked(*args: Any, **given: Any) -> Any:
            for name in given.keys() - spelled.parameters.keys():
                raise TypeError(f"{function.__name__}() got an unexpected keyword argument {name!r}")
            return function(*args, **given)

        checked.__signature__ = spelled  # type: ignore[attr-defined]
        return typing.cast(_Function, checked)

    return decorate
