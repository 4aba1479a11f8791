"""Cleans every frame of a stack, in memory or lazily, and words what was found."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from xgyrator._wording import either, keyword
from xgyrator.beam import _intensity, _pixels
from xgyrator.beam._cleaning import Cleaned, cleaned
from xgyrator.errors import GyratorError, _warn
from xgyrator.labelled._chunks import whole_frames
from xgyrator.labelled.blocks._collector import Watched

#: Dark pixels that are kept around the beam.
_MARGIN = 4
#: The share of the light in ghosts, and the standard error of a diameter, above which a warning is given.
_GHOSTS, _UNCERTAIN = 0.005, 0.02


@dataclass(frozen=True)
class Cleaner:
    """Cleans blocks of frames (*stack, y, x). If it `has_colours`, those are the last axis of the stack."""

    ghosts: str
    recenter: bool
    has_colours: bool
    picks_brightest: bool

    #: What dask calls the tasks.
    __name__ = "prepare"

    def _each(self, frames: np.ndarray, darks: np.ndarray | None, picks: bool) -> Iterator[Cleaned | None]:
        for index in np.ndindex(frames.shape[: -2 - picks]):
            index = (*index, _brightest(frames[index])) if picks else index
            raw = frames[index].astype(float)
            found = cleaned(raw, None if darks is None else darks[index], self.ghosts == "keep")
            if found is None or np.nanmax(raw) <= 0:
                _intensity.require_positive(raw, "A frame", 3)
            yield _centred(found) if found and self.recenter else found

    def cropped(self, frames: np.ndarray, darks: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The intensities within one rectangle for all, each frame's figures, and the rectangle's first index."""
        picks = self.has_colours and self.picks_brightest
        found = list(self._each(frames, darks, picks))
        if self.has_colours and not picks:
            lit = np.array([one is not None for one in found]).reshape(-1, frames.shape[-3])
            if picks := not lit.any(axis=0).all():
                found = list(self._each(frames, darks, picks))
        stack, beams = frames.shape[: -2 - picks], [one for one in found if one]
        if not stack and not beams:
            raise GyratorError("The frame is empty: no beam stands out from its noise. Expose for longer.")
        self._warn(found, darks is not None, stack)

        low = np.min([one.corner for one in beams] or [np.zeros(2, int)], axis=0) - _MARGIN
        high = (
            np.max([one.corner + one.patch.shape for one in beams] or [np.array(frames.shape[-2:])], axis=0) + _MARGIN
        )
        if self.recenter:
            low, high = np.minimum(low, -high), np.maximum(high, -low)
        else:
            low, high = np.maximum(low, 0), np.minimum(high, frames.shape[-2:])
        return (*_placed(found, stack, low, high - low), low)

    def lazily(self, frames: Any, darks: Any) -> tuple[Any, Any]:
        """The intensities on the whole sensor, and each frame's figures."""
        import dask.array as da

        core = 2 + self.has_colours
        arrays = [whole_frames(frames, math.prod(frames.shape[-core:]), float, core)]
        arrays += [] if darks is None else [da.asarray(darks).rechunk(arrays[0].chunks)]
        given, kept = "c," * self.has_colours, "c" * (self.has_colours and not self.picks_brightest)
        signature = f"{','.join([f'({given}y,x)'] * len(arrays))}->({kept},y,x),({kept},f)".replace("(,", "(")
        return da.apply_gufunc(
            Watched(self, is_lazy=True), signature, *arrays, meta=(np.empty(0), np.empty(0)), output_sizes={"f": 2}
        )

    def __call__(self, frames: np.ndarray, darks: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        picks, shape = self.has_colours and self.picks_brightest, np.array(frames.shape[-2:])
        found = list(self._each(frames, darks, picks))
        low = -(shape // 2) * self.recenter
        # On the whole sensor, recentring may push a part of the beam over the edge.
        found = [one and one._replace(is_cut_off=one.is_cut_off or _overhangs(one, low, shape)) for one in found]
        colours = frames.shape[-3] if self.has_colours and not picks else 1
        lit = np.array([one is not None for one in found]).reshape(-1, colours).any(axis=1).repeat(colours)
        self._warn([one for one, some in zip(found, lit, strict=True) if one or not some], darks is not None)
        return _placed(found, frames.shape[: -2 - picks], low, shape)

    def _warn(self, found: list[Cleaned | None], has_dark: bool, stack: tuple[int, ...] | None = None) -> None:
        """Without `stack` the words are the same for every block, so that a lazy stack gives each warning once."""

        def frames(which: np.ndarray, figures: np.ndarray | None = None) -> str:
            if stack is None:
                return "some frames"
            size = "" if figures is None else f" ({'up to ' * bool(stack)}{np.nanmax(figures):.1%})"
            indices = [", ".join(map(str, index)) for index in np.argwhere(which.reshape(stack))]
            listed = "; ".join(indices[:5]) + f" and {len(indices) - 5} more" * (len(indices) > 5)
            return (f"the frames at index {listed}" if stack else "the frame") + size

        (shares, errors), messages = _figures(found).T, []
        if (blank := np.isnan(shares)).any():
            messages.append(f"No beam stands out from the noise in {frames(blank)}, so they are NaN.")
        if (has_ghosts := shares > _GHOSTS).any() and self.ghosts == "auto":
            messages.append(
                f"Light apart from the beam was removed as a ghost from {frames(has_ghosts, shares)}. "
                f"{_where_to_read('ghost_share')} its share of the power. If it belongs to the beam, pass "
                f"{keyword(ghosts='keep')}. To accept this, pass {keyword(ghosts='remove')}."
            )
        if (uncertain := errors > _UNCERTAIN).any():
            fix = "Expose for longer, or shield the stray light."
            if not has_dark:
                fix = (
                    f"Expose for longer, shield the stray light, or pass a frame without the beam as {keyword('dark')}."
                )
            messages.append(
                f"Noise or an uneven background makes the diameters uncertain in {frames(uncertain, errors)}. "
                f"{_where_to_read('diameter_error')} their relative standard errors. {fix}"
            )
        if any(one and one.is_cut_off for one in found):
            messages.append(_intensity.CUT_OFF)
        for message in messages:
            _warn(message)


def _where_to_read(figure: str) -> str:
    return either(f"The coordinate {figure} gives", "xgyrator measure --intensity prints")


def _brightest(channels: np.ndarray) -> int:
    """The colour in which the beam stands highest. Smoothing keeps a hot pixel from deciding."""
    smooth = scipy.ndimage.uniform_filter(np.nan_to_num(channels[:3].astype(np.float32)), (1, 4, 4))
    return int(np.argmax(smooth.max(axis=(1, 2)) - np.median(smooth[:, ::4, ::4], axis=(1, 2))))


def _figures(found: list[Cleaned | None]) -> np.ndarray:
    return np.array([(one.ghost_share, one.diameter_error) if one else (np.nan, np.nan) for one in found]).reshape(
        -1, 2
    )


def _overlap(one: Cleaned, low: np.ndarray, shape: np.ndarray) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    """The part of a patch that lies within a rectangle, as indices into the rectangle and into the patch."""
    first, stop = np.maximum(one.corner, low), np.minimum(one.corner + one.patch.shape, low + shape)
    return tuple(map(slice, first - low, stop - low)), tuple(map(slice, first - one.corner, stop - one.corner))


def _overhangs(one: Cleaned, low: np.ndarray, shape: np.ndarray) -> bool:
    return bool(np.nansum(one.patch[_overlap(one, low, shape)[1]]) < 0.995 * np.nansum(one.patch))


def _placed(
    found: list[Cleaned | None], stack: tuple[int, ...], low: np.ndarray, shape: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    values = np.zeros((len(found), *shape))
    for target, one in zip(values, found, strict=True):
        if one is None:
            target[...] = np.nan
        else:
            there, here = _overlap(one, low, shape)
            target[there] = one.patch[here]
    return values.reshape(*stack, *shape), _figures(found).reshape(*stack, 2)


def _centred(found: Cleaned) -> Cleaned:
    """The patch with its centroid on a pixel, and its corner as seen from that pixel."""
    patch = np.pad(found.patch, 2)
    gaps, filled = np.isnan(patch), _pixels.nearest_filled(patch)
    # What is left of the background is faint, but lies far from the middle and would pull the centroid.
    smooth = scipy.ndimage.gaussian_filter(filled, 1.5)
    level = min(6 * _pixels.noise_below_zero(filled), 0.1 * smooth.max())
    centroid = np.array(scipy.ndimage.center_of_mass(np.where(smooth > level, smooth, 0)))
    nearest = np.rint(centroid)
    moved = scipy.ndimage.shift(filled, nearest - centroid, order=3)
    moved[scipy.ndimage.shift(gaps.astype(float), nearest - centroid, order=1) > 0.2] = np.nan
    return found._replace(patch=moved / np.nansum(moved), corner=-nearest.astype(int))
