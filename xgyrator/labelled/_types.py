"""The types of the public signatures. They are named aliases, so that help() stays short. docs/api.md lists them."""

from collections.abc import Mapping, Sequence
from typing import Literal, TypeVar

import xarray as xr
from numpy.typing import ArrayLike
from typing_extensions import TypeAliasType

from xgyrator._units import Angle, Length

Field = TypeAliasType("Field", xr.DataArray | ArrayLike)
Fields = TypeAliasType("Fields", xr.DataTree | xr.Dataset | Field)
Result = TypeAliasType("Result", xr.DataArray | xr.Dataset | xr.DataTree)
Angles = TypeAliasType("Angles", Angle | Sequence[Angle] | ArrayLike)
Dims = TypeAliasType("Dims", Sequence[str] | Mapping[str, str])
Scale = TypeAliasType("Scale", Length | xr.DataArray | Literal["natural"])
Center = TypeAliasType("Center", Sequence[Length] | Mapping[str, Length] | Length | Literal["middle"])
Positions = TypeAliasType("Positions", Mapping[str, ArrayLike | Sequence[Length]] | xr.Coordinates | xr.DataArray)
OutGrid = TypeAliasType("OutGrid", Positions | Literal["whole"] | None)
Tolerance = TypeAliasType("Tolerance", float | Literal["auto"] | None)
#: A container comes back as the same kind of container.
Container = TypeVar("Container", xr.Dataset, xr.DataTree)
Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset, xr.DataTree)
Variables = TypeAliasType("Variables", str | Sequence[str] | None)
Keep = TypeAliasType("Keep", Literal["error", "parameters"] | Sequence[Literal["error", "parameters"]] | None)
NanPolicy = TypeAliasType("NanPolicy", Literal["raise", "zero", "propagate"])
