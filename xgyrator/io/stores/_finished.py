"""A store that xgyrator wrote: telling it from a copy, reading its arrays, and verifying it."""

import functools
import json
import math
from dataclasses import replace

import numpy as np

from xgyrator.errors import GyratorError
from xgyrator.io.stores import _ledger, _marker
from xgyrator.io.stores._chunks import PIECE_BYTES, UNKNOWN, ChunkedArray, checksum
from xgyrator.io.stores._encoded import EncodedArray
from xgyrator.io.stores._failures import reading
from xgyrator.io.stores._ledger import Ledger
from xgyrator.io.stores._marker import Marker
from xgyrator.io.stores._place import Place, in_parallel
from xgyrator.io.stores._secrets import redacted

#: Opening a store lists its chunks, up to this many. Reading notices a lost one in any case.
_LISTED = 100_000
#: The metadata of our arrays end so, and those that zarr writes do not.
OWN_ENDING = b"}\n"


def names_in(marker: Marker) -> list[str]:
    return marker.get("variables", [marker["variable"]])


def own_marker(place: Place) -> Marker | None:
    """The store's marker. None if it has none, or only the one that xarray copied along with the attributes."""
    marker = _marker.read_marker(place)
    if marker is None or marker["state"] == "creating" or place.is_versioned or _ledger.exists(place, marker):
        return marker
    name = marker["variable"]
    if (content := (place / name / "zarr.json").read()) is None:
        return marker if name in _consolidated(place) else None
    if marker["format"] >= 3:
        return marker if content.endswith(OWN_ENDING) else None
    try:
        array = ChunkedArray.described(place / name, json.loads(content))
    except ValueError:
        return marker
    return marker if array is not None and list(array.chunks) == marker.get("chunks", list(array.chunks)) else None


def _consolidated(place: Place) -> dict:
    return (((place / "zarr.json").read_json() or {}).get("consolidated_metadata") or {}).get("metadata", {})


def stored_array(place: Place, name: str, marker: Marker) -> ChunkedArray | None:
    """By the root's copy of its metadata, which has been read whole together with the marker."""
    if name in marker.get("encoded", ()):
        return EncodedArray.from_entry(place / name, marker["encoded"][name])
    metadata = _consolidated(place).get(name) or (place / name / "zarr.json").read_json()
    return None if metadata is None else ChunkedArray.described(place / name, metadata)


def _broken(place: Place, command: str | None, what: str) -> GyratorError:
    how = f"run the job again, which repairs it: {redacted(command)}" if command else "save it again."
    return GyratorError(f"{place} was finished, but {what}. Copy it again, or {how}")


def arrays(place: Place, marker: Marker) -> dict[str, ChunkedArray]:
    """The arrays of a finished store. It is an error if a file is missing, and reading checks each chunk."""
    refusal, ledger = functools.partial(_broken, place, marker.get("command")), Ledger.read(place, marker)
    if ledger is None and marker["format"] >= 3:
        raise refusal("its list of checksums is missing or damaged")
    for key in marker.get("labels", ()):
        name = key.partition("/")[0]
        # An older marker may also be that of a copy without this coordinate.
        if (place / key).read() is None and (ledger or (place / name / "zarr.json").read()):
            raise refusal(f"it has lost its coordinate {name}")
    found = {}
    for name in names_in(marker):
        if (metadata := (place / name / "zarr.json").read_json() or (place / name / ".zarray").read_json()) is None:
            raise refusal(f"it has lost its array {name}")
        entry = marker.get("encoded", {}).get(name)
        if entry is None:
            array = ChunkedArray.described(place / name, metadata)
        else:
            # Its owner may have appended to it since.
            array = (
                EncodedArray.from_entry(place / name, entry)
                if metadata["shape"] == entry["metadata"]["shape"]
                else None
            )
        if array is None:
            continue
        # Only on an object store can a killed job's chunk arrive late. On a disk, it would be the owner's own change.
        # But encoded files have no checksum of their own.
        expected = ledger.table(name, array.grid) if ledger and (place.is_url or entry) else None
        found[name] = replace(array, refusal=refusal, expected=expected)
        is_listed = not place.is_web and math.prod(array.grid) <= _LISTED
        if is_listed and len(missing := np.argwhere(~array.present())):
            raise refusal(f"it has lost {array.frames_of(missing.tolist())}")
    return found


def verify(place: Place, room: float = math.inf) -> int:
    """Read every checksum of a finished store, within `room` bytes of memory, and return the number of its chunks."""
    import zarr

    from xgyrator.io.stores._access import ListedStore

    with reading(place):
        if (marker := own_marker(place)) is None:
            if _marker.read_marker(place) is not None:
                raise GyratorError(
                    f"{place} is a copy that another program wrote. It opens, but has no checksums to verify."
                )
            raise GyratorError(
                f"{place} is not a store that xgyrator wrote, so it has no checksums to verify. Check the path."
            )
        _marker.require_finished(place)
        refusal, ledger, total = functools.partial(_broken, place, marker.get("command")), Ledger.read(place, marker), 0
        for name in names_in(marker):
            if (array := stored_array(place, name, marker)) is None:
                continue
            threads = int(
                np.clip(
                    room // (3 * min(array.chunk_bytes, PIECE_BYTES if array.disk_bytes else math.inf) + 2**23), 1, 16
                )
            )
            found = np.reshape(in_parallel(array.stored_checksum, np.ndindex(array.grid), threads), array.grid)
            wanted = found if ledger is None else ledger.table(name, array.grid)
            for bad, how in ((found == UNKNOWN, "are missing or damaged"), (found != wanted, "are not those it wrote")):
                if bad.any():
                    raise refusal(f"{bad.sum()} of its chunks {how}: {array.frames_of(np.argwhere(bad).tolist())}")
            total += found.size
        own = arrays(place, marker)
        for key in [] if ledger is None else changed_labels(place, ledger):
            name = key.partition("/")[0]
            raise refusal(f"its {'description of' if name in own else 'coordinate'} {name} is damaged or was changed")
        for name, one in zarr.open_group(ListedStore.at(place), mode="r").arrays() if ledger is None else ():
            try:
                one[slice(0) if name in own else ...]
            except (ValueError, RuntimeError) as error:
                raise refusal(f"its coordinate {name} is damaged") from error
    return total


def changed_labels(place: Place, ledger: Ledger) -> list[str]:
    found = in_parallel(lambda key: checksum((place / key).read() or b""), ledger.labels)
    return [key for (key, wanted), crc in zip(ledger.labels.items(), found, strict=True) if crc != wanted]
