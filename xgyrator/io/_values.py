"""A reader's data as plain native arrays."""

import numpy as np
import xarray as xr

from xgyrator.io.formats._contents import Raw
from xgyrator.io.formats.conventions._complex import as_complex
from xgyrator.io.stores._failures import reading
from xgyrator.io.stores._place import Place

_PACKING = ("scale_factor", "add_offset", "_FillValue")


class Values:
    """Reads on demand, with errors that name the file."""

    def __init__(self, raw: Raw, place: Place) -> None:
        self._data, self._place = raw.data, place
        self.shape, self.ndim = tuple(raw.data.shape), len(raw.data.shape)
        self.dtype = as_complex(np.empty(0, raw.data.dtype)).dtype.newbyteorder("=")
        # xarray unpacks what it opens itself. Bare zarr and HDF5 arrays may be packed in the same way.
        is_packed = any(isinstance(raw.attrs.get(key), int | float) for key in _PACKING[:2])
        self._packing = {key: raw.attrs[key] for key in _PACKING if is_packed and raw.attrs.get(key) is not None}
        self.attrs = {key: value for key, value in raw.attrs.items() if not (is_packed and key in _PACKING)}
        if is_packed:
            self.dtype = np.result_type(self.dtype, float)

    def __getitem__(self, key: tuple) -> np.ndarray:
        slices = tuple(part if isinstance(part, slice) else slice(part, part + 1 or None) for part in key)
        with reading(self._place):
            values = as_complex(np.asarray(self._data[slices])).astype(self.dtype, copy=False)
        if self._packing:
            packed = xr.Dataset({"values": (range(values.ndim), values, self._packing)})
            values = xr.decode_cf(packed)["values"].values
        return values[tuple(slice(None) if isinstance(part, slice) else 0 for part in key)]
