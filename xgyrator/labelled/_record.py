"""The record: one JSON string in attrs["xgyrator"]. docs/formats.md describes it."""

import base64
import json
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from xgyrator.errors import GyratorError

KEY = "xgyrator"
FORMAT = 1
#: How many transforms in a row can be undone. Without a bound, long iterations would slow down.
_DEPTH = 32

Record = dict[str, Any]


def read(attrs: Mapping) -> Record:
    """The record in `attrs`, or an empty one."""
    if KEY not in attrs:
        return {}
    return parse(attrs[KEY], f'The record in attrs["{KEY}"]', "Delete that attribute to use the field without it.")


def parse(text: Any, what: str, fix: str, newest: int = FORMAT) -> Record:
    """A JSON object with a format number that this release can read."""
    try:
        content = json.loads(text)
        is_newer = content["format"] > newest
    except (TypeError, ValueError, KeyError):
        raise GyratorError(f"{what} is damaged, or was not written by xgyrator. {fix}") from None
    if is_newer:
        raise GyratorError(f"{what} has format {content['format']}, from a newer release. Upgrade xgyrator.")
    return content


def write(entry: Record, previous: Record | None = None) -> str:
    """The record of a field made by `entry` from one whose record was `previous`."""
    record = {"format": FORMAT, **entry}
    if previous:
        latest = {key: value for key, value in previous.items() if key not in ("format", "history")}
        record["history"] = [latest, *previous.get("history", [])][: _DEPTH - 1]
    return json.dumps(record)


def before(record: Record) -> str | None:
    """The record that the field had before its last transform."""
    if not record.get("history"):
        return None
    latest, *older = record["history"]
    return write({**latest, "history": older} if older else latest)


def pack(values: np.ndarray) -> Record:
    """Coordinates, bit for bit. Only the bits that differ from a straight line take any room."""
    native = values.astype(values.dtype.newbyteorder("<"))
    ends = float(values[0]), float(values[-1])
    bits = native.view(np.uint8) ^ _line(*ends, values.size, native.dtype)
    # With the default window, setting zlib up would take longer than the rest of the record.
    packer = zlib.compressobj(1, wbits=9, memLevel=1)
    text = base64.b64encode(packer.compress(bits.tobytes()) + packer.flush()).decode()
    return {"size": values.size, "first": ends[0], "last": ends[1], "dtype": native.dtype.str, "bits": text}


def unpack(packed: Record) -> np.ndarray:
    dtype = np.dtype(packed["dtype"])
    bits = np.frombuffer(zlib.decompress(base64.b64decode(packed["bits"])), np.uint8)
    return (bits ^ _line(packed["first"], packed["last"], packed["size"], dtype)).view(dtype)


def _line(first: float, last: float, size: int, dtype: np.dtype) -> np.ndarray:
    # Single IEEE operations only, so that every machine gets the same bits.
    points = first + np.arange(size) * ((last - first) / max(size - 1, 1))
    return (points if dtype.kind == "f" else np.rint(points)).astype(dtype).view(np.uint8)
