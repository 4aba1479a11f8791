"""DGT-LCC: the sampled integral as a linear chirp convolution along each axis, for any spacings."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from xgyrator.kernels._grid import Axis, Grid
from xgyrator.kernels._integrals import by_chirp_z
from xgyrator.kernels._steps import Chirp, Step
from xgyrator.kernels.methods._direct import routed_integral
from xgyrator.kernels.methods._method import IntegralMethod, Spec


@dataclass(frozen=True)
class Lcc(IntegralMethod):
    """Equal to `direct`, in O(n² log n). With `full`, deconvolution gives an exact inverse."""

    label = "lcc"
    takes_out_grid = True

    antialias: bool = False
    #: Keep the whole convolution.
    full: bool = False

    @property
    def inverts_exactly(self) -> bool:
        return self.full

    def without_margins(self) -> "Lcc":
        return replace(self, full=False) if self.full else self

    def result_grid(self, spec: Spec) -> Grid:
        out = spec.out_grid or spec.grid
        if not self.full:
            return out
        # On the plain route v is a convolution over x, and u over y. A quarter turn swaps them back.
        sources = spec.grid.swapped() if self.route_for(spec) == "plain" else spec.grid
        sizes = (axis.size + 2 * (source.size - 1) for axis, source in zip(out, sources, strict=True))
        return Grid(*(Axis.centered(size, axis.step, axis.center) for size, axis in zip(sizes, out, strict=True)))

    def steps(self, spec: Spec) -> list[Step]:
        """The paper's equations (17) to (19)."""
        summation = functools.partial(by_chirp_z, full=self.full)
        return routed_integral(replace(spec, out_grid=self.result_grid(spec)), self.route_for(spec), summation)

    def inverse_error(self, spec: Spec) -> float:
        return _deconvolution_error(spec) if self.full else 0.0


@functools.lru_cache(maxsize=256)
def _deconvolution_error(spec: Spec) -> float:
    """Rounding errors are spread evenly, so dividing by a factor f amplifies them by √(mean |f|² · mean |f|⁻²)."""
    chirps = [step for step in spec.method.steps(spec) if isinstance(step, Chirp)]
    moduli = [abs(factor) for step in chirps for factor in step.factors if factor is not None]
    with np.errstate(divide="ignore", invalid="ignore"):
        growth = math.prod(math.sqrt(np.mean(f**2) * np.mean(f**-2.0)) for f in moduli)
    return 4 * growth * float(np.finfo(spec.dtype).eps)
