"""Writes a field as a zarr store that appears whole or not at all."""

import contextlib
import sys
import uuid
from dataclasses import replace
from typing import Any

import xarray as xr

from xgyrator.errors import GyratorError
from xgyrator.io.stores import _chunks, _store
from xgyrator.io.stores._disk import partial_ending
from xgyrator.io.stores._marker import write_marker
from xgyrator.io.stores._place import Place, in_parallel
from xgyrator.io.stores._sameness import writes_appear_in
from xgyrator.labelled import _fields


def write(field: xr.DataArray, place: Place) -> None:
    """Write beside the target and then swap, because the field may be read lazily from that very target."""
    import dask.array as da

    try:
        whole: Any = _fields.dims_of(field)
    except GyratorError:
        whole = field.dims[-2:]
    chunks = _store.chunk_shape(field, whole)
    # On an object store a swap is a copy and a deletion, and the marker alone protects a new name well enough.
    staged = place if place.is_url and _store.is_vacant(place) else place.sibling(partial_ending())
    try:
        marker = _store.create(staged, field, chunks, {"id": uuid.uuid4().hex, "run": uuid.uuid4().hex})
        writer = _chunks.Writer.of(staged, marker, syncs=False)
        with writer.running():
            if field.chunks is None:
                writer[(...,)] = field.values
            else:
                target: Any = replace(writer, syncs="distributed" in sys.modules)
                da.store(field.data.rechunk(chunks), target, lock=False)
        if not _chunks.chunks_done(staged, marker["variable"]).all():
            raise GyratorError(
                f"Some chunks did not arrive at {place}, so dask's workers do not share this file system. Use a path "
                "or URL that all of them reach, or compute the field first."
            )
        staged.sync()
        write_marker(staged, marker | {"state": "complete"})
        if staged is not place:
            (_copy if place.is_url else _swap)(staged, place)
    except BaseException:
        with contextlib.suppress(Exception):
            staged.remove() if staged.parent or not staged.is_url else None
        raise


def _swap(staged: Place, place: Place) -> None:
    old = place.sibling(partial_ending())
    if place.path.exists():
        place.path.rename(old.path)
    try:
        staged.path.rename(place.path)
    except OSError:
        if old.path.exists():
            old.path.rename(place.path)
        raise
    place.sync()
    old.remove()


def _copy(staged: Place, place: Place) -> None:
    """Object stores cannot rename. The root, which holds the marker, goes last."""
    writes_appear_in(place, staged)  # If deleting is not allowed, this fails while the old store is still whole.
    _store.clear(place, {})
    system, _ = place.remote()

    def copy(name: str) -> None:
        system.cp_file((staged / name).remote()[1], (place / name).remote()[1])

    in_parallel(copy, [name for name, _, _ in staged.files() if name != "zarr.json"])
    copy("zarr.json")
    staged.remove()
