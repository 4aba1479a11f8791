"""Gives the findings of a call as one warning, wherever its blocks are computed."""

import functools
from collections.abc import Callable
from typing import Any

from xgyrator.diagnosis._finding import Report
from xgyrator.diagnosis._wording import notes, warn_of
from xgyrator.errors import _catching, _warn
from xgyrator.labelled.blocks._relay import Relay


class Collector:
    """One for each call, which all its variables share. It warns when its `with` block ends."""

    def __init__(self) -> None:
        self.report = Report()

    def __enter__(self) -> "Collector":
        return self

    def __exit__(self, failure: type | None, *_: object) -> None:
        if failure is None:
            warn_of(self.report)

    @functools.cached_property
    def relay(self) -> Relay:
        """For the call's tasks."""
        return Relay.for_call()


class Watched:
    """A function that is called for many frames or blocks, and gives each of its warnings only once."""

    def __init__(self, function: Callable, is_lazy: bool) -> None:
        self._function = function
        self._relay = Relay.for_call() if is_lazy else None
        self._told: set[str] = set()
        #: What dask calls the tasks.
        self.__name__ = getattr(function, "__name__", "frames")

    def __dask_tokenize__(self) -> tuple:
        from dask.tokenize import normalize_token

        return normalize_token(self._function), repr(self._relay and self._relay.filters)

    def __call__(self, *arguments: Any) -> Any:
        with _catching() as caught:
            result = self._function(*arguments)
        if self._relay is not None:
            self._relay.deliver(notes(caught))
            return result
        for warning in caught:
            if str(warning) not in self._told:
                self._told.add(str(warning))
                _warn(warning)
        return result
