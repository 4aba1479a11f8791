"""Estimates the light that a result's grid misses or cannot resolve, and light that is too steep."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xgyrator.kernels.accuracy import _extent
from xgyrator.kernels.accuracy._estimate import ErrorEstimator
from xgyrator.kernels.accuracy._remedy import Remedy
from xgyrator.kernels.methods._canonical import Canonical, Rays
from xgyrator.kernels.methods._method import Spec
from xgyrator.labelled.blocks._monitor import ErrorMonitor
from xgyrator.labelled.blocks._report import Report, WorstFrame

#: In radians. At this angle, tan θ and sin θ are 3% apart.
_STEEP = 0.25
TOO_STEEP = (
    f"Some of the light travels at more than {math.degrees(_STEEP):.0f}° to the axis, which is too steep for the "
    "paraxial model. Check the wavelength, the coordinates' unit and the focal lengths, or use a vector model."
)


def is_too_steep(marginals: _extent.Marginals, rays: Rays, wavenumber: float) -> bool:
    return marginals.steepest(rays) > _STEEP * wavenumber


@dataclass(frozen=True)
class LossMonitor(ErrorMonitor):
    #: The dimensionless frequency of a ray at one radian.
    wavenumber: float = math.inf

    def report(
        self, spec: Spec, estimator: ErrorEstimator, name: Callable[[int], str], results: np.ndarray | None
    ) -> Report:
        assert isinstance(spec.method, Canonical)
        report, noise = Report(), 20 * float(np.finfo(spec.dtype).eps)
        for which in np.unique(estimator.which):
            frame = estimator.take(np.array([which]))[0]
            marginals = _extent.Marginals(frame, spec.grid)
            for pair in [] if marginals.is_dark else np.flatnonzero(estimator.which == which).tolist():
                one = spec.at(float(estimator.angles[pair]))
                if is_too_steep(marginals, spec.method.systems[int(one.alpha)], self.wavenumber):
                    report |= Report(frozenset([TOO_STEEP]))
                # A line or a point was not meant to hold the light.
                if min(spec.result_grid.shape) > 1:
                    result = None if results is None else results[np.unravel_index(pair, results.shape[:-2])]
                    missed, unresolved = _extent.losses(
                        frame, result, marginals, one, self.tolerance, estimator.workers
                    )
                    report |= Report(
                        worst=self._worst_frame(max(missed - noise, 0), max(unresolved - noise, 0), name(pair))
                    )
        return report

    def _worst_frame(self, missed: float, unresolved: float, subject: str) -> WorstFrame:
        error = math.sqrt(min(missed + unresolved, 1))
        if error <= self.tolerance:
            return WorstFrame(error, self.tolerance, subject)
        if missed > unresolved:
            cause = f"{missed:.2%} of the power misses the output's window."
        else:
            cause = f"{unresolved:.2%} of the power is in detail that the output's samples cannot resolve."
        remedy = Remedy(1, 'The values themselves are true. For a grid that holds it all, pass out_grid="auto".')
        return WorstFrame(error, self.tolerance, subject, cause, remedy, phrase="lacks {} of the field")
