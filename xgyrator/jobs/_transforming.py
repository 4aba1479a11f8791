"""The stream of a job that transforms, inverts or propagates."""

import math
import threading
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xgyrator import _units
from xgyrator.errors import GyratorError
from xgyrator.io._source import Source
from xgyrator.io.stores import _store
from xgyrator.io.stores._chunks import checksum
from xgyrator.jobs._identity import digest
from xgyrator.jobs._streams import BlockFunction, Region, Stream
from xgyrator.kernels._stacks import allocate
from xgyrator.kernels.bench._method import WORKING_SAMPLES
from xgyrator.kernels.engines._choice import has_numba
from xgyrator.labelled._operation import Operation
from xgyrator.labelled.blocks._bands import whole_frame_bytes
from xgyrator.labelled.blocks._blocks import BlockTransform
from xgyrator.labelled.blocks._report import Report
from xgyrator.labelled.record import _record
from xgyrator.transforms._check import check_operation

_RECORDED = ("alpha", "method", "dims", "scale", "center", "options", "input", "out_grid")
#: The sampling check takes the memory of so many complex frames.
_CHECK_FRAMES = 24
#: A larger result is not kept for the next block.
_KEPT_BYTES = 2**26
_last = threading.local()


def _reused(shape: tuple[int, ...], dtype: str) -> np.ndarray:
    """This thread's last array for a result, if it fits. Fresh pages cost a third as much as the transform."""
    out = getattr(_last, "out", None)
    if out is None or (out.shape, out.dtype) != (shape, dtype):
        out = allocate(shape, dtype)
        _last.out = out if out.nbytes <= _KEPT_BYTES else None
    return out


@dataclass(frozen=True, eq=False)
class _Transform(BlockFunction):
    block: BlockTransform
    angles: np.ndarray

    def _arguments(self, data: np.ndarray, region: Region) -> tuple[np.ndarray, np.ndarray, list[int]]:
        layout = self.block.layout
        return layout.to_frames(data), layout.part(region, self.angles)[1], [region[dim].start for dim in layout.stack]

    def __call__(self, data: np.ndarray, region: Region, threads: int) -> tuple[list[np.ndarray], Report]:
        out, report = self.block(*self._arguments(data, region), threads, _reused)
        return [self.block.layout.from_frames(out)], report

    def inspect(self, data: np.ndarray, region: Region, threads: int) -> Report:
        return self.block.estimate_error(*self._arguments(data, region), threads)

    def scan(self, data: np.ndarray, region: Region, threads: int) -> None:
        if not np.isfinite(data).all():
            replace(self.block, monitor=None)(*self._arguments(data, region), threads)


class Transforming(Stream):
    verb = "transforming"

    def __init__(self, source: Source, operation: Operation, is_one_of_several: bool) -> None:
        self.source, self.operation = source, operation
        block = replace(operation.block, variable=str(source.labels.name)) if is_one_of_several else operation.block
        stand_in = np.broadcast_to(np.zeros((), block.spec.dtype), tuple(operation.sizes.values()))
        self.result = _store.storable(operation.label(stand_in)).to_dataset()
        self.core, self.stack, self.names = block.layout.core, block.layout.stack, list(map(str, self.result))
        self.function = _Transform(block, operation.angles)
        self.needs_scan = block.nan_policy == "raise" and source.values.dtype.kind in "fc"
        self._working: int | None = None
        # A mask may be a function, which no description identifies.
        self.is_identified = not block.spec.method.is_adaptive

    def identity(self, sizes: Mapping[Hashable, int]) -> dict[str, Any]:
        operation, block = self.operation, self.operation.block
        record = _record.read(self.source.labels.attrs if block.inverse else operation.attrs)
        angles = operation.angles[(*(slice(sizes.get(dim)) for dim in self.stack), ...)]
        return {
            **(operation.identity or {key: record[key] for key in _RECORDED}),
            "direction": "inverse" if block.inverse else "forward",
            "angles": digest(np.array(angles.shape), angles),
            "dtype": block.spec.dtype,
            "nan_policy": block.nan_policy,
        }

    def memory(self, frames: int) -> int:
        block = self.operation.block
        if block.spec.method.is_adaptive:
            self._working = int(WORKING_SAMPLES * np.dtype(block.spec.dtype).itemsize)
        if self._working is None:
            self._working = whole_frame_bytes(block, self.operation.angles)
        # A result whose dims are in another order, or that ends within its chunk, is copied once.
        copies = 1 + (block.layout.dims != (*self.stack, *self.core) or frames > 1)
        return self._working + frames * (copies * self.frame_bytes() + self.source_frame_bytes)

    def rehearse(self, threads: int, describes: bool, room: int) -> tuple[int, dict[str, str]]:
        operation, data = self.operation, self.source.values[self.first_frame]
        trial = _Transform(replace(operation.block, monitor=None), operation.angles)
        trial.block(*trial._arguments(data, dict.fromkeys(self.stack, slice(0, 1))), threads)
        crc, rows, block = checksum(data), self.rows(), operation.block
        faster = ' (the extra "fast" adds the vector engine, which is about twice as fast)' * (not has_numba())
        rows["engine"] = block.kernel(block.spec.alpha).engine + faster
        del data
        if not describes or block.inverse or block.monitor is None or operation.identity:
            return crc, rows
        if _CHECK_FRAMES * 16 * math.prod(block.source.shape) > room:
            return crc, rows | {"sampling": "not checked, because that would take too much memory"}
        try:
            report = check_operation(operation, self.source.values, threads, count=1)
        except (GyratorError, MemoryError) as error:
            return crc, rows | {"sampling": f"not checked: {getattr(error, '_draft', error)}"}
        text = f"estimated error {report.error:.1e} on the first frame that is not dark"
        text += f"\n{report._draft}" if report.error > block.monitor.tolerance else ", which is within the tolerance"
        return crc, rows | {"sampling": text}

    def rows(self) -> dict[str, str]:
        operation, block = self.operation, self.operation.block
        geometry, spec, angles = operation.geometry, block.spec, np.rad2deg(operation.angles)
        rulers = geometry.rulers[::-1]
        grid = ", ".join(f"{r.dim}: {r.size} × {_units.describe(abs(r.step), r.unit)}" for r in rulers)
        center = ", ".join(f"{r.dim} = {c:.6g}" for r, c in zip(rulers, geometry.centers[::-1], strict=True))
        is_antialiased = spec.method.options.get("antialias", False)
        method = f"{'inverse of ' * block.inverse}{spec.method.requested.label}{', antialiased' * is_antialiased}"
        if angles.size == 1:
            method += f" ({spec.route} route) at {angles.item():.6g}°"
        else:
            method += f" at {angles.size} angles from {angles.min():.6g}° to {angles.max():.6g}°"
        scale = f"{_units.describe(geometry.scale, rulers[0].unit)}, with the axis at {center}"
        return {
            "grid": grid + ("" if rulers[0].given else " (natural, as the source has no coordinates)"),
            **({"axis": center} if operation.description else {"scale": scale}),
            "method": operation.description or method,
        }
