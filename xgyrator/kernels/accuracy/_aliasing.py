"""A cheap test for gross aliasing, from a few lines of one frame.

After a Fourier transform along y alone, the gyrator transform simply rotates the (x, ωy) plane:
u = x·cos α + ωy·sin α and ωv = ωy·cos α − x·sin α. So the spectra of a few columns tell how much power is
carried out of the output's window and band. Rows do the same for the (y, ωx) plane.
"""

import math

import numpy as np
import scipy.fft

from xgyrator.kernels._grid import Axis, Grid
from xgyrator.kernels.methods._method import IntegralMethod, Spec

_LINES = 10
_PREVIEW = 32


def tolerated_loss(spec: Spec) -> float | None:
    """The share of the power that may alias without a warning, or None if there is no need to look."""
    if spec.method.asked.label == "frft" or not spec.grid.is_even or spec.method.periods(spec) is None:
        return None
    mismatch = max(spec.grid.coarseness, 1 / spec.grid.coarseness)
    if mismatch > 4:
        return 0.01
    # Near the natural grid, only a forced route or another window can do worse than wrap the corners.
    return 0.2 if mismatch > 1.5 or spec.method.is_forced or spec.out_grid is not None else None


def is_hopeless(spec: Spec) -> bool:
    """Whether the grid is so far from natural that even the unit Gaussian overflows its window or band."""
    y, x = spec.grid
    radius = math.sqrt(min(y.length * x.length / 4, y.band * x.band))
    return tolerated_loss(spec) == 0.01 and radius < 3.5 and abs(math.sin(spec.angle)) > 0.05


def lost_power(frame: np.ndarray, spec: Spec) -> float:
    """The share of a frame's power that ends up in the wrong place."""
    out, periods = spec.method.without_margins().result_grid(spec), spec.method.periods(spec)
    assert periods is not None
    strides = [-(-size // _PREVIEW) for size in frame.shape]
    preview = np.abs(frame[:: strides[0], :: strides[1]]).astype(float)
    if not 0 < preview.max() < math.inf:
        return 0.0
    preview = np.square(preview / preview.max())
    columns, rows = (_occupied(preview.sum(axis=i), strides[1 - i]) for i in (0, 1))
    return max(
        _lost_in_plane(frame[:, columns].T, spec.grid.x.points[columns], spec.grid.y, out, periods[1], spec),
        _lost_in_plane(frame[rows], spec.grid.y.points[rows], spec.grid.x, out.swapped(), periods[0], spec),
    )


def _occupied(power: np.ndarray, stride: int) -> np.ndarray:
    """Indices of evenly spread lines over the range that holds nearly all the power."""
    total = np.cumsum(power)
    first, last = np.searchsorted(total, (1e-3 * total[-1], 0.999 * total[-1])) * stride
    return first + np.arange(_LINES) * (last - first) // (_LINES - 1)


def _lost_in_plane(lines: np.ndarray, x: np.ndarray, y: Axis, out: Grid, period: float, spec: Spec) -> float:
    """The loss in the (x, ωy) plane, from lines along y at the positions x."""
    sin, cos = math.sin(spec.angle), math.cos(spec.angle)
    power = np.square(np.abs(np.fft.fftshift(scipy.fft.fft(lines.astype(complex), workers=1), axes=1)))
    total, w = power.sum(), y.frequencies()
    if not 0 < total < math.inf:
        return 0.0

    is_plain_sum = isinstance(spec.method, IntegralMethod) and spec.method.route == "plain"
    if is_plain_sum and out.x.length <= period * (1 + 1e-6):
        # The plain sum also serves fields sampled below the Fourier rate, if they are compact at this angle.
        turns = (cos * x[:, None] + sin * w.points - out.x.middle) / period
        if power[np.abs(turns - np.rint(turns)) > 0.4].sum() < 0.01 * total:
            return 0.0

    # Power at u comes back at u ± period. That is harmless while it falls outside the window.
    reach = max(period - out.x.length / 2, 0)
    low, high = _solve(sin, cos * x - out.x.middle, reach if spec.out_grid else min(reach, out.x.length / 2))
    if spec.out_grid is None:
        band_low, band_high = _solve(cos, -sin * x, out.y.band)
        low, high = np.maximum(low, band_low), np.minimum(high, band_high)
    # The part of each frequency bin that lies within [low, high].
    bins = w.points
    inside = np.minimum(high[:, None], bins + w.step / 2) - np.maximum(low[:, None], bins - w.step / 2)
    return float(1 - (np.maximum(inside, 0) * power).sum() / (w.step * total))


def _solve(slope: float, offset: np.ndarray, limit: float) -> tuple[np.ndarray, np.ndarray]:
    """The interval of ω on which |slope·ω + offset| ≤ limit."""
    slope = math.copysign(max(abs(slope), 1e-100), slope)
    middle, half = -offset / slope, limit / abs(slope)
    return middle - half, middle + half
