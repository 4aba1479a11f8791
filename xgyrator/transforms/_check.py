"""`xg.check_sampling`: how wrong a call will be on these data, and what would do better."""

import heapq
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Unpack

import numpy as np
import xarray as xr

from xgyrator._system import count_workers
from xgyrator._wording import keyword, worded
from xgyrator.diagnosis import _measurement
from xgyrator.diagnosis._estimate import ErrorEstimator
from xgyrator.errors import GyratorError
from xgyrator.kernels.methods import _table
from xgyrator.kernels.methods._antialias import Antialias
from xgyrator.kernels.methods._auto import Auto
from xgyrator.kernels.methods._method import Spec
from xgyrator.kernels.methods._whole import Whole
from xgyrator.labelled import _fields
from xgyrator.labelled._containers import map_fields
from xgyrator.labelled._keywords import forwards_keywords
from xgyrator.labelled._operation import Operation
from xgyrator.labelled._request import GyratorOptions, Request
from xgyrator.labelled._types import Angles, Fields
from xgyrator.transforms._gyrator import gyrator, prepare_gyrator

#: The frames and angles whose error is measured. A lazy stack is searched for them up to this many frames and bytes.
_MEASURED, _SEARCHED_FRAMES, _SEARCHED_BYTES = 3, 256, 2**30
_HARDEST = np.pi * np.array([0.0, 0.25, 0.375, 0.5, 0.75])
#: Errors below this need no advice.
_GOOD = 1e-6


@dataclass(frozen=True)
class SamplingReport:
    """What `xg.check_sampling` found, for the worst of the frames and angles that it tried.

    Attributes
    ----------
    error
        The estimated NRMSE of the call, against the continuous transform.
    advice
        What to do about it, in words.
    options
        Arguments for `xg.gyrator` that lower the error, to be laid over those of the call. May be empty.
    """

    error: float
    advice: str
    options: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_draft", self.advice)
        object.__setattr__(self, "advice", worded(self.advice))

    def __str__(self) -> str:
        return f"Estimated error (NRMSE): {self.error:.1e}\n{self.advice}"

    __repr__ = __str__


@forwards_keywords(gyrator)
def check_sampling(field: Fields, alpha: Angles, **options: Unpack[GyratorOptions]) -> SamplingReport:
    """Estimate the error of `xg.gyrator(field, alpha, **options)`, and say what would lower it.

    It estimates the error of every frame at every angle, runs the call on the worst few, and compares with the
    antialiased transform. Of a long lazy stack it reads three frames that are not dark, and says so. To that it adds
    what a beam loses where the window or the band cuts its tails. A picture that fills its window is taken to be zero
    outside.

    Parameters
    ----------
    field, alpha
        As for `xg.gyrator`.
    **options
        Those of `xg.gyrator`.

    Returns
    -------
    SamplingReport
        The estimated error, advice in words, and the options that lower the error.

    Raises
    ------
    GyratorError
        As `xg.gyrator` does, and if the input is unevenly sampled.

    See Also
    --------
    xgyrator.gyrator : It gives a cheaper estimate with every call.
    xgyrator.resample : Enlarge a grid that is too small.

    Examples
    --------
    >>> import xgyrator as xg
    >>> mode = xg.modes.rotated_hermite_gauss(25, 40, xg.grid((128, 128)))
    >>> report = xg.check_sampling(mode, 1.4, method="ccc")
    >>> report.error > 0.1, report.options
    (True, {'method': 'auto'})
    """
    request = Request.of(alpha, options)
    workers = count_workers(request.handling.workers)
    operations = []

    def prepare(one: Any, pair: Sequence[str] | None, _name: str | None) -> xr.DataArray:
        operations.append(prepare_gyrator(one, request.along(pair)))
        return one

    map_fields(field, lambda dataset: _fields.dataset_dims(dataset, request.placement.dims), prepare)
    reports = (check_operation(operation, operation.field.variable, workers) for operation in operations)
    return max(reports, key=lambda report: report.error)


def check_operation(operation: Operation, values: Any, workers: int, count: int | None = None) -> SamplingReport:
    """The report for a forward transform, from `values`. With `count`, only so many frames that are not dark."""
    spec = operation.block.spec
    if not spec.grid.is_even:
        raise GyratorError(
            "check_sampling needs evenly spaced input. Interpolate onto an even grid first, or rely on the "
            "transform's own warning."
        )
    total = math.prod(operation.field.sizes[dim] for dim in operation.layout.stack[operation.block.swept :])
    is_long = operation.field.chunks and (total > _SEARCHED_FRAMES or operation.field.nbytes > _SEARCHED_BYTES)
    searched = _MEASURED if count else total
    count = count or (_MEASURED if is_long else total)
    worst: list[tuple[float, np.ndarray, list[float]]] = []
    for frame, angles in itertools.islice(_nonzero_frames(operation, values, workers, searched), count):
        estimator = ErrorEstimator(frame[None], spec.grid, np.zeros(angles.size, int), angles, 1e-3, workers)
        # Power at the edges of the window and the band shows that the samples themselves have lost some.
        errors = estimator.estimated(spec) + estimator.evaluate(lambda pairs: pairs.at_edges()) / 4
        worst.append((errors.max(), frame, sorted({float(angles[errors.argmax()]), *_hardest(angles)})))
        worst = heapq.nlargest(_MEASURED, worst, key=lambda found: found[0])
    if not worst:
        return SamplingReport(0.0, "Every frame that was read is zero or NaN, so no error can be estimated.")
    found = [_measurement.ErrorMeasurement(frame, spec.at(a), workers) for _, frame, some in worst for a in some]
    report = _report_for(spec, found, operation.geometry.has_scale)
    if count >= total:
        return report
    return replace(
        report, advice=f"{report._draft}\nThat is for {count} of {total} frames. The transform itself looks at all."
    )


def _report_for(spec: Spec, measurements: list[_measurement.ErrorMeasurement], has_scale: bool) -> SamplingReport:
    worst = max(measurements, key=lambda measurement: measurement.error)
    if worst.error < max(_GOOD, 30 * np.finfo(spec.dtype).eps):
        return SamplingReport(worst.error, "The sampling is good: no change is needed.")

    advice, options = [], dict[str, Any]()
    if worst.error > 1.5 * worst.floor and not isinstance(spec.method, Antialias | Whole):
        options = _best_remedy(spec, measurements, worst.error)
        shown = keyword(**options)
        advice.append(f"The method aliases on this grid. Pass {shown}.")
        if options.get("antialias"):
            advice.append(
                "What leaves the window is then lost. To keep it, and an exact inverse, pass "
                f"{keyword(out_grid='whole')} instead."
            )
    if worst.cut_by_window > worst.error / 3:
        advice.append("The window cuts off the field's tails. Only a wider recording can restore them.")
    if worst.cut_by_band > worst.error / 3:
        advice.append("The samples are too far apart for the field's finest detail. Only finer sampling restores it.")
    if not advice:
        advice.append(f"What remains is rounding. For less, pass {keyword(dtype='complex128')}.")
    if not has_scale and not 0.25 < spec.grid.coarseness < 4 and worst.error > 0.05:
        advice.append(
            "The grid is far from natural at this scale. If the scale is not physical, pass "
            f"{keyword(scale='natural')}."
        )
    return SamplingReport(worst.error, "\n".join(advice), options)


def _best_remedy(spec: Spec, measurements: list[_measurement.ErrorMeasurement], error: float) -> dict[str, Any]:
    """A change that keeps the transform unitary if one is good enough, and otherwise antialiasing."""
    changes: dict[str, Any] = {} if isinstance(spec.method, Auto) else {"method": "auto"}
    changes |= {key: _table.DEFAULTS[key] for key in ("route", "full") if key in _table.changed(spec.method.options)}
    if changes:
        best = max(_measurement.ErrorMeasurement(t.frame, _by_default(t.spec), t.workers).error for t in measurements)
        if best <= max(min(1e-3, error / 10), 1.5 * max(measurement.floor for measurement in measurements)):
            return changes
    return changes | {"antialias": True}


def _by_default(spec: Spec) -> Spec:
    return _table.specify(Auto(), spec.alpha, spec.grid, spec.dtype, spec.out_grid)


def _nonzero_frames(
    operation: Operation, values: Any, workers: int, most: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The ascending frames that are not dark, each with its angles. The first, middle and last come first."""
    layout, block = operation.layout, replace(operation.block, monitor=None)
    stack = layout.stack[block.swept :]
    shape = [operation.field.sizes[dim] for dim in stack]
    total = math.prod(shape)
    spread = (np.linspace(0, total - 1, 2**k + 1).astype(int).tolist() for k in range(1, 7 if total else 0))
    for flat in itertools.islice(dict.fromkeys(itertools.chain(*spread, range(most))), most):
        index = [int(i) for i in np.unravel_index(flat, shape)] if shape else []
        region = dict.fromkeys(layout.swept, slice(None)) | {
            dim: slice(i, i + 1) for dim, i in zip(stack, index, strict=True)
        }
        key, angles = layout.part(region, operation.angles)
        frames = layout.to_frames(np.asarray(values[key]))
        finite = np.isfinite(frames)
        if not finite.all():
            # Under nan_policy="raise" this raises the error that the call itself would.
            block(frames, np.full((1,) * angles.ndim, angles.flat[0]), [0] * block.swept + index, workers)
            frames = np.where(finite, frames, 0) * (block.nan_policy == "zero")
        if frames.any():
            yield block.source.ascending(frames).reshape(frames.shape[-2:]), np.unique(angles)


def _hardest(angles: np.ndarray) -> list[float]:
    """Some of the angles: those nearest to where the methods alias most."""
    distinct = np.unique(angles)
    if distinct.size <= _HARDEST.size:
        return distinct.tolist()
    nearest = np.abs(np.sin(distinct[:, None] - _HARDEST)).argmin(axis=0)
    return distinct[np.unique(nearest)].tolist()
