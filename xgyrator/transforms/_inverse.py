"""`xg.igyrator`. It reads a record, checks that the field still fits it, and undoes the recorded transform."""

import zlib
from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xgyrator import _units
from xgyrator._wording import keyword
from xgyrator.errors import GyratorError, _catching, _warn
from xgyrator.kernels.engines._choice import Engine
from xgyrator.kernels.methods._auto import Auto
from xgyrator.kernels.methods._table import Precision
from xgyrator.labelled import _fields
from xgyrator.labelled._containers import map_fields, variables_of
from xgyrator.labelled._operation import Operation, Relabelling
from xgyrator.labelled._request import Handling, Placement, Request
from xgyrator.labelled._setup import Setup
from xgyrator.labelled._types import Angles, Keep, Labelled, NanPolicy, Tolerance, Variables
from xgyrator.labelled.blocks._collector import Collector
from xgyrator.labelled.blocks._deferred import deferring, later
from xgyrator.labelled.coordinates import _angles
from xgyrator.labelled.coordinates._ruler import Ruler
from xgyrator.labelled.record import _frame_angles, _parameters, _record, _stamps
from xgyrator.labelled.record._recall import FORMER_NAME
from xgyrator.transforms._gyrator import prepare_gyrator

_OTHERWISE = "or transform back by hand with xg.gyrator(field, -alpha)"


def igyrator(
    field: Labelled,
    *,
    alpha: Angles | None = None,
    dtype: Precision | None = None,
    nan_policy: NanPolicy | None = None,
    workers: int | None = None,
    tolerance: Tolerance = "auto",
    engine: Engine = "auto",
    keep: Keep = None,
    strict: bool = False,
    variables: Variables = None,
) -> Labelled:
    """Undo the last transform in a field's record, and restore its coordinates bit for bit.

    The values may have been changed, as by a mask. The grid may not. The inverse is exact for auto, ccc, dft, dhgf,
    frft, full lcc and out_grid="whole". Otherwise it is the transform at −α onto the original grid.

    Parameters
    ----------
    field
        A result of `xg.gyrator` or `xg.frft`, also after it was saved and opened.
    alpha
        Overrides the recorded angle, with a number or a DataArray that has one for each frame. It is needed after
        results at different angles have been concatenated, and a warning says so.
    nan_policy
        By default NaN frames raise an error, unless the forward transform let them through.
    tolerance
        As for `xg.gyrator`, but "auto" is 0.02 for pictures too. It applies to the inverses that are not exact.
    dtype, workers, engine, keep, strict, variables
        As for `xg.gyrator`.

    Returns
    -------
    xarray.DataArray, Dataset or DataTree
        The complex field before the transform, with its coordinates and its earlier record.

    Raises
    ------
    GyratorError
        If the field has no record of a transform, or its grid has been changed since.

    See Also
    --------
    xgyrator.gyrator : The forward transform.
    xgyrator.inverse_store : Undo a stored transform as a job.

    Examples
    --------
    >>> import numpy as np, xgyrator as xg
    >>> image = np.random.default_rng(0).random((48, 64))
    >>> np.allclose(xg.igyrator(xg.gyrator(image, 1.0, method="dft", tolerance=None)), image)
    True
    """
    handling = Handling(dtype, nan_policy, workers, tolerance, engine, keep, strict)
    claimed = {name for one in variables_of(field) for name in _parameters.named_in(one.attrs)}
    with Collector() as collector:
        return map_fields(
            _fields.kept(field, engine),
            lambda dataset: recorded_dims(dataset, alpha),
            lambda one, _, name: prepare_inverse(one, handling, alpha, claimed).apply(collector, name),
            variables,
            is_inverse=True,
        )


def transform_record(field: Any) -> _record.Record:
    """The record of the transform that made this field."""
    record = _record.read(getattr(field, "attrs", {}))
    if "method" not in record:
        raise GyratorError(
            f'This field has no record of a transform in attrs["{_record.KEY}"], so there is nothing to undo. If a sum '
            f"or another operation dropped it, pass the angle as {keyword('alpha')}."
        )
    return record


def recorded_dims(dataset: xr.Dataset, alpha: Any) -> list[str]:
    recorded = (variable for variable in dataset.data_vars.values() if "method" in _record.read(variable.attrs))
    first = next(recorded, None)
    if first is None and (
        alpha is not None or any(_parameters.unrecorded(one) is not None for one in dataset.values())
    ):
        return list(_fields.dataset_dims(dataset, None))
    return transform_record(first)["dims"][::-1]


def prepare_inverse(field: Any, handling: Handling, alpha: Any = None, claimed: Collection = ()) -> Operation:
    """`claimed` are the coordinates that the records of other variables name."""
    field = _fields.as_field(field)
    if "method" not in _record.read(field.attrs) and _record.QUATERNION_KEY in field.attrs:
        raise GyratorError("This field holds quaternions. Undo its transform with xg.quaternion.igyrator.")
    kept = _parameters.unrecorded(field, claimed) if alpha is None else None
    if "method" not in _record.read(field.attrs):
        if alpha is not None:
            return _without_record(field, handling, alpha, Placement())
        if kept is not None and kept.name == "alpha" and {"scale", "center_x", "center_y"} <= set(field.coords):
            placement = Placement(scale=field["scale"], center=(field["center_x"], field["center_y"]))
            return _without_record(
                field.drop_vars(["alpha", "scale", "center_x", "center_y"]), handling, kept, placement
            )
    elif kept is not None:
        _warn(
            f"The coordinate {kept.name!r} stems from a transform that this field's record does not know, so the "
            "inverse undoes the recorded one. If the field is a result of Dataset.map, that has replaced its record: "
            "pass the Dataset itself to the transform, or save it with xg.save_field. If not, drop the coordinate."
        )
    record, dtype = transform_record(field), handling.precision(field)
    try:
        if alpha is None:
            is_fixed = record["method"] != "dft" and not record["options"].get("full")
            angles = _frame_angles.recorded_angles(field, record, later if deferring(field, is_fixed) else None)
            setup = Setup.recorded(record, angles, dtype, field)
            _parameters.warn_if_overwritten(field, record)
        else:
            setup = Setup.recorded(
                record | {"alpha_y": None}, _given_angles(alpha, field, record["dims"]), dtype, field
            )
    except GyratorError:
        raise
    except (KeyError, TypeError, ValueError, zlib.error) as error:
        raise GyratorError(f"The field's record is damaged ({error!r}). Restore it, {_OTHERWISE}.") from error
    if any(ruler.size < 2 for ruler in setup.out_rulers):
        raise GyratorError("A result on a single row or column cannot be transformed back. Use a larger out_grid.")

    new_coords: dict[Hashable, xr.Variable] = {}
    old_coords: list[Hashable] = []
    angles, expected = setup.angles, setup.out_positions()
    may_be_swept = isinstance(record["alpha"], dict) or _record.names_coordinates(record)
    for ruler, position, sweep_name in zip(setup.geometry.rulers, expected, _fields.SWEEP_COORDS, strict=False):
        name = sweep_name if may_be_swept and ruler.dim not in field.coords else ruler.dim
        _require_same(field, name, position, ruler)
        current = field.coords.variables[name]
        if name != ruler.dim or not ruler.given or not _identical(current.values, ruler.values):
            old_coords.append(ruler.dim)
            if ruler.given:
                new_coords[ruler.dim] = xr.Variable(ruler.dim, ruler.values, current.attrs)
    if any(field[dim].encoding.get(FORMER_NAME, dim) != dim for dim in setup.geometry.dims):
        raise GyratorError(f"The dims {setup.geometry.dims} have swapped their names. Rename them back, {_OTHERWISE}.")
    if angles.name and angles.dims and angles.name not in {*field.dims, *field.xindexes}:
        old_coords.append(angles.name)
    old_coords += [name for name in record.get("parameters", ()) if name not in {*field.dims, *field.xindexes}]

    if handling.nan_policy is None and record.get("nan_policy") == "propagate":
        handling = replace(handling, nan_policy="propagate")
    labels = Relabelling(old_coords, new_coords, _stamps.restored(field.attrs, record))
    return Operation.of(field, setup, handling, labels, inverse=True)


def _given_angles(alpha: Any, field: xr.DataArray, core: Sequence[str]) -> _angles.Angles:
    values, stack = _units.radians(alpha), [dim for dim in field.dims if dim not in core]
    if values.ndim and not isinstance(alpha, xr.DataArray) and values.shape == tuple(field.sizes[dim] for dim in stack):
        alpha = xr.DataArray(values, dims=stack)
    if values.ndim and not (isinstance(alpha, xr.DataArray) and set(alpha.dims) <= set(field.dims)):
        raise GyratorError(
            f"alpha must be one angle, or a DataArray along some of this field's dims {tuple(stack)}, with the "
            "angle of each frame."
        )
    with _catching():  # Any doubt about their unit has been told above.
        angles = _angles.resolve(alpha, field, core)
    return _angles.Angles(angles.values, angles.dims)


def _without_record(field: xr.DataArray, handling: Handling, alpha: Any, placement: Placement) -> Operation:
    """The transform at −α, for a field that has lost its record to a sum or to concat."""
    if any(str(stamp.get("transform")).startswith("frft") for stamp in _stamps.read(field.attrs)):
        raise GyratorError("This field stems from xg.frft, and has lost its record. Use xg.frft(field, -alpha).")
    angles = _given_angles(alpha, field, _fields.dims_of(field))
    back = xr.DataArray(-angles.values, dims=angles.dims)
    operation = prepare_gyrator(field, Request(back, Auto(), placement, handling))
    return operation.with_standard(takes_options=False)


def _identical(a: np.ndarray, b: np.ndarray) -> bool:
    return a.dtype == b.dtype and np.array_equal(a, b)


def _require_same(field: xr.DataArray, name: str, expected: xr.Variable, ruler: Ruler) -> None:
    """Attributes survive slicing and relabelling, so a record may describe a grid that is gone."""
    found = field.coords.variables.get(name)
    if found is None or ruler.dim not in found.dims:
        now = "no such coordinate"
    else:
        unit = _units.clean(found.attrs.get("units"))
        ratio = 1.0 if unit is None else _units.factor(unit, ruler.unit)
        if found.dtype.kind in "iuf" and found.sizes[ruler.dim] == expected.shape[-1] and ratio:
            slack = 1e-6 * np.ptp(expected.values.astype(float), axis=-1).min() / expected.shape[-1]
            slack += 2 * np.finfo(found.dtype if found.dtype.kind == "f" else float).eps * abs(expected.values).max()
            # Sorting moves the samples together with their positions, so it loses nothing.
            for order in (1, -1)[: 1 + (found.ndim == 1)]:
                positions = found.to_base_variable().astype(float)[{ruler.dim: slice(None, None, order)}]
                if abs(positions * ratio - expected).values.max() <= slack:
                    return
        now = _describe(found.transpose(..., ruler.dim).values, unit)
    raise GyratorError(
        f"The grid along {ruler.dim} has changed since the transform: the record expects "
        f"{_describe(expected.values, ruler.unit)}, and the field has {now}. Filter with a mask (G * mask) "
        f"rather than by slicing or relabelling, sort what was rolled, {_OTHERWISE}."
    )


def _describe(values: np.ndarray, unit: str | None) -> str:
    if values.size == 0 or values.dtype.kind not in "iuf":
        return "no positions"
    line = values.reshape(-1, values.shape[-1])[0]
    return f"{line.size} points from {line[0]:.6g} to {_units.describe(line[-1], unit)}"
