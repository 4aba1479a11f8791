"""What the transform of some blocks has to tell, and the words for it."""

from dataclasses import dataclass, replace

from xgyrator.errors import AliasingWarning, GyratorWarning
from xgyrator.kernels.accuracy._remedy import Remedy


@dataclass(frozen=True)
class WorstFrame:
    """The worst of the frames that were looked at."""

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

    def __str__(self) -> str:
        return f"{self.subject}, with an estimated error (NRMSE) of {self.error:.2g}"

    def worse(self, other: "WorstFrame") -> "WorstFrame":
        worst = min(
            self, other, key=lambda worst_frame: (worst_frame.remedy is None, -worst_frame.error, worst_frame.origin)
        )
        return replace(worst, remedy=max(filter(None, (self.remedy, other.remedy)), default=None))


@dataclass(frozen=True)
class Report:
    messages: frozenset[str] = frozenset()
    worst_frame: WorstFrame | None = None
    #: The share of a frame, as a norm, that an inverse cannot bring back. None if it was not estimated.
    lost: float | None = None
    #: What to warn of if no frame is found to be wrong.
    fallback: str = ""

    def __or__(self, other: "Report") -> "Report":
        mine, theirs = self.worst_frame, other.worst_frame
        lost = max((share for share in (self.lost, other.lost) if share is not None), default=None)
        worst_frame = mine.worse(theirs) if mine and theirs else mine or theirs
        return Report(self.messages | other.messages, worst_frame, lost, self.fallback or other.fallback)

    def warnings(self, is_whole: bool = True) -> list[GyratorWarning]:
        """At most one warning of aliasing. Unless the report `is_whole`, other blocks may be worse."""
        found = [GyratorWarning(message) for message in sorted(self.messages)]
        if (worst_frame := self.worst_frame) is None or worst_frame.remedy is None:
            return [
                *found,
                *[AliasingWarning(self.fallback)] * bool(self.fallback),
            ]
        size = f"about {_rounded(100 * worst_frame.error)}%" if worst_frame.error < 10 else "more than its own size"
        message = (
            f"The transform of {worst_frame.subject} {worst_frame.phrase.format(size)} (estimated NRMSE {worst_frame.error:.2g}, "
            f"above the tolerance of {worst_frame.tolerance:g}). {'Frames in other blocks may be worse. ' * (not is_whole)}"
            f"{worst_frame.cause} {worst_frame.remedy.words} To accept it, pass a larger tolerance=."
        )
        return [*found, AliasingWarning(message)]


def _rounded(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"
