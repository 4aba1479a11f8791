"""The band-limited transform on any output points, with no wrap-around and no ghost copies.

A sampled integral repeats along u and v. Upsampling (plain route) or zero-padding (turned route) moves
the copies until none reaches the output points, and whatever lies beyond the field's span is set to zero.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from xgyrator.kernels._grid import Axis, Grid
from xgyrator.kernels._integrals import (
    FourierSum,
    by_chirp_z,
    by_fft,
    by_matrix,
    fourier_integral,
    gyrator_integral,
    turned_integral,
)
from xgyrator.kernels._steps import Chirp, Step, Sum
from xgyrator.kernels.methods._aliasing_model import AliasingModel, in_window
from xgyrator.kernels.methods._method import Method, Spec
from xgyrator.kernels.methods._uneven import onto_even_grid

#: A part of an upsampled strip has at most so many times the samples of a frame.
_PART_FRAMES = 4


@dataclass(frozen=True)
class Antialias(Method):
    """Used for antialias=True, and for `auto` with an out_grid. Its inverse is the transform at −α."""

    check = "antialiased"

    #: The method that the caller named.
    named: Method

    @property
    def requested(self) -> Method:
        return self.named

    def route_for(self, spec: Spec) -> str:
        (v, u), (y, x) = _periods_needed(spec), spec.grid
        sin, cos = math.sin(spec.angle), math.cos(spec.angle)
        # The factors by which the routes enlarge the frame, each multiplied by sin²α·cos²α.
        plain = max(u / (2 * y.band), abs(sin)) * max(v / (2 * x.band), abs(sin)) * cos**2
        turned = max(v / y.length, abs(cos)) * max(u / x.length, abs(cos)) * sin**2
        return "plain" if plain < turned else "turned"

    def branch(self, spec: Spec) -> None:
        """Both routes give the true values."""

    @property
    def inverts_exactly(self) -> bool:
        return False

    def aliasing_model(self, spec: Spec, plane: int) -> AliasingModel:
        return AliasingModel(copies=[in_window(spec.angle, self.result_grid(spec)[plane])], whole_copies=0.0)

    def steps(self, spec: Spec) -> list[Step]:
        if not spec.grid.is_even:
            even, steps = onto_even_grid(spec.grid)
            return [*steps, *self.steps(replace(spec, grid=even, out_grid=self.result_grid(spec)))]
        grid, out, alpha = spec.grid, self.result_grid(spec), spec.angle
        v, u = _periods_needed(spec)

        inside_v, inside_u = (
            (np.abs(axis.points - middle) <= half).astype(float)
            for axis, (middle, half) in zip(out, _spans(spec), strict=True)
        )
        window = Chirp(factors=(inside_v, inside_u))
        if self.route_for(spec) == "plain":
            sin = abs(math.sin(alpha))
            sizes = _enlarged(grid.y, u / (2 * grid.y.band * sin)), _enlarged(grid.x, v / (2 * grid.x.band * sin))
            source = Grid(*map(Axis.resampled, grid, sizes))
            parts = _parts(source, max(math.prod(grid.shape), math.prod(out.shape)))

            def term(index: int) -> list[Step]:
                upsampled = _upsampling(grid, source, parts[index])
                return [*upsampled, *gyrator_integral(alpha, parts[index], out, _by_fastest)]

            return [*term(0), window] if len(parts) == 1 else [Sum(len(parts), term), window]

        cos = abs(math.cos(alpha))
        shape = _enlarged(grid.y, v / (grid.y.length * cos)), _enlarged(grid.x, u / (grid.x.length * cos))
        return [*turned_integral(alpha, grid, shape, out, _by_fastest), window]


def _parts(source: Grid, frame: int) -> list[Grid]:
    """The upsampled grid, cut across its shorter side if it has many times the samples of a frame.

    The short side of a strip grows by the square root of the sides' ratio, and the plain route must store the result.
    The integral is a sum over those samples, so it can be taken part by part.
    """
    count = math.prod(source.shape) / (_PART_FRAMES * max(frame, 128**2))
    if count <= 2:
        return [source]
    short = min(source, key=lambda axis: axis.size)
    size = math.ceil(short.size / math.ceil(count))
    cuts = (
        Axis(min(size, short.size - i), short.step, short.start + i * short.step) for i in range(0, short.size, size)
    )
    return [Grid(cut, source.x) if short is source.y else Grid(source.y, cut) for cut in cuts]


def _upsampling(grid: Grid, fine: Grid, part: Grid) -> list[Step]:
    """Band-limited interpolation onto a part of a finer grid over the same window."""

    def summation(axis: int, rate: float, source: Axis, target: Axis) -> FourierSum:
        return (by_fft if target == fine[axis] else by_chirp_z)(axis, rate, source, target)

    spectrum = Grid(grid.y.frequencies(), grid.x.frequencies())
    return [*fourier_integral(1, grid, spectrum, by_fft), *fourier_integral(-1, spectrum, part, summation)]


def _spans(spec: Spec) -> list[tuple[float, float]]:
    """Middle and half-width of where the result can be non-zero: v = y·cos α + ωx·sin α, and likewise u."""
    sin, cos = math.sin(spec.angle), math.cos(spec.angle)
    return [
        (cos * axis.middle, abs(cos) * axis.length / 2 + abs(sin) * other.band)
        for axis, other in zip(spec.grid, spec.grid.swapped(), strict=True)
    ]


def _periods_needed(spec: Spec) -> list[float]:
    """Along v and u, how far apart the copies must be to miss every output point within the span."""
    return [
        half + min(half, abs(axis.middle - middle) + axis.length / 2)
        for axis, (middle, half) in zip(spec.out_grid or spec.grid, _spans(spec), strict=True)
    ]


def _enlarged(axis: Axis, factor: float) -> int:
    size = math.ceil(axis.size * factor - 1e-6)
    return axis.size if size <= axis.size else int(scipy.fft.next_fast_len(size))


def _by_fastest(axis: int, rate: float, source: Axis, target: Axis) -> FourierSum:
    return (by_chirp_z if target.uneven is None else by_matrix)(axis, rate, source, target)
