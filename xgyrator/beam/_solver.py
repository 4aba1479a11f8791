"""Finds the field behind one set of frames: the basis, the number of modes, and whether another field fits as well."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from xgyrator.beam._fitting import Fit, Problem, enough
from xgyrator.beam._modal import Basis, Geometry, Model
from xgyrator.kernels._grid import Grid
from xgyrator.kernels._threads import one_blas_thread

#: The fewest and the most random starts, and the highest total order.
_FEWEST, MOST_STARTS, _HIGHEST = 2, 6, 140
#: More modes must lower the cost to this share. At 0.95 they fit stray light, and predict other planes worse.
_PAYS = 0.85
#: What `tick` is called for: the starts, and the refinement.
STAGES = MOST_STARTS + 1


@dataclass(frozen=True, eq=False)
class Solution:
    #: Of unit power in the dimensionless plane.
    field: np.ndarray
    model: np.ndarray
    residual: np.ndarray
    #: How far the furthest field that fits as well is from it.
    rival: float


def _outline(frame: np.ndarray) -> np.ndarray:
    """The frame with its gaps filled, and without the noise in the dark, which would swamp its moments."""
    gaps = ~np.isfinite(frame)
    if gaps.any():
        frame = frame[tuple(scipy.ndimage.distance_transform_edt(gaps, return_distances=False, return_indices=True))]
    if (frame < 0).any():
        noise = math.sqrt(np.mean(frame[frame < 0] ** 2))
        frame = np.maximum(frame, 0) * (scipy.ndimage.gaussian_filter(frame, 2) > 0.7 * noise)
    return frame / frame.sum()


def _moments(outline: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    mean = np.array([outline.sum(axis=1) @ grid.y.points, outline.sum(axis=0) @ grid.x.points])
    y, x = grid.y.points - mean[0], grid.x.points - mean[1]
    cross = y @ outline @ x
    least = [axis.step**2 / 12 for axis in grid]
    return mean, np.array(
        [[outline.sum(axis=1) @ y**2 + least[0], cross], [cross, outline.sum(axis=0) @ x**2 + least[1]]]
    )


def _order(outlines: list[np.ndarray], grid: Grid, geometry: Geometry, share: float) -> int:
    """The number of total orders whose modes reach as far as all but `share` of the light."""
    reaches = []
    for plane, outline in enumerate(outlines):
        v, u = geometry.coordinates(plane, grid.y.points, grid.x.points)
        orders = np.minimum((v[:, None] ** 2 + u**2) / 2, _HIGHEST).astype(int)
        reaches.append(np.searchsorted(np.cumsum(np.bincount(orders.ravel(), outline.ravel())), 1 - share))
    return int(np.clip(max(reaches) + 2, 5, _HIGHEST))


def _twins(fit: Fit) -> list[Fit]:
    """Its mirror images and its conjugate, which symmetric measurements cannot tell from it."""
    c, signs = fit.coefficients, (-1) ** np.arange(len(fit.coefficients))
    return [
        replace(fit, coefficients=one)
        for one in (c.conj(), c * signs, c.conj() * signs, c.conj() * np.outer(signs, signs))
    ]


def solve(frames: np.ndarray, grid: Grid, systems: np.ndarray, seed: int, tick: Callable[[int], object]) -> Solution:
    """`frames` is (plane, y, x) on ascending axes, and `systems` is (plane, 4, 4)."""
    with one_blas_thread():
        powers = np.nansum(frames, axis=(1, 2), keepdims=True)
        frames, outlines = frames / powers, [_outline(frame) for frame in frames]
        basis = Basis.matched(systems, *map(np.array, zip(*(_moments(one, grid) for one in outlines), strict=True)))
        geometry = Geometry(basis, systems)
        count = _order(outlines, grid, geometry, 3e-3)
        fit, rival = _searched(Problem(frames, grid, geometry, count, dtype=np.complex64), seed, tick)
        fit = _refined(frames, grid, geometry, fit)
        tick(1)

        intensities = []
        for plane, frame in enumerate(frames):
            points = [(grid.y.points, grid.x.points, 1.0)]
            model = Model(Geometry(basis, systems[plane : plane + 1]), points, len(fit.coefficients), np.complex128)
            intensity, known = (
                np.abs(model.spread(fit.coefficients).reshape(frame.shape[::-1]).T) ** 2,
                np.isfinite(frame),
            )
            intensities.append(
                intensity * (intensity[known] @ frame[known]) / max(np.sum(intensity[known] ** 2), 1e-300)
            )
        residual = np.sqrt(np.nansum((intensities - frames) ** 2, axis=(1, 2)) / np.nansum(frames**2, axis=(1, 2)))
        field = basis.field(fit.coefficients / np.linalg.norm(fit.coefficients), grid)
    brightest = field.flat[np.abs(field).argmax()]
    return Solution(field * np.exp(-1j * np.angle(brightest)), intensities * powers, residual, rival)


def _floor(fit: Fit) -> float:
    """The share of a frame's peak below which its light tells little, judged by how well the rest is fitted."""
    return min(0.03, 3 * fit.cost)


def _searched(problem: Problem, seed: int, tick: Callable[[int], object]) -> tuple[Fit, float]:
    """The best of some random starts, which go on until two agree, and the distance to its furthest equal."""
    rng, fits, floor = np.random.default_rng(seed), list[Fit](), 3e-3
    for start in range(1, MOST_STARTS + 1):
        fits.append(problem.polish(problem.search(rng, 60 + 30 * start), 50, floor))
        fits.sort(key=lambda fit: fit.cost)
        tick(1)
        if start >= _FEWEST and fits[0].distance(fits[1]) < 0.05 + math.sqrt(fits[0].cost):
            break
    tick(MOST_STARTS - start)
    fits += [problem.polish(twin, 25, floor) for twin in _twins(fits[0])]
    best = min(fits, key=lambda fit: fit.cost)
    return best, max(best.distance(fit) for fit in fits if fit.cost < 1.1 * best.cost + 1e-6)


def _refined(frames: np.ndarray, grid: Grid, geometry: Geometry, fit: Fit) -> Fit:
    """More orders for as long as they pay. Others would only fit noise, and raise M²."""
    count = len(fit.coefficients)
    while count < _HIGHEST and fit.cost > enough(count):
        count, floor = min(count + max(4, count // 3), _HIGHEST), _floor(fit)
        # Binning blurs a little, which shows only where the frames are nearly exact.
        problem = Problem(frames, grid, geometry, count, bins=fit.cost > 1e-5)
        before, after = problem.polish(fit, 0, floor), problem.polish(fit, max(50, 2400 // count), floor)
        if after.cost > _PAYS * before.cost:
            break
        fit = after
    return Problem(frames, grid, geometry, len(fit.coefficients), bins=fit.cost > 1e-5).polish(fit, 80, _floor(fit))
