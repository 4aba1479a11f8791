"""Plain HDF5."""

import contextlib
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from xgyrator._system import optional
from xgyrator.io.formats import _netcdf
from xgyrator.io.formats._contents import Contents, Entry, Key, Raw, length_spacings
from xgyrator.io.formats.conventions._complex import as_complex, is_numeric
from xgyrator.io.stores._attrs import plain
from xgyrator.io.stores._place import Place

_STRUCTURE = {"DIMENSION_LIST", "DIMENSION_LABELS", "REFERENCE_LIST", "CLASS", "NAME"}


class Dataset:
    """Opens the file for each read, so it can be sent to a worker. MATLAB stores its axes `reversed`."""

    def __init__(self, place: Place, dataset: Any, reverse: bool = False) -> None:
        self._path, self._name, self._order = place.path, dataset.name, -1 if reverse else 1
        self.shape = dataset.shape[:: self._order]
        self.chunks = dataset.chunks and dataset.chunks[:: self._order]
        self.dtype = dataset.dtype

    def __getitem__(self, key: Key) -> np.ndarray:
        with optional("h5py", "Reading HDF5").File(self._path, "r") as file:
            values = as_complex(file[self._name][key[:: self._order]])
        return values.T if self._order < 0 else values


def numeric_datasets(file: Any) -> dict[str, Any]:
    found = {}

    def visit(name: str, node: Any) -> None:
        if getattr(node, "shape", None) is not None and is_numeric(node.dtype):
            found[name] = node

    file.visititems(visit)
    return found


@contextlib.contextmanager
def contents(place: Place) -> Iterator[Contents]:
    with optional("h5py", "Reading HDF5").File(place.path, "r") as file:
        if "_NCProperties" not in file.attrs:
            datasets = numeric_datasets(file).items()
            yield Contents({name: Entry(node.shape, partial(_read, place, name, node)) for name, node in datasets})
            return
    with _netcdf.contents(place) as found:
        yield found


def _read(place: Place, name: str, dataset: Any) -> Raw:
    """A dataset, with what its attributes, dimension labels and dimension scales say."""
    raw = Raw(Dataset(place, dataset), name, chunks=dataset.chunks)
    raw.attrs = {key: plain(dataset.attrs[key]) for key in dataset.attrs if key not in _STRUCTURE}
    scales = [dim[0] if len(dim) else None for dim in dataset.dims]
    names = [
        dim.label or (scale.name.rpartition("/")[2] if scale is not None else "")
        for dim, scale in zip(dataset.dims, scales, strict=True)
    ]
    if all(names[-2:]):
        raw.dims = [name or f"frame_{i}" for i, name in enumerate(names)]
        raw.coords = {
            name: (name, scale[...], {"units": plain(scale.attrs["units"])} if "units" in scale.attrs else {})
            for name, scale in zip(raw.dims, scales, strict=True)
            if scale is not None
        }
    # Fiji's HDF5 plugin and ilastik write this as (z, y, x).
    if np.size(sizes := dataset.attrs.get("element_size_um", ())) >= 2 and not raw.coords:
        raw.spacings = length_spacings(sizes[-2], sizes[-1], "um", "um")
        raw.spacing_source = "the attribute element_size_um"
    return raw
