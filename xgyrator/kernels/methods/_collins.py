"""The Collins integral, for any ray matrix [[A, B], [C, D]] with an invertible B. It is the paper's equation (4):

    G(u) = c·exp(j·uᵀQu/2) ∬ exp(−j·tᵀKu)·exp(j·tᵀPt/2)·g(t) dt,   with K = B⁻¹, P = K·A and Q = D·K.

That is a chirp, a Fourier sum at the frequencies w = K·u, and a chirp. Along each axis, t is either the position or,
after a Fourier transform, the frequency. Each choice is a route with a matrix of its own, and one of them always has an
invertible B. The samples of t are refined until the periodic copies of the sum miss every output point. All pairs are
(y, x).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.fft

from xgyrator.kernels._grid import Axis, Grid
from xgyrator.kernels._integrals import by_chirp_z, by_fft, by_matrix
from xgyrator.kernels._steps import Chirp, Gain, Mask, Resize, Step, Transpose, along

#: A phase, in radians, below which a term is left out.
_NEGLIGIBLE = 1e-12
#: The copies are kept this many Fresnel zones further away, because light at the edge of the band rings beyond it.
_ZONES = 4


class _Box(NamedTuple):
    """A range along each of the two axes."""

    middle: np.ndarray
    half: np.ndarray

    @property
    def reach(self) -> np.ndarray:
        return np.abs(self.middle) + self.half


def routes(matrix: np.ndarray, grid: Grid, out: Grid, in_frequency: tuple[bool, ...]) -> Iterator["Route"]:
    """The ways to take the integral with t as the frequency along the axes that `in_frequency` marks."""
    f, rest = np.diag(np.array(in_frequency, float)), np.diag(1.0 - np.array(in_frequency))
    matrix = matrix @ np.block([[rest, -f], [f, rest]])
    if not np.linalg.cond(matrix[:2, 2:]) < 1e12:
        return
    k = np.linalg.inv(matrix[:2, 2:])
    p, q = k @ matrix[:2, :2], matrix[2:, 2:] @ k
    t_box, conjugate = _boxes(grid, in_frequency)
    w_box = _chirped_spectrum(t_box, conjugate, p)
    u_box = _Box(*np.transpose([(u.middle, (u.size - 1) * u.step / 2) for u in out]))
    # The sum repeats in w every 2π/Δt. Its next copy must start beyond the last output point that holds light.
    periods = w_box.half + np.minimum(w_box.half, np.abs(k @ u_box.middle - w_box.middle) + np.abs(k) @ u_box.half)

    for is_crossed in (False, True):
        order = slice(None, None, -1 if is_crossed else 1)
        own, target = k[:, order], out.swapped() if is_crossed else out
        is_diagonal = (np.abs(own) * np.outer(t_box.reach, u_box.reach[order]))[[0, 1], [1, 0]].max() < _NEGLIGIBLE
        # A single point on the axis makes any K look diagonal.
        for first in [None] if is_diagonal and own[0, 0] and own[1, 1] else [i for i in (0, 1) if own[i, i]]:
            # The axis that is summed first is interpolated later, so its period must hold all of the light.
            needed = [2 * w_box.half[i] if i == first else periods[i] for i in (0, 1)]
            t = Grid(*map(_refined, grid, in_frequency, needed / (2 * conjugate.half)))
            w = None if first is None else _intermediate(first, t, own, t_box, w_box)
            yield Route(grid, target, in_frequency, t, p, own, q[order, order], w_box, is_crossed, first, w)


def _boxes(grid: Grid, in_frequency: tuple[bool, ...]) -> tuple[_Box, _Box]:
    """The range of t, and that of its conjugate variable. A Fourier transform takes (x, ω) to (ω, −x)."""
    ranges = [
        (0, x.band, -x.middle, x.length / 2) if is_frequency else (x.middle, x.length / 2, 0, x.band)
        for x, is_frequency in zip(grid, in_frequency, strict=True)
    ]
    return _Box(*np.transpose(ranges)[:2]), _Box(*np.transpose(ranges)[2:])


def _chirped_spectrum(t: _Box, conjugate: _Box, p: np.ndarray) -> _Box:
    """The range of w that holds the light. The first chirp adds P·t to each frequency, and a Fresnel zone is √|P|."""
    half = conjugate.half + np.abs(p) @ t.half
    margin = np.minimum(_ZONES * np.sqrt(np.abs(p).sum(axis=1)), half - conjugate.half)
    return _Box(conjugate.middle + p @ t.middle, half + margin)


def _intermediate(first: int, t: Grid, k: np.ndarray, t_box: _Box, w_box: _Box) -> Axis:
    """One period of w along the axis `first`, sampled finely enough for the shear of `Route._sheared`."""
    shear = abs(k[1 - first, first] / k[first, first])
    size = fast_size(t[first].size * (1 + shear * t_box.half[1 - first] / t_box.half[first]))
    return Axis.centered(size, 2 * t[first].band / size, w_box.middle[first])


def fast_size(size: float) -> int:
    """The next product of 2, 3 and 5, at which both engines have fast FFTs."""
    return int(scipy.fft.next_fast_len(math.ceil(size - 1e-6), real=True)) if size < 1e9 else int(min(size, 1e15))


def _fft_size(rate: float, source: Axis, target: Axis) -> int | None:
    """The size of an FFT whose frequencies are the target points, if there is one."""
    size = math.tau / (abs(rate) * source.step * target.step)
    is_whole = abs(size - round(size)) < 1e-15 * size * 4 and target.uneven is None
    fits = max(source.size, target.size) <= round(size) <= 2 * (source.size + target.size)
    return round(size) if is_whole and fits else None


def fourier_sum(axis: int, rate: float, source: Axis, target: Axis) -> list[Step]:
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
class Route:
    grid: Grid
    out: Grid
    in_frequency: tuple[bool, ...]
    #: The samples of t, the three matrices of the formula above, and the range of w that holds the light.
    t: Grid
    p: np.ndarray
    k: np.ndarray
    q: np.ndarray
    w_box: _Box
    #: Whether the sum's axes come out exchanged. `out`, `k` and `q` then belong to the exchanged output.
    is_crossed: bool
    #: For a K that is not diagonal: the axis that is summed first, and its intermediate points in w.
    first: int | None
    between: Axis | None

    @property
    def _is_separable(self) -> bool:
        return (
            self.first is None and abs(self.p[0, 1]) * math.prod(t.length + abs(t.middle) for t in self.t) < _NEGLIGIBLE
        )

    @property
    def stored_samples(self) -> float:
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
            t.size if is_frequency else (x.size + t.size) * (t.size > x.size)
            for x, t, is_frequency in zip(self.grid, self.t, self.in_frequency, strict=True)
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
        if self.in_frequency[i]:
            return fourier_sum(i, 1, x, t)
        return (
            [*fourier_sum(i, 1, x, x.frequencies()), *fourier_sum(i, -1, x.frequencies(), t)] if t.size > x.size else []
        )

    def steps(self, gain: complex) -> list[Step]:
        """`gain` is the value on the axis that the system makes of the unit Gaussian."""
        t, k, out = self.t, self.k, self.out
        chirps = [along(i, np.exp(0.5j * self.p[i, i] * t[i].points ** 2)) for i in (0, 1)]
        if self._is_separable:
            steps = [
                step for i in (1, 0) for step in (*self._to_t(i), chirps[i], *fourier_sum(i, k[i, i], t[i], out[i]))
            ]
        else:
            steps = [*self._to_t(1), *self._to_t(0), *chirps, Chirp(self.p[0, 1], (t.y.points, t.x.points))]
            sums = (step for i in (0, 1) for step in fourier_sum(i, k[i, i], t[i], out[i]))
            steps += sums if self.first is None else self._sheared()
        # The unit Gaussian is its own Fourier transform, and its integral is 2π/√det(1 − jP). That fixes c.
        constant = gain * np.prod(np.sqrt(np.linalg.eigvals(np.eye(2) - 1j * self.p)))
        fy, fx = (np.exp(0.5j * self.q[i, i] * out[i].points ** 2) for i in (0, 1))
        last = Chirp(self.q[0, 1], (out.y.points, out.x.points), (fy, fx * constant / abs(constant)))
        return [*steps, last, Gain(abs(constant)), *[Transpose()] * self.is_crossed, Mask(self._dark)]

    def _sheared(self) -> list[Step]:
        """The sum for a K that is not diagonal, with 1 for the axis `first` and 2 for the other.

        With w = K₁₁·u₁ + K₁₂·u₂ and r = K₂₁/K₁₁, the phase tᵀKu is t₁·w + r·t₂·w + (K₂₂ − r·K₁₂)·t₂·u₂. So it sums t₁
        onto even points of w, applies the chirp in t₂·w, and sums t₂ onto u₂. Then it interpolates from w to u₁.
        """
        assert self.first is not None
        assert self.between is not None
        one, other, k, t, out, w = self.first, 1 - self.first, self.k, self.t, self.out, self.between
        ratio = k[other, one] / k[one, one]
        spectrum = Axis.centered(w.size, math.tau / w.length, t[one].middle + ratio * t[other].middle)

        def chirp(rate: float, along_one: Axis, along_other: Axis) -> Chirp:
            return Chirp(rate, (along_one.points, along_other.points)[:: 1 if one == 0 else -1])  # type: ignore[arg-type]

        return [
            *fourier_sum(one, 1, t[one], w),
            chirp(-ratio, w, t[other]),
            *fourier_sum(other, k[other, other] - ratio * k[one, other], t[other], out[other]),
            *fourier_sum(one, -1, w, spectrum),
            chirp(-k[one, other], spectrum, out[other]),
            *fourier_sum(one, k[one, one], spectrum, out[one]),
        ]

    def _dark(self, box: tuple[slice, slice] = (slice(None), slice(None))) -> np.ndarray:
        """The output points whose w lies outside the range of the light. They would show only copies."""
        y, x = (axis.points[part] for axis, part in zip(self.out, box[:: -1 if self.is_crossed else 1], strict=True))
        dark = np.zeros((y.size, x.size), bool)
        for (ky, kx), middle, half in zip(self.k, self.w_box.middle, self.w_box.half * (1 + 1e-12), strict=True):
            dark |= (kx * x > (middle + half - ky * y)[:, None]) | (kx * x < (middle - half - ky * y)[:, None])
        return dark.T if self.is_crossed else dark


def _refined(axis: Axis, is_frequency: bool, growth: float) -> Axis:
    """The frequencies or the positions of an axis, at least `growth` times as finely sampled."""
    size = axis.size if growth < 1 + 1e-9 else fast_size(axis.size * growth)
    if is_frequency:
        return axis.frequencies(size)
    return axis if size == axis.size else axis.resampled(size)
