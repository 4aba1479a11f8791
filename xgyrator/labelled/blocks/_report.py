"""The warnings and error estimates from some blocks, and how they are merged and worded."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from xgyrator._wording import keyword
from xgyrator.diagnosis._remedy import Remedy
from xgyrator.errors import AliasingWarning, GyratorWarning


@dataclass(frozen=True)
class WorstFrame:
    """The frame with the largest estimated error."""

    error: float
    tolerance: float
    #: The frame, and its angle if there are several.
    subject: str
    cause: str = ""
    #: Only for an error beyond the tolerance.
    remedy: Remedy | None = None
    #: What the error means, with {} for its size.
    phrase: str = "is wrong by {}"
    #: Where its block starts. Of equal frames the first is named, in whatever order they were computed.
    origin: tuple[int, ...] = ()
    #: Whether the figure is a share of the power, and no error of the values.
    is_share: bool = False

    def __str__(self) -> str:
        figure = "lost share" if self.is_share else "error (NRMSE)"
        return f"{self.subject}, with an estimated {figure} of {self.error:.2g}"

    def worse(self, other: "WorstFrame") -> "WorstFrame":
        worst = min(self, other, key=lambda one: (one.remedy is None, -one.error, one.origin))
        return replace(worst, remedy=max(filter(None, (self.remedy, other.remedy)), default=None))


@dataclass(frozen=True)
class Report:
    messages: frozenset[str] = frozenset()
    worst: WorstFrame | None = None
    #: The share of a frame, as a norm, that an inverse cannot bring back. None if it was not estimated.
    lost: float | None = None
    #: A warning that is given only if no frame exceeds the tolerance.
    fallback: str = ""
    #: Finished warnings from a kernel or a user's function, by their words without figures. One of a kind is kept.
    relayed: Mapping[str, Warning] = field(default_factory=dict)

    @classmethod
    def relaying(cls, caught: Iterable[Warning], where: str = "") -> "Report":
        return cls(relayed={re.sub(r"[^a-zA-Z]", "", str(one))[-60:]: one._between(where) for one in caught})

    def __or__(self, other: "Report") -> "Report":
        mine, theirs = self.worst, other.worst
        lost = max((share for share in (self.lost, other.lost) if share is not None), default=None)
        worst = mine.worse(theirs) if mine and theirs else mine or theirs
        return Report(
            self.messages | other.messages,
            worst,
            lost,
            self.fallback or other.fallback,
            {**other.relayed, **self.relayed},
        )

    def warnings(self, is_whole: bool = True) -> list[Warning]:
        """At most one warning of aliasing. Unless the report `is_whole`, other blocks may be worse."""
        found = [*map(GyratorWarning, sorted(self.messages)), *self.relayed.values()]
        if (worst := self.worst) is None or worst.remedy is None:
            return [*found, AliasingWarning(self.fallback)] if self.fallback else found
        size = f"about {_rounded(100 * worst.error)}%" if worst.error < 10 else "more than its own size"
        message = (
            f"The transform of {worst.subject} {worst.phrase.format(size)} (estimated "
            f"{'share' if worst.is_share else 'NRMSE'} {worst.error:.2g}, above the tolerance of {worst.tolerance:g}). "
            f"{'Frames in other blocks may be worse. ' * (not is_whole)}{worst.cause} {worst.remedy.words} To accept "
            f"it, pass a larger {keyword('tolerance')}."
        )
        return [*found, AliasingWarning(message)]


def _rounded(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"
