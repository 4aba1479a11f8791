"""What the transform of some blocks has to tell, and the words for it."""

from dataclasses import dataclass, replace

from xgyrator.errors import AliasingWarning, GyratorWarning
from xgyrator.kernels.accuracy._remedy import Remedy


@dataclass(frozen=True)
class Finding:
    """The worst of the frames that were looked at."""

    error: float
    tolerance: float
    #: The frame, and its angle if there are several.
    subject: str
    cause: str = ""
    #: Only for an error beyond the tolerance.
    remedy: Remedy | None = None
    #: What the error means, with {} for its size.
    verdict: str = "is wrong by {}"
    #: Where its block starts. Of equal frames the first is named, in whatever order they were computed.
    origin: tuple[int, ...] = ()

    def __str__(self) -> str:
        return f"{self.subject}, with an estimated error (NRMSE) of {self.error:.2g}"

    def worse(self, other: "Finding") -> "Finding":
        worst = min(self, other, key=lambda finding: (finding.remedy is None, -finding.error, finding.origin))
        return replace(worst, remedy=max(filter(None, (self.remedy, other.remedy)), default=None))


@dataclass(frozen=True)
class Report:
    cautions: frozenset[str] = frozenset()
    finding: Finding | None = None
    #: The share of a frame, as a norm, that an inverse cannot bring back. None if it was not estimated.
    lost: float | None = None
    #: What to warn of if no frame is found to be wrong.
    doubt: str = ""

    def __or__(self, other: "Report") -> "Report":
        mine, theirs = self.finding, other.finding
        lost = max((share for share in (self.lost, other.lost) if share is not None), default=None)
        finding = mine.worse(theirs) if mine and theirs else mine or theirs
        return Report(self.cautions | other.cautions, finding, lost, self.doubt or other.doubt)

    def warnings(self, is_whole: bool = True) -> list[GyratorWarning]:
        """At most one warning of aliasing. Unless the report `is_whole`, other blocks may be worse."""
        found = [GyratorWarning(caution) for caution in sorted(self.cautions)]
        if (finding := self.finding) is None or finding.remedy is None:
            return [
                *found,
                *[AliasingWarning(self.doubt)] * bool(self.doubt),
            ]
        size = f"about {_rounded(100 * finding.error)}%" if finding.error < 10 else "more than its own size"
        message = (
            f"The transform of {finding.subject} {finding.verdict.format(size)} (estimated NRMSE {finding.error:.2g}, "
            f"above the tolerance of {finding.tolerance:g}). {'Frames in other blocks may be worse. ' * (not is_whole)}"
            f"{finding.cause} {finding.remedy.words} To accept it, pass a larger tolerance=."
        )
        return [*found, AliasingWarning(message)]


def _rounded(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"
