"""Opens a file as the picture that a viewer shows, and not as a camera's counts."""

import contextlib
from typing import Any

import numpy as np
import xarray as xr

from xgyrator._system import optional
from xgyrator.io._open import open_field
from xgyrator.io.formats.conventions._colour import informative_channels
from xgyrator.io.stores._place import Place


def open_picture(path: str, *, is_grey: bool = False, **opening: Any) -> xr.DataArray:
    """A palette gives its colours, and fewer than 8 bits fill the range of 8."""
    field, place = open_field(path, **opening), Place.of(path)
    if place.suffix not in (".png", ".bmp", ".tif", ".tiff", ".pnm") or not place.is_file():
        return field
    with contextlib.suppress(OSError), optional("PIL.Image", "Reading pictures").open(place.path) as image:
        is_shallow = image.mode == "L" and place.suffix == ".png" and field.ndim == 2
        if getattr(image, "n_frames", 1) == 1 and (image.mode in ("1", "P") or is_shallow):
            values = np.array(image.convert("RGBA").convert("LA") if is_grey else image.convert("RGBA"))
            values = values[..., 0 if is_grey else informative_channels(values)]
            grid = field.isel(channel=0, drop=True) if "channel" in field.dims else field
            return xr.DataArray(values, grid.coords, [*grid.dims, "channel"][: values.ndim], field.name, field.attrs)
    return field
