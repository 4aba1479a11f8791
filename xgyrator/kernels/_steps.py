"""The linear operators that every transform is written in.

A method describes a transform as a list of steps, and an engine runs that list. The inverse and the adjoint are derived
from it. Steps hold vectors at most, so lists are cheap to build and to join. Axis 0 runs down a frame's rows.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xgyrator.kernels._grid import Axis, Grid

Factor = np.ndarray | None


@dataclass(frozen=True, eq=False)
class Chirp:
    """Multiply by exp(j·rate·y·x)·factors[0][row]·factors[1][column], with (y, x) = points."""

    rate: float = 0.0
    points: tuple[np.ndarray, np.ndarray] | None = None
    factors: tuple[Factor, Factor] = (None, None)

    def then(self, other: "Chirp") -> "Chirp":
        """The product of this chirp and the next, which lies on the same points."""
        fy, fx = (
            b if a is None else a if b is None else a * b for a, b in zip(self.factors, other.factors, strict=True)
        )
        return Chirp(self.rate + other.rate, self.points or other.points, (fy, fx))

    def mirrored(self) -> "Chirp":
        return Chirp(self.rate, self.points and self.points[::-1], self.factors[::-1])


@dataclass(frozen=True)
class Fft:
    """The unitary FFT along one axis, with the kernel exp(sign·2πj·pn/N)."""

    axis: int
    sign: int


@dataclass(frozen=True)
class Resize:
    """Zero-pad or crop the end of one axis."""

    axis: int
    old: int
    new: int


@dataclass(frozen=True, eq=False)
class Matrix:
    """Apply the (new, old) matrix that `make` returns along one axis."""

    axis: int
    old: int
    new: int
    make: Callable[[], np.ndarray]
    is_unitary: bool = False


@dataclass(frozen=True)
class Gain:
    """Multiply by a real number."""

    value: float


@dataclass(frozen=True)
class Reflect:
    """Reverse the order of the samples along some axes. It must be the first or the last step."""

    axes: tuple[int, ...] = (0, 1)


@dataclass(frozen=True)
class Transpose:
    """Exchange the axes."""


@dataclass(frozen=True, eq=False)
class Mask:
    """Multiply by zero wherever the frame that `make` returns is True. It must be the first or the last step."""

    #: Given a pair of slices, it returns only that part of the frame.
    make: Callable[..., np.ndarray]


@dataclass(frozen=True, eq=False)
class Table:
    """Multiply by the frame of this shape that `make` returns."""

    shape: tuple[int, int]
    make: Callable[[], np.ndarray]


@dataclass(frozen=True, eq=False)
class Sum:
    """Apply each of the lists term(0) … term(count − 1) to the frame, and add up their results."""

    count: int
    term: Callable[[int], list["Step"]]


@dataclass(frozen=True)
class Expand:
    """Take samples to their coefficients in the discrete Hermite-Gaussians of both axes, or take those back."""

    axes: tuple[Axis, Axis]
    #: The spacing that each axis's basis is made for.
    spacings: tuple[float, float]
    is_backwards: bool = False


@dataclass(frozen=True)
class Rotate:
    """Mix the coefficients of each total order by Wigner's D matrix. It must stand between two `Expand` steps."""

    angle: float


Step = Chirp | Fft | Resize | Matrix | Gain | Reflect | Transpose | Mask | Table | Sum | Expand | Rotate


def chirp(rate: float, grid: Grid) -> Chirp:
    """exp(j·rate·x·y) at the coordinates of a grid."""
    return Chirp(rate, (grid.y.points, grid.x.points))


def along(axis: int, factor: np.ndarray) -> Chirp:
    """A factor that varies along one axis."""
    return Chirp(factors=(None, factor) if axis else (factor, None))


def adjoint(steps: Sequence[Step]) -> list[Step]:
    """The conjugate transpose of a list: the adjoints of its steps, in reverse order."""
    return [_adjoint(step) for step in reversed(steps)]


def _adjoint(step: Step) -> Step:
    match step:
        case Chirp(rate, points, (fy, fx)):
            return Chirp(-rate, points, (None if fy is None else fy.conj(), None if fx is None else fx.conj()))
        case Fft(axis, sign):
            return Fft(axis, -sign)
        case Resize(axis, old, new):
            return Resize(axis, new, old)
        case Matrix(axis, old, new, make, is_unitary):
            return Matrix(axis, new, old, lambda: np.conjugate(matrix := make(), out=matrix).T, is_unitary)
        case Table(shape, make):
            return Table(shape, lambda: make().conj())
        case Sum(count, term):
            return Sum(count, lambda index: adjoint(term(index)))
        case Expand(axes, spacings, is_backwards):
            return Expand(axes, spacings, not is_backwards)
        case Rotate(angle):
            return Rotate(-angle)
    return step


def inverted(steps: Sequence[Step]) -> list[Step]:
    """The steps that undo `steps`. The inverse of a unitary step, and of zero-padding, is its adjoint."""
    return [_inverse(step) for step in reversed(steps)]


def _inverse(step: Step) -> Step:
    match step:
        case Chirp(rate, points, (fy, fx)):
            with np.errstate(divide="ignore", invalid="ignore"):
                return Chirp(-rate, points, (None if fy is None else 1 / fy, None if fx is None else 1 / fx))
        case Gain(value):
            return Gain(1 / value)
        case Matrix(is_unitary=False) | Mask() | Table() | Sum():
            raise TypeError(f"This {type(step).__name__} step has no exact inverse.")
    return _adjoint(step)


def mirrored(step: Step) -> Step:
    """The same step, for a frame whose axes are exchanged."""
    if isinstance(step, Chirp):
        return step.mirrored()
    return replace(step, axis=1 - step.axis) if isinstance(step, Fft | Resize | Matrix) else step
