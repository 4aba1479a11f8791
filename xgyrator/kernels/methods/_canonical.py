"""Any linear canonical transform of a band-limited field, by the cheapest route through the Collins integral."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xgyrator._system import require_memory
from xgyrator.kernels._steps import Step
from xgyrator.kernels.methods import _collins
from xgyrator.kernels.methods._method import Method, Spec


@dataclass(frozen=True)
class Rays:
    """An optical system in dimensionless coordinates."""

    #: The ray matrix, row by row. It acts on (y, x, ωy, ωx).
    entries: tuple[float, ...]
    #: The value on the axis that it makes of exp(−(x² + y²)/2).
    gain: complex
    name: str = ""
    #: The two lower rows of the matrices from the input to behind each element.
    slopes: tuple[float, ...] = ()

    @property
    def matrix(self) -> np.ndarray:
        """Entries below 1e-50 are set to zero, because their reciprocals would overflow."""
        matrix = np.reshape(self.entries, (4, 4))
        return matrix * (np.abs(matrix) > 1e-50)


@dataclass(frozen=True)
class Canonical(Method):
    """In place of an angle, a spec has the index of one of the systems."""

    label = "propagate"
    takes_out_grid = True
    takes_uneven_output = True

    systems: tuple[Rays, ...]

    def name_of(self, angle: float) -> str:
        return self.systems[int(angle)].name

    def route_for(self, spec: Spec) -> str:
        return "plain"

    def checked_at(self, spec: Spec, angles: Sequence[float]) -> Method:
        for angle in angles:
            samples = self._route(spec.at(angle)).stored_samples + math.prod(self.result_grid(spec).shape)
            require_memory(
                samples * np.dtype(spec.dtype).itemsize,
                f"Propagating {'×'.join(map(str, spec.grid.shape))} frames onto this grid",
                'Crop or bin the frames, ask for a smaller out_grid, or pass dtype="complex64".',
            )
        return self

    def _route(self, spec: Spec) -> _collins.Route:
        matrix, choices = self.systems[int(spec.alpha)].matrix, itertools.product((True, False), repeat=2)
        routes = (route for one in choices for route in _collins.routes(matrix, spec.grid, spec.result_grid, one))
        return min(routes, key=lambda route: route.cost)

    def steps(self, spec: Spec) -> list[Step]:
        return self._route(spec).steps(self.systems[int(spec.alpha)].gain)
