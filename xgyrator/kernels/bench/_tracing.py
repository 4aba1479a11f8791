"""Takes one frame along one path, on grids that are chosen from its light.

A mask commutes with a thin lens in its plane. So the wavefront's curvature is taken off before each mask and put back
behind it, as a matrix, and the samples there need only hold a nearly flat field. The grid's window is where both the
light and the mask are. Its band is that of the light, and that of the rays which reach the next opening or the output.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from xgyrator.errors import GyratorError
from xgyrator.kernels._grid import Axis, Grid
from xgyrator.kernels._moments import moments
from xgyrator.kernels.bench._paths import Path
from xgyrator.kernels.bench._screens import PASSBAND
from xgyrator.kernels.light import _extent, _paraxial
from xgyrator.kernels.methods._canonical import Canonical
from xgyrator.kernels.methods._collins import fast_size
from xgyrator.kernels.methods._method import Spec
from xgyrator.kernels.methods._rays import Rays

#: Samples beyond a mask's bounds, in which its edges ring out.
_RINGING = 14
#: The samples along a side of the largest grid at the first level, and the factor from each level to the next.
_FIRST_SIDE, GROWTH = 300, 1.5


class Light(NamedTuple):
    values: np.ndarray
    grid: Grid
    #: The curvature that was taken off it, and what lies beyond its window.
    curvature: np.ndarray
    outside: str


@dataclass
class Tracer:
    #: It gives the engine, the precision and the output grid.
    spec: Spec
    is_exact: bool
    tolerance: float
    workers: int
    #: Each level has wider and finer grids than the one before.
    level: int
    #: Whether the output grid is still to be chosen, so that the grids hold as much of the light as they can.
    is_scouting: bool = False
    #: Whether the whole system has no lens, so that the paraxial model can be compared with the exact one.
    is_free_space: bool = False
    #: The largest estimated error of the paraxial model so far, and the power behind the latest mask.
    paraxial_error: float = 0.0
    power: float = math.nan

    def result(self, light: Light, path: Path) -> np.ndarray:
        out = self.spec.result_grid
        if (last := self.behind_masks(light, path)) is None:
            return np.zeros(out.shape, self.spec.dtype)
        self._judge_model(last, path.last, out)
        values = self._propagated(last, path.last, out)
        for screen, back in path.imaged:
            y, x = (row[0] * out.y.points[:, None] + row[1] * out.x.points for row in back)
            values *= screen.at(y, x)
        return values

    def behind_masks(self, light: Light, path: Path) -> Light | None:
        """None if no light is left."""
        for i, plane in enumerate(path.planes):
            if not light.values.any():
                return None
            curvature, spans = self._shape(light, plane.before)
            window = np.array([np.maximum(spans[0, :2], plane.bounds[0]), np.minimum(spans[1, :2], plane.bounds[1])])
            if (window[0] >= window[1]).any():
                return None
            for screen in plane.screens:
                window = screen.narrowed(window, 1001 + 200 * self.level)
            grid, fade = self._grid(spans, curvature, window, *self._target(path, i))
            self._judge_model(light, plane.before, grid)
            values = self._propagated(light, self._joined(plane.before, -curvature), grid) * fade
            for screen in plane.screens:
                values = values * screen.on(grid)
            light = Light(values, grid, curvature, "dark")
            self.power = _extent.power_of(values, grid)
        return light

    def _judge_model(self, light: Light, rays: Rays, out: Grid) -> None:
        if self.is_free_space and not self.is_exact and self.level == 1 and rays.spaces:
            error = _paraxial.error(light.values, light.grid, out, rays, self.tolerance, light.curvature, light.outside)
            self.paraxial_error = max(self.paraxial_error, error)

    def _joined(self, rays: Rays, curvature: np.ndarray) -> Rays:
        return rays if self.is_exact else rays.then(Rays.lens(curvature))

    def rays_from(self, light: Light, rays: Rays) -> Rays:
        return rays if self.is_exact or not light.curvature.any() else Rays.lens(light.curvature).then(rays)

    def _propagated(self, light: Light, rays: Rays, out: Grid) -> np.ndarray:
        method = Canonical((self.rays_from(light, rays),), self.is_exact, light.outside)
        spec = replace(self.spec, method=method, system=0, grid=light.grid, out_grid=out)
        method.checked_at(spec, [0])
        values = np.empty((1, *out.shape), spec.dtype)
        spec.build().run(light.values[None], values, self.workers)
        return values[0]

    def _shape(self, light: Light, rays: Rays) -> tuple[np.ndarray, np.ndarray]:
        """Behind `rays`: the light's curvature, and without that its least and greatest (y, x, ωy, ωx)."""
        rays, share = self.rays_from(light, rays), max((self.tolerance / 100) ** 2 / 10**self.level, 1e-14)
        if light.outside != "dark":
            Canonical((rays,), self.is_exact, light.outside).checked_at(self.spec, [0])
            a, _, c, _ = rays.blocks
            band = np.abs(np.linalg.inv(a).T) @ _paraxial.occupied_band(light.values, light.grid, share)
            return c @ np.linalg.inv(a), np.array([[-np.inf, -np.inf, *-band], [np.inf, np.inf, *band]])
        curvature = np.zeros((2, 2))
        if not self.is_exact:
            # The symmetric P that leaves the least spread of frequencies solves P·Sxx + Sxx·P = Sxω + Sωx.
            spread = rays.matrix @ moments(light.values, light.grid)[2] @ rays.matrix.T
            positions = spread[:2, :2] + 1e-12 * np.trace(spread[:2, :2]) * np.eye(2)
            curvature = scipy.linalg.solve_continuous_lyapunov(positions, spread[:2, 2:] + spread[2:, :2])
        found = _extent.spans_for(light.values, light.grid, (self._joined(rays, -curvature),), [share])
        assert found is not None
        spans = found[0]
        if self.is_exact:
            # Steep light moves further than the paraxial matrix says.
            spans[:, :2] += 0.25 * GROWTH**self.level * np.outer([-1, 1], np.ptp(spans[:, :2], axis=0))
        return curvature, spans

    def _target(self, path: Path, index: int) -> tuple[Rays, np.ndarray]:
        """The optics from a plane to the next opening or to the output, and the bounds of that."""
        rays = Rays.lens(np.zeros((2, 2)))
        for plane in path.planes[index + 1 :]:
            rays = rays.then(plane.before)
            if np.isfinite(plane.bounds).all():
                return rays, plane.bounds
        return rays.then(path.last), np.array([[axis.points[end] for axis in self.spec.result_grid] for end in (0, -1)])

    def _grid(
        self, spans: np.ndarray, curvature: np.ndarray, window: np.ndarray, onward: Rays, target: np.ndarray
    ) -> tuple[Grid, np.ndarray | float]:
        """The grid at a mask, and the factor that ends light which has no end of its own."""
        a, b, _, _ = Rays.lens(curvature).then(onward).blocks
        low, high = window
        own, growth = np.abs(spans[:, 2:]).max(axis=0), GROWTH**self.level
        if (is_endless := ~np.isfinite(high - low)).any():
            middle, half = self._seen_from(target, a, b, own)
            low, high = np.where(is_endless, middle - half, low), np.where(is_endless, middle + half, high)

        # A ray from r to the target's point u has the frequency B⁻¹(u − A·r). An image needs every frequency.
        needed, middle, half = np.full(2, np.inf), (low + high) / 2, (high - low) / 2
        if np.linalg.cond(b) < 1e12 and not self.is_scouting:
            k = np.linalg.inv(b)
            needed = (
                np.abs(k @ (target.mean(axis=0) - a @ middle))
                + np.abs(k) @ np.ptp(target, axis=0) / 2
                + np.abs(k @ a) @ half
            )
        if self.is_exact:
            needed = np.minimum(needed, 2 * onward.wavenumber * growth)
        counts = np.maximum(2 * half * (own + needed) / (math.pi * PASSBAND), 24) * 1.2**self.level
        counts = np.minimum(counts, 8 * _FIRST_SIDE * growth)
        counts /= max(1, math.sqrt(counts.prod()) / (_FIRST_SIDE * growth))
        steps = 2 * half / np.maximum(counts, 24)
        sizes = [fast_size(2 * one / step + 2 * _RINGING) for one, step in zip(half, steps, strict=True)]
        grid = Grid(*map(Axis.centered, sizes, steps.tolist(), middle.tolist()))
        fades = [
            scipy.special.ndtr((0.75 - np.abs(axis.points - middle[i]) / half[i]) * 16) if is_endless[i] else np.ones(1)
            for i, axis in enumerate(grid)
        ]
        return grid, np.outer(*fades) if is_endless.any() else 1.0

    def _seen_from(
        self, target: np.ndarray, a: np.ndarray, b: np.ndarray, band: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The middle and the half-width of the part of an endless wave that matters to the target."""
        if np.linalg.svd(a, compute_uv=False)[-1] < 1e-9:
            raise GyratorError(
                "Light that has no end passes a mask that has none either, and is then focused. Put an Iris there, or "
                "leave outside out."
            )
        back, length = np.linalg.inv(a), np.abs(np.linalg.solve(a, b))
        half = np.abs(back) @ np.ptp(target, axis=0) / 2 + length @ band + 12 * np.sqrt(length.sum(axis=1))
        return back @ target.mean(axis=0), 2 * half * GROWTH**self.level
