"""A field as Hermite-Gauss modes that are matched to the beam, and its modulus in any plane.

Up to a phase, every system is a unitary 2×2 matrix, which mixes the modes of each total order, and then a change of
the coordinates. So a plane's samples take two small matrix products, and nothing wraps round. Pairs are (y, x).
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from xgyrator.kernels._grid import Grid
from xgyrator.kernels.hermite._functions import hermite_functions


@dataclass(frozen=True, eq=False)
class Basis:
    """The fundamental is exp(−r²/2w² + j·curvature·r²/2) along each axis, round a ray (y, x, ωy, ωx)."""

    widths: np.ndarray
    curvatures: np.ndarray
    ray: np.ndarray

    @classmethod
    def matched(cls, systems: np.ndarray, means: np.ndarray, covariances: np.ndarray) -> "Basis":
        """The basis that spreads through the systems as the frames' first and second moments do."""
        sizes = np.einsum("pii->pi", covariances)
        start = np.log(2 * sizes.min(axis=0)) / 2

        def basis(numbers: np.ndarray, ray: np.ndarray = means[0]) -> Basis:
            return cls(np.exp(numbers[:2]), numbers[2:4] * np.exp(-2 * numbers[:2]), ray)

        def misses(numbers: np.ndarray) -> np.ndarray:
            # After the basis come the logarithms of M², and the four moments that couple y with x, as in a vortex.
            exponent = np.diag(np.tile(numbers[4:6], 2)) / 2
            exponent[::2, 1::2] = numbers[6:].reshape(2, 2)
            values, vectors = np.linalg.eigh(exponent + exponent.T)
            rows = systems[:, :2] @ basis(numbers).matrix @ vectors * np.exp(values / 2)
            spread = rows @ rows.swapaxes(1, 2) / 2
            widths = np.log(np.einsum("pii->pi", spread) / sizes).ravel()
            # Where the frames leave it open, prefer a flat, round, simple beam.
            oblong = numbers[0:6:2] - numbers[1:6:2]
            priors = [*0.01 * np.arcsinh(numbers[2:4]), *0.003 * numbers[4:6], *0.03 * numbers[6:], *0.03 * oblong]
            return np.concatenate([widths, _correlation(spread) - _correlation(covariances), priors])

        tries = ([*(start + shift), bend, bend, *np.zeros(6)] for shift in (-1, 0.5) for bend in (-2, 0, 2))
        best = min(
            (scipy.optimize.least_squares(misses, first, max_nfev=60) for first in tries), key=lambda fit: fit.cost
        ).x
        flat = best * (np.arange(best.size) // 2 != 1)
        # A sheared plane costs several times as much, which outweighs the few more modes that a flat basis needs.
        if np.abs(best[2:4]).max() < 0.6 and not basis(flat).is_sheared(systems) and basis(best).is_sheared(systems):
            best = flat
        natural = basis(best).matrix
        ray = natural @ np.linalg.lstsq((systems[:, :2] @ natural).reshape(-1, 4), means.ravel(), rcond=1e-3)[0]
        return basis(best, ray)

    @property
    def matrix(self) -> np.ndarray:
        w = self.widths
        return np.diag([*w, *1 / w]) + np.diag(self.curvatures * w, -2)

    def seen_through(self, systems: np.ndarray) -> np.ndarray:
        """A + jB, from the basis's own dimensionless plane to behind each system."""
        rows = systems[:, :2] @ self.matrix
        return rows[..., :2] + 1j * rows[..., 2:]

    def is_sheared(self, systems: np.ndarray) -> bool:
        seen = self.seen_through(systems)
        return bool(np.abs(_correlation((seen @ seen.conj().swapaxes(1, 2)).real)).max() > 1e-10)

    def _modes(self, axis: int, points: np.ndarray, count: int) -> np.ndarray:
        r, w = points - self.ray[axis], self.widths[axis]
        phase = np.exp(1j * r * (self.curvatures[axis] * r / 2 + self.ray[2 + axis]))
        return _hermite(count, r / w) * phase[:, None] / math.sqrt(w)

    def field(self, coefficients: np.ndarray, grid: Grid) -> np.ndarray:
        rows, columns = (self._modes(i, axis.points, coefficients.shape[-1]) for i, axis in enumerate(grid))
        return rows @ coefficients @ columns.T

    def widened(self, factor: float) -> "Basis":
        """The basis whose waists lie in the same planes, and are so many times as wide."""
        q = 1 / (self.curvatures + 1j / self.widths**2)
        inverse = 1 / (q.real + 1j * factor**2 * q.imag)
        return Basis(inverse.imag**-0.5, inverse.real, self.ray)

    def expressed_in(self, other: "Basis", coefficients: np.ndarray) -> np.ndarray:
        """The coefficients of the same field in another basis round the same ray."""
        count, overlaps = coefficients.shape[-1], []
        for i in (0, 1):
            widths, radius = np.array([self.widths[i], other.widths[i]]), math.sqrt(2 * count) + 4
            half = radius * widths.min()
            band = radius * np.sum(1 / widths) + abs(self.curvatures[i] - other.curvatures[i]) * half
            points, step = np.linspace(-half, half, math.ceil(half * band / math.pi) + 2, retstep=True)
            old, new = (basis._modes(i, points + self.ray[i], count) for basis in (self, other))
            overlaps.append(new.conj().T @ old * step)
        return overlaps[0] @ coefficients @ overlaps[1].T


def _correlation(covariances: np.ndarray) -> np.ndarray:
    return covariances[:, 0, 1] / np.sqrt(covariances[:, 0, 0] * covariances[:, 1, 1])


def _hermite(count: int, points: np.ndarray) -> np.ndarray:
    return np.stack(list(hermite_functions(count - 1, points)), axis=-1)


@functools.lru_cache(maxsize=8)
def _mixers(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each total order: the eigenvectors and eigenvalues of the gyrator's generator, and its modes' indices."""
    vectors, values, index = np.zeros((count,) * 3), np.zeros((count, count)), np.full((count, count), count**2 - 1)
    for level in range(count):
        k = np.arange(level + 1)
        found = scipy.linalg.eigh_tridiagonal(np.zeros(level + 1), np.sqrt(k[1:] * k[:0:-1]))
        values[level, : level + 1], vectors[level, : level + 1, : level + 1] = found
        index[level, : level + 1] = k * count + level - k
    return vectors, values, index


class Geometry:
    """Where the basis lies in each plane, and how its modes are mixed there."""

    def __init__(self, basis: Basis, systems: np.ndarray) -> None:
        self.basis, self.systems, seen = basis, systems, basis.seen_through(systems)
        #: Lower triangular: from the basis's coordinates to the plane's.
        self.stretches = np.linalg.cholesky((seen @ seen.conj().swapaxes(1, 2)).real)
        self.centers = systems[:, :2] @ basis.ray
        (a, b), (c, d) = np.linalg.solve(self.stretches, seen).conj().transpose(1, 2, 0)
        # That unitary matrix is diag(after)·gyrator(angle)·diag(0, before), with phases on the diagonals.
        self.angles, self.after = np.arctan2(np.abs(b), np.abs(a)), np.angle([a, 1j * c])
        self.before = np.where(np.abs(b) > np.abs(a), np.angle(1j * b) - self.after[0], np.angle(d) - self.after[1])

    def coordinates(self, plane: int, y: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of the basis. The second has a row for each y where the beam is sheared."""
        (a, _), (b, c) = self.stretches[plane]
        v = (y - self.centers[plane, 0]) / a
        u = (x - self.centers[plane, 1]) / c
        return v, u - b / c * v[:, None] if abs(b / c) > 1e-9 else u


class Model:
    """From the coefficients of the orders below `count` to the samples of all planes, one after the other, and back."""

    def __init__(
        self, geometry: Geometry, points: Sequence[tuple[np.ndarray, np.ndarray, float]], count: int, dtype: type
    ) -> None:
        """`points` has each plane's y and x, and the area of a sample."""
        self.count, self._dtype, self._real = count, dtype, np.finfo(dtype).dtype  # type: ignore[var-annotated]
        self._modes = []
        for plane, (y, x, area) in enumerate(points):
            rows, columns = (_hermite(count, one) for one in geometry.coordinates(plane, y, x))
            gain = math.sqrt(area / np.linalg.det(geometry.stretches[plane]))
            self._modes.append(((gain * rows).astype(self._real), columns.astype(self._real)))
        self.starts = np.cumsum([0, *(y.size * x.size for y, x, _ in points)])
        k, l = np.divmod(np.arange(count**2), count)
        self.is_used = k + l < count
        self._before = (np.exp(1j * np.outer(l, geometry.before)) * self.is_used[:, None]).astype(dtype)
        self._after = (
            np.exp(1j * (np.outer(k, geometry.after[0]) + np.outer(l, geometry.after[1]))) * self.is_used[:, None]
        ).astype(dtype)
        self._phases = None
        if geometry.angles.max() > 1e-9:
            vectors, values, self._index = _mixers(count)
            self._vectors, self._phases = (
                vectors.astype(self._real),
                np.exp(-1j * values[..., None] * geometry.angles).astype(dtype),
            )

    def _mixed(self, coefficients: np.ndarray, backwards: bool) -> np.ndarray:
        if self._phases is not None:
            own = (self._vectors.swapaxes(1, 2) @ coefficients[self._index].view(self._real)).view(self._dtype)
            own *= self._phases.conj() if backwards else self._phases
            coefficients[self._index] = (self._vectors @ own.view(self._real)).view(self._dtype)
        return coefficients

    def _times(self, matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
        return (matrix @ np.ascontiguousarray(values).view(self._real)).view(self._dtype)

    def spread(self, coefficients: np.ndarray) -> np.ndarray:
        """Each plane's samples are stored with x first."""
        mixed = self._mixed(coefficients.astype(self._dtype).reshape(-1, 1) * self._before, False) * self._after
        samples = []
        for (rows, columns), own in zip(self._modes, mixed.T, strict=True):
            half = self._times(rows, own.reshape(self.count, -1))
            samples.append(
                self._times(columns, half.T) if columns.ndim == 2 else self._times(columns, half[..., None])[..., 0].T
            )
        return np.concatenate([one.ravel() for one in samples])

    def gather(self, samples: np.ndarray) -> np.ndarray:
        """The adjoint of `spread`."""
        mixed = np.empty_like(self._after)
        for plane, (rows, columns) in enumerate(self._modes):
            own = samples[self.starts[plane] : self.starts[plane + 1]].reshape(-1, len(rows))
            half = (
                self._times(columns.T, own).T
                if columns.ndim == 2
                else self._times(columns.swapaxes(1, 2), own.T[..., None])[..., 0]
            )
            mixed[:, plane] = self._times(rows.T, half).ravel()
        return np.vecdot(self._before, self._mixed(mixed * self._after.conj(), True)).reshape(self.count, -1)
