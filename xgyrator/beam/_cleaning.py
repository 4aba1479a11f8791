"""Separates the beam on one camera frame from everything else, and says how well that went."""

from typing import NamedTuple

import numpy as np
import scipy

from xgyrator.beam import _background, _intensity, _patches, _pixels

#: The surroundings that are searched for a halo reach this many radii of the beam's patches beyond them.
_SURROUNDINGS = 12
#: They are binned until that radius is about this many blocks.
_RADIUS_BLOCKS = 16


class Cleaned(NamedTuple):
    #: The smallest rectangle of the frame that holds the beam, and the index of its first pixel. It is zero outside
    #: the beam and NaN where that is clipped, and its sum is 1.
    patch: np.ndarray
    corner: np.ndarray
    #: The share of the light that was removed as ghosts.
    ghost_share: float
    #: The relative standard error that noise and background leave in the diameters.
    diameter_error: float
    is_cut_off: bool


def cleaned(raw: np.ndarray, dark: np.ndarray | None, keeps_ghosts: bool) -> Cleaned | None:
    """None if the frame holds no beam."""
    missing = ~np.isfinite(raw if dark is None else raw - dark)
    if missing.all() or min(raw.shape) < 3:
        return None
    frame = _pixels.nearest_filled(raw if dark is None else raw - dark)
    noise = _pixels.noise_of(frame)
    frame, outliers = _pixels.without_outliers(frame, noise)
    patches = _patches.find(frame, noise, keeps_ghosts)
    if patches is None:
        return None
    missing |= _pixels.saturated(np.where(missing | outliers, np.nanmin(raw), raw))

    light, aperture, window, level_error = _without_background(frame, patches, noise, dark is not None)
    (box,) = scipy.ndimage.find_objects(aperture.astype(np.uint8))
    light, aperture = np.where(aperture, light, 0)[box], aperture[box]
    if not (power := float(light.sum())) > 0:
        return None
    corner = np.array([outer.start + inner.start for outer, inner in zip(window, box, strict=True)])
    place = tuple(slice(first, first + size) for first, size in zip(corner, light.shape, strict=True))
    at_edge = [(part.start == 0, part.stop == size) for part, size in zip(place, raw.shape, strict=True)]
    is_cut_off = _intensity.is_cut_off(np.pad(light, 1 - np.array(at_edge, int)))
    error = _intensity.diameter_error(light, aperture, noise, level_error)
    light[missing[place] & aperture] = np.nan
    ghost_share = patches.ghost_power / (patches.ghost_power + power)
    return Cleaned(
        light / (np.nansum(light) if np.nansum(light) > 0 else power), corner, ghost_share, error, is_cut_off
    )


def _without_background(
    frame: np.ndarray, patches: _patches.Patches, noise: float, is_subtracted: bool
) -> tuple[np.ndarray, np.ndarray, tuple[slice, ...], float]:
    """Within a window around the beam: the light, the beam's aperture, that window, and the background's error."""
    radius = _patches.radius_of(patches.beam) * patches.size
    (box,) = scipy.ndimage.find_objects(patches.beam.astype(np.uint8))
    margin = round(_SURROUNDINGS * radius)
    window = tuple(slice(max(p.start * patches.size - margin, 0), p.stop * patches.size + margin) for p in box)
    frame = frame[window]
    size = max(1, min(int(radius / _RADIUS_BLOCKS), min(frame.shape) // 16))
    blocks = _patches.binned(frame, size)
    centres = [np.arange(count) * size + (size - 1) / 2 for count in blocks.shape]

    def resampled(coarse: np.ndarray) -> np.ndarray:
        return _at(coarse, [(one + part.start) // patches.size for one, part in zip(centres, window, strict=True)])

    # A small spot is blurred among the coarse blocks, so its core is found again.
    light = (scipy.ndimage.gaussian_filter(blocks, 0.7) - resampled(patches.floor)) * resampled(patches.beam)
    core = light >= min(max(patches.level * light.max(), 1.6 * noise / size), light.max())
    middle = [np.average(centres[i], weights=core.sum(axis=1 - i)) for i in (0, 1)]

    def points(y: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (y[:, None] - middle[0]) / radius, (x - middle[1]) / radius

    ghosts = resampled(patches.ghosts) & ~core
    found = _background.around(blocks, core, ghosts, points(*centres), noise / size, is_subtracted)
    y, x = map(np.arange, frame.shape)
    for coefficient, term in zip(found.coefficients, _background.terms(*points(y, x)), strict=True):
        frame = frame - coefficient * term if coefficient else frame
    return frame, _at(found.aperture, [y // size, x // size]), window, found.error


def _at(values: np.ndarray, indices: list[np.ndarray]) -> np.ndarray:
    """Rows and columns of a picture. Those beyond its end repeat the last."""
    return values[np.ix_(*(np.minimum(one.astype(int), n - 1) for one, n in zip(indices, values.shape, strict=True)))]
