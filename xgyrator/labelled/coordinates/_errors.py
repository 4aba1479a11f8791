"""The coordinate that holds the estimated error of each frame."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import xarray as xr

#: It tells the coordinate from one of the user's own, under any name.
_LONG_NAME = "estimated NRMSE of the transform"


def name_for(variable: str | None) -> str:
    """Its name in a DataArray, or beside one of a Dataset's variables, which may be given by its path in a tree."""
    return "error" if variable is None else f"{variable.rpartition('/')[2]}_error"


def coordinate(dims: Sequence[Hashable], errors: Any) -> xr.Variable:
    return xr.Variable(dims, errors, {"long_name": _LONG_NAME})


def among(variables: Mapping[Any, xr.Variable]) -> list[Hashable]:
    """The names of those that a transform has made."""
    return [name for name, variable in variables.items() if str(variable.attrs.get("long_name")) == _LONG_NAME]
