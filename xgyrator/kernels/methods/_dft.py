"""DGT-DFT: the sampled integral as one FFT, on the output grid that this forces."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from xgyrator.kernels._grid import Axis, Grid
from xgyrator.kernels._integrals import by_fft, gyrator_integral, turned_integral
from xgyrator.kernels._steps import Step
from xgyrator.kernels.methods._method import IntegralMethod, Method, Spec


@dataclass(frozen=True)
class Dft(IntegralMethod):
    """Plain: Δu = 2π|sin α|/(ny·Δy), and the frame's sides swap. Turned: Δu = |cos α|·Δx."""

    label = "dft"
    keeps_grid = False

    #: Zero-pad to a square, so that both routes give one shape within a sweep.
    square: bool = False

    def checked_at(self, spec: Spec, angles: Sequence[float]) -> Method:
        super().checked_at(spec, angles)
        return self.serving([spec.at(angle) for angle in angles])

    def serving(self, specs: Sequence[Spec]) -> Method:
        shapes = {self.result_grid(spec).shape for spec in specs}
        return replace(self, square=True) if len(shapes) > 1 else self

    def coarseness(self, grid: Grid) -> float:
        """The window is one period, so the better route is the one whose window has the larger area."""
        return grid.coarseness

    def result_grid(self, spec: Spec) -> Grid:
        y, x = spec.grid
        ny, nx = self._padded(spec)
        sin, cos = math.sin(spec.angle), math.cos(spec.angle)
        if self.route_for(spec) == "plain":
            v = nx, 2 * x.band * abs(sin) / nx
            u = ny, 2 * y.band * abs(sin) / ny
        else:
            v = ny, y.step * abs(cos)
            u = nx, x.step * abs(cos)
        return Grid(Axis.centered(*v, cos * y.center), Axis.centered(*u, cos * x.center))

    def steps(self, spec: Spec) -> list[Step]:
        """The paper's equations (27) to (29)."""
        out = self.result_grid(spec)
        if self.route_for(spec) == "plain":
            return gyrator_integral(spec.angle, spec.grid, out, by_fft)
        return turned_integral(spec.angle, spec.grid, self._padded(spec), out, by_fft)

    def _padded(self, spec: Spec) -> tuple[int, int]:
        side = max(spec.grid.shape)
        return (side, side) if self.square else spec.grid.shape
