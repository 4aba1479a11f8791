"""The findings of `xg.check_sampling`, which also counts what the samples have already lost."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xgyrator.diagnosis import _remedy
from xgyrator.diagnosis._case import Standard
from xgyrator.diagnosis._finding import Finding, Frame
from xgyrator.diagnosis._measurement import ErrorMeasurement
from xgyrator.kernels.methods._method import Spec

#: Errors below the first of these need no advice, and above the second a missing scale is suspected.
_GOOD, _GROSS = 1e-6, 0.05


def examine(standard: Standard, measured: Sequence[tuple[Frame, ErrorMeasurement]]) -> list[Finding]:
    """A finding for each cause of the worst frame's error. All state that whole error, and the first has any remedy."""
    frame, worst = max(measured, key=lambda pair: pair[1].error)
    spec = worst.spec
    finding = Finding("good", worst.error, "measured", standard.tolerance, frame)
    if worst.error < max(_GOOD, 30 * np.finfo(spec.dtype).eps):
        return [finding]
    every = [measurement for _, measurement in measured]
    enough = max(min(1e-3, worst.error / 10), 1.5 * max(one.floor for one in every))

    def is_enough(other: Spec) -> bool:
        return all(
            ErrorMeasurement(one.frame, replace(one.spec, method=other.method), one.workers).error <= enough
            for one in every
        )

    findings = []
    if worst.error > 1.5 * worst.floor and spec.method.check not in ("antialiased", "whole"):
        remedy = _remedy.choose(spec, np.array([one.spec.alpha for one in every]), is_enough, keeps_grid=True)
        findings.append(replace(finding, kind="aliases", remedy=remedy))
    if worst.cut_by_window > worst.error / 3:
        findings.append(replace(finding, kind="cut by window"))
    if worst.cut_by_band > worst.error / 3:
        findings.append(replace(finding, kind="cut by band"))
    if not findings:
        findings.append(replace(finding, kind="rounding", remedy=_remedy.for_rounding(spec)))
    if standard.looks_unscaled(spec.grid) and worst.error > _GROSS:
        findings.append(replace(finding, kind="unscaled", details={"coarseness": spec.grid.coarseness}))
    return findings
