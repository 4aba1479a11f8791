"""`xg.beam.prepare`."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import scipy
import xarray as xr

from xgyrator.beam import _cleaning, _intensity
from xgyrator.errors import GyratorError, _warn
from xgyrator.labelled import _fields
from xgyrator.labelled._operation import replaced_coords, valid_attrs
from xgyrator.labelled._types import Dims, Field
from xgyrator.labelled.record import _stamps

#: Dark pixels that are kept round the beam.
_MARGIN = 4


def prepare(raw: Field, *, dark: Field | None = None, recenter: bool = False, dims: Dims | None = None) -> xr.DataArray:
    """Turn a camera's raw counts into intensities of unit power, cropped to what the beam needs.

    It removes the background and the stray light away from the beam, and sets saturated pixels to NaN. Within the
    beam, noise may leave values below zero. The frames are read one by one, and the result is in memory.

    Parameters
    ----------
    raw
        One frame or a stack.
    dark
        A frame without the beam, one for each frame, or a number. Without it, a background is fitted.
    recenter
        Put each frame's centroid at coordinate zero. That is for a camera that was moved between the frames of a
        scan along z. It is not for gyrator angles, where the centroid's path tells the beam's tilt.
    dims
        The two image dims, as (x, y).

    Returns
    -------
    xarray.DataArray
        The intensities, with the coordinates of the cropped part.

    Raises
    ------
    GyratorError
        If the frames are complex, or one holds no beam. A beam that the sensor cuts off gives a warning.

    See Also
    --------
    xgyrator.beam.measure : Measure their diameters.
    xgyrator.beam.retrieve : Find the field behind them.

    Examples
    --------
    >>> import numpy as np, xgyrator as xg
    >>> beam = abs(xg.modes.hermite_gauss(1, 0, xg.grid((200, 300), "5um"), waist="50um")) ** 2
    >>> raw = 100 + 3000 * beam / beam.max() + np.random.default_rng(0).normal(0, 3, beam.shape)
    >>> frame = xg.beam.prepare(raw)
    >>> frame.size < raw.size / 4, round(float(frame.sum()) * 5**2, 6)
    (True, 1.0)
    """
    field, rulers, recalled = _fields.locate_even(raw, dims)
    _intensity.require_real(field)
    core = [ruler.dim for ruler in rulers]
    ordered = field.transpose(..., *core)
    darks = None if dark is None else _dark_for(dark, field).transpose(*ordered.dims)
    if not ordered.size:
        raise GyratorError("There are no frames. Check the selection.")

    patches, corners, is_cut = [], [], False
    for index in np.ndindex(ordered.shape[:-2]):
        name = f"The frame at index {', '.join(map(str, index))}" if index else "The frame"
        frame = ordered.variable[index].values.astype(float)
        _intensity.require_light(frame, name)
        frame[np.isinf(frame)] = np.nan
        frame[_cleaning.saturated(frame)] = np.nan
        found = _cleaning.cleaned(frame if darks is None else frame - darks[index].values, darks is None)
        if found is None:
            raise GyratorError(
                f"{name} is empty: no beam stands out from its noise. Leave it out, or expose for longer."
            )
        frame, mask = found
        is_cut |= _intensity.is_cut_off(frame)
        (box,) = scipy.ndimage.find_objects(mask.astype(np.uint8))
        patch, corner = frame[box], np.array([part.start for part in box])
        if recenter:
            patch, corner = _centred(patch)
        patches.append(patch / (np.nansum(patch) * math.prod(abs(ruler.step) for ruler in rulers)))
        corners.append(corner)
    if is_cut:
        _warn(_intensity.CUT_OFF)

    low = np.min(corners, axis=0) - _MARGIN
    high = np.max([corner + patch.shape for corner, patch in zip(corners, patches, strict=True)], axis=0) + _MARGIN
    if recenter:
        high = np.maximum(high, -low)
        low = -high
    else:
        low, high = np.maximum(low, 0), np.minimum(high, ordered.shape[-2:])
    values = np.zeros((len(patches), *(high - low)))
    for target, patch, (y, x) in zip(values, patches, corners - low, strict=True):
        target[y : y + len(patch), x : x + patch.shape[1]] = patch

    coords: dict[Hashable, xr.Variable] = {}
    for ruler, first, stop in zip(rulers, low, high, strict=True):
        positions = np.arange(first, stop) * ruler.step if recenter else ruler.values[first:stop]
        coords[ruler.dim] = xr.Variable(ruler.dim, positions, field[ruler.dim].attrs)
    attrs = _stamps.without_record(valid_attrs(field.attrs, grid_changed=True))
    attrs.pop("units", None)
    if recalled.scale is not None:
        centers = {dim: {**at, "value": 0.0} if recenter else at for dim, at in recalled.centers.items()}
        attrs |= _stamps.placed(
            {"dims": core[::-1], "scale": recalled.scale, "center": centers},
            {str(d): c.values for d, c in coords.items()},
        )
    values = values.reshape(*ordered.shape[:-2], *values.shape[1:])
    return xr.DataArray(values, replaced_coords(field, core, coords), ordered.dims, field.name, attrs).transpose(
        *field.dims
    )


def _dark_for(dark: Any, field: xr.DataArray) -> xr.Variable:
    try:
        if isinstance(dark, xr.DataArray):
            variable = dark.variable
        else:
            image = _fields.named_dims(field.dims) or field.dims[-2:]
            variable = xr.Variable(
                {0: (), 2: [dim for dim in field.dims if dim in image]}.get(np.ndim(dark), field.dims), dark
            )
        if all(field.sizes[dim] == size for dim, size in variable.sizes.items()):
            return variable.astype(float).set_dims(dict(field.sizes))
    except (KeyError, ValueError):
        pass
    raise GyratorError(
        f"The dark frame has the shape {np.shape(dark)}, and the frames have {dict(field.sizes)}. Pass one of their "
        "size, one for each frame, or a number."
    )


def _centred(patch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The patch with its centroid on a pixel, and the index of its corner as seen from that pixel."""
    patch = np.pad(patch, 2)
    gaps = np.isnan(patch)
    filled = patch[tuple(scipy.ndimage.distance_transform_edt(gaps, return_distances=False, return_indices=True))]
    # What is left of the background is faint, but has a long lever.
    noise = math.sqrt(np.mean(filled[filled < 0] ** 2)) if (filled < 0).any() else 0
    smooth = scipy.ndimage.gaussian_filter(filled, 1.5)
    level = min(6 * noise, 0.1 * smooth.max())
    centroid = np.array(scipy.ndimage.center_of_mass(np.where(smooth > level, smooth, 0)))
    nearest = np.rint(centroid)
    moved = scipy.ndimage.shift(filled, nearest - centroid, order=3)
    moved[scipy.ndimage.shift(gaps.astype(float), nearest - centroid, order=1) > 0.2] = np.nan
    return moved, -nearest.astype(int)
