"""Checks of what is given as an intensity."""

import numpy as np
import xarray as xr

from xgyrator.errors import GyratorError

CUT_OFF = (
    "The beam reaches the edge of the frame, so the sensor cuts it off, or a background has not been removed. "
    "Its width and M² may be wrong. Use xg.beam.prepare on raw frames, centre the beam, or make it smaller."
)


def require_real(frames: xr.DataArray) -> None:
    if frames.dtype.kind == "c":
        raise GyratorError("These frames are complex, and a camera's intensities are real. Pass abs(field)**2.")


def require_light(frame: np.ndarray, name: str) -> None:
    """NaN means not measured, and noise may lie below zero."""
    values = frame[np.isfinite(frame)]
    light, below = values[values > 0].sum(dtype=float), -values[values < 0].sum(dtype=float)
    if below > 0.8 * light and below > 0:
        raise GyratorError(
            f"{name} is mostly negative, so it is not an intensity. Check that it is not an amplitude, a phase or a "
            "logarithm, and that the dark frame was not too bright."
        )
    if not light > 0 or values.min() == values.max():
        raise GyratorError(f"{name} is empty: it holds no beam. Leave it out, together with its angle or distance.")


def is_cut_off(frame: np.ndarray) -> bool:
    """Whether a stretch of the edge has over 3% of the peak."""
    frame = np.nan_to_num(frame, nan=0)
    edges = (frame[0], frame[-1], frame[:, 0], frame[:, -1])
    smooth = (np.convolve(edge, np.ones(width := max(1, len(edge) // 16)) / width, "valid") for edge in edges)
    return max(edge.max() for edge in smooth) > 0.03 * frame.max()
