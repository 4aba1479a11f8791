"""Finds the planes in which a set of frames was taken."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xgyrator import _units
from xgyrator._wording import keyword
from xgyrator.errors import GyratorError


def kind_and_dim(field: xr.DataArray, core: tuple[str, ...], systems: Any) -> tuple[str, Hashable]:
    """What tells the planes apart, and the dim along which they lie."""
    sizes = {dim: size for dim, size in field.sizes.items() if dim not in core}
    if systems is not None:
        if not isinstance(systems, list | tuple):
            raise GyratorError("systems must be a list with one System for each frame.")
        fitting = [dim for dim, size in sizes.items() if size == len(systems)] or ["system"] * (
            not sizes and len(systems) == 1
        )
        fitting = ["system"] if "system" in fitting else fitting
        if len(fitting) != 1:
            raise GyratorError(
                f"There are {len(systems)} systems, and the frames have the sizes {sizes}. Give one for each frame, "
                'and call their dim "system" if several dims have that size.'
            )
        return "systems", fitting[0]
    known = [name for name in ("alpha", "z") if name in field.coords and field[name].ndim <= 1 and name not in core]
    known = [name for name in known if field[name].ndim] or known
    if len(known) != 1:
        raise GyratorError(
            f"The frames need one coordinate that tells their planes apart, and they have {known or 'none'}. Assign "
            'alpha for gyrator angles, or z for distances, as in frames.assign_coords(z=("frame", [0, 5, 10], '
            f'{{"units": "mm"}})). Or pass {keyword("systems")}.'
        )
    return known[0], next(iter(field[known[0]].dims), known[0])


def metres_per_unit(z: xr.DataArray) -> float:
    ratio = _units.factor(_units.clean(z.attrs.get("units")), "m")
    if ratio is None or z.dtype.kind not in "iuf":
        raise GyratorError('z needs a unit of length. Set frames.z.attrs["units"], for example to "mm".')
    if not np.isfinite(z.values).all():
        raise GyratorError("z holds NaN or inf. Give every frame its distance, or leave those frames out.")
    return ratio


def distances(z: xr.DataArray) -> list[float]:
    """In metres, from the first plane."""
    ratio = metres_per_unit(z)
    return ((z.values.ravel().astype(float) - z.values.flat[0]) * ratio).tolist()


def diameter_errors(frames: xr.DataArray, stack: tuple[Hashable, ...], dim: Hashable) -> xr.Variable:
    """The relative error that `prepare` has found for each frame's diameters, or zero. `dim` is not chunked."""
    errors = frames.coords.get("diameter_error", xr.DataArray(0.0)).variable.fillna(0)
    errors = errors.set_dims({one: frames.sizes[one] for one in stack})
    return errors.chunk({dim: -1}) if errors.chunks else errors
