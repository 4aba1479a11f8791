"""`xg.open_field`, and the opened source that it shares with jobs."""

import math
import os
import uuid
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xgyrator.errors import GyratorError
from xgyrator.io import _choice, _series
from xgyrator.io._choice import Shapes
from xgyrator.io._labels import label
from xgyrator.io._opening import Opening
from xgyrator.io._values import Values
from xgyrator.io.formats import _zarr
from xgyrator.io.formats._contents import Raw
from xgyrator.io.formats._table import READERS
from xgyrator.io.stores import _store
from xgyrator.io.stores._failures import reading, require_room
from xgyrator.io.stores._place import PathLike, Place
from xgyrator.io.stores._sameness import ground
from xgyrator.labelled import _fields

_BLOCK_BYTES = 16 * 2**20


@dataclass(frozen=True, eq=False)
class Source:
    place: Place
    #: The same place for a worker to open. A link keeps its own name, which says the format.
    spelled: str
    #: The files of a folder or glob, or else the place itself, and any that they refer to.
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

    def stamp(self) -> str | None:
        """Changes whenever one of the source's files does, in any order. None where that cannot be told."""
        total, count = 0, 0
        for i, file in enumerate(map(ground, self.files)):
            if file.is_web:
                return None
            for entry in file.files():
                if entry[2] == "None":
                    return None
                total, count = total + zlib.crc32(ascii((i, entry)).encode()), count + 1
        return f"{total:x}" if count else None


def _image_axes(field: xr.DataArray) -> tuple[int, ...]:
    return tuple(field.dims.index(dim) for dim in _fields.named_dims(field.dims) or field.dims[-2:])


def open_source(path: PathLike, opening: Opening) -> Source:
    """Find the place, let its format read, and label the result."""
    place = Place.of(path)
    with reading(place):
        files, (raw, variables) = _find_and_read(place, path, opening.variable)
        values = Values(raw, place)
        # Before the coordinates are made, which a header that lies would blow up too.
        require_room(place, values.shape[-2:], 1)
        raw.attrs = values.attrs
        labels = label(raw, values.dtype, place, opening)
        require_room(place, [values.shape[i] for i in _image_axes(labels)], values.dtype.itemsize)
    origin = "the pixel_size argument" if opening.pixel_size is not None else raw.spacing_source
    spelled = place.name if place.is_url else os.path.join(os.getcwd(), os.path.expanduser(Place.local_part(path)))
    files = list(dict.fromkeys([*files, *raw.refers_to]))
    return Source(
        place, spelled, files, labels, values, raw.chunks, isinstance(raw.data, np.ndarray), variables, origin
    )


def _find_and_read(place: Place, path: PathLike, variable: str | None) -> tuple[list[Place], tuple[Raw, Shapes]]:
    if _store.is_store(place):
        return [place], _choice.read(place, variable, _zarr.contents)
    if place.is_url:
        hint = " Files other than zarr stores must be downloaded first." if place.suffix in READERS else ""
        raise GyratorError(f"There is no zarr store at {place}. Check the URL and your credentials.{hint}")
    if place.is_file():
        # A link's own name says the format, whatever the file behind it is called.
        named = Place(str(Place.of(".").path / path))
        return [place], _choice.read(named if place.suffix not in READERS and named.is_file() else place, variable)
    if files := _series.find(place):
        return files, _series.read(files, variable)
    if place.path.is_dir():
        raise GyratorError(f"The folder {place} is no zarr store, and holds no frames. Check the path.")
    raise GyratorError(f"{place} does not exist, and no file matches it as a pattern. Check the path.")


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
    return open_source(path, Opening(variable, axes, pixel_size)).field()
