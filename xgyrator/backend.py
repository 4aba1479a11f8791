"""The engine "xgyrator" of `xr.open_dataset`, `xr.open_dataarray` and `xr.open_mfdataset`."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from xgyrator.errors import GyratorError
from xgyrator.io._choice import AmbiguousVariable, is_image
from xgyrator.io._datasets import open_dataset
from xgyrator.io._opening import Coords, Opening, PixelSize, StorageOptions
from xgyrator.io._source import Source, open_source
from xgyrator.io._values import Values
from xgyrator.io.formats._table import is_foreign_to_xarray
from xgyrator.io.stores._place import PathLike, Place

__all__: list[str] = []


class _Backend(BackendEntrypoint):
    description = "Open fields and camera frames from the formats that xgyrator reads"

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        is_path = isinstance(filename_or_obj, str | os.PathLike) and "://" not in str(filename_or_obj)
        return is_path and is_foreign_to_xarray(Place(os.fspath(filename_or_obj)))

    def open_dataset(  # type: ignore[override]
        self,
        filename_or_obj: PathLike,
        *,
        drop_variables: str | Iterable[str] | None = None,
        variable: str | None = None,
        axes: str | Sequence[str] | None = None,
        pixel_size: PixelSize | None = None,
        coords: Coords | None = None,
        imag: PathLike | None = None,
        phase: PathLike | None = None,
        intensity: bool = False,
        storage_options: StorageOptions | None = None,
    ) -> xr.Dataset:
        if not isinstance(filename_or_obj, str | os.PathLike):
            raise GyratorError(
                f'engine="xgyrator" opens a path or a URL, and not a {type(filename_or_obj).__name__}. Pass its name.'
            )
        dropped = [drop_variables] if isinstance(drop_variables, str) else list(drop_variables or ())
        opening = Opening(variable, axes, pixel_size, coords, imag, phase, intensity, storage_options)
        try:
            dataset = _lazy(open_source(filename_or_obj, opening)).to_dataset()
        except AmbiguousVariable as error:
            if error.are_readings:
                raise
            names = [name for name in error.variables if name not in dropped]
            fields = [_lazy(open_source(filename_or_obj, replace(opening, variable=name)), name) for name in names]
            try:
                dataset = xr.merge(fields, join="exact", compat="equals", combine_attrs="override").drop_attrs(
                    deep=False
                )
            except ValueError:
                raise error._between("", " They lie on different grids, so one Dataset cannot hold them.") from None
        if variable is None and opening.part is None:
            dataset = _with_the_rest(dataset, Place.of(filename_or_obj, storage_options))
        dataset = dataset.drop_vars(dropped, errors="ignore")
        # No file is held open, but xr.open_mfdataset needs something to call.
        dataset.set_close(_close)
        return dataset


def _with_the_rest(fields: xr.Dataset, place: Place) -> xr.Dataset:
    """With the attributes of a netCDF file or a zarr store, and its variables that are no images."""
    if (whole := open_dataset(place)) is None or not set(fields) <= set(whole):
        return fields
    rest = {
        name: one.variable for name, one in whole.items() if name not in fields.variables and not is_image(one.shape)
    }
    return fields.assign(rest).assign_attrs(whole.attrs)


def _close() -> None:
    pass


def _lazy(source: Source, name: str | None = None) -> xr.DataArray:
    labels = source.labels
    encoding = {"preferred_chunks": dict(zip(labels.dims, source.pieces(), strict=True))}
    data = indexing.LazilyIndexedArray(_Array(source.values))
    field = xr.DataArray(
        xr.Variable(labels.dims, data, labels.attrs), labels.coords, name=name or labels.name or "field"
    )
    field.encoding = encoding
    return field


class _Array(BackendArray):
    def __init__(self, values: Values) -> None:
        self._values, self.shape, self.dtype = values, values.shape, values.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        # xarray reads all that lies between the frames of a list, unless the backend takes lists itself.
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER_1VECTOR, self._read)

    def _read(self, key: tuple) -> np.ndarray:
        for axis, part in enumerate(key):
            if isinstance(part, np.ndarray):
                if axis >= len(key) - 2 and part.size:
                    spanned = self._read((*key[:axis], slice(part.min(), part.max() + 1), *key[axis + 1 :]))
                    return spanned.take(part - part.min(), _kept_before(key, axis))
                pieces = [slice(at, at + 1) for at in part.tolist()] or [slice(0, 0)]
                read = [self._read((*key[:axis], piece, *key[axis + 1 :])) for piece in pieces]
                return np.concatenate(read, _kept_before(key, axis))
        return np.asarray(self._values[key])


def _kept_before(key: tuple, axis: int) -> int:
    """Where an axis ends up, since a single index drops its own."""
    return sum(isinstance(part, slice) for part in key[:axis])
