"""Labels the result of a forward transform: its coordinates and its record."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xgyrator.errors import GyratorError
from xgyrator.labelled import _fields
from xgyrator.labelled._operation import Operation, Relabelling, valid_attrs
from xgyrator.labelled._request import Handling
from xgyrator.labelled._setup import Setup, position_name
from xgyrator.labelled.record import _stamps


def forward_operation(field: xr.DataArray, setup: Setup, handling: Handling) -> Operation:
    old_coords, new_coords, places = new_positions(field, setup)
    entry = setup.entry() | {"nan_policy": handling.nan_policy or "raise"}
    record = _stamps.transformed(entry, places, field, setup.angles.values if setup.angles.name else None)
    return Operation.of(field, setup, handling, Relabelling(old_coords, new_coords, record), inverse=False)


def new_positions(
    field: xr.DataArray, setup: Setup
) -> tuple[list[Hashable], dict[Hashable, xr.Variable], dict[str, np.ndarray]]:
    """The coordinates that the result loses and gains, and its positions along each dim."""
    new_coords, old_coords = dict(setup.angles.coords), list[Hashable]()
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
