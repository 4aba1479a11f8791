"""Picks the frames of a stack to show, and titles them."""

import math
from typing import Any

import numpy as np
import xarray as xr

from xgyrator import _units
from xgyrator.errors import GyratorError
from xgyrator.labelled import _fields


class Frames:
    """Up to `most` frames spread evenly over a stack, read one at a time."""

    def __init__(self, field: Any, dims: Any, most: int) -> None:
        self._field = _fields.as_field(field)
        self._dims = _fields.dims_of(self._field, dims)
        self._stack = {dim: size for dim, size in self._field.sizes.items() if dim not in self._dims}
        self.total = math.prod(self._stack.values())
        if not self.total:
            raise GyratorError("This stack has no frames to plot. Check the selection.")
        self._chosen = np.linspace(0, self.total - 1, min(most, self.total)).round().astype(int)

    def __len__(self) -> int:
        return len(self._chosen)

    def __getitem__(self, i: int) -> tuple[xr.DataArray, str]:
        at = np.unravel_index(self._chosen[i], tuple(self._stack.values())) if self._stack else ()
        index = dict(zip(self._stack, at, strict=True))
        frame = _fields.with_positions(self._field.isel(index), self._dims).transpose(*self._dims).compute()
        shown = [dim for dim, size in self._stack.items() if size > 1]
        return frame, ", ".join(_position(frame, dim, index[dim]) for dim in shown) or str(frame.name or "")


def _position(frame: xr.DataArray, dim: Any, index: Any) -> str:
    if dim not in frame.coords:
        return f"{dim} = {index}"
    value, unit = frame[dim].values[()], _units.clean(frame[dim].attrs.get("units"))
    if str(dim).startswith("alpha") and unit == "rad":
        return f"α = {math.degrees(value):.4g}°"
    return f"{dim} = {_units.describe(float(value), unit) if frame[dim].dtype.kind in 'iuf' else value}"
