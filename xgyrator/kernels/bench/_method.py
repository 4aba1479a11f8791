"""The method for systems with masks: it refines its grids until two results agree."""

from dataclasses import dataclass

import numpy as np

from xgyrator.kernels._grid import Grid
from xgyrator.kernels._steps import Step
from xgyrator.kernels.bench._paths import Row, paths
from xgyrator.kernels.bench._tracing import Light, Tracer
from xgyrator.kernels.engines._kernel import Kernel, Residuals
from xgyrator.kernels.light import _extent
from xgyrator.kernels.methods._canonical import Canonical
from xgyrator.kernels.methods._method import Direction, Spec
from xgyrator.kernels.methods._rays import Rays

#: The grids are refined until the result changes by this share of the tolerance, or for so many levels.
_SETTLED, _LEVELS = 1 / 25, 6
#: The most samples that its grids and their transforms take together, for the memory of a job.
WORKING_SAMPLES = 6e7


@dataclass(frozen=True)
class Bench(Canonical):
    """`systems` are the rows without their masks."""

    is_adaptive = True

    rows: tuple[Row, ...] = ()
    tolerance: float = 0.02

    def checked_at(self, spec: Spec, angles: object) -> "Bench":
        return self

    def steps(self, spec: Spec) -> list[Step]:
        raise TypeError("The steps of a system with masks depend on the frame.")

    def kernel(self, spec: Spec, direction: Direction) -> Kernel:
        return _BenchKernel(self, spec)

    def is_open(self, spec: Spec) -> bool:
        return all(screen.blocks for screen in self.rows[spec.system].screens)

    def last_legs(self, frame: np.ndarray, grid: Grid) -> list[tuple[np.ndarray, Grid, tuple[Rays, ...]]]:
        legs: list[tuple[np.ndarray, Grid, tuple[Rays, ...]]] = []
        spec = Spec(self, 0.0, grid)
        for row in self.rows:
            tracer = Tracer(spec, self.is_exact, self.tolerance, workers=1, level=0, is_scouting=True)
            path = next(paths(row))
            light = tracer.behind_masks(self.light(np.nan_to_num(frame), spec), path)
            if light is not None:
                legs.append((light.values, light.grid, (tracer.rays_from(light, path.last),)))
        return legs

    def light(self, frame: np.ndarray, spec: Spec) -> Light:
        return Light(frame, spec.grid, np.zeros((2, 2)), self.outside)


class _BenchKernel(Kernel):
    nbytes = 0

    def __init__(self, bench: Bench, spec: Spec) -> None:
        self._bench, self._spec, self.dtype = bench, spec, np.dtype(spec.dtype)
        self._paths = list(paths(bench.rows[spec.system]))
        self.engine = "scipy" if spec.engine == "scipy" else "vector"

    def run(self, frames: np.ndarray, out: np.ndarray, workers: int) -> list[Residuals]:
        every = []
        for frame, result in zip(frames, out, strict=True):
            if np.isfinite(frame).all():
                result[...], residuals = self._refined(frame, workers)
            else:
                result[...], residuals = complex(np.nan, np.nan), Residuals(0.0, 0.0, 0.0)
            every.append(residuals)
        return every

    def _refined(self, frame: np.ndarray, workers: int) -> tuple[np.ndarray, Residuals]:
        bench, spec, before, change = self._bench, self._spec, None, 0.0
        light = bench.light(frame.astype(np.result_type(frame.dtype, np.float32), copy=False), spec)
        plain, masked = ([path for path in self._paths if bool(path.planes) == kind] for kind in (False, True))
        tracer = Tracer(spec, bench.is_exact, bench.tolerance, workers, level=0)
        tracer.is_free_space = bench.systems[spec.system].spaces is not None
        fixed = sum((path.sign * tracer.result(light, path) for path in plain), np.zeros(spec.result_grid.shape))
        result = fixed
        for tracer.level in range(_LEVELS if masked else 0):
            parts = [path.sign * tracer.result(light, path) for path in masked]
            result = sum(parts, fixed)
            if before is not None:
                # Where the parts all but cancel, as in a deep shadow, their own size counts too.
                size = max(np.linalg.norm(result), 1e-2 * max(map(np.linalg.norm, parts)), 1e-300)
                if (change := float(np.linalg.norm(result - before) / size)) < _SETTLED * bench.tolerance:
                    break
            before = result
        return result, Residuals(change, tracer.paraxial_error, self._missing_power(tracer, result))

    def _missing_power(self, tracer: Tracer, result: np.ndarray) -> float:
        is_known = len(self._paths) == 1 and not self._paths[0].imaged and tracer.power > 0
        return abs(1 - _extent.power_of(result, self._spec.result_grid) / tracer.power) if is_known else 0.0
