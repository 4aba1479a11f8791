"""The default method: CCC steps, each small enough that the sheared field stays within the band."""

import math
from dataclasses import dataclass

from xgyrator.kernels._grid import Axis
from xgyrator.kernels._integrals import by_fft, gyrator_integral
from xgyrator.kernels._steps import Reflect, Step
from xgyrator.kernels.methods._aliasing_model import Limit, in_window
from xgyrator.kernels.methods._ccc import ShearMethod, reflection, shear_limit, shears
from xgyrator.kernels.methods._method import TIE, Spec


@dataclass(frozen=True)
class Auto(ShearMethod):
    """Reflects to |α| ≤ π/2. Beyond π/4 it takes an exact quarter turn if it can, or two half steps."""

    label = "auto"
    takes_out_grid = True
    takes_uneven_output = True

    antialias: bool = False

    def route_for(self, spec: Spec) -> str:
        rest = min(abs(spec.angle), math.pi - abs(spec.angle))
        if rest <= TIE * math.pi / 4:
            return "single"
        y, x = spec.grid
        if y.size == x.size and abs(spec.grid.coarseness - 1) < 1e-12:
            return "quarter"
        # A step widens the spectrum by 1/cos(α/2). A fine grid has enough band for a step beyond π/4.
        window_per_band = max(y.length / x.band, x.length / y.band) / 2
        return "single" if window_per_band * math.cos(math.pi / 8) <= math.cos(rest / 2) else "halves"

    def branch(self, spec: Spec) -> tuple[str, bool]:
        route = self.route_for(spec)
        is_reflected = route != "quarter" and abs(spec.angle) > math.pi / 2
        return route, is_reflected

    def positive_steps(self, spec: Spec, alpha: float) -> list[Step]:
        grid, route = spec.grid, self.route_for(spec)
        if route == "quarter":
            turn = gyrator_integral(math.pi / 2, grid, grid, by_fft)
            return turn if alpha == math.pi / 2 else [*turn, *shears(alpha - math.pi / 2, grid, grid)]

        steps: list[Step] = []
        source = grid
        if alpha > math.pi / 2:
            steps, source, alpha = [Reflect()], reflection(grid), alpha - math.pi
        if route == "single":
            return [*steps, *shears(alpha, source, grid)]
        return [*steps, *shears(alpha / 2, source, source), *shears(alpha / 2, source, grid)]

    def limits(self, spec: Spec, start: float, own: Axis, band: float) -> list[Limit]:
        route, alpha = self.route_for(spec), abs(spec.angle)
        if route == "quarter":
            start, alpha = start + math.pi / 2, alpha - math.pi / 2
            return [in_window(start, own), shear_limit(start, alpha, band)] if alpha else []
        # A reflection mirrors the field and its window alike, so it does not change the limits.
        alpha -= math.pi * (alpha > math.pi / 2)
        if route == "single":
            return [shear_limit(start, alpha, band)]
        half = alpha / 2
        return [shear_limit(start, half, band), in_window(start + half, own), shear_limit(start + half, half, band)]
