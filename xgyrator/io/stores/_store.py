"""The zarr stores that xgyrator writes."""

import json
import math
import warnings
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xgyrator.errors import GyratorError
from xgyrator.io.stores._attrs import plain
from xgyrator.io.stores._failures import environmental_cause
from xgyrator.io.stores._marker import Marker, write_marker
from xgyrator.io.stores._place import Place, in_parallel

_ROOTS = ("zarr.json", ".zgroup", ".zarray")
_CHUNK_BYTES = 8 * 2**20
#: What a run keeps in or beside a store while it works.
_TEMPORARY = (".partial", ".lease")


def is_store(place: Place) -> bool:
    """Some servers refuse a missing file, so a refusal counts only if no root is found."""
    refusal = None
    for name in _ROOTS:
        try:
            if (place / name).read() is not None:
                return True
        except Exception as error:
            if not isinstance(error, PermissionError) and getattr(error, "status", None) != 403:
                raise
            refusal = error
    if refusal is not None:
        raise refusal
    return False


def is_vacant(place: Place) -> bool:
    """Whether nothing is there, apart from what a run killed at its very start leaves."""
    return not place.is_file() and all(name.endswith(_TEMPORARY) for name in place.children())


def require_replaceable(place: Place, overwrite: bool) -> None:
    if not is_store(place):
        raise GyratorError(
            f"{place} exists and is not a zarr store, so it is never replaced. Choose another name, or move it."
        )
    if not overwrite:
        raise GyratorError(f"{place} already exists. Choose another name, or pass overwrite=True to replace it.")


def clear(place: Place, marker: Marker) -> None:
    """Empty a store. It is marked first, so an interruption leaves nothing that looks like a result."""
    names = [name for name in place.children() if name != "zarr.json" and not name.endswith(".lease")]
    if place.is_url and place.parent is None:
        # A bucket holds other things beside the store at its root.
        names = [name for name in names if name.startswith(".z") or _is_array(place / name)]
    write_marker(place, marker | {"state": "creating"}, root={})
    # Hidden files first: they are a format 2 store's metadata.
    for name in sorted(names):
        if not (place.is_url and name.endswith(_TEMPORARY)):
            (place / name).remove()


def _is_array(place: Place) -> bool:
    return ((place / "zarr.json").read_json() or {}).get("node_type") == "array" or (place / ".zarray").is_file()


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


def create(place: Place, field: xr.DataArray, chunks: Sequence[int], marker: Marker) -> Marker:
    """Replace whatever is at `place` by a store for `field`, with all its labels and none of its values."""
    clear(place, marker)
    return write_labels(place, field, chunks, marker)


def write_labels(place: Place, field: xr.DataArray, chunks: Sequence[int], marker: Marker) -> Marker:
    """Write all but the values, and return the marker of the unfinished store."""
    files = _label_files(field, chunks)
    root = json.loads(files.pop("zarr.json"))
    in_parallel(lambda key: (place / key).write(files[key]), files)
    labels = sorted(key for key in files if not key.endswith("zarr.json"))
    marker = marker | {"state": "unfinished", "variable": variable_name(field)}
    marker |= {"chunks": list(chunks), "labels": labels}
    write_marker(place, marker, root)
    return marker


def _label_files(field: xr.DataArray, chunks: Sequence[int]) -> dict[str, bytes]:
    """They are made in memory, because zarr would delete on a URL by patterns, and would not sync."""
    import zarr
    from zarr.codecs import BytesCodec, Crc32cCodec, ZstdCodec

    field, files = storable(field), dict[str, Any]()
    memory: Any = zarr.storage.MemoryStore(files)
    coords = {}
    for name, coord in field.coords.items():
        values = coord.values.astype(object) if coord.dtype.kind in "UT" else coord.values
        coords[name] = coord.dims, values, plain(coord.attrs)
    attrs = plain(field.attrs)
    # xarray expects _FillValue in an encoded form in zarr 3. missing_value means the same, as a plain number.
    if (missing := attrs.pop("_FillValue", math.nan)) == missing:
        attrs["missing_value"] = missing
    if extra := [str(name) for name in coords if name not in field.dims]:
        attrs["coordinates"] = " ".join(extra)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*(Consolidated metadata|is not recognized as a component).*")
        checked = {name: {"compressors": [ZstdCodec(), Crc32cCodec()]} for name in coords}
        xr.Dataset(coords=coords).to_zarr(
            memory, zarr_format=3, consolidated=False, encoding=checked, write_empty_chunks=True
        )
        # Transformed fields hardly compress. Stored plain, a chunk's size also tells that it is whole.
        zarr.create_array(
            memory,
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
        zarr.consolidate_metadata(memory)
    return {key: value.to_bytes() for key, value in files.items()}


def labels_match(place: Place, field: xr.DataArray) -> bool:
    """Whether the store's metadata and coordinates can be read, and are the field's."""
    from xgyrator.io.stores._access import CheckedStore

    field = storable(field)
    try:
        stored = xr.open_zarr(CheckedStore.at(place), chunks=None, consolidated=False, decode_cf=False)
        wanted = xr.open_zarr(_in_memory(field), chunks=None, consolidated=False, decode_cf=False)
        return stored[field.name].shape == field.shape and all(
            stored[name].variable.equals(wanted[name].variable) for name in field.coords
        )
    except Exception as error:
        if environmental_cause(error):
            raise
        return False


def _in_memory(field: xr.DataArray) -> Any:
    from zarr.buffer.cpu import Buffer
    from zarr.storage import MemoryStore

    return MemoryStore({key: Buffer.from_bytes(value) for key, value in _label_files(field, field.shape).items()})
