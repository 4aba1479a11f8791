"""Labels the result of a forward transform: its coordinates and its record."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xgyrator.errors import GyratorError
from xgyrator.labelled import _fields
from xgyrator.labelled._operation import Operation, Relabelling, valid_attrs
from xgyrator.labelled._request import Handling
from xgyrator.labelled._setup import Setup, position_name
from xgyrator.labelled.coordinates._geometry import SCALE, Geometry
from xgyrator.labelled.record import _parameters, _stamps
from xgyrator.labelled.record._record import Record


def forward_operation(field: xr.DataArray, setup: Setup, handling: Handling) -> Operation:
    # Two angles for each frame do not fit into one coordinate.
    keeps_angles = "parameters" in handling.keep and setup.spec.method.options.get("alpha_y") is None
    if keeps_angles:
        setup = replace(setup, angles=setup.angles.kept(field))
    angles = setup.angles
    old_coords, new_coords, places = new_positions(field, setup)
    entry = setup.entry() | {"nan_policy": handling.nan_policy or "raise"}
    entry, added = with_places(entry, field, new_coords, setup.geometry, handling)
    if keeps_angles:
        added = {angles.name: _parameters.marked(angles.coords[angles.name], entry)} | added
    if added or keeps_angles:
        entry["parameters"] = list(added)
    known = angles.values if angles.name and not angles.is_lazy else None
    record = _stamps.transformed(entry, places, field, known, added)
    return Operation.of(field, setup, handling, Relabelling(old_coords, new_coords | added, record), inverse=False)


def with_places(
    entry: Record,
    field: xr.DataArray,
    new_coords: Mapping[Hashable, xr.Variable],
    geometry: Geometry,
    handling: Handling,
) -> tuple[Record, dict[Hashable, xr.Variable]]:
    """The entry with the scale and the centres in coordinates, if they vary or are to be kept, and the new ones."""
    values = geometry.places if "parameters" in handling.keep else dict(geometry.varying)
    if entry["scale"] is None:
        values.pop(SCALE, None)
    if not values:
        return entry, {}
    taken: dict[Hashable, Any] = dict.fromkeys(
        [*field.dims, *new_coords, *(dim for one in values.values() for dim in one.dims)]
    )
    return _parameters.as_coordinates(entry, values, taken | dict(field.coords.variables), geometry.given)


def new_positions(
    field: xr.DataArray, setup: Setup
) -> tuple[list[Hashable], dict[Hashable, xr.Variable], dict[str, np.ndarray]]:
    """The coordinates that the result loses and gains, and its positions along each dim."""
    new_coords, old_coords = {**setup.geometry.labels, **setup.angles.coords}, list[Hashable]()
    for dim in setup.geometry.labels.keys() & setup.angles.coords.keys():
        if not setup.geometry.labels[dim].equals(setup.angles.coords[dim]):
            raise GyratorError(f"The parameters share the dim {dim}, and differ in its labels. Align them first.")
    positions = None if setup.keeps_positions else setup.out_positions()
    for i, ruler in enumerate(setup.geometry.rulers):
        position = xr.Variable(ruler.dim, ruler.values) if positions is None and not ruler.given else None
        if positions is not None and not (ruler.given and np.array_equal(positions[i].values, ruler.values)):
            position = positions[i]
            old_coords.append(ruler.dim)
            if ruler.given:
                position.attrs = valid_attrs(field[ruler.dim].attrs, grid_changed=True)
        if position is not None:
            new_coords[position_name(position, i)] = position
    for name in set(new_coords) & set(_fields.SWEEP_COORDS) - set(setup.geometry.dims):
        if name in field.dims or name in field.coords:
            raise GyratorError(f"A dft sweep calls its positions u and v, and the field has a {name}. Rename it.")

    rulers = setup.geometry.rulers
    places = {ruler.dim: ruler.values if positions is None else positions[i].values for i, ruler in enumerate(rulers)}
    return old_coords, new_coords, places
