"""Finds the part of the frames that shows the beam."""

from collections.abc import Iterable

import numpy as np
import scipy

#: Rows and columns, each as the first index and the last.
Box = np.ndarray

#: The beam ends where its magnitude falls to this share of the peak above the background.
_LEVEL = 0.03


def box_of(values: np.ndarray) -> Box | None:
    """The box around the beam in one frame, despite background, noise, hot pixels and ghosts. None if dark."""
    light = np.nan_to_num(np.abs(values.astype(complex)), nan=0, posinf=0)
    if min(light.shape) >= 32:
        opened = scipy.ndimage.grey_opening(light, 2)
        # A focus may be one pixel wide, and then it is the beam.
        has_more = np.ptp(opened) > 0.02 * np.ptp(light)
        light = scipy.ndimage.uniform_filter(opened if has_more else light, 3)
        if not np.iscomplexobj(values):
            light -= _between_edges(light)
    sample = light[:: len(light) // 128 + 1, :: light.shape[1] // 128 + 1]
    low, background, high = np.quantile(sample, [0.05, 0.25, 0.45])
    light -= background
    labels, count = scipy.ndimage.label(light > max(_LEVEL * light.max(), min(4 * (high - low), 0.3 * light.max())))
    if not count:
        return None
    powers = np.bincount(labels.ravel(), light.ravel() ** 2)
    powers[0] = 0
    kept = (powers > 0.1 * powers.max())[labels]
    return np.array([np.flatnonzero(kept.any(axis=axis))[[0, -1]] for axis in (1, 0)])


def _between_edges(light: np.ndarray) -> np.ndarray:
    """A camera's background, blended from near the frame's four edges. The outermost lines may be dead."""
    found = np.zeros_like(light)
    for rest, sum_ in ((light, found), (light.T, found.T)):
        inset = len(rest) // 64
        edges = (rest - sum_)[[inset, -1 - inset]]
        edges = scipy.ndimage.median_filter(edges, (1, rest.shape[1] // 4 | 1), mode="reflect")
        sum_ += np.linspace(edges[0], edges[1], len(rest))
    return found


def common_box(boxes: Iterable[Box | None], shape: tuple[int, ...]) -> Box | None:
    """The box around all of them, with a margin, and as near to square as the frame allows."""
    nonzero = np.array([box for box in boxes if box is not None])
    if not nonzero.size:
        return None
    first, last = nonzero[..., 0].min(axis=0), nonzero[..., 1].max(axis=0)
    size = np.minimum(np.ceil(1.15 * (last - first).max()) + 4, np.subtract(shape, 1))
    first = np.clip((first + last - size) // 2, 0, np.subtract(shape, 1) - size)
    return np.stack([first, first + size], axis=1).astype(int)
