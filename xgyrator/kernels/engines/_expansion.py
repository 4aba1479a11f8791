"""The expansion of one axis in discrete Hermite-Gaussians, at half the cost of a full matrix product.

Even coefficients depend only on g(x) + g(−x), and odd ones only on g(x) − g(−x), each on half of the samples.
"""

import numpy as np

from xgyrator.kernels._grid import Axis
from xgyrator.kernels._threads import Team
from xgyrator.kernels.hermite import _basis


class Expansion:
    """Acts along the first axis of complex arrays."""

    def __init__(self, axis: Axis, step: float, real: np.dtype) -> None:
        size, is_even = axis.size, _basis.orders(axis) % 2 == 0
        # Samples are taken in the direction that puts the one without a mirror image, if any, first.
        self._direction = -1 if _basis.is_mirrored(axis) else 1
        pairs = int(np.sum(~is_even))
        lone = int(size % 2 == 0 and is_even[-1])
        self._half, self._paired = slice(0, size - pairs), slice(lone, lone + pairs)
        self._mates = slice(size - 1, size - 1 - pairs, -1)
        self._even_orders, self._odd_orders = np.flatnonzero(is_even), slice(1, 2 * pairs, 2)
        basis = _basis.basis(axis, step)[:: self._direction]
        self._even = np.ascontiguousarray(basis[self._half, is_even], real)
        self._odd = np.ascontiguousarray(basis[self._paired, ~is_even], real)
        self.nbytes = self._even.nbytes + self._odd.nbytes

    def analyse(self, samples: np.ndarray, team: Team) -> np.ndarray:
        samples = samples[:: self._direction]
        sums = np.array(samples[self._half], order="C")
        differences = np.subtract(sums[self._paired], samples[self._mates], order="C")
        sums[self._paired] += samples[self._mates]
        coefficients = np.empty(samples.shape, samples.dtype)
        coefficients[self._even_orders] = _product(self._even.T, sums, team)
        coefficients[self._odd_orders] = _product(self._odd.T, differences, team)
        return coefficients

    def synthesise(self, coefficients: np.ndarray, team: Team) -> np.ndarray:
        even = _product(self._even, coefficients[self._even_orders], team)
        odd = _product(self._odd, coefficients[self._odd_orders], team)
        samples = np.empty(coefficients.shape, coefficients.dtype)
        np.subtract(even[self._paired], odd, out=samples[self._mates])
        samples[self._half] = even
        samples[self._paired] += odd
        return samples[:: self._direction]


def _product(matrix: np.ndarray, array: np.ndarray, team: Team) -> np.ndarray:
    """A real square matrix times the first axis of a complex array, as one real product."""
    if not array.size:
        return array
    columns = np.ascontiguousarray(array).reshape(len(array), -1).view(matrix.dtype)
    result = np.empty_like(columns)
    team.share(len(matrix), lambda rows: np.matmul(matrix[rows], columns, out=result[rows]))
    return result.view(array.dtype).reshape(array.shape)
