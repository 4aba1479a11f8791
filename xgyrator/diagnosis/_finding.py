"""A doubt about a result as data, and the report that keeps the worst doubt of each topic."""

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

#: Whether an error was estimated from the data, is an upper bound, or is not known.
Certainty = Literal["measured", "bound", "unknown"]
#: The topic of all the findings that say how far a frame is from the true transform.
ACCURACY = "accuracy"


@dataclass(frozen=True)
class Frame:
    """One frame of a result."""

    #: Its index along each dim of the stack, and the dims among those that only the sweep has.
    index: Mapping[Hashable, int] = field(default_factory=dict)
    swept: tuple[Hashable, ...] = ()
    #: Which of a Dataset's variables it belongs to.
    variable: str | None = None
    #: The words for its angle or its system.
    member: str = ""

    def __str__(self) -> str:
        place = ", ".join(f"{dim}={i}" for dim, i in self.index.items() if dim not in self.swept)
        words = [f"the frame at index {place}" if place else "the field"]
        if self.variable is not None:
            words.append(f"in {self.variable}")
        return " ".join([*words, self.member]).strip()

    def moved(self, offsets: Mapping[Hashable, int]) -> "Frame":
        """The same frame, as a part of a larger stack."""
        return replace(self, index={dim: i + offsets.get(dim, 0) for dim, i in self.index.items()})


@dataclass(frozen=True)
class Remedy:
    #: If the frames of one call need different remedies, the one with the highest cost is advised.
    cost: float
    advice: str
    #: The keywords that apply it, if keywords can.
    options: Mapping[str, Any] | None = None


@dataclass(frozen=True)
class Finding:
    #: What was found. _wording.py has the words for each kind.
    kind: str
    error: float = math.nan
    certainty: Certainty = "unknown"
    #: NaN if no tolerance applies to it.
    tolerance: float = math.nan
    frame: Frame = field(default_factory=Frame)
    remedy: Remedy | None = None
    #: A report keeps one finding for each topic.
    topic: str = ACCURACY
    #: What its words need besides.
    details: Mapping[str, Any] = field(default_factory=dict)

    @property
    def fails(self) -> bool:
        """Whether it has a tolerance, and the error is not known to be within that."""
        return not (math.isnan(self.tolerance) or self.error <= self.tolerance)

    def worse(self, other: "Finding") -> "Finding":
        """The one to tell, with a remedy that serves both. The order in which they were found does not matter."""
        worst = min(self, other, key=Finding._rank)
        remedies = [one.remedy for one in (self, other) if one.remedy and one.kind == worst.kind]
        return replace(worst, remedy=max(remedies, key=lambda remedy: (remedy.cost, remedy.advice), default=None))

    def _rank(self) -> tuple:
        size = 0.0 if math.isnan(self.error) else self.error
        return not self.fails, -size, list(self.frame.index.values()), self.frame.variable or ""


class Report:
    """The findings on some blocks. `|` joins two reports."""

    def __init__(self, findings: Iterable[Finding] = ()) -> None:
        self._by_topic: dict[str, Finding] = {}
        for finding in findings:
            earlier = self._by_topic.get(finding.topic)
            self._by_topic[finding.topic] = finding if earlier is None else earlier.worse(finding)

    def __iter__(self) -> Iterator[Finding]:
        return (self._by_topic[topic] for topic in sorted(self._by_topic))

    def __bool__(self) -> bool:
        return bool(self._by_topic)

    def __or__(self, other: "Report") -> "Report":
        return Report([*self, *other]) if self and other else self or other

    @property
    def worst(self) -> Finding | None:
        """The finding on the least accurate frame, if there was an estimate."""
        return self._by_topic.get(ACCURACY)

    @property
    def failure(self) -> Finding | None:
        """The finding that a strict call raises, if there is one."""
        failures = [finding for finding in self if finding.fails]
        return min(failures, key=lambda finding: finding.topic != ACCURACY, default=None)
