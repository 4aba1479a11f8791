"""The sampled Fourier and gyrator integrals as lists of steps, with three ways to take their sums."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.fft

from xgyrator.kernels._chirp import fill_chirp
from xgyrator.kernels._grid import Axis, Grid
from xgyrator.kernels._steps import Chirp, Factor, Fft, Gain, Matrix, Resize, Step, Transpose, along, chirp


@dataclass(frozen=True, eq=False)
class FourierSum:
    """One way to compute Σₙ exp(−j·rate·uₚ·yₙ)·gₙ along an axis: a factor, some steps, a factor."""

    before: Factor
    steps: list[Step]
    after: Factor


#: Makes a FourierSum from the array axis, the rate, the source axis y and the target axis u.
Summation = Callable[[int, float, Axis, Axis], FourierSum]


def by_fft(axis: int, rate: float, source: Axis, target: Axis) -> FourierSum:
    """The sum as one FFT. It needs |rate|·Δu·Δy = 2π/N, for N target points and no more source points."""
    # With y = y₀ + n·Δy and u = u₀ + p·Δu, only the product p·n does not separate.
    before = np.exp(-1j * rate * target.start * source.points)
    after = np.exp(-1j * rate * source.start * target.step * np.arange(target.size))
    fft = Fft(axis, -1 if rate > 0 else 1)
    return FourierSum(before, [Resize(axis, source.size, target.size), fft, Gain(math.sqrt(target.size))], after)


def by_chirp_z(axis: int, rate: float, source: Axis, target: Axis, full: bool = False) -> FourierSum:
    """The sum as a convolution, from p·n = (p² + n² − (p − n)²)/2, as in the paper's equation (16).

    With `full`, `target` includes the source.size − 1 extra points at each end that the whole
    convolution has. The chirp is cut off there, so they are needed for the inverse but are not transform values.
    """
    extra = source.size - 1
    n = np.arange(source.size) - source.size // 2
    p = np.arange(target.size) - target.size // 2
    exact = p[extra:-extra] if full else p
    w = rate * source.step * target.step
    kernel = np.exp(0.5j * w * np.arange(exact[0] - n[-1], exact[-1] - n[0] + 1) ** 2)

    length = scipy.fft.next_fast_len(target.size if full else kernel.size)
    padded = np.pad(kernel, (0, length - kernel.size))
    spectrum = scipy.fft.fft(padded if full else np.roll(padded, -extra), workers=1)
    before = np.exp(-1j * (rate * target.center * source.points + 0.5 * w * n**2))
    convolution = Fft(axis, -1), along(axis, spectrum), Fft(axis, 1)
    after = np.exp(-1j * (rate * source.center * target.step * p + 0.5 * w * p**2))
    steps: list[Step] = [Resize(axis, source.size, length), *convolution, Resize(axis, length, target.size)]
    return FourierSum(before, steps, after)


def by_matrix(axis: int, rate: float, source: Axis, target: Axis) -> FourierSum:
    """The sum as a matrix product. Uneven samples are weighted by the length that each stands for."""

    def make() -> np.ndarray:
        matrix = np.empty((target.size, source.size), complex)
        fill_chirp(matrix, -rate, target.points, source.points, source.weights / source.step)
        return matrix

    return FourierSum(None, [Matrix(axis, source.size, target.size, make)], None)


def fourier_integral(rate: float, source: Grid, target: Grid, summation: Summation) -> list[Step]:
    """|rate|/2π ∬ exp(−j·rate·(y·y′ + x·x′))·g dx dy, with rows going to rows and columns to columns."""
    y, x = (summation(axis, rate, source[axis], target[axis]) for axis in (0, 1))
    return [
        Chirp(factors=(y.before, x.before)),
        *x.steps,
        *y.steps,
        Chirp(factors=(y.after, x.after)),
        Gain(abs(rate) * source.y.step * source.x.step / math.tau),
    ]


def gyrator_integral(alpha: float, source: Grid, target: Grid, summation: Summation) -> list[Step]:
    """The paper's equation (1), sampled: a chirp, a scaled Fourier transform, a transpose and a chirp.

    G(u, v) = exp(j·uv·cot α)·|csc α|/2π ∬ exp(−j·(uy + vx)·csc α)·exp(j·xy·cot α)·g(x, y) dx dy
    """
    sin, cos = math.sin(alpha), math.cos(alpha)
    return [
        chirp(cos / sin, source),
        *fourier_integral(1 / sin, source, target.swapped(), summation),
        Transpose(),
        chirp(cos / sin, target),
    ]


def turned_integral(alpha: float, source: Grid, padded: tuple[int, int], target: Grid, sums: Summation) -> list[Step]:
    """The transform at π/2 of the zero-padded frame, and then the integral at α − π/2: the paper's equation (48)."""
    quarter = Grid(source.x.frequencies(padded[1]), source.y.frequencies(padded[0]))
    first = gyrator_integral(math.pi / 2, source, quarter, by_fft if source.is_even else by_matrix)
    return [*first, *gyrator_integral(alpha - math.pi / 2, quarter, target, sums)]
