"""A chirp as the product of three small tables.

A line's position is that of its group of bands, plus its band's offset in the group, plus its lane's offset in the
band. On an even axis those offsets repeat, so each table has only a few rows.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xgyrator.kernels._steps import Chirp
from xgyrator.kernels.engines.vector import _memory


@dataclass(frozen=True, eq=False)
class _Split:
    #: The groups' positions, the bands' offsets, and each pattern of lanes, one after the other.
    positions: np.ndarray
    groups: int
    offsets: int
    #: For each band: its group, its offset and its pattern.
    rows: np.ndarray


def _distinct(rows: np.ndarray, slack: float) -> tuple[np.ndarray, np.ndarray]:
    """The rows that differ by more than rounding, and which of them each is."""
    which, kept = np.full(len(rows), -1), list[np.ndarray]()
    while (open_ := np.flatnonzero(which < 0)).size:
        which[open_[np.abs(rows[open_] - rows[open_[0]]).max(axis=1) <= slack]] = len(kept)
        kept.append(rows[open_[0]])
    return np.array(kept), which


def _step(points: np.ndarray) -> float:
    """The spacing of points that are sorted, or in FFT order."""
    return float(points.max() - points.min()) / max(points.size - 1, 1)


@functools.lru_cache(maxsize=32)
def _split(content: bytes, lanes: int) -> _Split:
    points = np.frombuffer(content)
    slack, bands = 4 * np.finfo(float).eps * np.abs(points).max(), -(-points.size // lanes)
    beyond = points[-1] + _step(points) * np.arange(1, bands * lanes - points.size + 1)
    lines, size = np.append(points, beyond).reshape(bands, lanes), math.isqrt(bands - 1) + 1
    patterns, pattern = _distinct(lines - lines[:, :1], slack)
    groups, group = lines[::size, 0], np.arange(bands) // size
    offsets, offset = _distinct(lines[:, :1] - groups[group, None], slack)
    positions = np.concatenate([groups, offsets.ravel(), patterns.ravel()])
    return _Split(positions, groups.size, offsets.size, np.stack([group, groups.size + offset, pattern], axis=1))


def tables(
    step: Chirp,
    gain: float,
    axis: int,
    shape: tuple[int, int],
    places: np.ndarray,
    dtype: str,
    lanes: int,
    waves: Callable,
) -> tuple[np.ndarray, list[np.ndarray]]:
    """For a pass along `axis`: the addresses of each band's tables, and the arrays that hold them."""
    count, size = shape[1 - axis], shape[axis]
    along, across = (step.points[axis], step.points[1 - axis]) if step.points else (np.zeros(size), np.zeros(count))
    split = _split(np.asarray(across, float).tobytes(), lanes)
    scalars = split.groups + split.offsets
    rows = _memory.array((split.positions.size, -(-size // lanes) * lanes), dtype)
    rows[:, size:] = 0
    waves(step.rate * split.positions, np.ascontiguousarray(along, float), _step(along), places, rows)
    if (factor := step.factors[axis]) is not None:
        placed = np.empty(size, complex)
        placed[places] = gain * factor
        rows[: split.groups, :size] *= placed
    elif gain != 1:
        rows[: split.groups] *= gain
    fine = _in_lanes(rows[scalars:, :size].reshape(-1, lanes, size).swapaxes(1, 2))

    links, held = np.zeros((len(split.rows), 4), np.int64), [rows, fine]
    links[:, :2] = _memory.address(rows) + split.rows[:, :2] * rows[0].nbytes
    links[:, 2] = _memory.address(fine) + split.rows[:, 2] * fine[0].nbytes
    if (factor := step.factors[1 - axis]) is not None:
        padded = np.zeros(len(links) * lanes, dtype)
        padded[:count] = factor
        held.append(_in_lanes(padded.reshape(-1, lanes)))
        links[:, 3] = _memory.address(held[-1]) + np.arange(len(links)) * held[-1][0].nbytes
    return links, held


def _in_lanes(values: np.ndarray) -> np.ndarray:
    """Complex (..., lanes) as real (..., 2, lanes)."""
    parts = _memory.array((*values.shape[:-1], 2, values.shape[-1]), values.real.dtype)
    parts[..., 0, :], parts[..., 1, :] = values.real, values.imag
    return parts
