"""Discrete Hermite-Gaussians: the eigenvectors of X² + K², with K the spectral derivative."""

import numpy as np
import scipy

from xgyrator._system import require_memory
from xgyrator._wording import keyword
from xgyrator.kernels._cache import cached
from xgyrator.kernels._grid import Axis
from xgyrator.kernels._threads import one_blas_thread


def zero_index(axis: Axis) -> float | None:
    """The index of coordinate zero, if that is the middle of the axis or a sample next to the middle."""
    index = -axis.start / axis.step
    nearest = round(2 * index) / 2
    allowed = (axis.size // 2, (axis.size - 1) / 2, (axis.size - 1) // 2)
    return nearest if abs(index - nearest) < 1e-6 and nearest in allowed else None


def is_mirrored(axis: Axis) -> bool:
    """Whether zero is at the sample before the middle, as on a descending axis that was reversed."""
    return zero_index(axis) == axis.size / 2 - 1


def orders(axis: Axis) -> np.ndarray:
    """The order of each basis vector.

    An even number of samples with one at zero holds an extra even vector and lacks an odd one. So the
    last has order n, not n − 1.
    """
    order = np.arange(axis.size)
    order[-1] += zero_index(axis) != (axis.size - 1) / 2
    return order


def basis(axis: Axis, step: float) -> np.ndarray:
    """Orthonormal columns that approximate h₀, h₁, … on this axis, taken to have the spacing `step`."""
    size, zero = axis.size, zero_index(axis)
    assert zero is not None
    require_memory(
        6 * 8 * size**2, f"A Hermite-Gaussian basis on {size} samples", f"Crop or bin, or use {keyword(method='auto')}."
    )
    if is_mirrored(axis):
        mirror = cached(("hermite", size, step, zero + 1), lambda: _solve(size, step, zero + 1))
        return mirror[::-1] * (-1.0) ** orders(axis)
    return cached(("hermite", size, step, zero), lambda: _solve(size, step, zero))


def _solve(size: int, step: float, zero: float) -> np.ndarray:
    index = np.arange(size)
    x = (index - zero) * step
    k = (index - zero) * 2 * np.pi / (size * step)

    def toeplitz_column(symbol: np.ndarray) -> np.ndarray:
        """The first column of F⁻¹·diag(symbol)·F."""
        return np.fft.ifft(symbol) * np.exp(-2j * np.pi * zero * index / size)

    energy = scipy.linalg.toeplitz(toeplitz_column(k**2).real) + np.diag(x**2)

    # High orders of opposite parity are nearly degenerate and would mix, so each parity is solved apart.
    partner = np.rint(2 * zero - index).astype(int) % size
    vectors = np.zeros((size, size))
    with one_blas_thread():
        for parity, sign in enumerate((1.0, -1.0)):
            own = index[index < partner] if parity else index[index <= partner]
            if own.size == 0:
                continue
            mate = partner[own]
            weight = np.where(own == mate, 0.5, np.sqrt(0.5))
            rows = energy[own] + sign * energy[mate]
            _, half = np.linalg.eigh((rows[:, own] + sign * rows[:, mate]) * np.outer(weight, weight))
            columns = np.minimum(2 * np.arange(own.size) + parity, size - 1)
            vectors[np.ix_(own, columns)] += weight[:, None] * half
            vectors[np.ix_(mate, columns)] += sign * weight[:, None] * half

        # LAPACK's signs vary between machines. Make h₀ and each ⟨hₖ, (x − d/dx)·hₖ₋₁⟩ positive. Without
        # the derivative, that product would be too near zero at high orders to decide anything.
        slope = toeplitz_column(1j * k).real
        raised = x[:, None] * vectors - scipy.linalg.toeplitz(slope, -slope) @ vectors
    overlaps = np.concatenate([[vectors[:, 0].sum()], np.einsum("ik,ik->k", vectors[:, 1:], raised[:, :-1])])
    vectors *= np.cumprod(np.where(overlaps < 0, -1.0, 1.0))
    vectors.flags.writeable = False
    return vectors
