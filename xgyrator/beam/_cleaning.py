"""Finds the beam on one camera frame, and removes everything else."""

import math

import numpy as np
import scipy

#: The beam is looked for on about this many blocks a side.
_BLOCKS = 200
#: A patch of light apart from the brightest belongs to the beam if it has this share of that one's power.
_PEER = 0.25


def saturated(frame: np.ndarray) -> np.ndarray:
    """The pixels at the converter's full scale, or on a plateau at the frame's top."""
    top = np.nanmax(frame)
    at_top = frame == top
    count = int(at_top.sum())
    # Cameras shift 10 or 12 bits to the top of 16.
    is_full_scale = any(top == (2**bits - 1) << shift for bits in (8, 10, 12, 14, 16) for shift in (0, 16 - bits))
    is_plateau = count > 8 and count > ((frame < top) & (frame > top - 0.01 * (top - np.nanmin(frame)))).sum()
    is_top_hat = count > 0.9 * (frame > (top + np.nanmin(frame)) / 2).sum()
    return at_top & ((is_full_scale or is_plateau) and not is_top_hat)


def _surface(values: np.ndarray, where: np.ndarray, degree: int) -> tuple[np.ndarray, float]:
    """A polynomial through the values that are no outliers, as its coefficients, and their scatter round it."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, size) for size in values.shape), indexing="ij")
    powers = [(i, k) for i in range(degree + 1) for k in range(degree + 1 - i)]
    design, seen = np.stack([y[where] ** i * x[where] ** k for i, k in powers], axis=1), values[where]
    # A beam may cover much of the whole frame, so start from the darker half of that.
    kept = seen <= (np.median(seen) if where.all() else np.inf)
    for _ in range(12):
        fit = np.linalg.lstsq(design[kept], seen[kept])[0]
        miss = seen - design @ fit
        scatter = 1.4826 * float(np.median(np.abs(miss[kept])))
        kept = miss <= 2.5 * scatter
    coefficients = np.zeros((degree + 1, degree + 1))
    coefficients[tuple(zip(*powers, strict=True))] = fit
    return coefficients, scatter


def _evaluated(coefficients: np.ndarray, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    return np.polynomial.polynomial.polygrid2d(y, x, coefficients)


def _patches(light: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    labels, count = scipy.ndimage.label(light > level)
    return labels, np.arange(1, count + 1)


def _distance(region: np.ndarray) -> np.ndarray:
    return scipy.ndimage.distance_transform_edt(~region)


def _radius(region: np.ndarray) -> float:
    return math.sqrt(region.sum() / math.pi)


def _core(light: np.ndarray, scatter: float) -> np.ndarray:
    """The bright blocks of the beam, without ghosts. The level is high, so that an uneven background stays below it."""
    labels, index = _patches(light, max(4 * scatter, 0.04 * light.max()))
    # Squares tell a beam from a wide, faint glow.
    main = int(scipy.ndimage.sum_labels(light**2, labels, index).argmax())
    powers, peaks = (np.asarray(how(light, labels, index)) for how in (scipy.ndimage.sum_labels, scipy.ndimage.maximum))
    chosen = (powers > _PEER * powers[main]) & (peaks > _PEER * peaks[main])
    while True:
        core = np.isin(labels, index[chosen])
        near = np.asarray(scipy.ndimage.minimum(_distance(core), labels, index)) <= 0.75 * _radius(core)
        if near.sum() == chosen.sum():
            return core
        chosen = near


def _blocks(frame: np.ndarray, size: int) -> np.ndarray:
    """A small, smooth copy without gaps and hot pixels."""
    gaps = np.isnan(frame)
    if gaps.any():
        frame = frame[tuple(scipy.ndimage.distance_transform_edt(gaps, return_distances=False, return_indices=True))]
    ny, nx = (length // size for length in frame.shape)
    blocks = frame[: ny * size, : nx * size].reshape(ny, size, nx, size).mean(axis=(1, 3))
    return scipy.ndimage.gaussian_filter(scipy.ndimage.median_filter(blocks, 3), 1)


def cleaned(frame: np.ndarray, has_background: bool) -> tuple[np.ndarray, np.ndarray] | None:
    """The frame without its background and with zeros away from the beam, and where the beam is, if there is one."""
    size = max(1, min(frame.shape) // _BLOCKS)
    blocks = _blocks(frame, size)
    coarse = [np.linspace(-1, 1, length) for length in blocks.shape]
    surface, scatter = _surface(blocks, np.ones(blocks.shape, bool), 2 * has_background)
    light = blocks - _evaluated(surface, *coarse) * has_background
    if not light.max() > 8 * scatter:
        return None
    core = _core(light, scatter)
    distance, reach = _distance(core), 1.5 * _radius(core) + 2
    ring = (distance > reach) & (distance < 1.5 * reach + 4)
    if has_background and ring.sum() > core.sum() + 100:
        # Near the beam, its surroundings tell the background better than the whole frame does.
        tilt, scatter = _surface(light, ring, 1)
        surface[:2, :2] += tilt
        light = blocks - _evaluated(surface, *coarse)
    labels, _ = _patches(light * (distance <= reach), max(4 * scatter, 1e-3 * light.max()))
    beam = core | np.isin(labels, np.setdiff1d(labels[distance < reach / 3], 0))
    places = [(np.arange(length) - (size - 1) / 2) / size for length in frame.shape]
    nearest = (np.rint(one).astype(int).clip(0, length - 1) for one, length in zip(places, blocks.shape, strict=True))
    mask = (_distance(beam) <= 0.4 * _radius(beam) + 2)[np.ix_(*nearest)]
    fine = (2 * one / max(length - 1, 1) - 1 for one, length in zip(places, blocks.shape, strict=True))
    return np.where(mask, frame - _evaluated(surface, *fine) * has_background, 0), mask
