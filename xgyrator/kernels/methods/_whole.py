"""The transform onto a grid that holds all that the samples can describe. It is true, and has an exact inverse.

The frame is padded, and then its spectrum, until the window and the band hold the field at every stage. Then it is
sheared. Padding keeps the norm and the shears are unitary, so the steps run backwards restore any input.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft

from xgyrator.kernels._grid import Axis, Grid
from xgyrator.kernels._integrals import by_fft, fourier_integral, gyrator_integral
from xgyrator.kernels._steps import Resize, Step
from xgyrator.kernels.methods._aliasing_model import AliasingModel
from xgyrator.kernels.methods._auto import Auto
from xgyrator.kernels.methods._ccc import shears
from xgyrator.kernels.methods._method import TIE, Method, Spec

#: Further samples along each axis, into which the ringing of a picture's edges spreads.
_MARGIN = 12


def _split(angle: float, is_turned: bool) -> tuple[int, list[float]]:
    """A number of quarter turns, which is odd if it `is_turned`, and the shears of up to 45° that follow."""
    turns = 2 * round((angle - is_turned * math.pi / 2) / math.pi) + is_turned
    rest = angle - turns * math.pi / 2
    return turns, [rest] if abs(rest) <= TIE * math.pi / 4 else [rest / 2] * 2


def _fast(size: float, is_odd: bool) -> int:
    """The next size that an FFT takes quickly."""
    found = scipy.fft.next_fast_len(math.ceil(min(size, 2**40) - 1e-6), real=not is_odd)
    while is_odd and not found % 2 and found < 2**20:
        found = scipy.fft.next_fast_len(found + 1)
    return found


def _sizes(grid: Grid, angles: Sequence[float], is_turned: bool) -> list[int]:
    """The samples along y and x after padding the frame, and along v and u after padding its spectrum too."""
    # How far the field reaches in position and in frequency, along (y, x).
    steps, counts = np.array([axis.step for axis in grid]), np.array(grid.shape)
    place, band = np.array([axis.length / 2 + abs(axis.middle) for axis in grid]), np.pi / steps
    a, b = (band[::-1], place[::-1]) if is_turned else (place, band)
    windows, bands = [a], [b]
    for angle in angles:
        for i, part in enumerate(parts := _split(angle, is_turned)[1]):
            before, after, rate = abs(i * part), abs(sum(parts[: i + 1])), math.tan(abs(part) / 2)
            sin, cos = math.sin(before), math.cos(before)
            bands.append(b * abs(cos - rate * sin) + a[::-1] * (sin + rate * cos))
            windows.append(a * math.cos(after) + b[::-1] * math.sin(after))
            bands.append(b * math.cos(after) + a[::-1] * math.sin(after))
    wide, fine = np.max(windows, axis=0), np.max(bands, axis=0)
    wide, fine = (fine[::-1], wide[::-1]) if is_turned else (wide, fine)

    margins = np.minimum(_MARGIN, counts // 8)
    # After a quarter turn, only an odd number of frequencies lies evenly about zero and on the result's samples.
    padded = np.array([_fast(size, is_turned) for size in 2 * wide / steps + margins])
    refined = np.array([_fast(size, False) for size in padded * fine / band + margins // 2])
    return [*padded.tolist(), *refined[:: -1 if is_turned else 1].tolist()]


def _symmetric(axis: Axis, size: int) -> Axis:
    """The frequencies of the padded axis. They lie evenly about zero, so a real picture stays real."""
    step = 2 * axis.band / size
    return Axis(size, step, -(size - 1) / 2 * step)


@dataclass(frozen=True)
class Whole(Method):
    """Used for out_grid="whole". Its record has the sizes, so an inverse never depends on how they were chosen."""

    label = "auto"
    takes_out_grid = True
    check = "whole"

    #: The four numbers of `_sizes`, and 1 if it begins with a quarter turn.
    whole: tuple[int, ...]

    @classmethod
    def holding(cls, grid: Grid, angles: Sequence[float]) -> "Whole":
        """The smallest that serves all these angles."""
        reduced = sorted({math.remainder(angle, math.tau) for angle in angles})
        plain, turned = (_sizes(grid, reduced, is_turned) for is_turned in (False, True))
        return cls((*plain, 0) if plain[2] * plain[3] < turned[2] * turned[3] else (*turned, 1))

    @property
    def requested(self) -> Method:
        return Auto()

    @property
    def options(self) -> dict[str, Any]:
        return {"antialias": False, "whole": list(self.whole)}

    def route_for(self, spec: Spec) -> str:
        return "turned" if self.whole[4] else "plain"

    def grid_for(self, grid: Grid) -> Grid:
        *padded, rows, columns, is_turned = self.whole
        if is_turned:
            steps = [axis.frequencies(size).step for axis, size in zip(grid, padded, strict=True)][::-1]
        else:
            steps = [axis.step * size / count for axis, size, count in zip(grid, padded, (rows, columns), strict=True)]
        return Grid(*map(Axis.centered, (rows, columns), steps))

    def aliasing_model(self, spec: Spec, plane: int) -> AliasingModel:
        return AliasingModel()

    def steps(self, spec: Spec) -> list[Step]:
        grid, out = spec.grid, self.grid_for(spec.grid)
        turns, parts = _split(spec.angle, bool(self.whole[4]))
        source = spectrum = Grid(*map(_symmetric, grid, self.whole))
        if turns % 2:
            quarter = spectrum.swapped()
            steps = gyrator_integral(turns * math.pi / 2, grid, quarter, by_fft)
            steps += [Resize(i, quarter[i].size, out[i].size) for i in (0, 1)]
            # The zeros were added at the end. The first shear moves the window so that they lie on both sides.
            source = Grid(*(Axis(new.size, new.step, old.start) for old, new in zip(quarter, out, strict=True)))
        else:
            # Two Fourier transforms of one sign make a half turn.
            steps = fourier_integral(1, grid, spectrum, by_fft) + fourier_integral(
                1 if turns else -1, spectrum, out, by_fft
            )
            source = out
        for part in parts:
            steps, source = steps + shears(part, source, out), out
        return steps
