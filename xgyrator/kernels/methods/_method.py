"""What every method and every kernel provides."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xgyrator.errors import GyratorError
from xgyrator.kernels._grid import Grid, Spec
from xgyrator.kernels.engines._kernel import Kernel

#: Decides ties between routes, so that the last bit of a sine cannot. Stored results depend on it.
TIE = 1 + 1e-9


class Method(ABC):
    """An algorithm. The attributes say which requests it accepts, and `build` makes its kernel."""

    #: Whether the caller may choose route="plain" or "turned".
    has_routes = True
    #: Whether the result lies on the input's grid, unless out_grid is given.
    keeps_grid = True
    takes_out_grid = False
    takes_antialias = False
    takes_full = False
    takes_uneven_input = False
    takes_uneven_output = False

    def check(self, spec: Spec) -> None:  # noqa: B027
        """Refuse what only this method cannot do."""

    @abstractmethod
    def route(self, spec: Spec) -> str:
        """The name of the route that it takes."""

    @abstractmethod
    def build(self, spec: Spec, inverse: bool) -> Kernel:
        """The kernel of the transform, or of its inverse."""

    def out_grid(self, spec: Spec) -> Grid:
        return spec.out_grid or spec.grid

    def periods(self, spec: Spec) -> tuple[float, float] | None:
        """The distances along v and u at which the result repeats, or None if it never does."""
        out = self.out_grid(spec)
        return out.y.length, out.x.length

    def sweep(self, spec: Spec, angles: Sequence[float], frames: np.ndarray, out: np.ndarray, workers: int) -> None:
        """Fill out[i] with the frames at angles[i]. The kernels are used once, so they skip the cache."""
        for angle, target in zip(angles, out, strict=True):
            self.build(replace(spec, alpha=angle), False).run(frames, target, workers)


class IntegralMethod(Method):
    """A method that samples the defining integral, which is singular at multiples of π.

    Its turned route takes a quarter turn by FFT, and then the integral at α − π/2.
    """

    def route(self, spec: Spec) -> str:
        if spec.route != "auto":
            return spec.route
        sin, cos = abs(math.sin(spec.angle)), abs(math.cos(spec.angle))
        return "plain" if sin * TIE >= self.coarseness(spec.grid) * cos else "turned"

    def coarseness(self, grid: Grid) -> float:
        """The |tan α| at which both routes alias alike. Copies crowd most along the frame's longer side."""
        return max(grid.shape) * grid.y.step * grid.x.step / math.tau

    def check(self, spec: Spec) -> None:
        if spec.route != "auto":
            divisor = math.sin if spec.route == "plain" else math.cos
            refuse_singular(spec, divisor(spec.angle))

    def periods(self, spec: Spec) -> tuple[float, float] | None:
        y, x = spec.grid
        if self.route(spec) == "plain":
            sin = abs(math.sin(spec.angle))
            return 2 * x.band * sin, 2 * y.band * sin
        cos = abs(math.cos(spec.angle))
        return y.length * cos, x.length * cos


def refuse_singular(spec: Spec, divisor: float) -> None:
    if abs(divisor) < 1e-12:
        raise GyratorError(
            f'The {spec.route} route of method="{spec.method}" is singular at alpha = {spec.alpha:.6g} rad. '
            'Pass route="auto", which goes round the singular angles.'
        )


def backwards(spec: Spec) -> Spec:
    """The transform at −α from the output grid onto the input's."""
    return replace(spec, alpha=-spec.alpha, grid=spec.out_grid or spec.grid, out_grid=spec.grid)
