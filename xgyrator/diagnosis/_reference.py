"""Measures an error against a slower transform that is right for any band-limited frame."""

import math
from dataclasses import replace

import numpy as np
import scipy.fft

from xgyrator.kernels._grid import Axis
from xgyrator.kernels._integrals import FourierSum, by_chirp_z, by_fft
from xgyrator.kernels._steps import Gain, Step, along
from xgyrator.kernels.engines._choice import build
from xgyrator.kernels.engines._kernel import Kernel
from xgyrator.kernels.light._line_spectra import normalised
from xgyrator.kernels.methods import _uneven
from xgyrator.kernels.methods._antialias import Antialias
from xgyrator.kernels.methods._auto import Auto
from xgyrator.kernels.methods._frft import Fractional
from xgyrator.kernels.methods._method import Spec


def measured(frames: np.ndarray, spec: Spec, workers: int) -> np.ndarray:
    """The NRMSE of each frame (count, y, x)."""
    frames, spec = normalised(frames), replace(spec, engine="scipy")
    result, truth = np.empty((2, len(frames), *spec.result_grid.shape), spec.dtype)
    spec.build().run(frames, result, workers)
    _reference(spec).run(frames, truth, workers)
    return _norms(result - truth) / np.maximum(_norms(truth), 1e-30)


def interpolation_error(frames: np.ndarray, spec: Spec) -> np.ndarray:
    """The error of the splines through uneven samples, taken as twice their distance from those of a lower degree."""
    frames, error = normalised(frames), np.zeros(len(frames))
    for i, axis in enumerate(spec.grid):
        if axis.uneven is not None:
            lines = np.moveaxis(frames, i + 1, 0)
            high = _uneven.interpolated(axis, lines).swapaxes(0, 1)
            low = _uneven.interpolated(axis, lines, max(1, min(_uneven.DEGREE, axis.size - 1) - 2)).swapaxes(0, 1)
            error = np.hypot(error, 2 * _norms(high - low) / np.maximum(_norms(low), 1e-30))
    return error


def _norms(frames: np.ndarray) -> np.ndarray:
    return np.linalg.norm(frames.reshape(len(frames), -1), axis=1)


def _reference(spec: Spec) -> Kernel:
    if not isinstance(spec.method, Fractional):
        return replace(spec, method=Antialias(Auto()), out_grid=spec.result_grid).build()
    angles = enumerate(zip(spec.grid, spec.method.angles(spec), strict=True))
    steps = [step for i, (axis, angle) in angles if axis.size > 1 for step in _fractional(i, axis, angle)]
    return build("scipy", steps, spec.grid.shape, spec.dtype)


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
