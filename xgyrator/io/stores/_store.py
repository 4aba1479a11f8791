"""The zarr stores that xgyrator writes, and the marker that says whether one is finished.

The marker is a JSON string in the root group's attributes. It is written before anything else and
changed last, and the consolidated metadata lives in the same file, so no reader sees a stale one.
"""

import json
import math
import warnings
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xgyrator.errors import GyratorError
from xgyrator.io.stores._attrs import plain
from xgyrator.io.stores._place import Place
from xgyrator.labelled.record import _record

MARKER = "xgyrator_job"
_FORMAT = 1
_ROOTS = ("zarr.json", ".zgroup", ".zarray")
_CHUNK_BYTES = 8 * 2**20
_CHECKSUM_BYTES = 4

Marker = dict[str, Any]


def is_store(place: Place) -> bool:
    return any((place / name).read() is not None for name in _ROOTS)


def is_vacant(place: Place) -> bool:
    """Whether nothing is there, apart from what a run killed at its very start leaves."""
    return not place.is_file() and all(name.endswith(".partial") for name in place.children())


def require_replaceable(place: Place, overwrite: bool) -> None:
    if not is_store(place):
        raise GyratorError(
            f"{place} exists and is not a zarr store, so it is never replaced. Choose another name, or move it."
        )
    if not overwrite:
        raise GyratorError(f"{place} already exists. Choose another name, or pass overwrite=True to replace it.")


def group_attrs(place: Place) -> dict:
    """The attributes of the zarr group or array at `place`, in either format."""
    if (metadata := (place / "zarr.json").read_json()) is not None:
        return metadata.get("attributes") or {}
    return (place / ".zattrs").read_json() or {}


def read_marker(place: Place) -> Marker | None:
    text = group_attrs(place).get(MARKER)
    return None if text is None else _record.parse(text, f"The job marker of {place}", "Delete the store.", _FORMAT)


def require_finished(place: Place) -> None:
    marker = read_marker(place)
    if marker is not None and marker["state"] != "complete":
        how = f"Run it again to finish it: {marker['command']}" if "command" in marker else "Save it again."
        raise GyratorError(f"{place} is unfinished: the job that writes it is incomplete or still running. {how}")


def write_marker(place: Place, marker: Marker, *, fresh: bool = False) -> None:
    root = None if fresh else (place / "zarr.json").read_json()
    root = root or {"zarr_format": 3, "node_type": "group"}
    root["attributes"] = {**root.get("attributes", {}), MARKER: json.dumps({"format": _FORMAT, **marker})}
    (place / "zarr.json").write(json.dumps(root, indent=2).encode())


def clear(place: Place, marker: Marker) -> None:
    """Empty a store. It is marked first, so an interruption leaves nothing that passes for a result."""
    write_marker(place, marker | {"state": "creating"}, fresh=True)
    # Hidden files first: they are a format 2 store's metadata.
    for name in sorted(place.children()):
        if name != "zarr.json":
            (place / name).remove()


def variable_name(field: xr.DataArray) -> str:
    name = "" if field.name is None else str(field.name).rpartition("/")[2]
    return "field" if not name or name in field.coords or name in field.dims else name


def chunk_shape(field: xr.DataArray, whole: Sequence[Hashable]) -> tuple[int, ...]:
    """Chunks of whole frames, of a few megabytes. Each is filled along the last stack dims first."""
    room = _CHUNK_BYTES // (math.prod(field.sizes[dim] for dim in whole) * field.dtype.itemsize)
    chunks = []
    for dim, size in reversed(list(field.sizes.items())):
        if dim not in whole:
            # Equal pieces, because a last chunk that is mostly empty is stored at full size.
            size = math.ceil(size / math.ceil(size / max(room, 1))) if size else 1
            room //= size
        chunks.append(size)
    return tuple(chunks[::-1])


def storable(field: xr.DataArray) -> xr.DataArray:
    """The field with no encoding and no stacked index, under the name that it is stored by."""
    stacked = [dim for dim in field.dims if dim in field.xindexes and len(field.xindexes.get_all_coords(dim)) > 1]
    return field.reset_index(stacked).drop_encoding().rename(variable_name(field))


def create(place: Place, field: xr.DataArray, chunks: Sequence[int], marker: Marker) -> None:
    """Replace whatever is at `place` by a store for `field`, with all its labels and none of its values."""
    import zarr
    from zarr.codecs import BytesCodec, Crc32cCodec

    field = storable(field)
    clear(place, marker)
    coords = {
        name: (
            coord.dims,
            coord.values.astype(object if coord.dtype.kind in "UT" else coord.values.dtype),
            plain(coord.attrs),
        )
        for name, coord in field.coords.items()
    }
    attrs = plain(field.attrs)
    # xarray expects _FillValue in an encoded form in zarr 3. missing_value means the same, as a plain number.
    if (missing := attrs.pop("_FillValue", math.nan)) == missing:
        attrs["missing_value"] = missing
    if extra := [str(name) for name in coords if name not in field.dims]:
        attrs["coordinates"] = " ".join(extra)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*(Consolidated metadata|is not recognized as a component).*")
        labels = xr.Dataset(coords=coords, attrs=group_attrs(place))
        labels.to_zarr(place.store, mode="a", zarr_format=3, consolidated=False)
        # Transformed fields hardly compress. Stored plain, a chunk's size also tells that it is whole.
        zarr.create_array(
            place.store,
            name=str(field.name),
            shape=field.shape,
            chunks=tuple(chunks),
            dtype=field.dtype,
            fill_value={"c": complex(np.nan, np.nan), "f": np.nan}.get(field.dtype.kind, 0),
            serializer=BytesCodec(),
            compressors=[Crc32cCodec()],
            dimension_names=[str(dim) for dim in field.dims],
            attributes=attrs,
        )
        zarr.consolidate_metadata(place.store)
    write_marker(place, marker | {"state": "unfinished", "variable": field.name})


def open_values(place: Place, name: str, mode: Any = "r+") -> Any:
    """The array of a store. Dark chunks are written too, because a chunk's presence means that it is done."""
    import zarr

    return zarr.open_array(place.store, path=name, mode=mode).with_config({"write_empty_chunks": True})


def _chunk_bytes(array: Any) -> int:
    return math.prod(array.chunks) * array.dtype.itemsize + _CHECKSUM_BYTES


def has_chunk(place: Place, array: Any, key: Sequence[slice]) -> bool:
    """Whether the chunk that starts at `key` has been written whole."""
    index = "/".join(str((part.start or 0) // size) for part, size in zip(key, array.chunks, strict=True))
    return [size for _, size, _ in (place / array.path / "c" / index).files()] == [_chunk_bytes(array)]


def chunks_done(place: Place, name: str) -> np.ndarray:
    """For each chunk of the array, whether it has been written whole."""
    array = open_values(place, name, "r")
    done = np.zeros(array.cdata_shape, bool)
    expected = _chunk_bytes(array)
    for path, size, _ in (place / name / "c").files():
        parts = path.split("/")
        if size == expected and len(parts) == done.ndim and all(map(str.isdecimal, parts)):
            done[tuple(map(int, parts))] = True
    return done


def count_samples(which: np.ndarray, shape: Sequence[int], chunks: Sequence[int]) -> int:
    """The number of samples in the chunks that `which` marks."""
    counts = which.astype(np.int64)
    for size, chunk in zip(shape, chunks, strict=True):
        counts = np.tensordot(np.minimum(chunk, size - np.arange(0, size, chunk)), counts, axes=1)
    return int(counts)
