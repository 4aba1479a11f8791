"""The sampled integral as two matrix products between two chirps, on any input and output points."""

import functools
from dataclasses import dataclass

import numpy as np

from xgyrator.kernels._integrals import Summation, by_matrix, gyrator_integral, turned_integral
from xgyrator.kernels._steps import Matrix, Step
from xgyrator.kernels.methods._aliasing_model import AliasingModel
from xgyrator.kernels.methods._antialias import Antialias
from xgyrator.kernels.methods._method import IntegralMethod, Method, Spec


def routed_integral(spec: Spec, route: str, summation: Summation) -> list[Step]:
    """The integral onto the output grid, at once or after a quarter turn."""
    out = spec.out_grid or spec.grid
    if route == "plain":
        return gyrator_integral(spec.angle, spec.grid, out, summation)
    return turned_integral(spec.angle, spec.grid, spec.grid.shape, out, summation)


@dataclass(frozen=True)
class Direct(IntegralMethod):
    """O(n³) for each frame. Its inverse is the transform at −α.

    A sum over uneven samples of so fast a chirp is far from the integral. Unless a route is forced, such input
    is interpolated onto an even grid and antialiased.
    """

    label = "direct"
    takes_out_grid = True
    takes_uneven_input = True
    takes_uneven_output = True

    antialias: bool = False

    @property
    def inverts_exactly(self) -> bool:
        return False

    def interpolates(self, spec: Spec) -> bool:
        return not (spec.grid.is_even or self.is_forced)

    def route_for(self, spec: Spec) -> str:
        return "interpolated" if self.interpolates(spec) else super().route_for(spec)

    def aliasing_model(self, spec: Spec, plane: int) -> AliasingModel:
        return super().aliasing_model(spec, plane) if spec.grid.is_even else Method.aliasing_model(self, spec, plane)

    def steps(self, spec: Spec) -> list[Step]:
        """The paper's equation (3), whose double sum separates into one along each axis."""
        if spec.angle == 0 and not spec.grid.is_even and self.result_grid(spec) == spec.grid:
            # The identity, which interpolation would only approximate.
            return [Matrix(i, size, size, functools.partial(np.eye, size)) for i, size in enumerate(spec.grid.shape)]
        if self.interpolates(spec):
            return Antialias(self).steps(spec)
        return routed_integral(spec, self.route_for(spec), by_matrix)
