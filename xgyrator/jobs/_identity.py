"""What makes two runs the same job. It is kept in the target's marker."""

import hashlib
import json
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from xgyrator._wording import keyword
from xgyrator.io._opening import Opening
from xgyrator.io.stores._marker import Marker
from xgyrator.io.stores._place import Place
from xgyrator.io.stores._secrets import redacted
from xgyrator.jobs._streams import Stream
from xgyrator.labelled.coordinates._angles import FROM_ATTRS

_WORDS = {"input": "grid", "labels": "coordinates", "angles": "alpha", "options": "route or antialias"}
_WORDS |= {
    "parts": "imag, phase or intensity",
    "others": "set of variables",
    "places": "scale or center",
    "outputs": "function",
    "arrays": "set of variables, types or sizes",
    "blocks": "choice of chunks",
    "encoding": "encoding or zarr format",
    "keep": f"choice of {keyword('keep')}",
}
#: What an earlier release meant by leaving these out.
_UNSTATED: dict[str, Any] = {
    "parts": {},
    "others": [],
    "model": "paraxial",
    "outside": "dark",
    "keep": [],
    "encoding": None,
}


def describe(streams: Sequence[Stream], target: Place, stored: Marker | None = None) -> Marker:
    """If a `stored` job had fewer frames, the request is that for only as many of the source's."""
    earlier: list[dict] = [] if stored is None else [stored["request"], *stored["request"].get("others", ())]
    requests = []
    for stream, old in zip(streams, [*earlier, *[{}] * len(streams)], strict=False):
        labels = stream.source.labels
        sizes = {dim: size for dim, size in old.get("shape", ()) if dim in labels.dims and dim not in stream.core}
        labels = labels.isel({dim: slice(size) for dim, size in sizes.items()})
        names = sorted((name for name, one in labels.coords.items() if FROM_ATTRS not in one.encoding), key=str)
        coords = (labels.coords[name].values for name in names)
        own = {"variable": labels.name, "shape": list(labels.sizes.items()), "labels": digest(*coords)}
        requests.append(stream.identity(sizes) | own | {"parts": _parts(stream.source.opening, target)})
    place, request = streams[0].source.place, json.loads(json.dumps(requests[0] | {"others": requests[1:]}))
    return {"source": str(place), "relative_source": _relative(place, target), "request": request}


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


def digest(*arrays: np.ndarray) -> str:
    total = hashlib.sha256()
    for array in arrays:
        is_number = array.dtype.kind in "biufc"
        content = array.astype(array.dtype.newbyteorder("<")).tobytes() if is_number else None
        total.update("\0".join(array.astype(str).flat).encode() if content is None else content)
    return total.hexdigest()[:32]


def differences(stored: Marker, wanted: Marker) -> list[str]:
    """What differs between the job in a store and this one, in words."""
    source = redacted(stored["source"])
    if source != wanted["source"] and stored["relative_source"] != wanted["relative_source"]:
        return [f"source ({source})"]
    old, new = _UNSTATED | stored["request"], wanted["request"]
    changed = [key for key in old if old[key] != (_UNSTATED | new).get(key)]
    # Under "raise" no finished frame held a NaN, so any other policy would have given the same.
    if old.get("nan_policy") == "raise" and stored["state"] != "complete":
        others = [one | {"nan_policy": "raise"} for one in new["others"]]
        changed = [key for key in changed if key != "nan_policy" and (key != "others" or others != old[key])]
    if "out_grid" in changed and "options" in changed:
        changed.remove("options")  # They include the sizes of out_grid="whole".
    if "direction" in changed and "store" in (old["direction"], new["direction"]):
        return ["kind"]
    if "direction" in changed:
        return ["direction" if "map" not in (old["direction"], new["direction"]) else "function"]
    return list(dict.fromkeys(_WORDS.get(key, key) for key in changed))
