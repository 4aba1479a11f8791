"""The table of single-file formats."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path

import xarray as xr

from xgyrator.errors import GyratorError
from xgyrator.io.formats import _fits, _hdf5, _netcdf, _numpy, _picture, _tiff, _zbf
from xgyrator.io.formats._contents import Contents
from xgyrator.io.formats.matlab import _matlab
from xgyrator.io.formats.text import _matrix
from xgyrator.io.stores._place import Place

Reader = Callable[[Place], AbstractContextManager[Contents]]

READERS: dict[str, Reader] = {
    suffix: reader
    for reader, suffixes in (
        (_netcdf.contents, ".nc .nc3 .nc4 .cdf .netcdf"),
        (_hdf5.contents, ".h5 .hdf5 .hdf .he5 .nxs"),
        (_matlab.contents, ".mat"),
        (_numpy.npy_contents, ".npy"),
        (_numpy.npz_contents, ".npz"),
        (_tiff.contents, ".tif .tiff .btf .tf8"),
        (_fits.contents, ".fits .fit .fts"),
        (_zbf.contents, ".zbf"),
        (_picture.contents, ".png .pgm .ppm .pnm .bmp .jpg .jpeg"),
        (_matrix.contents, ".txt .csv .tsv .dat .asc .prn"),
    )
    for suffix in suffixes.split()
}
WRITERS: dict[str, Callable[[xr.DataArray, Path], None]] = {
    ".nc": _netcdf.write,
    ".nc4": _netcdf.write,
    ".mat": _matlab.write,
    ".zbf": _zbf.write,
}


def reader_of(file: Place) -> Reader:
    if file.suffix not in READERS:
        raise GyratorError(
            f"The format of {file} is not known from its name. xgyrator reads zarr stores, folders of frames "
            f"and files that end in {' '.join(READERS)}."
        )
    if file.path.stat().st_size == 0:
        raise GyratorError(f"{file} is empty. Copy or export it again.")
    return READERS[file.suffix]


def is_picture_file(target: Place) -> bool:
    """Whether a target's name asks for a picture, which holds real values and no record."""
    return target.suffix in (".png", ".tif", ".tiff") and not target.is_url


def is_single_file(target: Place) -> bool:
    """Whether a target's name asks for a single file. Any name of no other known format means zarr."""
    if target.suffix in READERS.keys() - WRITERS.keys() or target.suffix in (".zip", ".gif", ".pdf"):
        raise GyratorError(
            f"Cannot write {target}: that format does not hold a complex field with its record. "
            "End the name in .zarr, .nc or .mat."
        )
    if target.suffix in WRITERS and target.is_url:
        raise GyratorError(f"Only zarr stores can be written to a URL. End the name of {target} in .zarr.")
    return target.suffix in WRITERS


def require_writable(field: xr.DataArray, target: Place) -> None:
    """Refuse at once what the single file's writer would refuse at the end of a job."""
    if target.suffix == ".mat":
        _matlab.require_fit(field)
    elif target.suffix == ".zbf":
        _zbf.require_fit(field)
    else:
        _netcdf.require_writer()
