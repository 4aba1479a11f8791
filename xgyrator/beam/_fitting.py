"""Fits the coefficients of a modal model to measured intensities."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from xgyrator.beam._modal import Geometry, Model
from xgyrator.kernels._grid import Grid

_BETA = 0.9
#: How far the modes are followed beyond their classical edge, and the coarsest bin, in the basis's coordinates.
_TAIL, _COARSEST = 3.5, 0.16


@dataclass(frozen=True, eq=False)
class Fit:
    coefficients: np.ndarray
    #: The logarithm of what each frame's intensity is multiplied by.
    exposures: np.ndarray
    cost: float

    def distance(self, other: "Fit") -> float:
        a, b = self.coefficients, other.coefficients
        return math.sqrt(max(2 - 2 * abs(np.vdot(a, b)) / (np.linalg.norm(a) * np.linalg.norm(b)), 0))


class Problem:
    """The frames, cropped and perhaps binned to what modes below the order `count` can show."""

    def __init__(
        self,
        frames: np.ndarray,
        grid: Grid,
        geometry: Geometry,
        count: int,
        *,
        dtype: type = np.complex128,
        bins: bool = True,
    ) -> None:
        radius, points, parts = math.sqrt(2 * count), [], []
        for frame, stretch, center in zip(frames, geometry.stretches, geometry.centers, strict=True):
            axes, finest = [], np.linalg.svd(stretch, compute_uv=False)[-1] * min(_COARSEST, 1 / radius)
            for i, axis in enumerate(grid):
                size = max(1, int(finest / axis.step)) if bins else 1
                inside = np.flatnonzero(np.abs(axis.points - center[i]) < (radius + _TAIL) * np.linalg.norm(stretch[i]))
                inside = inside if inside.size >= size else np.arange(axis.size)
                axes.append(inside[: inside.size // size * size or None].reshape(-1, min(size, inside.size)))
            rows, columns = axes
            part = frame[np.ix_(rows.ravel(), columns.ravel())].reshape(*rows.shape, *columns.shape).sum(axis=(1, 3))
            area = rows.shape[1] * grid.y.step * columns.shape[1] * grid.x.step
            points.append((grid.y.points[rows].mean(axis=1), grid.x.points[columns].mean(axis=1), area))
            parts.append(part.T.ravel())
        self.model = Model(geometry, points, count, dtype)
        self._sizes, measured = [part.size for part in parts], np.concatenate(parts).astype(np.finfo(dtype).dtype)
        self._known, self._measured = np.isfinite(measured), np.nan_to_num(measured)
        self._peaks = np.maximum.reduceat(self._measured, self.model.starts[:-1])

    def _each(self, values: np.ndarray) -> np.ndarray:
        return np.repeat(values.astype(self._measured.dtype), self._sizes)

    def _sums(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.model.starts[:-1], dtype=float)

    def search(self, rng: np.random.Generator, rounds: int) -> Fit:
        """Relaxed averaged alternating reflections, from random phases, with one copy of the field for each plane."""
        model, planes = self.model, len(self._sizes)
        moduli, unknown = np.sqrt(np.maximum(self._measured, 0)), np.flatnonzero(~self._known)
        copies = moduli * np.exp(2j * np.pi * rng.random(moduli.size, moduli.dtype))
        wanted, exposures, power = moduli, np.zeros(planes), self._sums(moduli**2)
        for i in range(rounds):
            fitted = copies * (wanted / (np.abs(copies) + 1e-20))
            fitted[unknown] = copies[unknown]
            agreed = model.spread(model.gather(2 * fitted - copies) / planes)
            copies = _BETA * (copies + agreed) + (1 - 2 * _BETA) * fitted
            if unknown.size and i % 10 == 9:
                shown = np.abs(model.spread(model.gather(fitted))) ** 2
                exposures = np.log(np.clip(self._sums(shown * self._known) / self._sums(shown) / power, 0.05, None))
                wanted = moduli * self._each(np.exp(exposures / 2))
        return Fit(model.gather(fitted) / planes, exposures, math.inf)

    def polish(self, start: Fit, steps: int, floor: float) -> Fit:
        """L-BFGS on the squared error of √(intensity + floor·peak), with each frame's exposure free.

        The root suits photon noise. The floor keeps a camera's noise and stray light in the dark from counting as much.
        """
        model, planes, count = self.model, len(self._sizes), self.model.count
        base = self._each(floor * self._peaks) + np.finfo(self._measured.dtype).tiny * 1e6
        wanted, used = np.sqrt(np.maximum(self._measured + base, 0)), model.is_used.reshape(count, count)

        def unpacked(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            coefficients = np.zeros((count, count), complex)
            coefficients[used] = numbers[planes:].view(complex)
            return coefficients, 2 * math.sqrt(planes) * numbers[:planes]

        def cost(numbers: np.ndarray) -> tuple[float, np.ndarray]:
            coefficients, exposures = unpacked(numbers)
            gains = self._each(np.exp(-exposures.clip(-20, 20) / 2))
            samples = model.spread(coefficients) * gains
            intensity = np.square(np.abs(samples))
            root = np.sqrt(intensity + base)
            miss = (root - wanted) * self._known
            slope = miss / root
            gradient = 2 * model.gather(samples * (slope * gains))[used].astype(complex)
            by_exposure = -2 * math.sqrt(planes) * self._sums(slope * intensity)
            return float(self._sums(miss**2).sum()) / planes, np.concatenate(
                [by_exposure, gradient.view(float)]
            ) / planes

        first = np.zeros((count, count), complex)
        known = min(count, len(start.coefficients))
        first[:known, :known] = start.coefficients[:known, :known]
        numbers = np.concatenate([start.exposures / (2 * math.sqrt(planes)), first[used].view(float)])
        if not steps:
            return Fit(first, start.exposures, cost(numbers)[0])
        options = {"maxiter": steps, "ftol": 0, "gtol": 1e-17}
        found = scipy.optimize.minimize(
            cost, numbers, jac=True, method="L-BFGS-B", options=options, callback=_Stall(enough(count))
        )
        return Fit(*unpacked(found.x), float(found.fun))


def enough(count: int) -> float:
    """The cost at which a fit is done. A Gaussian needs a very low one: its astigmatism shows only in second order."""
    return 1e-22 if count < 20 else 2e-12


class _Stall:
    """Ends a minimisation that is done, or has gained less than a thousandth in ten steps."""

    def __init__(self, enough: float) -> None:
        self._enough = enough
        self._costs: list[float] = []

    def __call__(self, intermediate_result: scipy.optimize.OptimizeResult) -> None:
        self._costs.append(intermediate_result.fun)
        if self._costs[-1] < self._enough or (len(self._costs) > 10 and self._costs[-1] > 0.999 * self._costs[-11]):
            raise StopIteration
