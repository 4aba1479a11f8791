"""What makes two runs the same job. It is kept in the target's marker."""

import hashlib
import json
import os
from typing import Any

import numpy as np

from xgyrator.io._opening import Opening
from xgyrator.io._source import Source
from xgyrator.io.stores._marker import Marker
from xgyrator.io.stores._place import Place
from xgyrator.io.stores._secrets import redacted
from xgyrator.labelled._operation import Operation
from xgyrator.labelled.record import _record

_RECORDED = ("alpha", "method", "dims", "scale", "center", "options", "input", "out_grid")
_WORDS = {"input": "grid", "labels": "coordinates", "angles": "alpha", "options": "route or antialias"}
_WORDS |= {"parts": "imag, phase or intensity"}


def describe(source: Source, operation: Operation, target: Place) -> Marker:
    block = operation.block
    record = _record.read(source.labels.attrs if block.inverse else operation.attrs)
    request = {
        **(operation.identity or {key: record[key] for key in _RECORDED}),
        "direction": "inverse" if block.inverse else "forward",
        "variable": source.labels.name,
        "shape": list(source.labels.sizes.items()),
        "labels": _digest(
            *(coord.values for _, coord in sorted(source.labels.coords.items(), key=lambda c: str(c[0])))
        ),
        "angles": _digest(np.array(operation.angles.shape), operation.angles),
        "dtype": block.spec.dtype,
        "nan_policy": block.nan_policy,
        "parts": _parts(source.opening, target),
    }
    return {
        "source": str(source.place),
        "relative_source": _relative(source.place, target),
        "request": json.loads(json.dumps(request)),
    }


def _parts(opening: Opening, target: Place) -> dict[str, Any]:
    parts: dict[str, Any] = {"intensity": True} if opening.intensity else {}
    for kind, name in (("imag", opening.imag), ("phase", opening.phase)):
        if name is not None:
            is_path = os.path.isabs(name) or "://" in str(name)
            parts[kind] = _relative(Place.of(name), target) if is_path else name
    return parts


def _relative(source: Place, target: Place) -> str:
    """Lets a job resume after both stores were moved, or mounted elsewhere."""
    if source.is_url or target.is_url or source.path.anchor != target.path.anchor:
        return str(source)
    return os.path.relpath(source.name, target.name).replace(os.sep, "/")


def _digest(*arrays: np.ndarray) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        is_number = array.dtype.kind in "biufc"
        content = array.astype(array.dtype.newbyteorder("<")).tobytes() if is_number else None
        digest.update("\0".join(array.astype(str).flat).encode() if content is None else content)
    return digest.hexdigest()[:32]


def differences(stored: Marker, wanted: Marker) -> list[str]:
    """What differs between the job in a store and this one, in words."""
    source = redacted(stored["source"])
    if source != wanted["source"] and stored["relative_source"] != wanted["relative_source"]:
        return [f"source ({source})"]
    old, new = {"parts": {}} | stored["request"], wanted["request"]
    changed = [key for key in old if old[key] != new.get(key)]
    # Under "raise" no finished frame held a NaN, so any other policy would have given the same.
    if old["nan_policy"] == "raise" and stored["state"] != "complete":
        changed = [key for key in changed if key != "nan_policy"]
    return list(dict.fromkeys(_WORDS.get(key, key) for key in changed))
