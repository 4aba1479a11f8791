"""Finds the field behind one set of frames: the basis, the number of modes, and whether another field fits as well."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from xgyrator.beam import _intensity, _mixture, _pixels
from xgyrator.beam._fitting import Fit, Problem, enough
from xgyrator.beam._modal import Basis, Geometry, Model
from xgyrator.errors import GyratorError
from xgyrator.kernels._grid import Grid
from xgyrator.kernels._threads import one_blas_thread

#: The fewest and the most random starts, and the highest total order.
_FEWEST, MOST_STARTS, _HIGHEST = 2, 6, 140
#: More modes must lower the cost to this share. At 0.95 they fit stray light, and predict other planes worse.
_PAYS = 0.85
#: With more orders than this, a wider basis is tried as well.
_MANY = 30
#: More orders must explain this many times as much as they would of noise alone.
_SIGNIFICANT = 3
#: What `tick` is called for: the starts, the refinement and the mixture.
STAGES = MOST_STARTS + 2


@dataclass(frozen=True, eq=False)
class Solution:
    #: By component, y and x. Their powers in the dimensionless plane add to 1.
    fields: np.ndarray
    model: np.ndarray
    residual: np.ndarray
    #: How far the furthest field that fits as well is from a coherent one, and how far a mixture's shares are open.
    rival: float
    open_shares: float
    #: Whether a mixture fits much better than the one field that was asked for.
    is_mixed: bool
    #: The relative error that noise leaves in the field.
    uncertainty: float


def _outline(frame: np.ndarray) -> np.ndarray:
    """The frame with its gaps filled, and without the noise in the dark, which would swamp its moments."""
    frame = _pixels.nearest_filled(frame)
    if noise := _pixels.noise_below_zero(frame):
        frame = np.maximum(frame, 0) * (scipy.ndimage.gaussian_filter(frame, 2) > 0.7 * noise)
    return frame / frame.sum()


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
    c, signs = fit.coefficients, (-1) ** np.arange(fit.count)
    return [
        replace(fit, coefficients=one)
        for one in (c.conj(), c * signs, c.conj() * signs, c.conj() * np.outer(signs, signs))
    ]


def solve(
    frames: np.ndarray,
    grid: Grid,
    systems: np.ndarray,
    components: int | None,
    seed: int,
    tick: Callable[[int], object],
) -> Solution:
    """`frames` is (plane, y, x) on ascending axes, and `systems` is (plane, 4, 4). None chooses the `components`."""
    with one_blas_thread():
        powers = np.nansum(frames, axis=(1, 2), keepdims=True)
        frames, outlines = frames / powers, [_outline(frame) for frame in frames]
        means, covariances = map(np.array, zip(*(_intensity.moments(one, grid) for one in outlines), strict=True))
        covariances += np.diag([axis.step**2 / 12 for axis in grid])
        geometry, rng = Geometry(Basis.matched(systems, means, covariances), systems), np.random.default_rng(seed)

        def problem(count: int) -> Problem:
            return Problem(frames, grid, geometry, count, dtype=np.complex64)

        fit, rival = _searched(problem(_order(outlines, grid, geometry, 3e-3)), rng, tick)
        if components != 1:
            fit = _mixture.grown(problem(fit.count), fit, rng, _mixture.FLOOR, components)
        fit, geometry, uncertainty = _refined(frames, grid, geometry, fit)
        tick(1)
        if components is None:
            # Components may have stood in for orders that were missing, and the other way round.
            fit = _mixture.grown(problem(fit.count), _mixture.without_faint(fit), rng, _floor(fit), None)
            fit, geometry, uncertainty = _refined(frames, grid, geometry, _mixture.without_faint(fit))
        is_mixed = components == 1 and _mixture.fits_better(problem(fit.count), fit, rng, _floor(fit))
        is_coherent = fit.shares()[1:].sum() < _mixture.FAINTEST
        open_shares = 0.0 if is_coherent else _mixture.other_shares(problem(fit.count), fit, rng, _floor(fit))
        tick(1)

        basis = geometry.basis
        models = [_model(frame, grid, basis, system, fit) for frame, system in zip(frames, systems, strict=True)]
        residual = np.sqrt(np.nansum((models - frames) ** 2, axis=(1, 2)) / np.nansum(frames**2, axis=(1, 2)))
        fields = basis.field(fit.orthogonal(), grid)
    for field in fields:
        field *= np.exp(-1j * np.angle(field.flat[np.abs(field).argmax()]))
    return Solution(fields, models * powers, residual, rival * is_coherent, open_shares, is_mixed, uncertainty)


def _model(frame: np.ndarray, grid: Grid, basis: Basis, system: np.ndarray, fit: Fit) -> np.ndarray:
    """The fitted intensity, at the frame's exposure."""
    model = Model(Geometry(basis, system[None]), [(grid.y.points, grid.x.points, 1.0)], fit.count, np.complex128)
    intensity = np.sum([np.abs(model.spread(one)) ** 2 for one in fit.coefficients], axis=0)
    intensity, known = intensity.reshape(frame.shape[::-1]).T, np.isfinite(frame)
    return intensity * (intensity[known] @ frame[known]) / max(np.sum(intensity[known] ** 2), 1e-300)


def _floor(fit: Fit) -> float:
    """The share of a frame's peak below which its light tells little, judged by how well the rest is fitted."""
    return min(0.03, 3 * fit.cost)


def _searched(problem: Problem, rng: np.random.Generator, tick: Callable[[int], object]) -> tuple[Fit, float]:
    """The best of some random starts, which go on until two agree, and the distance to its furthest equal."""
    fits, floor = list[Fit](), 3e-3
    for start in range(1, MOST_STARTS + 1):
        with np.errstate(over="ignore", invalid="ignore"):
            fits.append(problem.polish(problem.search(rng, 60 + 30 * start), 50, floor))
        if not math.isfinite(fits[-1].cost):
            # The search diverges where the modes that would match the frames' sizes are finer than the pixels.
            raise GyratorError(
                "No field on these pixels changes from plane to plane as the frames do. Check the unit of the "
                "distances, the wavelength or scale, and the pixel size."
            )
        fits.sort(key=lambda fit: fit.cost)
        tick(1)
        if start >= _FEWEST and fits[0].distance(fits[1]) < 0.05 + math.sqrt(fits[0].cost):
            break
    tick(MOST_STARTS - start)
    fits += [problem.polish(twin, 25, floor) for twin in _twins(fits[0])]
    best = min(fits, key=lambda fit: fit.cost)
    return best, max(best.distance(fit) for fit in fits if fit.cost < 1.1 * best.cost + 1e-6)


def _pays(before: Fit, after: Fit, added: int) -> bool:
    """Whether a fit with so many more real parameters explains light, and not only noise."""
    gain = before.cost - after.cost
    if gain > (1 - _PAYS) * before.cost:
        return True
    # Each parameter takes about one sample's noise out of the cost.
    noise = min(after.noises.sum(), after.cost)
    return gain > (1 - _PAYS) * (before.cost - noise) and gain > _SIGNIFICANT * added * noise / after.samples.sum()


def _weights(fit: Fit) -> np.ndarray | None:
    """Where noise is most of the misfit, a frame counts for as much as its exposure gave it photons."""
    if fit.cost < 1e-5 or fit.noises.sum() < 0.5 * fit.cost:
        return None
    variances = fit.noises / fit.samples
    weights = 1 / np.maximum(variances, variances.max() / 100)
    return weights / weights.mean()


def _refined(frames: np.ndarray, grid: Grid, geometry: Geometry, fit: Fit) -> tuple[Fit, Geometry, float]:
    """More orders for as long as they pay. Others would only fit noise, and raise M². Also the uncertainty."""
    weights = _weights(fit)

    def problem(geometry: Geometry, count: int, rival: Geometry | None = None) -> Problem:
        # Binning blurs a little, which shows only where the frames are nearly exact.
        return Problem(frames, grid, geometry, count, bins=fit.cost > 1e-5, weights=weights, rival=rival)

    floor, uncertainty = _floor(fit), 0.0
    while fit.cost > enough(fit.count):
        # The rings behind a hard edge reach far, but hold no fine detail. Modes with a wider waist suit them.
        while fit.count > _MANY:
            wider = Geometry(geometry.basis.widened(1.3), geometry.systems)
            start = replace(fit, coefficients=geometry.basis.expressed_in(wider.basis, fit.coefficients))
            before = problem(geometry, fit.count, wider).polish(fit, 20, floor)
            after = problem(wider, fit.count, geometry).polish(start, 50, floor)
            if not _pays(before, after, 2 * fit.count):
                break
            fit, geometry = after, wider
        if fit.count == _HIGHEST:
            break
        count = min(fit.count + max(4, fit.count // 3), _HIGHEST)
        larger = problem(geometry, count)
        before, after = larger.polish(fit, 0, floor), larger.polish(fit, max(50, 2400 // count), floor)
        if not _pays(before, after, len(fit.coefficients) * (count**2 - fit.count**2)):
            # Where the further orders fitted only noise, they show how far that noise can move the field.
            uncertainty = 0.0 if weights is None else before.distance(after)
            break
        fit, floor = after, min(floor, _floor(after))
    return problem(geometry, fit.count).polish(fit, 80, floor), geometry, uncertainty
