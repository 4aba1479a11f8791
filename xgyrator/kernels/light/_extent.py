"""How far a field's light reaches, and how much of it a grid behind an optical system holds."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from xgyrator.kernels._grid import Grid
from xgyrator.kernels._moments import moments
from xgyrator.kernels.light._line_spectra import line_spectra, normalised
from xgyrator.kernels.methods import _free_space
from xgyrator.kernels.methods._canonical import Canonical
from xgyrator.kernels.methods._method import Spec
from xgyrator.kernels.methods._rays import Rays

_LINES = 48
_FOURIER = np.kron([[0, 1], [-1, 0]], np.eye(2))


class Marginals:
    """The marginal distributions of one frame's power in y, x, ωy and ωx."""

    def __init__(self, frame: np.ndarray, grid: Grid) -> None:
        frame = normalised(frame[None])[0]
        power = np.square(np.abs(frame))
        self.is_dark = not power.any()
        # Edges of the bins, and the share of the power below each.
        self._marginals = [
            (axis.start + (np.arange(axis.size + 1) - 0.5) * axis.step, np.append(0, np.cumsum(power.sum(axis=1 - i))))
            for i, axis in enumerate(grid)
        ]
        for plane, axis in zip(line_spectra(frame[None], _LINES, "complex128")[::-1], grid, strict=True):
            edges = (np.arange(axis.size + 2) - 0.25) * (2 * axis.band / axis.size) - axis.band
            self._marginals.append((edges.clip(-axis.band, axis.band), plane.weights[0] @ plane.below[0]))

    def box(self, share: float) -> tuple[np.ndarray, np.ndarray]:
        """The middles and half-widths of the ranges that each leave out `share` of the power."""
        ends = np.array([share / 2, 1 - share / 2])
        ranges = [edges[np.searchsorted(below, ends * below[-1]) - [1, 0]] for edges, below in self._marginals]
        low, high = np.transpose(ranges)
        return (low + high) / 2, (high - low) / 2

    def steepest(self, rays: Rays) -> float:
        """The largest frequency that the bulk of the light has anywhere in a system."""
        middle, half = self.box(0.05)
        slopes = np.reshape(rays.slopes, (-1, 4))
        return float((np.abs(slopes @ middle) + np.linalg.norm(slopes * half, axis=1)).max())


def spans_for(frame: np.ndarray, grid: Grid, systems: tuple[Rays, ...], shares: Iterable[float]) -> np.ndarray | None:
    """For each share that is left out, the least and the greatest (y, x, ωy, ωx) of the light behind any system."""
    marginals = Marginals(frame, grid)
    if marginals.is_dark:
        return None
    _, mean, covariance = moments(normalised(frame[None])[0], grid)
    found = []
    for middle, half in map(marginals.box, shares):
        # The box overstates a converging beam, so the moments bound it too, at as many σ as the box reached before.
        tails = 1.1 * ((half + np.abs(middle - mean)) / np.sqrt(np.diag(covariance) + 1e-300)).max()
        lows, highs = [], []
        for matrix in (rays.matrix for rays in systems):
            spread = tails * np.sqrt(np.maximum(np.diag(matrix @ covariance @ matrix.T), 0))
            lows.append(np.maximum(matrix @ middle - np.abs(matrix) @ half, matrix @ mean - spread))
            highs.append(np.minimum(matrix @ middle + np.abs(matrix) @ half, matrix @ mean + spread))
        found.append([np.min(lows, axis=0), np.max(highs, axis=0)])
    return np.array(found)


def power_of(values: np.ndarray, grid: Grid) -> float:
    return float(grid.y.weights @ np.square(np.abs(values), dtype=float) @ grid.x.weights)


def _travelling(frame: np.ndarray, grid: Grid, rays: Rays) -> float:
    """The power that is left behind exact free space."""
    squares = np.fft.ifftshift(_free_space.squared(Grid(grid.y.frequencies(), grid.x.frequencies())))
    return power_of(np.fft.fft2(frame, norm="ortho") * _free_space.transfer(rays, squares), grid) + 1e-300


def transformed(frame: np.ndarray, spec: Spec, workers: int) -> np.ndarray:
    out = np.empty((1, *spec.result_grid.shape), spec.dtype)
    spec.build().run(frame[None], out, workers)
    return out[0]


def losses(
    frame: np.ndarray, result: np.ndarray | None, marginals: Marginals, spec: Spec, tolerance: float, workers: int
) -> tuple[float, float]:
    """The shares of the power that the output's window misses, and that its samples cannot resolve."""
    assert isinstance(spec.method, Canonical)
    rays, out = spec.method.systems[spec.system], spec.result_grid
    middle, half = marginals.box(max(tolerance**2 / 40, 1e-15))
    centre, spread = rays.matrix @ middle, np.abs(rays.matrix) @ half
    frame = np.where(np.isfinite(frame), frame, 0)
    whole, missed, unresolved = power_of(frame, spec.grid), 0.0, 0.0
    if spec.method.is_exact or any(
        abs(centre[i] - axis.middle) + spread[i] > axis.length / 2 * (1 + 1e-9) for i, axis in enumerate(out)
    ):
        # Evanescent waves die out, and are not missed.
        whole = _travelling(frame, spec.grid, rays) if spec.method.is_exact else whole
        missed = 1 - power_of(transformed(frame, spec, workers) if result is None else result, out) / whole
    if not spec.method.is_exact and any(
        abs(centre[2 + i]) + spread[2 + i] > axis.band * (1 + 1e-9) for i, axis in enumerate(out)
    ):
        # The spectrum of the result, within the output's band. A Fourier lens gives it, up to a phase.
        matrix = _FOURIER @ rays.matrix
        gain = 1 / math.sqrt(abs(np.linalg.det(matrix[:2, :2] + 1j * matrix[:2, 2:])))
        sizes = (
            min(max(round(2 * spread[i] / axis.step), 64), 2 * max(axis.size, *frame.shape)) | 1
            for i, axis in enumerate(out)
        )
        band = Grid(*(axis.frequencies(size) for axis, size in zip(out, sizes, strict=True)))
        lens = replace(spec, method=Canonical((Rays(tuple(matrix.ravel()), gain),)), system=0, out_grid=band)
        unresolved = 1 - power_of(transformed(frame, replace(lens, engine="scipy"), workers), band) / whole
    return max(missed, 0), max(unresolved, 0)
