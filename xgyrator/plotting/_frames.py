"""Picks the frames of a stack to show, and titles them."""

import math
import textwrap
from collections.abc import Iterator, Mapping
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

    def __iter__(self) -> Iterator[tuple[xr.DataArray, str]]:
        return map(self._titled, self._chosen)

    def _titled(self, i: int) -> tuple[xr.DataArray, str]:
        at = np.unravel_index(i, tuple(self._stack.values())) if self._stack else ()
        index = dict(zip(self._stack, at, strict=True))
        frame = _fields.with_positions(self._field.isel(index), self._dims).transpose(*self._dims).compute()
        return frame, title_of(self._field, index) or str(frame.name or "")


def title_of(stack: xr.DataArray, index: Mapping[Any, Any]) -> str:
    """Where a frame lies in its stack. An angle or a distance says more than the frame's number."""
    parts = []
    for dim, at in index.items():
        along = [
            name for name in (dim, "alpha", "z", "filename") if name in stack.coords and stack[name].dims == (dim,)
        ]
        informative = [name for name in along if name != dim or stack[name].dtype.kind not in "iu" or stack[name].attrs]
        if stack.sizes[dim] > 1:
            parts.append(_position(stack[(informative or along)[0]][at]) if along else f"{dim} = {at}")
    return ", ".join(parts)


def _position(coordinate: xr.DataArray) -> str:
    name, value, unit = str(coordinate.name), coordinate.values[()], _units.clean(coordinate.attrs.get("units"))
    if name.startswith("alpha") and unit in ("rad", "deg", "degree", "degrees"):
        return f"α = {math.degrees(value) if unit == 'rad' else value:.4g}°"
    if coordinate.dtype.kind in "iuf":
        return f"{name} = {_units.describe(float(value), unit)}"
    if name in ("system", "filename"):
        return textwrap.fill(str(value), 26, max_lines=3, placeholder=" …")
    return f"{name} = {value}"
