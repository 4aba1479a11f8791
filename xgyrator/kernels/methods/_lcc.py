"""DGT-LCC: the sampled integral as a linear chirp convolution along each axis, for any spacings."""

import functools
import math
from dataclasses import replace

import numpy as np
import scipy.fft

from xgyrator.kernels._grid import Axis, Grid, Spec
from xgyrator.kernels._steps import Chirp, Fft, Resize, Sum, along, inverted
from xgyrator.kernels.engines._chain import Chain
from xgyrator.kernels.methods._direct import routed_integral
from xgyrator.kernels.methods._method import IntegralMethod, Kernel, backwards

#: The relative error of a deconvolution above which users are warned, in double and single precision.
_TOLERABLE = {"complex128": 1e-9, "complex64": 1e-2}


def by_chirp_z(axis: int, rate: float, source: Axis, target: Axis, full: bool = False) -> Sum:
    """The sum as a convolution, from p·n = (p² + n² − (p − n)²)/2.

    With `full`, `target` includes the source.size − 1 extra points at each end that the whole
    convolution has. The chirp is cut off there, so they serve the inverse and are not the transform.
    """
    extra = source.size - 1
    n = np.arange(source.size) - source.size // 2
    p = np.arange(target.size) - target.size // 2
    exact = p[extra:-extra] if full else p
    w = rate * source.step * target.step
    kernel = np.exp(0.5j * w * np.arange(exact[0] - n[-1], exact[-1] - n[0] + 1) ** 2)

    length = scipy.fft.next_fast_len(target.size if full else kernel.size)
    padded = np.pad(kernel, (0, length - kernel.size))
    spectrum = scipy.fft.fft(padded if full else np.roll(padded, -extra))
    return Sum(
        np.exp(-1j * (rate * target.center * source.points + 0.5 * w * n**2)),
        [
            Resize(axis, source.size, length),
            Fft(axis, -1),
            along(axis, spectrum),
            Fft(axis, 1),
            Resize(axis, length, target.size),
        ],
        np.exp(-1j * (rate * source.center * target.step * p + 0.5 * w * p**2)),
    )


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
