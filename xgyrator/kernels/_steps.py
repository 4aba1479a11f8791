"""The operators that the FFT and matrix methods are written in.

A method describes itself as a list of steps. Steps hold vectors at most, so lists of them are cheap to
build, join and invert. `Chain` turns a list into tables and runs it. Axis 0 is a frame's rows.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xgyrator.kernels._grid import Grid

Factor = np.ndarray | None


@dataclass(frozen=True, eq=False)
class Chirp:
    """Multiply by exp(j·rate·y·x)·factors[0][row]·factors[1][column], with (y, x) = points."""

    rate: float = 0.0
    points: tuple[np.ndarray, np.ndarray] | None = None
    factors: tuple[Factor, Factor] = (None, None)

    def then(self, other: "Chirp") -> "Chirp":
        """This step and the next as one table. Neighbouring steps lie on the same points."""
        fy, fx = (
            b if a is None else a if b is None else a * b for a, b in zip(self.factors, other.factors, strict=True)
        )
        return Chirp(self.rate + other.rate, self.points or other.points, (fy, fx))

    def mirrored(self) -> "Chirp":
        return Chirp(self.rate, self.points and self.points[::-1], self.factors[::-1])


@dataclass(frozen=True)
class Fft:
    """The unitary FFT along one axis, with kernel exp(sign·2πj·pn/N)."""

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


@dataclass(frozen=True)
class Gain:
    """Multiply by a number."""

    value: float


@dataclass(frozen=True)
class Reflect:
    """Reverse the order of the samples along some axes. Only as the first or the last step."""

    axes: tuple[int, ...] = (0, 1)


@dataclass(frozen=True)
class Transpose:
    """Exchange the axes."""


@dataclass(frozen=True, eq=False)
class Sum:
    """Apply each of the lists term(0) … term(count − 1) to the frame, and add up their results."""

    count: int
    term: Callable[[int], list["Step"]]


Step = Chirp | Fft | Resize | Matrix | Gain | Reflect | Transpose | Sum


def chirp(rate: float, grid: Grid) -> Chirp:
    """exp(j·rate·x·y) at the true coordinates of a grid."""
    return Chirp(rate, (grid.y.points, grid.x.points))


def along(axis: int, factor: np.ndarray) -> Chirp:
    """A factor that varies along one axis."""
    return Chirp(factors=(None, factor) if axis else (factor, None))


def inverted(steps: Sequence[Step]) -> list[Step]:
    """The steps that undo `steps`."""
    return [_inverse(step) for step in reversed(steps)]


def _inverse(step: Step) -> Step:
    match step:
        case Chirp(rate, points, factors):
            fy, fx = (None if factor is None else 1 / factor for factor in factors)
            return Chirp(-rate, points, (fy, fx))
        case Fft(axis, sign):
            return Fft(axis, -sign)
        case Resize(axis, old, new):
            return Resize(axis, new, old)
        case Gain(value):
            return Gain(1 / value)
        case Matrix() | Sum():
            raise TypeError(f"A {type(step).__name__} step has no exact inverse.")
    return step


def mirrored(step: Step) -> Step:
    """The same step, for a frame whose axes are exchanged."""
    if isinstance(step, Chirp):
        return step.mirrored()
    if isinstance(step, Fft | Resize | Matrix):
        return replace(step, axis=1 - step.axis)
    return step
