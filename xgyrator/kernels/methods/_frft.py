"""The separable fractional Fourier transform: H·diag(exp(−jαk))·Hᵀ along each axis."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from xgyrator.kernels._grid import Axis
from xgyrator.kernels._steps import Chirp, Matrix
from xgyrator.kernels.engines._chain import Chain
from xgyrator.kernels.engines._kernel import Kernel
from xgyrator.kernels.methods._dhgf import HermiteMethod
from xgyrator.kernels.methods._method import Spec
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

    def build(self, spec: Spec, inverse: bool) -> Kernel:
        angles = spec.alpha if self.alpha_y is None else self.alpha_y, spec.alpha
        products = [
            Matrix(i, axis.size, axis.size, functools.partial(_matrix, axis, -angle if inverse else angle))
            for i, (axis, angle) in enumerate(zip(spec.grid, angles, strict=True))
            if axis.size > 1
        ]
        return Chain([Chirp(), *products, Chirp()], spec.grid.shape, spec.dtype)
