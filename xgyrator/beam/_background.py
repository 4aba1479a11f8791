"""Finds how far a beam's faint light reaches, and the background under it.

The frame around the beam's bright core is cut into rings, and each ring into sectors. A ring still holds light if it
lies above the background of the rings beyond it in nearly every sector. That is true of a tail or a halo, however
faint. It is also true of a dome of stray light or of vignetting, but those do not fade on the way out. So light that
does not fade counts only if it is seen to end within the frame.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xgyrator.beam._patches import distance_from, radius_of

_SECTORS = 16
#: A plane is fitted to so many more rings if it misses their median cell by less than so many standard errors.
_MORE, _FLAT = 5, 1.25
#: Each ring's outer radius is this many times its inner one. A background is fitted to so many rings.
_GROWTH, _RINGS = 1.15, 6
#: The search outward ends after so many rings in a row without light.
_PATIENCE = 4
#: A ring is left out if it changes the second moment by less than this share.
_NEGLIGIBLE = 3e-4
#: Light fades if it falls to this share from one ring to the next. Light that did not has ended at the second share.
_FADES, _ENDED = 0.9, 0.3
#: It is a halo only if its level is this many times the scatter of its sectors.
_ROUND = 3
#: The share of the pixels, furthest from the beam, that count as background even if the beam's tails reach them.
_OUTERMOST = 0.05


class Background(NamedTuple):
    aperture: np.ndarray
    #: The coefficients of `terms`, and the standard error of the background's level within the aperture.
    coefficients: np.ndarray
    error: float


def terms(y: np.ndarray, x: np.ndarray) -> list[np.ndarray]:
    """Those of a plane, and then those of a curved surface."""
    return [np.ones(1), y, x, y * y, y * x, x * x]


class _Cells:
    """The means of the values and of the terms in each ring and sector."""

    def __init__(self, values: np.ndarray, ring: np.ndarray, usable: np.ndarray, y: np.ndarray, x: np.ndarray) -> None:
        sector = (np.arctan2(y, x) / math.tau % 1 * _SECTORS).astype(int) % _SECTORS
        cell, size = (ring * _SECTORS + sector)[usable], (ring.max() + 1) * _SECTORS
        counts = np.bincount(cell, minlength=size)
        self.index = np.flatnonzero(counts)
        self.counts, self.ring, self.sector = counts[self.index], *np.divmod(self.index, _SECTORS)
        sums = (np.bincount(cell, np.broadcast_to(one, values.shape)[usable], size) for one in (values, *terms(y, x)))
        means = np.array([one[self.index] / self.counts for one in sums])
        self.values, self.terms = means[0], means[1:].T

    def is_around(self, ring: int) -> bool:
        return np.unique(self.sector[self.ring == ring]).size >= 0.75 * _SECTORS

    def surface(self, first: int, noise: float, is_domed: bool = False) -> tuple[np.ndarray, float]:
        """The background from the rings that begin at `first`, and the standard error of its value in the middle.

        It is a plane, unless it `is_domed`, or those rings surround the beam and are clearly curved.
        """
        some = (self.ring >= first) & (self.ring < first + _RINGS)
        if is_domed or (self.is_around(first) and self.is_around(first + 2)):
            curved = self._fit(some, 6, noise)
            if is_domed or (np.abs(curved[0][3:]) > 4 * curved[1][3:]).any():
                return curved[0], curved[1][0]
        plane = self._fit(some, 3, noise)
        return np.append(plane[0], np.zeros(3)), plane[1][0]

    def flat(self, first: int, noise: float) -> tuple[np.ndarray, float] | None:
        """The plane through many rings beyond `first`, if it misses them by no more than their noise."""
        some = (self.ring > first) & (self.ring < first + _RINGS + _MORE)
        if not self.is_around(first + 3):
            return None
        fit, errors = self._fit(some, 3, noise)
        misses = (self.values - self.terms[:, :3] @ fit)[some] * np.sqrt(self.counts[some])
        return (np.append(fit, np.zeros(3)), errors[0]) if np.median(np.abs(misses)) < _FLAT * noise else None

    def _fit(self, some: np.ndarray, count: int, noise: float) -> tuple[np.ndarray, np.ndarray]:
        """Coefficients and their standard errors. Cells are weighted by their noise and by the scatter beyond it."""
        design, values, variances = self.terms[some, :count], self.values[some], noise**2 / self.counts[some]
        tiny = (1e-9 * np.abs(self.values).max()) ** 2 + 1e-300
        weights = np.ones(values.size)
        for _ in range(4):
            inverse = np.linalg.pinv(design * weights[:, None], rcond=1e-9)
            fit = inverse @ (values * weights)
            misses = (values - design @ fit) ** 2
            spread = variances + max(2.2 * np.median(misses) - np.median(variances), tiny)
            errors = np.sqrt(np.sum((inverse * weights) ** 2 * spread, axis=1))
            weights = 1 / np.sqrt(spread * (1 + (misses / spread / 9) ** 2))
        return fit, errors

    def excess(self, first: int, coefficients: np.ndarray) -> tuple[np.ndarray, float]:
        """For two rings: how far each sector lies above a background, and their summed light weighted by r²."""
        some = (self.ring == first) | (self.ring == first + 1)
        sums = (self.values[some] - self.terms[some] @ coefficients) * self.counts[some]
        counts = np.bincount(self.sector[some], self.counts[some])
        means = np.bincount(self.sector[some], sums)[counts > 0] / counts[counts > 0]
        return means, float(sums @ (self.terms[some, 3] + self.terms[some, 5]))

    def is_dark_outside(self, last: int, noise: float) -> bool:
        """Whether the outer rings are zero, or a tail that still falls. If not, a dark frame has left an offset."""
        outer, inner = self.ring >= last, (self.ring >= last - 5) & (self.ring < last - 3) & (self.ring > 0)
        level, nearer = (
            self.values[some] @ self.counts[some] / max(self.counts[some].sum(), 1) for some in (outer, inner)
        )
        is_zero = abs(level) <= 3 * noise / math.sqrt(max(self.counts[outer].sum(), 1))
        return bool(is_zero or (level > 0 and (level < 0.5 * nearer or not inner.any())))


def _is_light(excess: np.ndarray) -> bool:
    """By the sign test or by Student's t-test. Noise passes either about once in 400 times."""
    if excess.size < 4:
        return False
    return (excess > 0).mean() > 0.85 or excess.mean() > 3.5 * excess.std(ddof=1) / math.sqrt(excess.size)


def around(
    values: np.ndarray,
    core: np.ndarray,
    ghosts: np.ndarray,
    points: tuple[np.ndarray, np.ndarray],
    noise: float,
    is_subtracted: bool,
) -> Background:
    """`points` is y and x, from the middle of the core. If a dark frame `is_subtracted`, zero is tried first."""
    distance, radius = distance_from(core), radius_of(core)
    edges = [0.0]
    while edges[-1] < distance.max():
        edges.append(max(edges[-1] + 1, (edges[-1] + radius) * _GROWTH - radius))
    ring = np.searchsorted(edges, distance)
    # The outermost pixels form the last ring, so that there is always some background.
    outermost = distance >= np.quantile(distance[~ghosts], 1 - _OUTERMOST)
    last = int(ring[outermost].min()) + 1
    ring = np.where(outermost, last, ring)
    cells = _Cells(values, ring, ~ghosts, *points)
    is_zero = is_subtracted and cells.is_dark_outside(last, noise)

    planes = {} if is_zero else {first: found for first in range(2, last) if (found := cells.flat(first, noise))}

    def surface(first: int, is_domed: bool = False) -> tuple[np.ndarray, float]:
        if is_zero:
            return np.zeros(6), 0.0
        return planes[first] if first in planes else cells.surface(min(first, last), noise, is_domed)

    outside, is_open_ended = _reach(cells, last, lambda first: surface(first)[0], is_zero)
    # Rings of light can end that search early. If the frame is flat further out, all that stands above it is light.
    further = [plane for first, plane in planes.items() if first > outside and outside not in planes]
    if further and (beyond := _reach(cells, last, lambda _: further[0][0], True)[0]) > outside:
        outside, is_open_ended, planes[beyond] = beyond, False, planes.get(beyond, further[0])
    coefficients, error = surface(outside, is_open_ended)
    # Neighbouring cells of a real background are not independent, so the scatter of the sectors counts too.
    excess = cells.excess(min(outside, last), coefficients)[0]
    error = math.hypot(error, float(excess.std()) / 3 if excess.size > 1 else 0.0)
    if outside >= last and not is_zero and last > 3:
        # The tails reach the edge of the frame. The background holds what is left of them, if they go on falling alike.
        inner, outer = (float(cells.excess(last - back, coefficients)[0].mean()) for back in (3, 2))
        ratio = np.clip(outer / inner, 0, 0.8) if inner > 0 else 0
        error = math.hypot(error, outer * ratio / (1 - ratio))
    elif not is_zero and not cells.is_around(outside + _RINGS - 1):
        # The frame ends too soon to tell a round dome from a halo.
        yy, yx, xx = coefficients[3:]
        steeper, flatter = np.linalg.eigvalsh([[yy, yx / 2], [yx / 2, xx]])
        if flatter < 0.35 * steeper < 0:
            error = math.hypot(error, coefficients[0] - cells.surface(last - 1, noise)[0][0])
    return Background(((ring < outside) | (outside >= last)) & ~ghosts, coefficients, error)


def _reach(cells: _Cells, last: int, surface: Callable[[int], np.ndarray], is_known: bool) -> tuple[int, bool]:
    """The first ring without light, and whether light that does not fade goes on from there to the frame's edge."""
    # The rings below `outside` hold the beam, and those below `lit` some light. Ring 0 is the beam's core.
    outside, lit, moment = 2, 2, cells.excess(-1, surface(3))[1]
    before, plateau, is_round = math.inf, None, False
    for first in range(1, last):
        coefficients = surface(first + 2)
        excess, added = cells.excess(first, coefficients)
        level = float(excess.mean()) if excess.size else 0.0
        if _is_light(excess) and added > _NEGLIGIBLE * moment:
            lit, moment = first + 2, moment + added / 2
            # What lies above a curved surface is no dome, however slowly it fades.
            fades = level < before * (1 if coefficients[3:].any() else _FADES)
            if not is_known and (plateau is not None or not fades) and level > (plateau or 0):
                plateau, is_round = level, level > _ROUND * excess.std()
        if plateau and is_round and abs(level) < _ENDED * plateau and cells.is_around(first + 1):
            plateau = None
        if plateau is None:
            outside = lit
        if first >= lit + _PATIENCE - 2:
            break
        before = level
    return outside, plateau is not None
