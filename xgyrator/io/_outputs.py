"""Checks and writes the images that watermarking and encryption make."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xgyrator.errors import GyratorError
from xgyrator.io._save import require_target, save_field
from xgyrator.io.formats import _picture
from xgyrator.io.stores._disk import require_new_file, whole_file
from xgyrator.io.stores._failures import writing
from xgyrator.io.stores._place import Place
from xgyrator.io.stores._sameness import overlap


def check_targets(targets: Sequence[str], sources: Sequence[str], overwrite: bool, *, png: bool = True) -> None:
    places = [Place.of(path) for path in targets]
    for i, place in enumerate(places):
        for other in (*map(Place.of, sources), *places[:i]):
            if overlap(place, other):
                raise GyratorError(f"The target {place} is, holds or lies within {other}. Choose another name.")
        if png and place.suffix == ".png":
            require_new_file(place.path, overwrite)
        else:
            require_target(place, overwrite)


def require_new_key(path: str, overwrite_key: bool) -> None:
    if Place.of(path).path.exists() and not overwrite_key:
        raise GyratorError(
            f"The key {path} already exists, and what was made with it would be lost if it were replaced. "
            "Choose another name, or pass --overwrite-key."
        )


def for_png(image: xr.DataArray, dtype: Any, path: str) -> np.ndarray:
    """The image as whole numbers, in the order that a PNG stores."""
    values = image.transpose(..., *["channel"] * ("channel" in image.dims)).values
    is_colour = values.ndim == 3 and "channel" in image.dims and values.shape[2] <= 4
    if np.dtype(dtype).name not in ("uint8", "uint16") or not (values.ndim == 2 or is_colour):
        raise GyratorError(
            f"{path} can hold one picture of 8 or 16 bits, not {np.dtype(dtype).name} with the dims "
            f"{image.dims}. End the name in .zarr, .nc or .mat."
        )
    return np.clip(np.rint(values), 0, np.iinfo(dtype).max).astype(dtype)


def save_image(image: xr.DataArray, path: str, dtype: Any, overwrite: bool) -> None:
    place = Place.of(path)
    if place.suffix != ".png":
        save_field(image, path, overwrite=overwrite)
        return
    values = for_png(image, dtype, path)
    with writing(place), whole_file(place.path) as partial:
        _picture.write_png(values, partial)
