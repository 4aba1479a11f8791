"""DGT-DHGF: expand in discrete Hermite-Gaussians, rotate each total order, and sum up again."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xgyrator._system import require_memory
from xgyrator.errors import GyratorError
from xgyrator.kernels._grid import Grid
from xgyrator.kernels._threads import ALONE, Team, one_blas_thread
from xgyrator.kernels.engines._choice import cannot
from xgyrator.kernels.engines._kernel import SMALLER_FRAMES, Kernel
from xgyrator.kernels.hermite import _basis, _wigner
from xgyrator.kernels.hermite._expansion import Expansion
from xgyrator.kernels.methods._method import Method, Spec
from xgyrator.kernels.methods._passage import Gate, Passage

#: Frames pass through the Wigner blocks together, up to this many bytes of coefficients.
_BATCH_BYTES = 64 * 2**20
#: Light within this share of the window and of the band, along both axes, has orders that the basis follows.
SAFE = 0.55


class HermiteKernel(Kernel):
    """G = H·D·(Hᵀ·g·H)·Hᵀ, where D acts on each anti-diagonal k + l = L of the coefficients.

    A block has the length of its anti-diagonal. Beyond L = n − 1 that is the paper's mirroring.
    """

    def __init__(self, grid: Grid, alpha: float, dtype: str) -> None:
        self.dtype = np.dtype(dtype)
        self._alpha = alpha
        self._real = np.finfo(self.dtype).dtype
        ny, nx = grid.shape
        require_memory(
            48 * max(ny, nx) ** 2 + 4 * ny * nx * self.dtype.itemsize, f"dhgf on {ny}×{nx} frames", SMALLER_FRAMES
        )
        # Only Δx·Δy matters to the transform, so each axis takes the step that suits its size. Rounding
        # q lets grids that differ in the last bits share a basis.
        q = float(f"{grid.coarseness:.15g}")
        self._y, self._x = (Expansion(axis, math.sqrt(q * math.tau / axis.size), self._real) for axis in grid)
        self._orders = [_basis.orders(axis) for axis in grid]
        # A last vector of order n stays out of the blocks.
        self._rows, self._columns = (int(np.sum(order < order.size)) for order in self._orders)
        self.nbytes = self._y.nbytes + self._x.nbytes

    def run(self, frames: np.ndarray, out: np.ndarray, workers: int) -> None:
        self.sweep([self._alpha], frames, out[None], workers)

    def sweep(self, angles: Sequence[float], frames: np.ndarray, out: np.ndarray, workers: int) -> None:
        """Fill out[i] with the frames at angles[i], from one analysis of each frame."""
        with one_blas_thread(), Team(workers, out.size) as team:
            if len(frames) >= team.size:
                team.share(len(frames), lambda part: self._sweep(angles, frames[part], out[:, part], ALONE))
            else:
                self._sweep(angles, frames, out, team)

    def _sweep(self, angles: Sequence[float], frames: np.ndarray, out: np.ndarray, team: Team) -> None:
        batch = max(1, _BATCH_BYTES // (frames[0].size * self.dtype.itemsize))
        for start in range(0, len(frames), batch):
            part = slice(start, start + batch)
            analysed = self._analyse(frames[part], team)
            together = max(1, batch // analysed.shape[2])
            for first in range(0, len(angles), together):
                some = np.array([math.remainder(angle, math.tau) for angle in angles[first : first + together]])
                rotated = analysed if len(angles) == 1 else np.tile(analysed, len(some))
                self._rotate(rotated, np.repeat(some, analysed.shape[2]))
                for i, coefficients in enumerate(np.split(rotated, len(some), axis=2)):
                    self._synthesise(coefficients, out[first + i, part], team)

    def _analyse(self, frames: np.ndarray, team: Team) -> np.ndarray:
        """Coefficients as (l, k, frame): with frames last, a block meets all of them in one product."""
        samples = np.array(frames.transpose(2, 1, 0), self.dtype, order="C")
        return self._y.analyse(self._x.analyse(samples, team).swapaxes(0, 1), team)

    def _synthesise(self, coefficients: np.ndarray, out: np.ndarray, team: Team) -> None:
        along_y = self._y.synthesise(coefficients, team)
        out[...] = self._x.synthesise(along_y.swapaxes(0, 1), team).transpose(2, 1, 0)

    def _rotate(self, coefficients: np.ndarray, angles: np.ndarray) -> None:
        """Apply D in place, with angles[i] for coefficients[..., i]."""
        rows, columns = self._rows, self._columns
        longest, width = min(rows, columns), coefficients.shape[1]
        flat = coefficients.reshape(-1, len(angles))
        # Row `longest + λ` holds exp(−jαλ).
        phases = np.exp(-1j * np.outer(np.arange(-longest, longest + 1), angles)).astype(self.dtype)

        for size, quarter in enumerate(_wigner.quarters(longest), start=1):
            vectors = _wigner.eigenvectors(quarter, size, self._real)
            first, last = size - 1, rows + columns - 1 - size
            for level in range(first, last + 1) if size == longest else (first, last):
                row = max(0, level - columns + 1)
                block = flat[row * width + level - row :: max(width - 1, 1)][:size]
                # Adding 1 to the eigenvalues gives them the parity of the level, so that π is the flip.
                eigenvalues = _wigner.eigenvalues(size) + (level - size + 1) % 2
                block[...] = _wigner.rotate(vectors, block, phases[longest + eigenvalues])

        parity = np.add.outer(*self._orders) % 2
        coefficients[rows:] *= phases[longest + parity[rows:]]
        coefficients[:rows, columns:] *= phases[longest + parity[:rows, columns:]]


class HermiteMethod(Method):
    """A method on the Hermite-Gaussian basis, which has no singular angle and is symmetric about the axis."""

    def route_for(self, spec: Spec) -> str:
        return "plain"

    def passage(self, spec: Spec, plane: int) -> Passage:
        """An octagon in each plane that keeps the light to orders which the basis follows."""
        q = spec.grid.coarseness
        own, other = (
            axis.step / math.sqrt(q * math.tau / axis.size) for axis in (spec.grid[plane], spec.grid[1 - plane])
        )
        radius = SAFE * math.sqrt(math.pi * min(spec.grid.shape) * min(q, 1 / q) / 2)
        turns = (quarter * math.pi / 4 for quarter in range(4))
        return Passage([Gate(math.cos(t) / own, math.sin(t) * other, 0.0, radius) for t in turns], is_bound=True)

    def fitted_to(self, spec: Spec, angles: Sequence[float]) -> Method:
        if spec.engine == "vector":
            raise cannot('method="dhgf" is made of matrix products')
        if any(axis.size > 1 and _basis.zero_index(axis) is None for axis in spec.grid):
            raise GyratorError(
                f'"{self.label}" needs the optical axis at sample n//2 or in the exact middle of the window. '
                'Pass center="middle", or crop or pad the field round its axis.'
            )
        return self


@dataclass(frozen=True)
class Dhgf(HermiteMethod):
    """Unitary and exactly additive. O(n³) for each frame."""

    label = "dhgf"

    def build(self, spec: Spec, inverse: bool) -> Kernel:
        return HermiteKernel(spec.grid, -spec.alpha if inverse else spec.alpha, spec.dtype)

    def sweep(
        self, spec: Spec, angles: Sequence[float], frames: np.ndarray, out: np.ndarray, workers: int
    ) -> set[str | None]:
        HermiteKernel(spec.grid, 0.0, spec.dtype).sweep(angles, frames, out, workers)
        return set()
