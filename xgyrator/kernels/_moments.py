"""The first and second moments of a field in position and frequency."""

import numpy as np
import scipy.fft

from xgyrator.kernels._grid import Grid


def moments(frame: np.ndarray, grid: Grid) -> tuple[float, np.ndarray, np.ndarray]:
    """Σ|g|², and the mean and the covariance of (y, x, ωy, ωx). Both are NaN for a dark frame."""
    peak = float(np.abs(frame).max())
    if not 0 < peak < np.inf:
        return peak, np.full(4, np.nan), np.full((4, 4), np.nan)
    frame = frame.astype(complex) / peak
    power = np.vdot(frame, frame).real
    images = [frame * (grid.y.points - grid.y.middle)[:, None], frame * (grid.x.points - grid.x.middle)]
    for axis, shape in ((0, (-1, 1)), (1, (1, -1))):
        frequencies = scipy.fft.ifftshift(grid[axis].frequencies().points).reshape(shape)
        images.append(scipy.fft.ifft(scipy.fft.fft(frame, axis=axis) * frequencies, axis=axis, overwrite_x=True))
    mean = np.array([np.vdot(frame, image).real for image in images]) / power
    for image, value in zip(images, mean, strict=True):
        image -= value * frame
    covariance = np.array([[np.vdot(a, b).real for b in images] for a in images]) / power
    return power * peak**2, mean + np.array([grid.y.middle, grid.x.middle, 0, 0]), covariance
