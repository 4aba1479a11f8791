"""The summary that a job prints before it starts."""

import numpy as np

from xgyrator import _units
from xgyrator._system import format_bytes
from xgyrator.io._source import Source
from xgyrator.io.stores._place import Place
from xgyrator.kernels.engines._choice import has_numba
from xgyrator.labelled._operation import Operation
from xgyrator.transforms._check import SamplingReport


def summary(
    source: Source, target: Place, operation: Operation, frames: int, nbytes: int, report: SamplingReport | None
) -> str:
    geometry, spec, angles = operation.geometry, operation.block.spec, np.rad2deg(operation.angles)
    rulers = geometry.rulers[::-1]
    grid = ", ".join(f"{r.dim}: {r.size} × {_units.describe(abs(r.step), r.unit)}" for r in rulers)
    center = ", ".join(f"{r.dim} = {c:.6g}" for r, c in zip(rulers, geometry.centers[::-1], strict=True))
    is_antialiased = spec.method.options.get("antialias", False)
    method = f"{'inverse of ' * operation.block.inverse}{spec.method.requested.label}{', antialiased' * is_antialiased}"
    if angles.size == 1:
        method += f" ({spec.route} route) at {angles.item():.6g}°"
    else:
        method += f" at {angles.size} angles from {angles.min():.6g}° to {angles.max():.6g}°"
    name = "" if source.labels.name is None else f" [{source.labels.name}]"
    rows = {
        "source": f"{source.place}{name}, {source.labels.dtype}",
        "frames": str(frames),
        "grid": grid + ("" if rulers[0].given else " (natural, as the source has no coordinates)"),
        "scale": f"{_units.describe(geometry.scale, rulers[0].unit)}, with the axis at {center}",
        "method": operation.description or method,
        "engine": _engine(operation),
        "output": f"{target}, {format_bytes(nbytes)} of {spec.dtype}",
    }
    if operation.description:
        del rows["scale"]
        rows["axis"] = center
    if report is not None:
        rows["sampling"] = f"estimated error {report.error:.1e} on the first frame that is not dark\n{report.advice}"
    return "\n".join(f"{row:<9} {text}".replace("\n", "\n" + " " * 10) for row, text in rows.items())


def _engine(operation: Operation) -> str:
    name = operation.block.kernel(operation.block.spec.alpha).engine
    return name if has_numba() else f'{name} (the extra "fast" adds the vector engine, which is about twice as fast)'
