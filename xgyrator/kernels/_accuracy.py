"""Measures the error of a transform on one frame, without knowing the true answer."""

import math
from dataclasses import replace

import numpy as np
import scipy.fft

from xgyrator.kernels._antialias import Antialias
from xgyrator.kernels._methods import method_of
from xgyrator.kernels._spec import Axis, Grid, Spec


class Trial:
    """The parts of the error, each relative to the norm of the true result."""

    def __init__(self, frame: np.ndarray, spec: Spec, workers: int) -> None:
        self.frame, self.spec, self.workers = frame, spec, workers
        peak = float(np.abs(frame).max())
        self.is_informative = peak > 0
        #: What the method adds, and what the samples themselves have already lost.
        self.aliasing = self.cut_by_window = self.cut_by_band = 0.0
        if not self.is_informative:
            return
        frame = frame / peak
        # Beyond its output grid, full lcc is not meant to be the transform.
        spec = replace(spec, full=False)
        method = method_of(spec)
        out = method.out_grid(spec)
        result, truth = np.empty((1, *out.shape), spec.dtype), np.empty((1, *out.shape), complex)
        method.build(spec, False).run(frame[None], result, workers)
        reference = Spec("auto", spec.alpha, spec.grid, out_grid=out)
        Antialias().build(reference, False).run(frame[None], truth, workers)
        self.aliasing = float(np.linalg.norm(result - truth) / (np.linalg.norm(truth) + 1e-100))

        # The share of the power that the result's window holds turns a lost power into an error.
        held = np.linalg.norm(truth) ** 2 * out.y.step * out.x.step / (spec.grid.y.step * spec.grid.x.step)
        held = max(float(held / np.linalg.norm(frame) ** 2), 1e-30)
        window, band = np.add(
            _cut_tails(frame, spec.grid, out.x, spec.angle), _cut_tails(frame.T, spec.grid.swapped(), out.y, spec.angle)
        )
        self.cut_by_window, self.cut_by_band = math.sqrt(window / held), math.sqrt(band / held)

    @property
    def floor(self) -> float:
        """The error that no method can remove."""
        return math.hypot(self.cut_by_window, self.cut_by_band)

    @property
    def error(self) -> float:
        return math.hypot(self.aliasing, self.floor)


def _cut_tails(frame: np.ndarray, grid: Grid, out: Axis, angle: float) -> tuple[float, float]:
    """The power that tails beyond the window along x, and beyond the band along ωy, would bring into `out`.

    The transform rotates the (x, ωy) plane, so a tail lands at u = x·cos α + ωy·sin α.
    """
    sin, cos = math.sin(angle), math.cos(angle)
    power = np.abs(scipy.fft.fftshift(scipy.fft.fft(frame.astype(complex), axis=0), axes=0)) ** 2
    power /= power.sum()
    x, w = grid.x, grid.y.frequencies()

    def landed(tail: np.ndarray, along: np.ndarray, edge: np.ndarray, across: np.ndarray) -> float:
        inside = np.abs(np.add.outer(along, across) - out.middle) <= out.length / 2
        return float(tail @ inside @ edge / max(edge.sum(), 1e-300))

    window = band = 0.0
    for end, outwards in ((-1, 1), (0, -1)):
        tail = _tail(power.sum(axis=0)[::outwards], folded=False)
        beyond = x.points[end] + outwards * x.step * np.arange(1, tail.size + 1)
        window += landed(tail, cos * beyond, power[:, end], sin * w.points)

        # A tail beyond the band counts twice: it is missing there, and it is folded back inside.
        tail = _tail(power.sum(axis=1)[::outwards], folded=True)
        beyond = w.points[end] + outwards * w.step * np.arange(1, tail.size + 1)
        for place in (beyond, beyond - outwards * w.length):
            band += landed(tail, sin * place, power[::outwards][-2], cos * x.points)

    # The two cancel at the samples until the turn has moved them apart by the width of a detail.
    slope = np.linalg.norm(np.diff(frame, axis=1)) / (np.linalg.norm(frame) * x.step)
    return window, band * min(1.0, float(w.length * sin * slope) ** 2 / 2)


def _tail(profile: np.ndarray, folded: bool) -> np.ndarray:
    """A power profile continued beyond its last sample, if it decays there like a beam's. Else nothing.

    In a `folded` profile the continuation already lies on top of the last samples, so the fit avoids them.
    """
    size, peak = profile.size, int(profile.argmax())
    edge = profile[-2:].max()
    stop = size
    if folded:
        clear = np.flatnonzero(profile > 10 * edge)
        stop = max(int(clear[-1]) + 1 if clear.size else 0, peak + (size - peak) // 2)
    # A bright edge may be a picture's, so it takes a long stretch of decay to count as a beam's.
    count = max(4, size // 32) if edge < 0.02 * profile[peak] else max(4, (stop - peak) * 3 // 4)
    if stop - count < peak - 1 or stop < count or not profile[stop - count : stop].all():
        return np.zeros(0)
    index, logs = np.arange(stop - count, stop) - size, np.log(profile[stop - count : stop])
    fit = np.polyfit(index, logs, 2)
    drop = logs[0] - logs[-1]
    if drop < 0.01 or np.abs(np.polyval(fit, index) - logs).max() > 0.02 * drop or fit[0] * count**2 > 0.02 * drop:
        return np.zeros(0)
    fit[0] = min(fit[0], 0)
    return np.minimum(np.exp(np.polyval(fit, np.arange(size // 2))), edge)
