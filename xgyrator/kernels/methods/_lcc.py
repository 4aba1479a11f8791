"""DGT-LCC: the sampled integral as a linear chirp convolution along each axis, for any spacings."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from xgyrator.kernels._grid import Axis, Grid
from xgyrator.kernels._integrals import by_chirp_z
from xgyrator.kernels._steps import Chirp, inverted
from xgyrator.kernels.engines._kernel import Kernel
from xgyrator.kernels.methods._direct import routed_integral
from xgyrator.kernels.methods._method import IntegralMethod, Spec

#: The relative error of a deconvolution above which users are warned, in double and single precision.
_TOLERABLE = {"complex128": 1e-9, "complex64": 1e-2}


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
        return Grid(
            *(
                Axis.centered(axis.size + 2 * (source.size - 1), axis.step, axis.center)
                for axis, source in zip(out, sources, strict=True)
            )
        )

    def build(self, spec: Spec, inverse: bool) -> Kernel:
        if not self.full:
            spec = spec.backwards() if inverse else spec
            return spec.kernel_of(routed_integral(spec, self.route_for(spec), by_chirp_z), spec.grid.shape)

        out = self.result_grid(spec)
        whole = replace(spec, out_grid=out)
        steps = routed_integral(whole, self.route_for(spec), functools.partial(by_chirp_z, full=True))
        factors = [f for step in steps if isinstance(step, Chirp) for f in step.factors if f is not None]
        with np.errstate(divide="ignore", invalid="ignore"):
            # Rounding is spread over the spectrum, and the division amplifies it by this much on average.
            growth = math.prod(math.sqrt(np.mean(abs(f) ** 2) * np.mean(abs(f) ** -2.0)) for f in factors)
            error = 4 * growth * float(np.finfo(spec.dtype).eps)
            caution = None if error <= _TOLERABLE[spec.dtype] else _ill_conditioned(error)
            if inverse:
                return spec.kernel_of(inverted(steps), out.shape, caution)
        return spec.kernel_of(steps, spec.grid.shape, caution)


def _ill_conditioned(error: float) -> str:
    return (
        "The deconvolution that inverts full=True is ill-conditioned on this grid: expect a relative error "
        f"near {min(error, 1):.0e} in the inverse. Change the output spacing or the angle a little, use "
        'complex128, or use method="auto" or "dft", whose inverses are always exact.'
    )
