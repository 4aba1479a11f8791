"""Estimates the error of a block, and finds its cause and its remedy."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from xgyrator._wording import keyword
from xgyrator.diagnosis._estimate import ErrorEstimator, rounding
from xgyrator.diagnosis._remedy import Remedy, remedy
from xgyrator.kernels.methods._method import IntegralMethod, Spec
from xgyrator.kernels.methods._whole import Whole
from xgyrator.labelled.blocks._report import Report, WorstFrame
from xgyrator.labelled.coordinates._geometry import Geometry

_UNCROPPED = Remedy(
    5,
    (
        f"To get the field back, make the result with xg.gyrator(..., {keyword(out_grid='whole')}) and the default "
        "method."
    ),
)
_ZOOMED = (
    "This result covers only a part of the plane, or covers it coarsely, and it is not known what it missed. Its "
    f"inverse lacks that part too. {_UNCROPPED.words} To accept it, pass {keyword(tolerance=None)}."
)


@dataclass(frozen=True)
class ErrorMonitor:
    tolerance: float
    #: For an inverse that is not exact. Then `spec` is the transform at −α.
    is_inverse: bool = False
    #: What the forward transform is known to have lost.
    lost: float | None = None
    #: Whether the user has chosen the scale, so that advice must leave it alone.
    has_scale: bool = True
    #: What to say before the remedy, if the function that was called does not take its options.
    detour: str = ""

    @classmethod
    def of(
        cls, spec: Spec, geometry: Geometry, tolerance: Any, *, inverse: bool, lost: float | None = None
    ) -> "ErrorMonitor | None":
        if tolerance is None or (inverse and spec.method.inverts_exactly):
            return None
        if tolerance == "auto":
            # Pictures are mostly transformed for the sake of the exact inverse, and not of true values.
            # So an inverse that is not exact gets no such allowance.
            tolerance = 0.3 if geometry.is_picture and not inverse else 0.02
        return cls(float(tolerance), inverse, lost, geometry.has_scale)

    def report(
        self, spec: Spec, estimator: ErrorEstimator, name: Callable[[int], str], results: np.ndarray | None
    ) -> Report:
        """`name` gives the words for one of the estimator's pairs."""
        errors = np.hypot(estimator.errors(spec), rounding(spec.dtype))
        lost = None
        if self.is_inverse:
            errors = np.hypot(errors, self._lost(estimator))
        elif not spec.method.inverts_exactly and spec.grid.is_even:
            lost = float(estimator.evaluate(lambda pairs: pairs.lost(spec)).max())
        worst = int(errors.argmax())
        error = float(errors[worst])
        if error <= self.tolerance:
            fallback = _ZOOMED if self.is_inverse and self.lost is None and _is_zoom(spec) else ""
            return Report(worst=WorstFrame(error, self.tolerance, name(worst)), lost=lost, fallback=fallback)
        if self.is_inverse:
            cause, fix = "The result lacks a part of the field, so its inverse lacks that part too.", _UNCROPPED
        elif error < 2 * rounding(spec.dtype):
            cause, fix = "That is the rounding error.", Remedy(0, f"It is smallest with {keyword(dtype='complex128')}.")
        else:
            cause, fix = _cause(spec, self.has_scale) + self.detour, remedy(estimator, spec, worst)
        return Report(worst=WorstFrame(error, self.tolerance, name(worst), cause, fix), lost=lost)

    def _lost(self, estimator: ErrorEstimator) -> np.ndarray | float:
        """Without a figure from the forward transform, power at the edges suggests that more lay beyond them."""
        if self.lost is not None:
            return self.lost
        return estimator.evaluate(lambda pairs: pairs.at_edges()) if estimator.grid.is_even else 0.0


def _is_zoom(backwards: Spec) -> bool:
    """Whether a result misses some of the middle half of the original window, or is over twice as coarse."""
    return any(
        abs(seen.middle - whole.middle) + whole.length / 4 > seen.length / 2 or seen.step > 2 * whole.step
        for seen, whole in zip(backwards.grid, backwards.result_grid, strict=True)
    )


def _cause(spec: Spec, has_scale: bool) -> str:
    if not spec.grid.is_even:
        if spec.method.is_forced:
            return "A sum over uneven samples is far from the integral."
        return "The uneven samples are too far apart for the field's detail."
    if isinstance(spec.method, Whole):
        return "The field has detail as fine as its pixels, which does not settle its values between them."
    if not has_scale and not 1 / 4 < (q := spec.grid.coarseness) < 4:
        return f"It is aliased. {describe_scale(q)}"
    if isinstance(spec.method, IntegralMethod):
        return "Aliased copies of it reach into the window."
    return "A part of the field leaves the window or the band during the transform, and is aliased."


def describe_scale(q: float) -> str:
    return (
        f"The grid is {max(q, 1 / q) ** 0.5:.3g} times {'coarser' if q > 1 else 'finer'} than the natural one. If the "
        f"coordinates are pixel indices or metres, pass {keyword(scale='natural')} or a scale of your own."
    )
