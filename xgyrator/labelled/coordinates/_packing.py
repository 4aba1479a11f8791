"""Coordinates as JSON, bit for bit."""

import base64
import zlib
from typing import Any

import numpy as np


def pack(values: np.ndarray) -> dict[str, Any]:
    """Coordinates, bit for bit. Only the bits that differ from a straight line take any room."""
    native = values.astype(values.dtype.newbyteorder("<"))
    ends = float(values[0]), float(values[-1])
    bits = native.view(np.uint8) ^ _line(*ends, values.size, native.dtype)
    # With the default window, setting zlib up would take longer than the rest of the record.
    packer = zlib.compressobj(1, wbits=9, memLevel=1)
    text = base64.b64encode(packer.compress(bits.tobytes()) + packer.flush()).decode()
    return {"size": values.size, "first": ends[0], "last": ends[1], "dtype": native.dtype.str, "bits": text}


def unpack(packed: dict[str, Any]) -> np.ndarray:
    dtype = np.dtype(packed["dtype"])
    bits = np.frombuffer(zlib.decompress(base64.b64decode(packed["bits"])), np.uint8)
    return (bits ^ _line(packed["first"], packed["last"], packed["size"], dtype)).view(dtype)


def _line(first: float, last: float, size: int, dtype: np.dtype) -> np.ndarray:
    # Single IEEE operations only, so that every machine gets the same bits.
    points = first + np.arange(size) * ((last - first) / max(size - 1, 1))
    return (points if dtype.kind == "f" else np.rint(points)).astype(dtype).view(np.uint8)
