"""Checks and writes the images that watermarking and encryption make."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xgyrator.errors import GyratorError, _warn
from xgyrator.io._save import require_target, save_field
from xgyrator.io.formats import _picture
from xgyrator.io.formats._table import is_picture_file, target_of
from xgyrator.io.stores._disk import require_new_file, whole_file
from xgyrator.io.stores._failures import writing
from xgyrator.io.stores._place import Place
from xgyrator.io.stores._sameness import overlap


def check_targets(targets: Sequence[str], sources: Sequence[str], overwrite: bool, *, png: bool = True) -> None:
    places = [target_of(path, None) for path in targets]
    for i, place in enumerate(places):
        for other in (*map(Place.of, sources), *places[:i]):
            if overlap(place, other):
                raise GyratorError(f"The target {place} is, holds or lies within {other}. Choose another name.")
        if png and is_picture_file(place):
            require_new_file(place.path, overwrite)
        else:
            require_target(place, overwrite)


def require_new_key(path: str, overwrite_key: bool) -> None:
    if Place.of(path).path.exists() and not overwrite_key:
        raise GyratorError(
            f"The key {path} already exists, and what was made with it would be lost if it were replaced. "
            "Choose another name, or pass --overwrite-key."
        )


def for_png(image: xr.DataArray, dtype: Any, path: str | Place) -> np.ndarray:
    """The image as whole numbers, in the order that a PNG or a TIFF stores."""
    values = image.transpose(..., *["channel"] * ("channel" in image.dims)).values
    is_colour = values.ndim == 3 and "channel" in image.dims and values.shape[2] <= 4
    is_tiff = target_of(path, None).suffix != ".png"
    if is_tiff and np.dtype(dtype).kind == "f" and values.dtype.kind == "f":
        return values.astype(dtype)
    if np.dtype(dtype).name not in ("uint8", "uint16") or not (values.ndim == 2 or is_colour or is_tiff):
        raise GyratorError(
            f"{path} can hold one picture of 8 or 16 bits, not {np.dtype(dtype).name} with the dims "
            f"{image.dims}. End the name in .zarr, .nc or .mat."
        )
    return np.clip(np.rint(values), 0, np.iinfo(dtype).max).astype(dtype)


def as_shown(field: xr.DataArray, suffix: str) -> xr.DataArray:
    """The real part of an inverse, in the type that its values suggest: 8 or 16 bits, or for a TIFF also floats."""
    field = field.compute()
    real, notes = field.real.fillna(0), []
    if (
        field.dtype.kind == "c"
        and (share := float(np.linalg.norm(field.imag.fillna(0)) / (np.linalg.norm(real) or 1))) > 0.2
    ):
        notes.append(f"Its imaginary part is {share:.0%} of its real part, and is left out.")
    is_whole = float(abs(real - real.round()).max()) < 0.05 and real.min() > -0.5
    # A filter overshoots a little.
    top = float(real.max() if is_whole else real.quantile(0.98) / 1.2)
    dtype: Any = np.uint8 if top < 255.5 else np.uint16
    if suffix != ".png" and not (is_whole and top < 65535.5):
        dtype = np.float32
    elif not is_whole and real.max() < 2:
        real = 255 * real
        notes.append("Its values from 0 to 1 are stretched to 8 bits.")
    if dtype != np.float32:
        limited = real.clip(0, np.iinfo(dtype).max)
        if np.linalg.norm(limited - real) > 0.1 * np.linalg.norm(real):
            notes.append(f"Its values, from {float(real.min()):.3g} to {float(real.max()):.3g}, are clipped.")
        real = limited.round()
    if notes:
        _warn(f"This field is not quite a picture. {' '.join(notes)} To keep all of it, end the name in .zarr or .nc.")
    return real.astype(dtype)


def save_image(image: xr.DataArray, path: str | Place, dtype: Any, overwrite: bool) -> None:
    place = target_of(path, None)
    if not is_picture_file(place):
        save_field(image, path if isinstance(path, str) else path.name, overwrite=overwrite)
        return
    values = for_png(image, dtype, place)
    with writing(place), whole_file(place.path) as partial:
        _picture.write(values, place.suffix, "channel" in image.dims, partial)
