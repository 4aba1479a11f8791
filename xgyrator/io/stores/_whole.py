"""Writes a field as a zarr store that appears whole or not at all."""

from typing import Any

import xarray as xr

from xgyrator.errors import GyratorError
from xgyrator.io.stores import _store
from xgyrator.io.stores._place import Place, partial_ending
from xgyrator.labelled import _fields


def write(field: xr.DataArray, place: Place) -> None:
    """Write beside the target and then swap, because the field may be read lazily from that very target."""
    import dask.array as da

    try:
        whole: Any = _fields.dims_of(field)
    except GyratorError:
        whole = field.dims[-2:]
    chunks = _store.chunk_shape(field, whole)
    name, staged, old = (_store.variable_name(field), place.sibling(partial_ending()), place.sibling(partial_ending()))
    try:
        _store.create(staged, field, chunks, {})
        if field.chunks is None:
            _store.open_values(staged, name)[...] = field.values
        else:
            da.store(field.data.rechunk(chunks), _store.open_values(staged, name), lock=False)
        _store.write_marker(staged, {"state": "complete", "variable": name})
        if place.is_url:
            _copy(staged, place)
        else:
            if place.path.exists():
                place.path.rename(old.path)
            staged.path.rename(place.path)
            old.remove()
    finally:
        staged.remove()


def _copy(staged: Place, place: Place) -> None:
    """Object stores cannot rename. The root, which holds the marker, goes last."""
    _store.clear(place, {})
    system, _ = place.remote()
    for name in sorted((name for name, _, _ in staged.files()), key=lambda name: name == "zarr.json"):
        system.cp_file((staged / name).name, (place / name).name)
