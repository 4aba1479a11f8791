"""Fits the coefficients of a modal model to measured intensities."""

import functools
import math
from dataclasses import dataclass, field

import numpy as np
import scipy

from xgyrator.beam._modal import Geometry, Model
from xgyrator.beam._pixels import noise_below_zero
from xgyrator.kernels._grid import Grid

_BETA = 0.9
#: How far the modes are followed beyond their classical edge, and the coarsest bin, in the basis's coordinates.
_TAIL, _COARSEST = 3.5, 0.16


@dataclass(frozen=True, eq=False)
class Fit:
    #: By component and the two orders. The components' intensities add.
    coefficients: np.ndarray
    #: The logarithm of what each frame's intensity is multiplied by.
    exposures: np.ndarray
    cost: float
    #: For each frame: the part of the cost that differs from one sample to the next, as noise does, and the number of
    #: samples that are not zero.
    noises: np.ndarray = field(default_factory=lambda: np.zeros(1))
    samples: np.ndarray = field(default_factory=lambda: np.ones(1))

    @property
    def count(self) -> int:
        """The number of total orders."""
        return self.coefficients.shape[-1]

    def orthogonal(self) -> np.ndarray:
        """Orthogonal components that give the same light, the strongest first. Their powers add to 1."""
        _, sizes, fields = np.linalg.svd(self.coefficients.reshape(len(self.coefficients), -1), full_matrices=False)
        return (fields * (sizes / np.linalg.norm(sizes))[:, None]).reshape(-1, self.count, self.count)

    def shares(self) -> np.ndarray:
        return np.sum(np.abs(self.orthogonal()) ** 2, axis=(1, 2))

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
        weights: np.ndarray | None = None,
        rival: Geometry | None = None,
    ) -> None:
        """`weights` has one for each frame. The samples also suit a `rival`, so that their costs can be compared."""
        both = np.stack([geometry.stretches, (rival or geometry).stretches], axis=1)
        radius, points, parts = math.sqrt(2 * count), [], []
        for frame, stretches, center in zip(frames, both, geometry.centers, strict=True):
            axes, finest = [], np.linalg.svd(stretches, compute_uv=False).min() * min(_COARSEST, 1 / radius)
            for i, axis in enumerate(grid):
                size = max(1, int(finest / axis.step)) if bins else 1
                reach = (radius + _TAIL) * np.linalg.norm(stretches[:, i], axis=1).max()
                inside = np.flatnonzero(np.abs(axis.points - center[i]) < reach)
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
        self._weights = self._known if weights is None else self._known * self._each(np.sqrt(weights))
        self._dark_noise = np.array([noise_below_zero(part) for part in parts])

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
        return Fit(model.gather(fitted)[None] / planes, exposures, math.inf)

    def polish(self, start: Fit, steps: int, floor: float) -> Fit:
        """L-BFGS on the squared error of √(intensity + floor·peak), with each frame's exposure free.

        The root suits photon noise. The floor keeps a camera's noise and stray light in the dark from counting as much.
        """
        model, planes, count = self.model, len(self._sizes), self.model.count
        base = (
            self._each(np.maximum(floor * self._peaks, 8 * self._dark_noise))
            + np.finfo(self._measured.dtype).tiny * 1e6
        )
        wanted, used = np.sqrt(np.maximum(self._measured + base, 0)), model.is_used.reshape(count, count)

        shape = (len(start.coefficients), count, count)

        def unpacked(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            coefficients = np.zeros(shape, complex)
            coefficients[:, used] = numbers[planes:].view(complex).reshape(len(coefficients), -1)
            return coefficients, 2 * math.sqrt(planes) * numbers[:planes]

        miss = np.empty_like(wanted)

        def finished(numbers: np.ndarray) -> Fit:
            total, noises = cost(numbers)[0], self._sums(np.diff(miss, 2, prepend=0, append=0) ** 2) / (6 * planes)
            return Fit(*unpacked(numbers), total, noises, np.maximum(self._sums(self._measured != 0), 1))

        def cost(numbers: np.ndarray) -> tuple[float, np.ndarray]:
            coefficients, exposures = unpacked(numbers)
            gains = self._each(np.exp(-exposures.clip(-20, 20) / 2))
            samples = [model.spread(component) * gains for component in coefficients]
            intensity = functools.reduce(np.add, (np.square(np.abs(one)) for one in samples))
            root = np.sqrt(intensity + base)
            np.multiply(root - wanted, self._weights, out=miss)
            slope = miss * self._weights / root
            weights = slope * gains
            gradient = 2 * np.concatenate([model.gather(one * weights)[used] for one in samples]).astype(complex)
            by_exposure = -2 * math.sqrt(planes) * self._sums(slope * intensity)
            return float(self._sums(miss**2).sum()) / planes, np.concatenate(
                [by_exposure, gradient.view(float)]
            ) / planes

        first, known = np.zeros(shape, complex), min(count, start.count)
        first[:, :known, :known] = start.coefficients[:, :known, :known]
        numbers = np.concatenate([start.exposures / (2 * math.sqrt(planes)), first[:, used].ravel().view(float)])
        if not steps:
            return finished(numbers)
        options = {"maxiter": steps, "ftol": 0, "gtol": 1e-17}
        found = scipy.optimize.minimize(
            cost, numbers, jac=True, method="L-BFGS-B", options=options, callback=_Stall(enough(count))
        )
        return finished(found.x)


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
