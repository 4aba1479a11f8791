"""Names the axes of what a reader found, and gives them coordinates."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xgyrator import _units
from xgyrator.errors import GyratorError
from xgyrator.io._opening import Opening
from xgyrator.io.formats._contents import Raw, Spacing
from xgyrator.labelled import _fields


def label(raw: Raw, dtype: np.dtype, path: object, opening: Opening) -> xr.DataArray:
    """The field with every label and a stand-in for its values, which takes no memory."""
    shape, axes, pixel_size = tuple(raw.data.shape), opening.axes, opening.pixel_size
    own = shape if raw.files is None else shape[1:]
    if raw.dims is not None:
        dims = list(raw.dims)
    else:
        dims = _fields.stack_names(len(own)) if axes is not None else _habit(own, raw.stack_last, path)
    coords = raw.coords
    if raw.files is not None:
        dims.insert(0, "file" if "frame" in dims else "frame")
    field = xr.DataArray(np.broadcast_to(np.zeros((), dtype), shape), coords, dims, raw.name, dict(raw.attrs))
    if raw.files is not None:
        field = field.assign_coords(filename=(dims[0], np.array(raw.files, object)))

    if axes is not None:
        names = _given_axes(axes, shape, own, path)
        names = dims[: len(dims) - len(names)] + names
        # Through temporary names, so that y and x can be exchanged.
        field = field.rename({old: f"{i}?" for i, old in enumerate(dims)})
        field = field.rename({f"{i}?": new for i, new in enumerate(names)})

    spacings = raw.spacings
    if pixel_size is not None:
        y, x = _fields.named_dims(field.dims) or field.dims[-2:]
        spacings = {**spacings, **dict(zip((str(y), str(x)), _given_spacings(pixel_size), strict=True))}
    return field.assign_coords(
        {dim: _coordinate(dim, field.sizes[dim], spacing) for dim, spacing in spacings.items() if dim in field.dims}
    )


def _habit(shape: Sequence[int], stack_last: bool, path: object) -> list[str]:
    """Frames first, or last for MATLAB. Three or four values after y and x are colours."""
    if len(shape) == 3:
        first, middle, last = shape
        # Square frames with the short axis on the wrong side: the file may not follow the habit.
        against = middle == last > 2 * first > 0 if stack_last else first == middle > 2 * last > 8
        if against or (not stack_last and first <= 4 < middle and last in (3, 4)):
            raise GyratorError(
                f"{path} has the shape {tuple(shape)}, and does not say which axis is the stack. "
                'Pass axes="yxt" if it is the last, or axes="tyx" if it is the first.'
            )
    if stack_last:
        colour = ["channel"] if len(shape) > 2 and shape[2] == 3 else []
        return ["y", "x", *colour, *_fields.stack_names(len(shape) - 2 - len(colour))]
    colour = ["channel"] if len(shape) > 2 and shape[-1] in (1, 3, 4) and min(shape[-3:-1]) > max(shape[-1], 1) else []
    return [*_fields.stack_names(len(shape) - 2 - len(colour)), "y", "x", *colour]


def _given_axes(axes: Any, shape: Sequence[int], own: Sequence[int], path: object) -> list[str]:
    if isinstance(axes, str):
        names = re.split(r"[,\s]+", axes.strip()) if re.search(r"[,\s]", axes) else list(axes.lower())
    else:
        names = [str(name) for name in axes]
    if len(names) not in (len(shape), len(own)) or len(set(names)) < len(names) or not {"x", "y"} <= set(names):
        raise GyratorError(
            f"axes={axes!r} does not fit {path}, which has the shape {tuple(shape)}. "
            f'Give {len(shape)} different letters that include y and x, as in "{"stczyx"[-len(shape) :]}".'
        )
    return names


def _given_spacings(pixel_size: Any) -> list[Spacing]:
    if isinstance(pixel_size, Mapping) and set(pixel_size) == {"x", "y"}:
        pixel_size = pixel_size["y"], pixel_size["x"]
    pair = pixel_size if isinstance(pixel_size, tuple | list) else (pixel_size, pixel_size)
    spacings = [Spacing(*_units.parse(size, "pixel_size")) for size in pair]
    if len(spacings) != 2 or not all(0 < spacing.step < math.inf for spacing in spacings):
        raise GyratorError(f'pixel_size={pixel_size!r} is not valid. Pass a length such as "3.75um", or (Δy, Δx).')
    return spacings


def _coordinate(dim: str, size: int, spacing: Spacing) -> xr.Variable:
    index = np.arange(size)
    values = (index - size // 2) * spacing.step if spacing.origin is None else spacing.origin + index * spacing.step
    return xr.Variable(dim, values, {} if spacing.unit is None else {"units": spacing.unit})
