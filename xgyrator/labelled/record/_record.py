"""The record: one JSON string in attrs["xgyrator"]. docs/formats.md describes it."""

import json
from collections.abc import Mapping
from typing import Any

from xgyrator.errors import GyratorError

KEY = "xgyrator"
#: A field of quaternions keeps its record within this attribute.
QUATERNION_KEY = "xgyrator_quaternion"
FORMAT = 2
#: How many transforms in a row can be undone. Without a bound, long iterations would slow down.
DEPTH = 32

Record = dict[str, Any]


def read(attrs: Mapping) -> Record:
    """The record in `attrs`, or an empty one."""
    if KEY not in attrs:
        return {}
    return parse(
        attrs[KEY], f'The record in attrs["{KEY}"]', "Delete that attribute to use the field without it.", FORMAT
    )


def names_coordinates(entry: Mapping) -> bool:
    """Whether it has parameters in coordinates, for which there was no place in format 1."""
    stated = [entry.get("scale") or {}, *entry.get("center", {}).values()]
    return "parameters" in entry or any("coordinate" in one for one in stated)


def within(attrs: Mapping) -> Mapping:
    """The attributes that hold the record, also for a field of quaternions."""
    if QUATERNION_KEY in attrs:
        return parse(attrs[QUATERNION_KEY], f'The attribute "{QUATERNION_KEY}"', "Delete it.")["attrs"]
    return attrs


def read_within(attrs: Mapping) -> Record:
    return read(within(attrs))


def parse(text: Any, what: str, fix: str, newest: int = 1) -> Record:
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
    record = {"format": 1, **entry}
    if previous:
        latest = {key: value for key, value in previous.items() if key not in ("format", "history")}
        record["history"] = [latest, *previous.get("history", [])][: DEPTH - 1]
    if any(map(names_coordinates, [record, *record.get("history", ())])):
        record["format"] = FORMAT
    return json.dumps(record)


def before(record: Record) -> str | None:
    """The record that the field had before its last transform."""
    if not record.get("history"):
        return None
    latest, *older = record["history"]
    return write({**latest, "history": older} if older else latest)
