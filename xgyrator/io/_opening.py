"""How a caller wants a file to be read."""

from dataclasses import dataclass
from typing import Any, TypedDict


class OpenOptions(TypedDict, total=False):
    """The keywords of `xg.open_field` besides `variable`, for the functions that pass them on."""

    axes: Any
    pixel_size: Any


@dataclass(frozen=True, eq=False)
class Opening:
    variable: str | None = None
    axes: Any = None
    pixel_size: Any = None
