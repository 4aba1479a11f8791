"""The error on one frame, together with what its window and its samples have already cut off a beam."""

import math
from dataclasses import replace

import numpy as np
import scipy.fft

from xgyrator.diagnosis._estimate import ErrorEstimator
from xgyrator.diagnosis._reference import transformed, true_values
from xgyrator.kernels._grid import Axis, Grid
from xgyrator.kernels.methods import _table
from xgyrator.kernels.methods._method import Spec


class ErrorMeasurement:
    """The error on one frame and its parts, each relative to the norm of the true result.

    The reference is the antialiased transform of the frame, with the tails that its window cut off extrapolated.
    """

    def __init__(self, frame: np.ndarray, spec: Spec, workers: int) -> None:
        self.frame, self.spec, self.workers = frame, spec, workers
        peak = float(np.abs(frame).max())
        self.is_informative = peak > 0
        #: The whole error, and what the samples themselves have already lost.
        self.error = self.cut_by_window = self.cut_by_band = 0.0
        if not self.is_informative:
            return
        frame = frame.astype(complex) / peak
        # The extra points of a full lcc are not values of the transform, so they are left out.
        spec = replace(spec, method=spec.method.without_margins())
        out = spec.result_grid

        own = transformed(frame[None], spec, workers)
        exact = replace(_table.reference(spec), dtype="complex128")
        truth = best = true_values(frame[None], exact, workers)
        wider, x = _continued(frame, spec.grid.x)
        wider, y = _continued(wider.T, spec.grid.y)
        if wider.size > frame.size:
            truth = true_values(wider.T[None], replace(exact, grid=Grid(y, x)), workers)
        is_whole = spec.method.check == "whole"
        if is_whole:
            # It interpolates more faithfully than the reference does, which only tells what the tails add.
            truth, best = own + (truth - best), own
        norm = float(np.linalg.norm(truth)) + 1e-100

        folded = _folded(frame, spec.grid, out.x, spec.angle) + _folded(frame.T, spec.grid.swapped(), out.y, spec.angle)
        cells = spec.grid.y.step * spec.grid.x.step / (out.y.step * out.x.step)
        self.cut_by_band = math.sqrt(folded * cells) * float(np.linalg.norm(frame)) / norm
        if is_whole:
            estimator = ErrorEstimator(frame[None], spec.grid, np.zeros(1, int), np.array([spec.alpha]), 1e-3)
            self.cut_by_band = math.hypot(self.cut_by_band, estimator.estimated(spec)[0])
        self.cut_by_window = float(np.linalg.norm(best - truth)) / norm
        self.error = math.hypot(float(np.linalg.norm(own - truth)) / norm, self.cut_by_band)

    @property
    def floor(self) -> float:
        """The error that remains with antialiasing."""
        return math.hypot(self.cut_by_window, self.cut_by_band)


def _continued(frame: np.ndarray, axis: Axis) -> tuple[np.ndarray, Axis]:
    """The frame with its rows continued at both ends where they decay like a beam, and their new axis."""
    profile, ends = (np.abs(frame) ** 2).sum(axis=0), []
    for outwards in (-1, 1):
        rows, power = frame[:, ::outwards], profile[::outwards]
        tail = _tail(power, folded=False)
        tail = tail[tail > 1e-8 * power[-1]] if power[-1] > 1e-24 * power.max() else tail[:0]
        slope = np.angle(rows[:, -1:] * rows[:, -2:-1].conj())
        added = rows[:, -1:] * np.sqrt(tail / (power[-1] or 1)) * np.exp(1j * slope * np.arange(1, tail.size + 1))
        ends.append(added[:, ::outwards])
    wider = np.hstack([ends[0], frame, ends[1]])
    return wider, Axis(wider.shape[1], axis.step, axis.start - ends[0].shape[1] * axis.step)


def _folded(frame: np.ndarray, grid: Grid, out: Axis, angle: float) -> float:
    """The share of the power that tails beyond the band of ωy put in the wrong place within `out`.

    The transform rotates the (x, ωy) plane, so they land at u = x·cos α + ωy·sin α.
    """
    sin, cos = math.sin(angle), math.cos(angle)
    power = np.abs(scipy.fft.fftshift(scipy.fft.fft(frame, axis=0), axes=0)) ** 2
    power /= power.sum()
    x, w = grid.x, grid.y.frequencies()
    wrong = 0.0
    for outwards in (-1, 1):
        tail, edge = _tail(power.sum(axis=1)[::outwards], folded=True), power[::outwards][-2]
        beyond = w.points[::outwards][-1] + outwards * w.step * np.arange(1, tail.size + 1)
        # A tail counts twice: it is missing where it belongs, and it is folded back into the band.
        for place in (beyond, beyond - outwards * w.length):
            inside = np.abs(np.add.outer(sin * place, cos * x.points) - out.middle) <= out.length / 2
            wrong += float(tail @ inside @ edge / (edge.sum() + 1e-300))
    # The two errors cancel until the transform has moved them apart by the width of the finest detail.
    slope = np.linalg.norm(np.diff(frame, axis=1)) / (np.linalg.norm(frame) * x.step)
    return wrong * min(1.0, float(w.length * sin * slope) ** 2 / 2)


def _tail(profile: np.ndarray, folded: bool) -> np.ndarray:
    """A power profile extrapolated beyond its last sample by a Gaussian. It is empty unless that fits the decay.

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
