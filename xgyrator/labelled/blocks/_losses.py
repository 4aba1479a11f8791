"""What can be wrong with a propagated field: its model, its outside, and light that its grid does not hold."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from xgyrator._wording import keyword
from xgyrator.diagnosis._estimate import ErrorEstimator
from xgyrator.diagnosis._remedy import Remedy
from xgyrator.kernels.bench._method import Bench
from xgyrator.kernels.light import _extent, _paraxial
from xgyrator.kernels.methods._canonical import Canonical
from xgyrator.kernels.methods._method import Spec
from xgyrator.kernels.methods._rays import Rays
from xgyrator.labelled.blocks._monitor import ErrorMonitor
from xgyrator.labelled.blocks._report import Report, WorstFrame

#: In radians. At this angle, tan θ and sin θ are 3% apart.
_STEEP = 0.25
TOO_STEEP = (
    f"Some of the light travels at more than {math.degrees(_STEEP):.0f}° to the axis, which is too steep for the "
    "paraxial model. Check the wavelength, the coordinates' unit and the focal lengths, or use a vector model."
)


#: A border is bright if it has this share of the frame's mean intensity.
_BRIGHT = 0.1


def is_too_steep(marginals: _extent.Marginals, rays: Rays) -> bool:
    return marginals.steepest(rays) > _STEEP * rays.wavenumber


@dataclass(frozen=True)
class LossMonitor(ErrorMonitor):
    #: Whether the output's grid is meant to hold all of the light, because the user has not chosen it.
    holds_all: bool = True

    def report(
        self, spec: Spec, estimator: ErrorEstimator, name: Callable[[int], str], results: np.ndarray | None
    ) -> Report:
        report = Report()
        for which in np.unique(estimator.which):
            frame = estimator.take(np.array([which]))[0]
            marginals = _extent.Marginals(frame, spec.grid)
            for pair in [] if marginals.is_dark else np.flatnonzero(estimator.which == which).tolist():
                result = None if results is None else results[np.unravel_index(pair, results.shape[:-2])]
                one = spec.at(float(estimator.angles[pair]))
                report |= self._of_frame(frame, result, marginals, one, name(pair), estimator.workers)
        return report

    def _of_frame(
        self,
        frame: np.ndarray,
        result: np.ndarray | None,
        marginals: _extent.Marginals,
        spec: Spec,
        subject: str,
        workers: int,
    ) -> Report:
        method, report = spec.method, Report()
        assert isinstance(method, Canonical)
        rays = method.systems[spec.system]
        if rays.spaces is None:
            report = Report(frozenset([TOO_STEEP] * is_too_steep(marginals, rays)))
        elif not (method.is_exact or method.is_adaptive):
            error = _paraxial.error(
                frame, spec.grid, spec.result_grid, rays, self.tolerance, np.zeros((2, 2)), method.outside
            )
            if error > self.tolerance:
                cause = "Some of the light travels too steeply for the paraxial model over so long a way."
                return Report(
                    worst=WorstFrame(
                        error, self.tolerance, subject, cause, Remedy(3, f"Pass {keyword(model='exact')}.")
                    )
                )
        if method.outside != "dark":
            return report
        if (error := self._from_border(frame, spec, workers)) > self.tolerance:
            cause = "The light fills the frame, and the result shows the diffraction at the frame's edge."
            remedy = Remedy(
                2,
                f"If the light goes on beyond the frame, pass {keyword(outside='uniform')} for a plane wave, as around "
                f"an in-line hologram, or {keyword(outside='periodic')} for a grating. If that edge is a real "
                f"aperture, pass {keyword(out_grid='auto')}.",
            )
            return report | Report(
                worst=WorstFrame(error, self.tolerance, subject, cause, remedy, "may be wrong by {}")
            )
        if not self.holds_all or method.is_adaptive:
            return report
        losses = np.array(_extent.losses(frame, result, marginals, spec, math.sqrt(self.tolerance), workers))
        missed, unresolved = np.maximum(losses - 20 * np.finfo(spec.dtype).eps, 0)
        if missed + unresolved <= self.tolerance:
            return report
        what = (
            "misses the output's window"
            if missed > unresolved
            else "is in detail that the output's samples cannot resolve"
        )
        remedy = Remedy(
            1, f"The values themselves are true. For a grid that holds it all, pass {keyword(out_grid='auto')}."
        )
        share = float(min(missed + unresolved, 1))
        return report | Report(
            worst=WorstFrame(
                share, self.tolerance, subject, f"That light {what}.", remedy, "lacks {} of the power", is_share=True
            )
        )

    def _from_border(self, frame: np.ndarray, spec: Spec, workers: int) -> float:
        """In free space, how much the result within the frame's window would change if its bright border went on."""
        method, out = spec.method, spec.result_grid
        assert isinstance(method, Canonical)
        rays = method.systems[spec.system]
        is_within = all(
            abs(u.middle - x.middle) + (u.size - 1) * u.step / 2 <= x.length / 2
            for x, u in zip(spec.grid, out, strict=True)
        )
        is_open = not isinstance(method, Bench) or all(screen.blocks for screen in method.rows[spec.system].screens)
        if not (rays.spaces and is_within and is_open):
            return 0.0
        edges = [np.mean(np.abs(edge) ** 2.0) for edge in (frame[0], frame[-1], frame[:, 0], frame[:, -1])]
        inside = np.mean(np.abs(frame[::4, ::4]) ** 2.0)
        if not max(min(edges[:2]), min(edges[2:])) > _BRIGHT * inside:
            return 0.0
        dark, endless = (
            _extent.transformed(
                frame, replace(spec, method=Canonical((rays,), method.is_exact, outside), system=0), workers
            )
            for outside in ("dark", "periodic")
        )
        return float(np.linalg.norm(dark - endless) / max(float(np.linalg.norm(endless)), 1e-300))
