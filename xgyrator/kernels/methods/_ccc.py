"""DGT-CCC: the transform as a circular chirp convolution, on the input's grid."""

import functools
import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from xgyrator.kernels._grid import Axis, Grid
from xgyrator.kernels._steps import Chirp, Fft, Reflect, Step, chirp, inverted
from xgyrator.kernels.methods._aliasing_model import AliasingModel, Limit, in_band
from xgyrator.kernels.methods._method import TIE, Method, RoutedMethod, Spec


@functools.lru_cache(maxsize=16)
def _frequencies(axis: Axis) -> np.ndarray:
    """In the order of an FFT. A sweep asks for them at every angle."""
    return np.fft.ifftshift(axis.frequencies().points)


def shears(alpha: float, source: Grid, target: Grid) -> list[Step]:
    """G = C·F⁻¹·exp(−j·ωx·ωy·sin α)·F·C·g, with C = exp(−j·xy·tan(α/2)): the paper's equations (38) to (42).

    The grids differ by a shift at most, which is a linear phase between the two FFTs.
    """
    wy, wx = (_frequencies(axis) for axis in source)
    shift_y, shift_x = (
        None if new.start == old.start else np.exp(1j * w * (new.start - old.start))
        for w, old, new in zip((wy, wx), source, target, strict=True)
    )
    first = chirp(-math.tan(alpha / 2), source)
    return [
        first,
        Fft(1, -1),
        Fft(0, -1),
        Chirp(-math.sin(alpha), (wy, wx), (shift_y, shift_x)),
        Fft(0, 1),
        Fft(1, 1),
        first if target is source else chirp(first.rate, target),
    ]


def shear_limit(start: float, alpha: float, band: float) -> Limit:
    """The first chirp of `shears` must leave the field within the band. No FFT follows the last, so that is free."""
    return in_band(start, band, -math.tan(alpha / 2))


def reflection(grid: Grid) -> Grid:
    """Where g(−x, −y) is sampled."""
    return Grid(grid.y.reflected(), grid.x.reflected())


class ShearMethod(Method):
    """A unitary method. Negative angles run the steps backwards, so −α is the exact inverse of α."""

    @abstractmethod
    def positive_steps(self, spec: Spec, alpha: float) -> list[Step]:
        """The steps for alpha = |α|, within [0, π]."""

    def limits(self, spec: Spec, start: float, own: Axis, band: float) -> list[Limit] | None:
        """The limits of those steps, for a field that has been transformed by the angle `start` before them."""
        return None

    def aliasing_model(self, spec: Spec, plane: int) -> AliasingModel:
        # A negative angle runs the steps backwards, so the limits are those of a field that starts at that angle.
        limits = self.limits(spec, min(spec.angle, 0.0), spec.grid[plane], spec.grid[1 - plane].band)
        return super().aliasing_model(spec, plane) if limits is None else AliasingModel(limits)

    def steps(self, spec: Spec) -> list[Step]:
        steps = self.positive_steps(spec, abs(spec.angle))
        return inverted(steps) if spec.angle < 0 else steps


@dataclass(frozen=True)
class Ccc(RoutedMethod, ShearMethod):
    """Singular at odd multiples of π. The turned route reflects the field and uses α − π: equation (49)."""

    label = "ccc"

    def prefers_plain(self, spec: Spec) -> bool:
        return abs(spec.angle) <= TIE * math.pi / 2

    def divisor(self, angle: float) -> float:
        return math.cos(angle / 2) if self.route == "plain" else math.sin(angle / 2)

    def positive_steps(self, spec: Spec, alpha: float) -> list[Step]:
        if self.route_for(spec) == "plain":
            return shears(alpha, spec.grid, spec.grid)
        return [Reflect(), *shears(alpha - math.pi, reflection(spec.grid), spec.grid)]

    def limits(self, spec: Spec, start: float, own: Axis, band: float) -> list[Limit]:
        return [shear_limit(start, abs(spec.angle) - math.pi * (self.route_for(spec) != "plain"), band)]
