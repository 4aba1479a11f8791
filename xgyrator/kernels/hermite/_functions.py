"""The continuous Hermite functions."""

import math
from collections.abc import Iterator

import numpy as np


def hermite_functions(order: int, x: np.ndarray) -> Iterator[np.ndarray]:
    """h₀(x) to h_order(x), which are the paper's equation (50), by a recurrence that keeps them normalised."""
    previous, current = np.zeros_like(x), np.exp(-(x**2) / 2) / math.pi**0.25
    for k in range(order + 1):
        yield current
        previous, current = current, math.sqrt(2 / (k + 1)) * x * current - math.sqrt(k / (k + 1)) * previous
