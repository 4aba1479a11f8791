"""`xg.save_field`."""

from typing import Any

import xarray as xr

from xgyrator.errors import GyratorError
from xgyrator.io._opening import StorageOptions
from xgyrator.io.formats import _netcdf, _real
from xgyrator.io.formats._table import REAL_WRITERS, WRITERS, is_real_file, is_single_file, target_of
from xgyrator.io.formats.conventions import _ome
from xgyrator.io.stores import _store, _whole
from xgyrator.io.stores._disk import require_new_file, whole_file
from xgyrator.io.stores._failures import writing
from xgyrator.io.stores._place import Place, Target
from xgyrator.io.stores._storage import Encoding, Storage
from xgyrator.labelled._fields import as_field
from xgyrator.labelled._types import Fields
from xgyrator.labelled.coordinates import _quantities
from xgyrator.labelled.record import _backup


def save_field(
    field: Fields,
    path: Target,
    *,
    overwrite: bool = False,
    storage_options: StorageOptions | None = None,
    encoding: Encoding = None,
    zarr_format: int | None = None,
) -> None:
    """Save a field with its coordinates and its record. The file or store appears whole or not at all.

    Parameters
    ----------
    field
        A field or a stack, or for zarr and netCDF a Dataset or a DataTree. What is lazy is written block by block.
    path
        It ends in .nc for netCDF, .mat for MATLAB 5 or .zbf for Zemax. Real values may also go to .tif, .png or
        .npy, without their labels. Any other is a zarr store, and may be a URL or a Store. One that ends in
        .ome.zarr also gets OME-Zarr metadata.
    overwrite
        Replace a file or a zarr store. No other folder is ever replaced.
    storage_options
        For fsspec, if the path is a URL.
    encoding, zarr_format
        For a zarr store, as for `xg.transform_store`.

    Raises
    ------
    GyratorError
        If the target exists or cannot be written, or its format cannot hold the field.

    See Also
    --------
    xgyrator.open_field : Open it again.
    xgyrator.transform_store : Write a transformed stack as a job that can be resumed.

    Examples
    --------
    >>> import numpy as np, xgyrator as xg
    >>> xg.save_field(xg.gyrator(np.eye(8), 0.5, tolerance=None), "result.zarr")
    >>> np.allclose(xg.igyrator(xg.open_field("result.zarr")), np.eye(8))
    True
    """
    target = target_of(path, storage_options)
    labelled, is_file = labelled_for(field, target), is_real_file(target) or is_single_file(target)
    storage = Storage(encoding, zarr_format)
    if is_file and (encoding or zarr_format):
        raise only_for_stores(target)
    with writing(target):
        if is_file:
            require_new_file(target.path, overwrite)
            with whole_file(target.path) as partial:
                (WRITERS | REAL_WRITERS)[target.suffix](labelled, partial)
            return
        require_target(target, overwrite)
        whole = _store.storable(labelled).to_dataset() if isinstance(labelled, xr.DataArray) else labelled
        _whole.write(
            _ome.with_metadata(whole, str(target)) if isinstance(whole, xr.Dataset) else whole, target, storage
        )


def only_for_stores(target: Place) -> GyratorError:
    return GyratorError(f"encoding, zarr_format and group are for zarr stores, and {target} is a file. Leave them out.")


def labelled_for(field: Any, target: Place) -> Any:
    """What the target's format can hold of it."""
    if isinstance(field, xr.Dataset | xr.DataTree):
        if not is_real_file(target) and (not is_single_file(target) or WRITERS[target.suffix] is _netcdf.write):
            return _plain(field) if isinstance(field, xr.Dataset) else field.map_over_datasets(_plain)
        if isinstance(field, xr.DataTree) or len(field.data_vars) != 1:
            raise GyratorError(f"{target} can hold one field. End the name in .zarr or .nc, or pass one variable.")
        (field,) = field.data_vars.values()
    field = as_field(field)
    if is_real_file(target):
        _real.require_real(field, target)
    return field


def _plain(dataset: xr.Dataset) -> xr.Dataset:
    dataset = _backup.repaired_variables(_quantities.plain(dataset))
    stacked = [dim for dim in dataset.dims if dim in dataset.xindexes and len(dataset.xindexes.get_all_coords(dim)) > 1]
    return dataset.reset_index(stacked).drop_encoding()


def require_target(target: Place, overwrite: bool) -> None:
    """Refuse a target of a format that cannot be written, or one that may not be replaced."""
    if is_single_file(target):
        require_new_file(target.path, overwrite)
    elif not _store.is_vacant(target):
        _store.require_replaceable(target, overwrite)
