"""MATLAB 5 through SciPy, and 7.3 through h5py. Rows are y, and a stack comes last."""

import contextlib
import json
import math
import re
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import xarray as xr

from xgyrator._system import optional
from xgyrator.errors import GyratorError
from xgyrator.io.formats import _hdf5
from xgyrator.io.formats._contents import Contents, Entry, Raw
from xgyrator.io.stores import _store
from xgyrator.io.stores._attrs import plain
from xgyrator.io.stores._place import Place
from xgyrator.labelled import _fields
from xgyrator.labelled.record import _record

#: The character array that holds the labels of a field that xgyrator saved.
_LABELS = "xgyrator"
_FORMAT = 1
_LIMIT = 2**31
_NUMERIC = re.compile(r"double|single|logical|u?int\d+")


@contextlib.contextmanager
def contents(place: Place) -> Iterator[Contents]:
    import scipy.io

    with place.path.open("rb") as file:
        if scipy.io.matlab.matfile_version(file)[0] != 2:
            yield _contents_5(place, file)
            return
    with optional("h5py", "Reading MATLAB 7.3").File(place.path, "r") as file:
        yield _contents_73(place, file)


def _contents_5(place: Place, file: IO[bytes]) -> Contents:
    import scipy.io

    def load(name: str) -> Any:
        return scipy.io.loadmat(file, variable_names=[name])[name]

    def entry(name: str, shape: tuple[int, ...], values: np.ndarray | None = None) -> Entry:
        short = name.rpartition(".")[2]
        return Entry(shape, lambda: Raw(load(name) if values is None else values, short, stack_last=True), 8)

    listing = scipy.io.whosmat(file)
    arrays = {name: entry(name, shape) for name, shape, kind in listing if _NUMERIC.fullmatch(kind)}
    for struct in (name for name, _, kind in listing if kind == "struct"):
        arrays |= {name: entry(name, values.shape, values) for name, values in _members(struct, load(struct))}
    if not any(name == _LABELS and kind == "char" for name, _, kind in listing):
        return Contents(arrays)
    labels = _record.parse(str(load(_LABELS)[0]), f"The labels in {place}", "Save it again.", _FORMAT)
    main = Entry(tuple(labels["shape"]), partial(_labelled, labels, load), may_be_thin=True)
    return Contents(arrays, main, (labels["name"], labels["variable"]))


def _members(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    """The numeric arrays within a struct, named as in MATLAB."""
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names and value.size == 1:
        for key in value.dtype.names:
            yield from _members(f"{name}.{key}", value[key].item())
    elif value.dtype.kind in "biufc":
        yield name, value


def _contents_73(place: Place, file: Any) -> Contents:
    def read(name: str, node: Any) -> Raw:
        data = _hdf5.Dataset(place, node, reverse=True)
        return Raw(data, name.rpartition("/")[2], stack_last=True, chunks=data.chunks)

    return Contents(
        {
            name.replace("/", "."): Entry(node.shape[::-1], partial(read, name, node))
            for name, node in _hdf5.numeric_datasets(file).items()
            if not name.startswith("#") and _NUMERIC.fullmatch(plain(node.attrs.get("MATLAB_class", "double")))
        }
    )


def _labelled(labels: dict, load: Any) -> Raw:
    coords = {}
    for name, coord in labels["coords"].items():
        values = load(coord["variable"]) if "variable" in coord else np.array(coord["values"])
        coords[name] = (coord["dims"], values.astype(coord["dtype"]).reshape(coord["shape"]), coord["attrs"])
    values = load(labels["variable"]).astype(labels["dtype"], copy=False).reshape(labels["shape"])
    values = values.transpose([labels["stored_dims"].index(dim) for dim in labels["dims"]])
    return Raw(values, labels["name"], labels["dims"], coords=coords, attrs=labels["attrs"])


def require_fit(field: xr.DataArray) -> None:
    if math.prod(field.shape) * field.dtype.itemsize >= _LIMIT:
        raise GyratorError("A MATLAB 5 file holds at most 2 GiB in a variable. Write zarr or netCDF (.nc) instead.")


def write(field: xr.DataArray, path: Path) -> None:
    import scipy.io

    require_fit(field)
    field = _store.storable(field)
    try:
        stored = field.transpose(*_fields.dims_of(field), ...)
    except GyratorError:
        stored = field
    content: dict[str, Any] = {_LABELS: ""}

    def add(name: object, values: np.ndarray) -> str:
        """Store an array under a name that MATLAB accepts."""
        valid = re.sub(r"[^A-Za-z0-9_]", "_", str(name))[:50]
        valid = valid if valid[:1].isalpha() else f"field_{valid}"
        valid += f"_{zlib.crc32(str(name).encode()):x}" if valid in content else ""
        content[valid] = values
        return valid

    labels = {"format": _FORMAT, "name": field.name, "variable": add(field.name, stored.values), **_layout(stored)}
    labels |= {"dims": field.dims, "stored_dims": stored.dims, "coords": {}}
    for name, coord in field.coords.items():
        if coord.dtype.kind in "biufc":
            where = {"variable": add(name, coord.values)}
        else:
            where = {"values": plain(coord.values.astype(np.int64) if coord.dtype.kind in "mM" else coord.values)}
        labels["coords"][name] = where | _layout(coord)  # type: ignore[index]
    content[_LABELS] = json.dumps(labels)
    with path.open("wb") as file:
        scipy.io.savemat(file, content)


def _layout(array: xr.DataArray) -> dict[str, Any]:
    dtype = array.values.dtype if array.dtype.kind not in "biufc" else array.dtype
    return {"dims": array.dims, "shape": array.shape, "dtype": dtype.str, "attrs": plain(array.attrs)}
