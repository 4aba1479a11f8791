"""`xg.save_field`."""

from xgyrator.io._opening import StorageOptions
from xgyrator.io.formats._table import WRITERS, is_single_file
from xgyrator.io.stores import _store, _whole
from xgyrator.io.stores._disk import require_new_file, whole_file
from xgyrator.io.stores._failures import writing
from xgyrator.io.stores._place import PathLike, Place
from xgyrator.labelled._fields import as_field
from xgyrator.labelled._types import Field


def save_field(
    field: Field, path: PathLike, *, overwrite: bool = False, storage_options: StorageOptions | None = None
) -> None:
    """Save a field with its coordinates and its record. The file or store appears whole or not at all.

    Parameters
    ----------
    field
        A field or a stack. A dask-backed one is written to zarr block by block.
    path
        It ends in .nc for netCDF, .mat for MATLAB 5 or .zbf for Zemax. Any other is a zarr store, and may be a URL.
    overwrite
        Replace a file or a zarr store. No other folder is ever replaced.
    storage_options
        For fsspec, if the path is a URL.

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
    labelled, target = as_field(field), Place.of(path, storage_options)
    with writing(target):
        require_target(target, overwrite)
        if is_single_file(target):
            with whole_file(target.path) as partial:
                WRITERS[target.suffix](labelled, partial)
        else:
            _whole.write(labelled, target)


def require_target(target: Place, overwrite: bool) -> None:
    """Refuse a target of a format that cannot be written, or one that may not be replaced."""
    if is_single_file(target):
        require_new_file(target.path, overwrite)
    elif not _store.is_vacant(target):
        _store.require_replaceable(target, overwrite)
