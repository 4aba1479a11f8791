"""Attributes as a store can hold them."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

#: JSON has no such numbers, so they are stored as zarr stores a fill value.
_NOT_FINITE = ("NaN", "Infinity", "-Infinity")


def for_json(attrs: Mapping) -> dict:
    stored = json.loads(json.dumps(plain(attrs)), parse_constant=str)
    # xarray would compare the values with that text. They are NaN themselves.
    return {
        key: one for key, one in stored.items() if key not in ("_FillValue", "missing_value") or one not in _NOT_FINITE
    }


def from_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: from_json(item) for key, item in value.items()}
    if isinstance(value, list):
        return [from_json(item) for item in value]
    return float(value) if isinstance(value, str) and value in _NOT_FINITE else value


def plain(value: Any) -> Any:
    """An attribute as JSON can hold it."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.astype(str).tolist() if value.dtype.kind in "mM" else value.tolist()
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value if value is None or isinstance(value, str | int | float) else str(value)
