"""The method for systems with masks: it refines its grids until two results agree."""

from dataclasses import dataclass

import numpy as np

from xgyrator._wording import keyword
from xgyrator.errors import AliasingWarning, _warn
from xgyrator.kernels._grid import Grid
from xgyrator.kernels._steps import Step
from xgyrator.kernels.bench._paths import Row, paths
from xgyrator.kernels.bench._tracing import Light, Tracer
from xgyrator.kernels.engines._kernel import Kernel
from xgyrator.kernels.light import _extent, _paraxial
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
    #: Whether to warn at all, and whether the output grid is meant to hold all of the light.
    warns: bool = True
    holds_all: bool = False

    def checked_at(self, spec: Spec, angles: object) -> "Bench":
        return self

    def steps(self, spec: Spec) -> list[Step]:
        raise TypeError("The steps of a system with masks depend on the frame.")

    def kernel(self, spec: Spec, direction: Direction) -> Kernel:
        return _BenchKernel(self, spec)

    def light(self, frame: np.ndarray, spec: Spec) -> Light:
        return Light(frame, spec.grid, np.zeros((2, 2)), self.outside)


class _BenchKernel(Kernel):
    nbytes = 0

    def __init__(self, bench: Bench, spec: Spec) -> None:
        self._bench, self._spec, self.dtype = bench, spec, np.dtype(spec.dtype)
        self._paths = list(paths(bench.rows[spec.system]))
        self.engine = "scipy" if spec.engine == "scipy" else "vector"

    def run(self, frames: np.ndarray, out: np.ndarray, workers: int) -> None:
        for frame, result in zip(frames, out, strict=True):
            result[...] = self._refined(frame, workers) if np.isfinite(frame).all() else complex(np.nan, np.nan)

    def _refined(self, frame: np.ndarray, workers: int) -> np.ndarray:
        bench, spec, before, change = self._bench, self._spec, None, 0.0
        light = bench.light(frame.astype(np.result_type(frame.dtype, np.float32), copy=False), spec)
        plain, masked = ([path for path in self._paths if bool(path.planes) == kind] for kind in (False, True))
        tracer = Tracer(spec, bench.is_exact, bench.tolerance, workers, 0)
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
        if bench.warns:
            self._warn(change, tracer, result)
        return result

    def _warn(self, change: float, tracer: Tracer, result: np.ndarray) -> None:
        bench, name = self._bench, self._bench.name_of(self._spec)
        subject = f"The field {name}".strip()
        # Each level takes away about half of what is left, so the last change is about the error that remains.
        if 1.5 * change > bench.tolerance:
            _warn(
                AliasingWarning(
                    f"{subject} is wrong by about {1.5 * change:.1%}, above the tolerance of {bench.tolerance:g}: the "
                    "masks have finer detail than the largest grid between them holds. Ask for a smaller part as "
                    f"{keyword('out_grid')}, or use a smaller beam or opening. To accept it, pass a larger "
                    f"{keyword('tolerance')}."
                )
            )
        if tracer.paraxial_error > bench.tolerance:
            _warn(_paraxial.advice(tracer.paraxial_error))
        is_known = bench.holds_all and len(self._paths) == 1 and not self._paths[0].imaged and tracer.power > 0
        if (
            is_known
            and abs(share := 1 - _extent.power_of(result, self._spec.result_grid) / tracer.power) > bench.tolerance
        ):
            _warn(
                AliasingWarning(
                    f"{subject} differs by {abs(share):.1%} of the power from the light behind the last mask, so the "
                    "output's grid misses or cannot resolve some. The values themselves are true. Pass your camera's "
                    f"pixels as {keyword('out_grid')}, or {keyword(out_grid='auto')}."
                )
            )


def behind_masks(bench: Bench, spec: Spec, frame: np.ndarray) -> list[tuple[np.ndarray, Grid, Rays]]:
    """For out_grid="auto": for each system, the light behind its last opening, its grid, and the optics that follow."""
    found = []
    for row in bench.rows:
        tracer, path = Tracer(spec, bench.is_exact, bench.tolerance, 1, 0, is_scouting=True), next(paths(row))
        if (light := tracer.behind_masks(bench.light(frame, spec), path)) is not None:
            found.append((light.values, light.grid, tracer.rays_from(light, path.last)))
    return found
