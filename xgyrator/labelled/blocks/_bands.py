"""The transform of one frame in bands: what a job and a lazy call share."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xgyrator._system import format_bytes
from xgyrator._wording import keyword
from xgyrator.errors import GyratorError
from xgyrator.kernels.engines._choice import working_bytes
from xgyrator.kernels.engines._stages import COPIES, NeedsWholeFrames, Stages
from xgyrator.kernels.light._line_spectra import SampledFrame, columns_to_read, rows_to_read, spectra_of
from xgyrator.labelled.blocks._blocks import BlockTransform
from xgyrator.labelled.blocks._monitor import ErrorMonitor
from xgyrator.labelled.blocks._report import Report

#: The fewest and the most lines in a band, and the lines that the error estimate reads along each axis.
_THINNEST, _THICKEST, _SAMPLED = 16, 512, 64


def some_angles(angles: np.ndarray) -> list[float]:
    """A few that stand for all, when memory is sized."""
    distinct = np.unique(angles)
    return distinct[np.unique(np.linspace(0, distinct.size - 1, 9).astype(int))].tolist()


def whole_frame_bytes(transform: BlockTransform, angles: np.ndarray) -> int:
    """What the kernel takes for a whole frame, besides that frame and its result."""
    spec = transform.spec
    lists = (spec.at(angle).steps(transform.direction) for angle in some_angles(angles))
    return max(working_bytes(spec.engine, *one, spec.dtype) for one in lists)


def band_lines(transform: BlockTransform, angles: np.ndarray, room: float, threads: int) -> int:
    """How many lines a band has. It is an error if the transform needs whole frames, or no band fits."""
    longest = max(BandedFrame(transform, angle).stages().longest for angle in some_angles(angles))
    line = COPIES * longest * np.dtype(transform.spec.dtype).itemsize
    if _THINNEST * line > room:
        raise GyratorError(
            f"Even a band of {_THINNEST} lines of one frame needs {format_bytes(_THINNEST * line)} of memory, and "
            f"{format_bytes(max(int(room), 0))} are left. Raise the limit, or crop or bin the frames."
        )
    return 2 ** int(math.log2(np.clip(room / threads / line, _THINNEST, _THICKEST)))


def row_power(rows: np.ndarray) -> np.ndarray:
    """NaN for a row that is not finite. Double precision neither overflows nor loses faint light."""
    return np.array([np.vdot(one := row.astype(np.result_type(row.dtype, float)), one).real for row in rows])


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0).astype(complex)


def _finite_power(band: np.ndarray, _start: int) -> np.ndarray:
    power = row_power(band)
    bad = ~np.isfinite(power)
    power[bad] = row_power(_finite(band[bad]))
    return power


def _own_rows(band: np.ndarray, start: int, chosen: tuple) -> np.ndarray:
    rows = chosen[0][0] - start
    return _finite(band[rows[(rows >= 0) & (rows < len(band))]])


def _own_columns(band: np.ndarray, _start: int, chosen: tuple) -> np.ndarray:
    return _finite(band[:, chosen[0][0]])


def _chosen_rows(power: Sequence[np.ndarray]) -> tuple:
    joined = np.concatenate(power)[None]
    return rows_to_read(joined / max(joined.max(), 1e-300), _SAMPLED)


def _scaled(parts: Sequence[np.ndarray], power: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate(parts)[None] / math.sqrt(max(*map(np.max, power), 1e-300))


def _chosen_columns(picked: np.ndarray, rows: tuple) -> tuple:
    return columns_to_read(picked, rows[1], _SAMPLED)


@dataclass(frozen=True)
class BandedFrame:
    transform: BlockTransform
    angle: float
    #: Its index in the result's stack.
    index: tuple[int, ...] = ()

    def stages(self) -> Stages:
        transform, spec = self.transform, self.transform.spec.at(self.angle)
        try:
            if spec.method.is_adaptive or len(transform.layout.core) < 2:
                raise NeedsWholeFrames
            return Stages.of(*spec.steps(transform.direction), transform.source.descending, transform.result.descending)
        except NeedsWholeFrames:
            instead = (
                f"paraxial systems without masks, with {keyword(outside='dark')} and evenly spaced positions"
                if hasattr(spec.method, "systems")
                else f'{keyword(method="auto")}, "ccc", "dft" or "lcc" on evenly spaced positions'
            )
            raise NeedsWholeFrames(
                f"One frame does not fit in the memory, and this transform needs it whole. Bands serve {instead}. "
                "Use those, raise the limit, or crop or bin the frames."
            ) from None

    @property
    def name(self) -> str:
        return self.transform.name_of(self.index, [0] * len(self.index))

    def checked(self, rows: np.ndarray) -> np.ndarray:
        """Some of the source's rows under the NaN policy."""
        if rows.dtype.kind not in "fc" or (is_finite := np.isfinite(rows)).all():
            return rows
        if self.transform.nan_policy == "raise":
            self.transform.refuse_nan(~is_finite, f"a band of {self.name}")
        return np.where(is_finite, rows, 0)

    def run(
        self, stages: Stages, index: int, band: np.ndarray, lines: slice, is_lost: bool, workers: int
    ) -> np.ndarray:
        """One pass on one band. A frame `is_lost` if it held NaN, and the policy is to propagate that."""
        spec = self.transform.spec
        out = stages.run(index, self.checked(band) if index == 0 else band, lines, spec.engine, spec.dtype, workers)
        if not np.isfinite(out[0] if stages.passes[index].axis == 0 else out[:, 0]).all():
            raise self.transform.overflow(self.name)
        if is_lost:
            out[...] = complex(np.nan, np.nan)
        return out

    def report(self, over_bands: Callable[..., Any], call: Callable[[Callable], Callable], power: Any = None) -> Any:
        """The report on the error, from the power of the rows and a few lines.

        `over_bands(f, *arguments)` gives f(band, its first row, *arguments) for every band of the source's ascending
        rows. `call` wraps each function that joins those, so that all of this can be delayed.
        """
        if type(self.transform.monitor) is not ErrorMonitor:
            return call(self._report_of)()
        power = over_bands(_finite_power) if power is None else power
        rows = call(_chosen_rows)(power)
        picked = call(_scaled)(over_bands(_own_rows, rows), power)
        columns = call(_chosen_columns)(picked, rows)
        return call(self._report_of)(picked, rows, call(_scaled)(over_bands(_own_columns, columns), power), columns)

    def _report_of(self, *sampled: Any) -> Report:
        transform, angles = self.transform, np.array([self.angle])
        report = transform.method_warnings(angles)
        if transform.monitor is None:
            return report
        unchecked = (
            "The frames are cut into bands, and for those it cannot be told {}. Try a binned copy to learn that, and "
            f"pass {keyword(tolerance=None)} to end this warning."
        )
        if not sampled:
            return report | Report(frozenset([unchecked.format("whether light is lost or too steep")]))
        picked, rows, across, columns = sampled
        spectra = spectra_of(picked.copy(), *rows), spectra_of(across.swapaxes(1, 2).copy(), *columns)
        frame, tolerance = SampledFrame(spectra, math.prod(transform.source.shape)), transform.monitor.tolerance
        estimator = transform.estimator_of(frame, np.zeros(1, int), angles, tolerance, 1)
        try:
            return report | transform.report_of(estimator, (1,) * len(self.index), self.index)
        except NeedsWholeFrames:
            spec = transform.spec.backwards() if transform.inverse else transform.spec
            if (error := estimator.estimated(spec)[0]) <= tolerance:
                return report
            text = f"The transform of {self.name} may be wrong by {error:.0%}, above the tolerance of {tolerance:g}. "
            return report | Report(fallback=text + unchecked.format("which option would help"))
