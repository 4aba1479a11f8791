"""Takes unevenly spaced samples onto an even grid, by splines."""

import functools

import numpy as np

from xgyrator.kernels._grid import Axis, Grid
from xgyrator.kernels._steps import Matrix, Step

DEGREE = 7
#: The even grid has at most this many times the samples.
_MAX_GROWTH = 4


def even_axis(axis: Axis) -> Axis:
    """The same span, at the usual spacing or, where a good part of it is sampled more finely, at that."""
    if axis.uneven is None:
        return axis
    steps = np.diff(axis.uneven)
    usual, fine = np.quantile(steps, [0.5, 0.1])
    size = min(round(steps.sum() / (fine if fine < 0.7 * usual else usual)) + 1, _MAX_GROWTH * axis.size)
    return Axis(size, float(steps.sum()) / (size - 1), axis.start)


def interpolated(axis: Axis, values: np.ndarray, degree: int = DEGREE) -> np.ndarray:
    """Values along their first axis, on `even_axis(axis)`."""
    from scipy.interpolate import make_interp_spline

    # With too few samples the spline is one polynomial. Older SciPy needs its knots if its degree is even.
    knots = np.repeat(axis.points[[0, -1]], axis.size) if degree >= axis.size else None
    return make_interp_spline(axis.points, values, min(degree, axis.size - 1), knots)(even_axis(axis).points)


def onto_even_grid(grid: Grid) -> tuple[Grid, list[Step]]:
    even = Grid(*map(even_axis, grid))
    products: list[Step] = [
        Matrix(i, old.size, new.size, functools.partial(_matrix, old))
        for i, (old, new) in enumerate(zip(grid, even, strict=True))
        if old.uneven is not None
    ]
    return even, products


def _matrix(axis: Axis) -> np.ndarray:
    return interpolated(axis, np.eye(axis.size))
