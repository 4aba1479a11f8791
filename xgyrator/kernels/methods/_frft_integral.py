"""The fractional Fourier transform as its defining integral, against which the fast methods are measured."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from xgyrator.kernels._grid import Axis
from xgyrator.kernels._integrals import FourierSum, by_chirp_z, by_fft
from xgyrator.kernels._steps import Gain, Step, along
from xgyrator.kernels.methods._frft import Fractional
from xgyrator.kernels.methods._method import Spec


@dataclass(frozen=True)
class FrftIntegral(Fractional):
    """Right for any band-limited frame, and not unitary."""

    def safe_box(self, axis: Axis, alpha: float) -> tuple[float, float]:
        return math.inf, math.inf

    def steps(self, spec: Spec) -> list[Step]:
        steps: list[Step] = []
        for i, (axis, angle) in enumerate(zip(spec.grid, self.angles(spec), strict=True)):
            if axis.size > 1:
                steps += _fractional(i, axis, angle)
        return steps


def _fractional(i: int, axis: Axis, alpha: float) -> list[Step]:
    """The fractional Fourier transform along one axis, with the copies of its sum moved off the window."""
    sin, cos = abs(math.sin(alpha)), abs(math.cos(alpha))
    reach = cos * axis.length / 2 + sin * axis.band
    period = reach + min(reach, axis.length / 2) + 2 * abs(axis.middle)
    is_plain = 2 * axis.band * sin > axis.length * cos
    factor = period / max(2 * axis.band * sin, axis.length * cos)
    size = int(scipy.fft.next_fast_len(math.ceil(axis.size * max(factor, 1))))
    source = axis.frequencies(None if is_plain else size)
    steps = _integral(i, math.pi / 2, axis, source, by_fft(i, 1, axis, source))
    if is_plain:
        spectrum, source = source, axis.resampled(size)
        steps += _integral(i, -math.pi / 2, spectrum, source, by_fft(i, -1, spectrum, source))
    else:
        alpha -= math.pi / 2
    steps += _integral(i, alpha, source, axis, by_chirp_z(i, 1 / math.sin(alpha), source, axis))
    return [*steps, along(i, (np.abs(axis.points) <= reach + abs(axis.middle)).astype(float))]


def _integral(i: int, alpha: float, source: Axis, target: Axis, total: FourierSum) -> list[Step]:
    """√((1 − j·cot α)/2π) ∫ exp(j·(u² + x²)·cot α/2 − j·u·x·csc α)·g dx."""
    cot = math.cos(alpha) / math.sin(alpha)
    root = np.sqrt((1 - 1j * cot) / math.tau)
    before, after = (np.exp(0.5j * cot * axis.points**2) for axis in (source, target))
    return [
        along(i, before * total.before),
        *total.steps,
        along(i, after * total.after * root / abs(root)),
        Gain(abs(root) * source.step),
    ]
