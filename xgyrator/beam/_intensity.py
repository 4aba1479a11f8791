"""The checks and the moments of an intensity."""

import math

import numpy as np
import xarray as xr

from xgyrator.errors import GyratorError
from xgyrator.kernels._grid import Grid

CUT_OFF = (
    "The beam reaches the edge of the frame, so the sensor cuts it off, or a background has not been removed. "
    "Its width and M² may be wrong. Use xg.beam.prepare on raw frames, centre the beam, or make it smaller."
)


def require_real(frames: xr.DataArray) -> None:
    if frames.dtype.kind == "c":
        raise GyratorError("These frames are complex, and a camera's intensities are real. Pass abs(field)**2.")


def require_positive(frame: np.ndarray, name: str, ratio: float) -> None:
    """The negative values may add up to `ratio` times the positive ones, because noise may lie below zero."""
    values = frame[np.isfinite(frame)]
    if -values[values < 0].sum(dtype=float) > ratio * values[values > 0].sum(dtype=float):
        raise GyratorError(
            f"{name} is mostly negative, so it is not an intensity. Check that it is not an amplitude, a phase or a "
            "logarithm, and that the dark frame was not too bright."
        )


def require_light(frame: np.ndarray, name: str) -> None:
    """NaN means not measured."""
    require_positive(frame, name, 0.8)
    values = frame[np.isfinite(frame)]
    if not (values > 0).any() or values.min() == values.max():
        raise GyratorError(f"{name} is empty: it holds no beam. Leave it out, together with its angle or distance.")


def moments(frame: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the covariance of (y, x), with the frame as their weight."""
    shares = frame / frame.sum()
    rows, columns = shares.sum(axis=1), shares.sum(axis=0)
    mean = np.array([rows @ grid.y.points, columns @ grid.x.points])
    y, x = grid.y.points - mean[0], grid.x.points - mean[1]
    return mean, np.array([[rows @ y**2, y @ shares @ x], [y @ shares @ x, columns @ x**2]])


def is_cut_off(frame: np.ndarray) -> bool:
    """Whether a stretch of the edge has over 3% of the peak."""
    frame = np.nan_to_num(frame, nan=0)
    edges = (frame[0], frame[-1], frame[:, 0], frame[:, -1])
    smooth = (np.convolve(edge, np.ones(width := max(1, len(edge) // 16)) / width, "valid") for edge in edges)
    return max(edge.max() for edge in smooth) > 0.03 * frame.max()


def diameter_error(light: np.ndarray, aperture: np.ndarray, noise: float, level_error: float) -> float:
    """A change δ of the pixel at x changes the variance s² by δ·(x² − s²)/power, and a diameter by half that share."""
    errors, power = [], light.sum()
    for axis in (0, 1):
        profile, counts, x = light.sum(axis=1 - axis), aperture.sum(axis=1 - axis), np.arange(light.shape[axis])
        squares = (x - profile @ x / power) ** 2
        variance = profile @ squares / power
        lever = squares - variance
        change = math.hypot(noise * math.sqrt(counts @ lever**2), level_error * (counts @ lever))
        errors.append(change / (2 * power * variance) if variance > 0 else math.inf)
    return float(max(errors))
