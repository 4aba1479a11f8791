"""`xg.open_field`, and the opened source that it shares with jobs."""

import math
import uuid
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xgyrator.errors import GyratorError
from xgyrator.io import _series
from xgyrator.io._labels import label
from xgyrator.io.formats import _zarr
from xgyrator.io.formats._contents import Raw, as_complex, reading, require_room
from xgyrator.io.formats._table import READERS, read_file
from xgyrator.io.stores import _store
from xgyrator.io.stores._place import PathLike, Place
from xgyrator.labelled import _fields

_BLOCK_BYTES = 16 * 2**20


class Values:
    """A reader's data as plain native arrays, with read errors that name the file."""

    def __init__(self, raw: Raw, place: Place) -> None:
        self._data, self._place = raw.data, place
        self.shape, self.ndim = tuple(raw.data.shape), len(raw.data.shape)
        self.dtype = as_complex(np.empty(0, raw.data.dtype)).dtype.newbyteorder("=")
        # xarray unpacks what it opens itself. Bare zarr and HDF5 arrays may be packed in the same way.
        self._packing = [raw.attrs.get(key) for key in ("scale_factor", "add_offset", "_FillValue")]
        self.is_packed = any(isinstance(value, int | float) for value in self._packing[:2])
        if self.is_packed:
            self.dtype = np.result_type(self.dtype, float)

    def __getitem__(self, key: tuple) -> np.ndarray:
        slices = tuple(part if isinstance(part, slice) else slice(part, part + 1 or None) for part in key)
        with reading(self._place):
            values = as_complex(np.asarray(self._data[slices])).astype(self.dtype, copy=False)
        if self.is_packed:
            scale, offset, missing = self._packing
            values = np.where(values == missing, np.nan, values * (scale or 1) + (offset or 0))
        return values[tuple(slice(None) if isinstance(part, slice) else 0 for part in key)]


@dataclass(frozen=True, eq=False)
class Source:
    place: Place
    #: The files of a folder or glob. Otherwise the place itself.
    files: Sequence[Place]
    #: Every label of the field, over a stand-in for its values.
    labels: xr.DataArray
    values: Values
    #: The pieces in which the file is stored, or None if any frame can be read alone.
    chunks: Sequence[int] | None
    is_loaded: bool
    variables: Mapping[str, tuple[int, ...]]
    spacing_source: str

    def field(self) -> xr.DataArray:
        if self.is_loaded:
            return self.labels.copy(deep=False, data=self.values[(slice(None),) * self.values.ndim])
        import dask.array as da

        # The name is unique, because the file may be rewritten and opened again.
        data = da.from_array(
            self.values,
            self._dask_chunks(),
            name=f"open_field-{uuid.uuid4().hex}",
            fancy=False,
            meta=np.empty((0,) * self.values.ndim, self.values.dtype),
        )
        return self.labels.copy(deep=False, data=data)

    def _dask_chunks(self) -> tuple[int, ...]:
        """Whole stored pieces, joined along the image dims and then the stack until a block is a useful size."""
        image = _image_axes(self.labels)
        sizes = self.values.shape
        chunks = list(self.chunks or [size if i in image else 1 for i, size in enumerate(sizes)])
        for i in (*image, *(i for i in reversed(range(len(sizes))) if i not in image)):
            more = max(1, _BLOCK_BYTES // (math.prod(chunks) * self.values.dtype.itemsize))
            chunks[i] = max(1, min(sizes[i], chunks[i] * more))
        return tuple(chunks)

    def stamp(self) -> str:
        """Changes whenever one of the source's files does. It does not depend on their order."""
        total = sum(
            zlib.crc32(ascii((i, entry)).encode()) for i, file in enumerate(self.files) for entry in file.files()
        )
        return f"{total:x}"


def _image_axes(field: xr.DataArray) -> tuple[int, ...]:
    return tuple(field.dims.index(dim) for dim in _fields.named_dims(field.dims) or field.dims[-2:])


def open_source(path: PathLike, variable: str | None = None, axes: Any = None, pixel_size: Any = None) -> Source:
    place = Place.of(path)
    files = [place]
    with reading(place):
        if _store.is_store(place):
            raw = _zarr.read(place, variable)
        elif place.is_url:
            hint = " Files other than zarr stores must be downloaded first." if place.suffix in READERS else ""
            raise GyratorError(f"There is no zarr store at {place}. Check the URL and your credentials.{hint}")
        elif place.is_file():
            # A link's own name says the format, whatever the file behind it is called.
            named = Place(str(Place.of(".").path / path))
            raw = read_file(named if place.suffix not in READERS and named.is_file() else place, variable)
        elif files := _series.find(place):
            raw = _series.read(files, variable)
        elif place.path.is_dir():
            raise GyratorError(f"The folder {place} is no zarr store, and holds no frames. Check the path.")
        else:
            raise GyratorError(f"{place} does not exist, and no file matches it as a pattern. Check the path.")

        values = Values(raw, place)
        # Before the coordinates are made, which a header that lies would blow up too.
        require_room(place, values.shape[-2:], 1)
        if values.is_packed:
            raw.attrs = {k: v for k, v in raw.attrs.items() if k not in ("scale_factor", "add_offset", "_FillValue")}
        labels = label(raw, values.dtype, place, axes, pixel_size)
        require_room(place, [values.shape[i] for i in _image_axes(labels)], values.dtype.itemsize)
    origin = "the pixel_size argument" if pixel_size is not None else raw.spacing_source
    return Source(place, files, labels, values, raw.chunks, isinstance(raw.data, np.ndarray), raw.variables, origin)


def open_field(
    path: PathLike, *, variable: str | None = None, axes: Any = None, pixel_size: Any = None
) -> xr.DataArray:
    """Open a field from a file, a zarr store (local or at a URL), a folder of frames or a glob pattern.

    Stacks are read lazily wherever the format allows. Pixels are never rescaled or reordered, and y
    grows with the row index. The field has coordinates only if the file gives a pixel size.

    Parameters
    ----------
    variable
        Which array to read, where the file holds several.
    axes
        Names for the file's axes in their order, as letters ("yxt") or a sequence.
    pixel_size
        Text such as "3.75um", a number, or a pair (Δy, Δx). It gives centred coordinates, and
        overrides what the file says.
    """
    return open_source(path, variable, axes, pixel_size).field()
