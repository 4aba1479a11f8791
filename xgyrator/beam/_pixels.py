"""Single pixels of a camera frame: their noise, and those that are hot, clipped or missing."""

import math

import numpy as np
import scipy

#: A clipped peak is extrapolated to at most this many times the level at which it is clipped.
_HIGHEST = 5


def noise_of(frame: np.ndarray) -> float:
    """The standard deviation of a pixel, from second differences within the quieter parts of the frame."""
    rows = frame[:: max(1, len(frame) // 64)]
    squares = np.diff(rows, 2, axis=1).ravel() ** 2 / 6
    runs = squares[: squares.size // 64 * 64].reshape(-1, 64) if squares.size >= 64 else squares[None]
    # A mean within each run also serves noise below one count, whose median would be zero.
    return 1.1 * math.sqrt(np.quantile(runs.mean(axis=1), 0.25)) if squares.size else 0.0


def noise_below_zero(intensity: np.ndarray) -> float:
    """The noise in the dark of a frame whose background has been removed."""
    return math.sqrt(np.mean(intensity[intensity < 0] ** 2)) if (intensity < 0).any() else 0.0


def without_outliers(frame: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """The frame with each hot or dead pixel replaced by the median of its neighbours, and where those were.

    A pixel is hot if it stands twice as high above the background as all but two of its neighbours. No spot that is
    three pixels wide does. It must also exceed the noise and the photon noise, and be bright enough to matter.
    """
    excess = frame - scipy.ndimage.uniform_filter(frame, 3, mode="mirror")
    opened = np.minimum(frame[1:], frame[:-1])
    floor, top = np.quantile(frame[::4, ::4], 0.1), np.minimum(opened[:, 1:], opened[:, :-1]).max()
    least = max(7 * noise, 0.03 * (top - floor))
    y, x = np.nonzero(np.abs(excess) > 0.6 * least)
    padded, offsets = np.pad(frame, 1, "reflect"), [at for at in np.ndindex(3, 3) if at != (1, 1)]
    around = np.sort([padded[y + i, x + k] for i, k in offsets], axis=0)
    value, is_counts = frame[y, x], np.array_equal(frame[::8, ::8], np.rint(frame[::8, ::8]))
    above = np.maximum(around[-3] - floor, 0)
    is_hot = value - around[-3] > least + above + is_counts * 5 * np.sqrt(above + 1)
    is_dead = (around[1] - value > least) & (value < floor - least)
    odd, found, repaired = is_hot | is_dead, np.zeros(frame.shape, bool), frame.copy()
    found[y[odd], x[odd]], repaired[y[odd], x[odd]] = True, around[3:5, odd].mean(axis=0)
    return repaired, found


def saturated(frame: np.ndarray) -> np.ndarray:
    """The pixels at the converter's full scale, or on a plateau at the frame's top."""
    top, bottom = frame.max(), frame.min()
    at_top, upper = frame == top, frame[frame > (top + bottom) / 2]
    count, levels = int(at_top.sum()), np.unique(upper)
    # Cameras shift 10 or 12 bits to the top of 16.
    is_full_scale = any(top == (2**bits - 1) << shift for bits in (8, 10, 12, 14, 16) for shift in (0, 16 - bits))
    # A plateau has more pixels than the top 1% of the range below it, and than the next three levels.
    lowest = min(top - 0.01 * (top - bottom), levels[-4:].min(initial=top))
    is_plateau = count > 8 and count > ((upper < top) & (upper >= lowest)).sum()
    is_top_hat = count > 0.9 * upper.size
    return at_top & ((is_full_scale or is_plateau) and not is_top_hat)


def nearest_filled(frame: np.ndarray) -> np.ndarray:
    """The frame with the nearest measured value in place of each NaN."""
    gaps = ~np.isfinite(frame)
    if not gaps.any() or gaps.all():
        return frame
    return frame[tuple(scipy.ndimage.distance_transform_edt(gaps, return_distances=False, return_indices=True))]


def peaks_restored(intensity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two guesses at the pixels that are NaN: with clipped peaks extrapolated, and with flat tops.

    Sorted by brightness, the pixels of a peak follow h·exp(−(rank/area)^p), where p is 1 for any Gaussian and larger
    for a ring or a flat top. That curve is fitted below the clipped level, and continued above it. Gaps in the dark
    are not peaks, and take the nearest value.
    """
    flat = nearest_filled(intensity)
    clipped = ~np.isfinite(intensity) & (flat > 0.3 * flat.max())
    if clipped.sum() < 4:
        return flat, flat
    labels, _ = scipy.ndimage.label(flat > 0.2 * np.median(flat[clipped]))
    around = np.isin(labels, labels[clipped]) & np.isfinite(intensity)
    values, count = np.sort(intensity[around])[::-1], int(clipped.sum())
    if values.size < 12:
        return flat, flat
    level = values[min(count // 50, values.size // 10)]
    some = np.unique(np.linspace(0, values.size - 1, 200).astype(int))
    ranks, area = count + some + 0.5, count + values.size

    def curve(ranks: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        return np.exp(numbers[0] - numbers[1] * (ranks / area) ** numbers[2])

    found = scipy.optimize.least_squares(
        lambda numbers: np.append(curve(ranks, numbers) - values[some] / level, 0.02 * numbers[0]),
        [0.1, 1.7, 1.5],
        bounds=([-0.1, 0, 0.8], [math.log(_HIGHEST), 20, 20]),
    ).x
    # The deeper a pixel lies within a gap, the brighter it was.
    order = scipy.stats.rankdata(-scipy.ndimage.distance_transform_edt(clipped)[clipped]) - 0.5
    restored = flat.copy()
    restored[clipped], flat[clipped] = level * np.maximum(curve(order, found), 1), level
    return restored, flat
