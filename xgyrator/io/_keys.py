"""Key files: versioned JSON that only its owner can read."""

import base64
import contextlib
import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from xgyrator.errors import GyratorError
from xgyrator.io.stores._disk import require_new_file, whole_file
from xgyrator.io.stores._failures import reading, writing
from xgyrator.io.stores._place import PathLike, Place
from xgyrator.labelled.record import _record

_FORMAT = 1


def save(kind: str, content: dict[str, Any], path: PathLike, overwrite: bool) -> None:
    place = Place.of(path)
    if place.is_url:
        raise GyratorError(f"Keys are saved to local files, not to {place}. Choose a path.")
    require_new_file(place.path, overwrite)
    with writing(place), whole_file(place.path) as partial:
        partial.touch(0o600)
        partial.write_text(json.dumps({"format": _FORMAT, "kind": kind, **content}, indent=1) + "\n", "ascii")


@contextlib.contextmanager
def loading(kind: str, path: PathLike) -> Iterator[dict[str, Any]]:
    """The content of a key file. Whatever goes wrong in making a key from it is reported as damage."""
    place = Place.of(path)
    with reading(place):
        text = place.read()
    if text is None:
        raise GyratorError(f"There is no key file at {place}. Check the path.")
    content = _record.parse(text, f"The key file {place}", "Restore it from a copy.", _FORMAT)
    if content.get("kind") != kind:
        raise GyratorError(f"{place} holds a key for {content.get('kind')}, not for {kind}. Pass the other key.")
    try:
        yield content
    except (KeyError, TypeError, ValueError) as error:
        raise GyratorError(f"The key file {place} is damaged ({error!r}). Restore it from a copy.") from error


def pack(array: np.ndarray, dtype: str) -> dict[str, Any]:
    return {"shape": array.shape, "base64": base64.b64encode(array.astype(dtype).tobytes()).decode()}


def unpack(packed: dict[str, Any], dtype: str) -> np.ndarray:
    return np.frombuffer(base64.b64decode(packed["base64"]), dtype).reshape(packed["shape"])
