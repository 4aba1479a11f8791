"""The CF conventions, which netCDF and xarray's zarr stores follow."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xgyrator.io.formats._contents import Raw

VALID = ("valid_min", "valid_max", "valid_range")


def decoded(dataset: xr.Dataset) -> xr.Dataset:
    """Apply the CF conventions. Times in a unit that xarray cannot read stay numbers."""
    try:
        return xr.decode_cf(dataset)
    except ValueError:
        return xr.decode_cf(dataset, decode_times=False)


def from_xarray(field: xr.DataArray) -> Raw:
    """A field that xarray has opened lazily."""
    labels = field.coords.to_dataset().load().drop_encoding()
    # zarr reads text as NumPy's variable-width strings, which most other writers cannot store.
    texts = {
        name: (c.dims, c.values.astype(object), c.attrs) for name, c in labels.coords.items() if c.dtype.kind == "T"
    }
    coords = labels.assign_coords(texts).coords
    chunks = field.encoding.get("chunks") or field.encoding.get("chunksizes")
    dims = [str(dim) for dim in field.dims]
    valid = valid_range(field.attrs, field.encoding)
    return Raw(field.variable, str(field.name), dims, coords=coords, attrs=field.attrs, chunks=chunks, valid=valid)


def inherited(field: xr.DataArray, parents: Iterable[xr.Dataset]) -> xr.DataArray:
    """The field with the coordinates that its dims have in the groups above it, nearest first."""
    for parent in parents if set(field.dims) - set(field.coords) else ():
        shared = [dim for dim in set(field.dims) - set(field.coords) if dim in parent.coords]
        field = field.assign_coords(
            {dim: parent[dim].variable for dim in shared if parent.sizes[dim] == field.sizes[dim]}
        )
    return field


def number(value: Any) -> float | None:
    values = np.ravel(value) if not isinstance(value, Mapping) else np.array([])
    return values.item() if values.size == 1 and values.dtype.kind in "iuf" else None


def valid_range(attrs: Mapping, packing: Mapping) -> tuple[float, float] | None:
    """The limits in unpacked values. Those that are whole numbers refer to the packed ones."""
    limits = (
        np.ravel(attrs["valid_range"]).tolist() if "valid_range" in attrs else [attrs.get(key) for key in VALID[:2]]
    )
    given = [number(limit) for limit in limits]
    if len(given) != 2 or given == [None, None]:
        return None
    low, high = (default if limit is None else limit for limit, default in zip(given, (-np.inf, np.inf), strict=True))
    scale, offset = number(packing.get("scale_factor")), number(packing.get("add_offset"))
    if (scale, offset) != (None, None) and not any(isinstance(limit, float) for limit in given):
        low, high = sorted(end * (scale or 1) + (offset or 0) for end in (low - 0.5, high + 0.5))
    return low, high
