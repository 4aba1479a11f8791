"""The CF conventions, which netCDF and xarray's zarr stores follow."""

import xarray as xr

from xgyrator.io.formats._contents import Raw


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
    return Raw(field.variable, str(field.name), dims, coords=coords, attrs=field.attrs, chunks=chunks)
