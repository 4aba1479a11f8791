"""Finds the patches of light on a camera frame, and tells the beam's from its ghosts."""

import math
from typing import NamedTuple

import numpy as np
import scipy

#: The patches are looked for on about this many blocks a side.
_BLOCKS = 200
#: A patch apart from the brightest is a lobe of the beam if it has this share of that one's power and peak.
PEER = 0.25
#: Halving the level at which the beam ends makes it less than this many times larger.
_JUMP = 3


class Patches(NamedTuple):
    """Small pictures of the frame, in which each pixel stands for a block of `size` by `size` of the frame's."""

    size: int
    beam: np.ndarray
    ghosts: np.ndarray
    #: A rough background, and the share of the peak above it at which a patch ends.
    floor: np.ndarray
    level: float
    #: The sum of the ghosts' pixels, above the background.
    ghost_power: float


def binned(frame: np.ndarray, size: int) -> np.ndarray:
    ny, nx = (length // size for length in frame.shape)
    return frame[: ny * size, : nx * size].reshape(ny, size, nx, size).mean(axis=(1, 3))


def distance_from(region: np.ndarray) -> np.ndarray:
    return scipy.ndimage.distance_transform_edt(~region)


def radius_of(region: np.ndarray) -> float:
    return math.sqrt(region.sum() / math.pi)


def find(frame: np.ndarray, noise: float, keeps_ghosts: bool) -> Patches | None:
    """The patches, or None if nothing stands out from the noise and the background."""
    size = max(1, min(frame.shape) // _BLOCKS)
    smooth = scipy.ndimage.gaussian_filter(binned(frame, size), 1)
    # Smoothing over one block divides the noise by 2√π, and by less at the edges.
    noise /= 2.5 * size
    light = smooth - _lower_plane(smooth)
    if not light.max() > max(8 * noise, 1e-9 * np.abs(smooth).max()):
        return None

    # An opening follows whatever background is much wider than the brightest patch, however it is curved.
    labels, index = _label(light > 0.4 * light.max())
    box = scipy.ndimage.find_objects(labels)[_brightest(light, labels, index)]
    contrast = scipy.ndimage.white_tophat(light, 6 * max(part.stop - part.start for part in box) + 5, mode="nearest")
    low, usual = np.quantile(contrast, [0.1, 0.4])
    contrast -= usual if usual < 0.05 * contrast.max() else low
    peak = contrast.max()
    if not peak > 8 * noise:
        return None
    level = max(np.clip(5 * (usual - low) / peak, 0.01, 0.2), 4 * noise / peak)
    # Where the background is too uneven for that level, the beam runs into it and its area jumps.
    area = math.inf
    for trial in sorted({level, *(one for one in (0.02, 0.04, 0.07, 0.12, 0.2) if one > level)}, reverse=True):
        found = _label(contrast > trial * peak)
        lobes = _lobes(contrast, *found)
        if lobes.sum() > _JUMP * area + 50:
            break
        level, beam, area, (labels, index) = trial, lobes, lobes.sum(), found

    # A ghost is about as small as the beam, or else bright. Wide and faint patches are only uneven background.
    peaks, areas = scipy.ndimage.maximum(contrast, labels, index) / peak, np.bincount(labels.ravel())[1:]
    is_small = areas < 2 * beam.sum()
    distinct = np.isin(labels, index[(peaks > 1.5 * level) & is_small | (peaks > max(0.1, 1.5 * level))])
    beam |= distinct & keeps_ghosts
    ghosts = others = (distinct | np.isin(labels, index[is_small])) & ~beam
    if others.any():
        distance = distance_from(others)
        ghosts = (distance <= 0.5 * radius_of(others) + 1) & (distance < distance_from(beam))
    return Patches(size, beam, ghosts, smooth - contrast, level, float(contrast[distinct & ~beam].sum()) * size**2)


def _lower_plane(values: np.ndarray) -> np.ndarray:
    """The plane through the darker parts of a picture, even if a beam covers most of it."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, size) for size in values.shape), indexing="ij")
    design = np.stack([np.ones(values.shape), y, x], axis=-1)
    step = max(1, min(values.shape) // 50)
    terms, seen = design[::step, ::step].reshape(-1, 3), values[::step, ::step].ravel()
    kept = np.ones(seen.size, bool)
    for _ in range(8):
        fit = np.linalg.lstsq(terms[kept], seen[kept])[0]
        kept = seen - terms @ fit <= np.median(seen - terms @ fit)
    return design @ fit


def _label(region: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    labels, count = scipy.ndimage.label(region)
    return labels, np.arange(1, count + 1)


def _brightest(light: np.ndarray, labels: np.ndarray, index: np.ndarray) -> int:
    """Fourth powers prefer a beam to a wide, faint glow."""
    return int(scipy.ndimage.sum_labels((light / light.max()) ** 4, labels, index).argmax())


def _lobes(light: np.ndarray, labels: np.ndarray, index: np.ndarray) -> np.ndarray:
    """The brightest patch, those that are nearly as bright, and all that lie close to any of them."""
    main = _brightest(light, labels, index)
    powers, peaks = (np.asarray(how(light, labels, index)) for how in (scipy.ndimage.sum_labels, scipy.ndimage.maximum))
    chosen = (powers >= PEER * powers[main]) & (peaks >= PEER * peaks[main])
    while True:
        beam = np.isin(labels, index[chosen])
        near = np.asarray(scipy.ndimage.minimum(distance_from(beam), labels, index)) <= 0.5 * radius_of(beam)
        if near.sum() == chosen.sum():
            return beam
        chosen = near
