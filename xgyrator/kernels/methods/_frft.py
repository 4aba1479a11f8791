"""The separable fractional Fourier transform: H·diag(exp(−jαk))·Hᵀ along each axis."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from xgyrator.kernels._grid import Axis
from xgyrator.kernels._steps import Chirp, Matrix
from xgyrator.kernels.engines._kernel import Kernel
from xgyrator.kernels.methods._dhgf import SAFE, HermiteMethod
from xgyrator.kernels.methods._method import Spec
from xgyrator.kernels.methods._passage import Gate, Passage
from xgyrator.kernels.methods.hermite import _basis


def _matrix(axis: Axis, alpha: float) -> np.ndarray:
    basis = _basis.basis(axis, float(f"{axis.step:.15g}"))
    phase = math.remainder(alpha, math.tau) * _basis.orders(axis)
    return (basis * np.cos(phase)) @ basis.T - 1j * ((basis * np.sin(phase)) @ basis.T)


@dataclass(frozen=True)
class Frft(HermiteMethod):
    """A transform along one dim has frames of a single row."""

    label = "frft"

    #: The angle along y, where it differs from that along x.
    alpha_y: float | None = None

    def angles(self, spec: Spec) -> tuple[float, float]:
        return spec.alpha if self.alpha_y is None else self.alpha_y, spec.alpha

    def passage(self, spec: Spec, plane: int) -> Passage:
        own, other = (
            SAFE * min(axis.length / 2, axis.band) if axis.size > 1 else math.inf
            for axis in (spec.grid[plane], spec.grid[1 - plane])
        )
        return Passage([Gate(1.0, 0.0, 0.0, own), Gate(0.0, 1.0, 0.0, other)], is_bound=True)

    def build(self, spec: Spec, inverse: bool) -> Kernel:
        products = [
            Matrix(i, axis.size, axis.size, functools.partial(_matrix, axis, -angle if inverse else angle))
            for i, (axis, angle) in enumerate(zip(spec.grid, self.angles(spec), strict=True))
            if axis.size > 1
        ]
        return spec.kernel_of([Chirp(), *products, Chirp()], spec.grid.shape)
