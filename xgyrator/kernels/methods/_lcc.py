"""DGT-LCC: the sampled integral as a linear chirp convolution along each axis, for any spacings."""

import functools
import math
from dataclasses import replace

import numpy as np

from xgyrator.kernels._grid import Axis, Grid, Spec
from xgyrator.kernels._integrals import by_chirp_z
from xgyrator.kernels._steps import Chirp, inverted
from xgyrator.kernels.engines._chain import Chain
from xgyrator.kernels.engines._kernel import Kernel
from xgyrator.kernels.methods._direct import routed_integral
from xgyrator.kernels.methods._method import IntegralMethod, backwards

#: The relative error of a deconvolution above which users are warned, in double and single precision.
_TOLERABLE = {"complex128": 1e-9, "complex64": 1e-2}


class Lcc(IntegralMethod):
    """Equal to `direct`, in O(n² log n). With `full`, deconvolution gives an exact inverse."""

    takes_out_grid = True
    takes_antialias = True
    takes_full = True

    def out_grid(self, spec: Spec) -> Grid:
        out = spec.out_grid or spec.grid
        if not spec.full:
            return out
        # On the plain route v is a convolution over x, and u over y. A quarter turn swaps them back.
        sources = spec.grid.swapped() if self.route(spec) == "plain" else spec.grid
        return Grid(
            *(
                Axis.centered(axis.size + 2 * (source.size - 1), axis.step, axis.center)
                for axis, source in zip(out, sources, strict=True)
            )
        )

    def build(self, spec: Spec, inverse: bool) -> Kernel:
        if not spec.full:
            spec = backwards(spec) if inverse else spec
            return Chain(routed_integral(spec, self.route(spec), by_chirp_z), spec.grid.shape, spec.dtype)

        out = self.out_grid(spec)
        whole = replace(spec, out_grid=out)
        steps = routed_integral(whole, self.route(spec), functools.partial(by_chirp_z, full=True))
        factors = [f for step in steps if isinstance(step, Chirp) for f in step.factors if f is not None]
        with np.errstate(divide="ignore", invalid="ignore"):
            # Rounding is spread over the spectrum, and the division amplifies it by this much on average.
            growth = math.prod(math.sqrt(np.mean(abs(f) ** 2) * np.mean(abs(f) ** -2.0)) for f in factors)
            error = 4 * growth * float(np.finfo(spec.dtype).eps)
            caution = None if error <= _TOLERABLE[spec.dtype] else _ill_conditioned(error)
            if inverse:
                return Chain(inverted(steps), out.shape, spec.dtype, caution)
        return Chain(steps, spec.grid.shape, spec.dtype, caution)


def _ill_conditioned(error: float) -> str:
    return (
        "The deconvolution that inverts full=True is ill-conditioned on this grid: expect a relative error "
        f"near {min(error, 1):.0e} in the inverse. Change the output spacing or the angle a little, use "
        'complex128, or use method="auto" or "dft", whose inverses are always exact.'
    )
