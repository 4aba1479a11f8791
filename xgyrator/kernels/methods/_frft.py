"""The separable fractional Fourier transform, which multiplies the Hermite function of order k by exp(−jαk)."""

import functools
import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from xgyrator.kernels._grid import Axis
from xgyrator.kernels._steps import Fft, Matrix, Reflect, Step, along, inverted
from xgyrator.kernels.hermite import _basis
from xgyrator.kernels.methods._aliasing_model import AliasingModel, Limit
from xgyrator.kernels.methods._dhgf import SAFE, HermiteMethod
from xgyrator.kernels.methods._method import TIE, Method, Spec


@dataclass(frozen=True)
class Fractional(Method):
    """A transform along one dim has frames of a single row."""

    check = "fractional"
    task_name = "frft"

    #: The angle along y, where it differs from that along x.
    alpha_y: float | None = None

    def angles(self, spec: Spec) -> tuple[float, float]:
        return spec.alpha if self.alpha_y is None else self.alpha_y, spec.alpha

    def route_for(self, spec: Spec) -> str:
        return "plain"

    @abstractmethod
    def safe_box(self, axis: Axis, alpha: float) -> tuple[float, float]:
        """The positions ±x and the frequencies ±ω within which a field is transformed without aliasing."""

    def aliasing_model(self, spec: Spec, plane: int) -> AliasingModel:
        boxes = [
            self.safe_box(axis, angle) if axis.size > 1 else (math.inf, math.inf)
            for axis, angle in zip(spec.grid, self.angles(spec), strict=True)
        ]
        return AliasingModel(
            [Limit(1.0, 0.0, 0.0, boxes[plane][0]), Limit(0.0, 1.0, 0.0, boxes[1 - plane][1])], is_upper_bound=True
        )


def _matrix(axis: Axis, alpha: float) -> np.ndarray:
    basis = _basis.basis(axis, float(f"{axis.step:.15g}"))
    phase = math.remainder(alpha, math.tau) * _basis.orders(axis)
    return (basis * np.cos(phase)) @ basis.T - 1j * ((basis * np.sin(phase)) @ basis.T)


@dataclass(frozen=True)
class Frft(Fractional, HermiteMethod):
    """H·diag(exp(−jαk))·Hᵀ along each axis, with the discrete Hermite-Gaussians as the columns of H."""

    label = "frft"

    def safe_box(self, axis: Axis, alpha: float) -> tuple[float, float]:
        radius = SAFE * min(axis.length / 2, axis.band)
        return radius, radius

    def steps(self, spec: Spec) -> list[Step]:
        return [
            Matrix(i, axis.size, axis.size, functools.partial(_matrix, axis, angle), is_unitary=True)
            for i, (axis, angle) in enumerate(zip(spec.grid, self.angles(spec), strict=True))
            if axis.size > 1
        ]


def _reduced(alpha: float) -> tuple[float, bool]:
    """|α| as an angle within ±π/2, and whether that must follow a reflection, which is the transform at π."""
    angle = abs(math.remainder(alpha, math.tau))
    return (angle, False) if angle <= TIE * math.pi / 2 else (angle - math.pi, True)


def _shears(i: int, alpha: float, source: Axis, target: Axis) -> list[Step]:
    """F = exp(jα/2)·C·FFT⁻¹·exp(−j·ω²·sin α/2)·FFT·C along axis i, with the chirp C = exp(−j·x²·tan(α/2)/2).

    The two axes differ by a shift at most, which is a linear phase between the two FFTs.
    """
    rate, w = -math.tan(alpha / 2), np.fft.ifftshift(source.frequencies().points)
    return [
        along(i, np.exp(0.5j * rate * source.points**2)),
        Fft(i, -1),
        along(i, np.exp(1j * (alpha / 2 - math.sin(alpha) * w**2 / 2 + w * (target.start - source.start)))),
        Fft(i, 1),
        along(i, np.exp(0.5j * rate * target.points**2)),
    ]


@dataclass(frozen=True)
class FrftCcc(Fractional):
    """Three shears along each axis, as in the gyrator's ccc. A negative angle runs them backwards, so −α undoes α."""

    label = "frft-ccc"

    def branch(self, spec: Spec) -> bool:
        _, is_reflected = _reduced(spec.alpha)
        return is_reflected

    def safe_box(self, axis: Axis, alpha: float) -> tuple[float, float]:
        """The first shear must leave ω − x·tan(α/2) within the band, and x·cos α + ω·sin α must lie in the window."""
        angle, half = abs(_reduced(alpha)[0]), max(axis.length / 2 - abs(axis.middle), axis.step)
        ratio = axis.band / half
        # A field at the very edge of the box has tails beyond it, so the box is a tenth smaller.
        share = 0.9 / max(1 + math.tan(angle / 2) / ratio, math.cos(angle) + math.sin(angle) * ratio)
        return share * half, share * axis.band

    def steps(self, spec: Spec) -> list[Step]:
        steps: list[Step] = []
        first, last = list[int](), list[int]()
        for i in (1, 0)[: 1 + (spec.grid.y.size > 1)]:
            axis, alpha = spec.grid[i], self.angles(spec)[i]
            (angle, reflects), is_backwards = _reduced(alpha), math.remainder(alpha, math.tau) < 0
            own = _shears(i, angle, axis.reflected() if reflects else axis, axis)
            steps += inverted(own) if is_backwards else own
            (last if is_backwards else first).extend([i] * reflects)
        return [Reflect(tuple(first)), *steps, Reflect(tuple(last))]


#: By the names that `xg.frft` gives them.
FRACTIONAL: dict[str, type[Fractional]] = {"dhgf": Frft, "ccc": FrftCcc}
