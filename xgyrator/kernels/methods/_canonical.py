"""Any linear canonical transform of a band-limited field, with no wrap-around and no ghosts.

With rays (x, ω) and an invertible block B, it is a chirp, a Fourier sum at the points B⁻¹u, and a chirp. A Fourier
transform along neither, one or both axes comes first, whichever leaves the cheapest sum. That also serves a singular B.
The samples are made finer until the copies of the sum miss every output point. All pairs here are (y, x).
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from xgyrator._system import require_memory
from xgyrator.kernels._grid import Axis, Grid
from xgyrator.kernels._integrals import by_chirp_z, by_fft, by_matrix
from xgyrator.kernels._steps import Chirp, Gain, Mask, Resize, Step, Transpose, along
from xgyrator.kernels.methods._method import Method, Spec

#: A phase, in radians, below which a term is left out.
_NEGLIGIBLE = 1e-12
#: The copies keep this many Fresnel zones further away, because light at the edge of the band rings beyond it.
_ZONES = 4


@dataclass(frozen=True)
class Rays:
    """A dimensionless system."""

    #: Row by row, on (y, x, ωy, ωx).
    entries: tuple[float, ...]
    #: The value on the axis that it makes of exp(−(x² + y²)/2).
    gain: complex
    name: str = ""
    #: The two lower rows of the matrices from the input to behind each element.
    slopes: tuple[float, ...] = ()

    @property
    def matrix(self) -> np.ndarray:
        """Without entries that are far too small to matter, whose reciprocals would overflow."""
        matrix = np.reshape(self.entries, (4, 4))
        return matrix * (np.abs(matrix) > 1e-50)


@dataclass(frozen=True)
class Canonical(Method):
    """In place of an angle, a spec has the index of one of the systems."""

    label = "propagate"
    takes_out_grid = True
    takes_uneven_output = True

    systems: tuple[Rays, ...]

    def name_of(self, angle: float) -> str:
        return self.systems[int(angle)].name

    def route_for(self, spec: Spec) -> str:
        return "plain"

    def checked_at(self, spec: Spec, angles: Sequence[float]) -> Method:
        for angle in angles:
            samples = self._route(spec.at(angle)).room + math.prod(self.result_grid(spec).shape)
            require_memory(
                samples * np.dtype(spec.dtype).itemsize,
                f"Propagating {'×'.join(map(str, spec.grid.shape))} frames onto this grid",
                'Crop or bin the frames, ask for a smaller out_grid, or pass dtype="complex64".',
            )
        return self

    def _route(self, spec: Spec) -> "_Route":
        rays, out = self.systems[int(spec.alpha)], self.result_grid(spec)
        routes = (_Route.of(rays, spec.grid, out, turned) for turned in itertools.product((True, False), repeat=2))
        return min(itertools.chain(*routes), key=lambda route: route.cost)

    def steps(self, spec: Spec) -> list[Step]:
        route = self._route(spec)
        return [*route.steps(), Mask(route.dark)]


def _fast(size: float) -> int:
    """Products of 2, 3 and 5 suit both engines."""
    return int(scipy.fft.next_fast_len(math.ceil(size - 1e-6), real=True)) if size < 1e9 else int(min(size, 1e15))


def _fft_size(rate: float, source: Axis, target: Axis) -> int | None:
    """The size of the one FFT that gives a sum, if there is one."""
    size = math.tau / (abs(rate) * source.step * target.step)
    is_whole = abs(size - round(size)) < 1e-15 * size * 4 and target.uneven is None
    return (
        round(size)
        if is_whole and max(source.size, target.size) <= round(size) <= 2 * (source.size + target.size)
        else None
    )


def _sum(axis: int, rate: float, source: Axis, target: Axis) -> list[Step]:
    """∫ exp(−j·rate·t·u)·g(t) dt/√2π along one axis."""
    if size := _fft_size(rate, source, target):
        total = by_fft(axis, rate, source, replace(target, size=size))
        steps, after = [*total.steps, Resize(axis, size, target.size)], total.after[: target.size]  # type: ignore[index]
    else:
        total = (by_chirp_z if target.uneven is None else by_matrix)(axis, rate, source, target)
        steps, after = total.steps, total.after
    before, after = ([] if factor is None else [along(axis, factor)] for factor in (total.before, after))
    return [*before, *steps, *after, Gain(source.step / math.sqrt(math.tau))]


def _work(rate: float, source: Axis, target: Axis) -> float:
    return _fft_size(rate, source, target) or 2.0 * (source.size + target.size)


@dataclass(frozen=True, eq=False)
class _Route:
    rays: Rays
    grid: Grid
    out: Grid
    turned: tuple[bool, ...]
    #: The variables t of the sum, the chirp P before it, K = B⁻¹, and the chirp after it.
    t: Grid
    p: np.ndarray
    k: np.ndarray
    after: np.ndarray
    #: The light lies within `half` of `middle` in w = K·u.
    middle: np.ndarray
    half: np.ndarray
    #: Whether the sum's axes come out exchanged. `k` and `after` then belong to the exchanged output.
    is_crossed: bool
    #: For a K that is not diagonal: the axis that is summed first, and its intermediate points in w.
    first: int | None
    between: Axis | None

    @classmethod
    def of(cls, rays: Rays, grid: Grid, out: Grid, turned: tuple[bool, ...]) -> list["_Route"]:
        f, rest = np.diag(np.array(turned, float)), np.diag(1.0 - np.array(turned))
        matrix = rays.matrix @ np.block([[rest, -f], [f, rest]])
        a, b, d = matrix[:2, :2], matrix[:2, 2:], matrix[2:, 2:]
        if not np.linalg.cond(b) < 1e12:
            return []
        k = np.linalg.inv(b)
        p, after = k @ a, d @ k
        # Middles and half-widths of t, and of the frequency that belongs to it.
        (t_middle, t_half, own_middle, own_half) = np.transpose(
            [
                (0, x.band, -x.middle, x.length / 2) if is_turned else (x.middle, x.length / 2, 0, x.band)
                for x, is_turned in zip(grid, turned, strict=True)
            ]
        )
        middle = own_middle + p @ t_middle
        half = own_half + np.abs(p) @ t_half
        half += np.minimum(_ZONES * np.sqrt(np.abs(p).sum(axis=1)), half - own_half)
        u_middle, u_half = np.transpose([(u.middle, (u.size - 1) * u.step / 2) for u in out])
        periods = half + np.minimum(half, np.abs(k @ u_middle - middle) + np.abs(k) @ u_half)

        routes = []
        for is_crossed in (False, True):
            order = slice(None, None, -1 if is_crossed else 1)
            kk = k[:, order]
            is_diagonal = (np.abs(kk) * np.outer(np.abs(t_middle) + t_half, (np.abs(u_middle) + u_half)[order]))[
                [0, 1], [1, 0]
            ].max() < _NEGLIGIBLE
            for first in [None] if is_diagonal else [i for i in (0, 1) if kk[i, i]]:
                needed = [2 * half[i] if i == first else periods[i] for i in (0, 1)]
                t = Grid(*map(_variable, grid, turned, needed / (2 * own_half)))
                between = None
                if first is not None:
                    size = _fast(
                        t[first].size
                        * (1 + abs(kk[1 - first, first] / kk[first, first]) * t_half[1 - first] / t_half[first])
                    )
                    between = Axis.centered(size, 2 * t[first].band / size, middle[first])
                routes.append(
                    cls(
                        rays,
                        grid,
                        out.swapped() if is_crossed else out,
                        turned,
                        t,
                        p,
                        kk,
                        after[order, order],
                        middle,
                        half,
                        is_crossed,
                        first,
                        between,
                    )
                )
        return routes

    @property
    def _is_separable(self) -> bool:
        return (
            self.first is None and abs(self.p[0, 1]) * math.prod(t.length + abs(t.middle) for t in self.t) < _NEGLIGIBLE
        )

    @property
    def room(self) -> float:
        """The samples that must be held between two passes."""
        sizes = [
            max(x.size, u.size, 1 if self._is_separable else t.size)
            for x, t, u in zip(self.grid, self.t, self.out, strict=True)
        ]
        if self.first is not None and self.between is not None:
            sizes[self.first] = max(sizes[self.first], self.between.size)
        return float(sizes[0]) * sizes[1] + 300.0 * max(t.size for t in self.t)

    @property
    def cost(self) -> float:
        """The samples that go through FFTs, roughly."""
        prepare = [
            t.size if is_turned else (x.size + t.size) * (t.size > x.size)
            for x, t, is_turned in zip(self.grid, self.t, self.turned, strict=True)
        ]
        lines = [x.size for x in (self.grid if self._is_separable else self.t)]
        if self.first is None or self.between is None:
            return sum((prepare[i] + _work(self.k[i, i], self.t[i], self.out[i])) * lines[1 - i] for i in (0, 1))
        one, other, size = self.first, 1 - self.first, float(self.between.size)
        sums = size * (lines[other] + 2 * (lines[other] + self.out[other].size)) + self.out[other].size * (
            3 * size + 2 * self.out[one].size
        )
        return sums + sum(prepare[i] * lines[1 - i] for i in (0, 1))

    def _to_t(self, i: int) -> list[Step]:
        x, t = self.grid[i], self.t[i]
        if self.turned[i]:
            return _sum(i, 1, x, t)
        return [*_sum(i, 1, x, x.frequencies()), *_sum(i, -1, x.frequencies(), t)] if t.size > x.size else []

    def steps(self) -> list[Step]:
        t, k, out = self.t, self.k, self.out
        chirps = [along(i, np.exp(0.5j * self.p[i, i] * t[i].points ** 2)) for i in (0, 1)]
        if self._is_separable:
            steps = [step for i in (1, 0) for step in (*self._to_t(i), chirps[i], *_sum(i, k[i, i], t[i], out[i]))]
        else:
            steps = [*self._to_t(1), *self._to_t(0), *chirps, Chirp(self.p[0, 1], (t.y.points, t.x.points))]
            steps += (
                self._sheared()
                if self.first is not None
                else [step for i in (0, 1) for step in _sum(i, k[i, i], t[i], out[i])]
            )
        # The constant is whatever makes the unit Gaussian come out right, and an FFT leaves that as it is.
        constant = self.rays.gain * np.prod(np.sqrt(np.linalg.eigvals(np.eye(2) - 1j * self.p)))
        fy, fx = (np.exp(0.5j * self.after[i, i] * out[i].points ** 2) for i in (0, 1))
        last = Chirp(self.after[0, 1], (out.y.points, out.x.points), (fy, fx * constant / abs(constant)))
        return [*steps, last, Gain(abs(constant)), *[Transpose()] * self.is_crossed]

    def _sheared(self) -> list[Step]:
        """Sum one axis onto even points of its w, and the other onto its u. Then interpolate the first along w."""
        assert self.first is not None
        assert self.between is not None
        one, other, k, t, out, w = self.first, 1 - self.first, self.k, self.t, self.out, self.between
        ratio = k[other, one] / k[one, one]
        spectrum = Axis.centered(w.size, math.tau / w.length, t[one].middle + ratio * t[other].middle)

        def chirp(rate: float, along_one: Axis, along_other: Axis) -> Chirp:
            return Chirp(rate, (along_one.points, along_other.points)[:: 1 if one == 0 else -1])  # type: ignore[arg-type]

        return [
            *_sum(one, 1, t[one], w),
            chirp(-ratio, w, t[other]),
            *_sum(other, k[other, other] - ratio * k[one, other], t[other], out[other]),
            *_sum(one, -1, w, spectrum),
            chirp(-k[one, other], spectrum, out[other]),
            *_sum(one, k[one, one], spectrum, out[one]),
        ]

    def dark(self) -> np.ndarray:
        y, x = (axis.points for axis in self.out)
        dark = np.zeros(self.out.shape, bool)
        for (ky, kx), middle, half in zip(self.k, self.middle, self.half * (1 + 1e-12), strict=True):
            dark |= (kx * x > (middle + half - ky * y)[:, None]) | (kx * x < (middle - half - ky * y)[:, None])
        return dark.T if self.is_crossed else dark


def _variable(axis: Axis, is_turned: bool, growth: float) -> Axis:
    """The frequencies or the positions of an axis, at least `growth` times as finely sampled."""
    size = axis.size if growth < 1 + 1e-9 else _fast(axis.size * growth)
    if is_turned:
        return axis.frequencies(size)
    return (
        axis if size == axis.size else Axis(size, axis.length / size, axis.middle - (size - 1) / 2 * axis.length / size)
    )
