"""DGT-DHGF: expand in discrete Hermite-Gaussians, rotate each total order, and sum up again."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from xgyrator._wording import keyword
from xgyrator.errors import GyratorError
from xgyrator.kernels._grid import Grid
from xgyrator.kernels._steps import Expand, Rotate, Step, adjoint
from xgyrator.kernels.hermite import _basis
from xgyrator.kernels.methods._aliasing_model import AliasingModel, Limit
from xgyrator.kernels.methods._method import Method, Spec

#: A field within this share of the window and of the band has only orders that the discrete basis represents well.
SAFE = 0.55


def _spacings(grid: Grid, q: float) -> tuple[float, float]:
    """Only the product Δx·Δy matters to the transform, so each axis's basis takes the spacing that suits its size."""
    return math.sqrt(q * math.tau / grid.y.size), math.sqrt(q * math.tau / grid.x.size)


class HermiteMethod(Method):
    """A method on the Hermite-Gaussian basis, which has no singular angle and is symmetric about the axis."""

    def route_for(self, spec: Spec) -> str:
        return "plain"

    def aliasing_model(self, spec: Spec, plane: int) -> AliasingModel:
        """An octagon in each plane, within which the discrete basis matches the continuous Hermite functions."""
        q = spec.grid.coarseness
        own, other = (spec.grid[i].step / _spacings(spec.grid, q)[i] for i in (plane, 1 - plane))
        radius = SAFE * math.sqrt(math.pi * min(spec.grid.shape) * min(q, 1 / q) / 2)
        normals = (quarter * math.pi / 4 for quarter in range(4))
        return AliasingModel(
            [Limit(math.cos(t) / own, math.sin(t) * other, 0.0, radius) for t in normals], is_upper_bound=True
        )

    def checked_at(self, spec: Spec, angles: Sequence[float]) -> Method:
        if any(axis.size > 1 and _basis.zero_index(axis) is None for axis in spec.grid):
            raise GyratorError(
                f'"{self.label}" needs the optical axis at sample n//2 or in the exact middle of the window. Pass '
                f"{keyword(center='middle')}, or crop or pad the field round its axis."
            )
        return self


@dataclass(frozen=True)
class Dhgf(HermiteMethod):
    """Unitary and exactly additive. O(n³) for each frame."""

    label = "dhgf"

    def steps(self, spec: Spec) -> list[Step]:
        """G = H·D(Hᵀ·g·H)·Hᵀ, which is the paper's equations (85) to (87)."""
        # Rounding q lets grids that differ in the last bits share a basis.
        expand = Expand(spec.grid, _spacings(spec.grid, float(f"{spec.grid.coarseness:.15g}")))
        return [expand, Rotate(spec.alpha), *adjoint([expand])]
