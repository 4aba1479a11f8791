"""How a caller wants a store to be encoded."""

import json
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from typing_extensions import TypeAliasType

from xgyrator._wording import as_given
from xgyrator.errors import GyratorError
from xgyrator.io.stores._attrs import plain

Encoding = TypeAliasType("Encoding", Mapping[str, Mapping[str, object]] | None)
_PACKING = ("scale_factor", "add_offset", "_FillValue")


@dataclass(frozen=True, eq=False)
class Storage:
    encoding: Any = None
    zarr_format: int | None = None

    def __post_init__(self) -> None:
        if self.zarr_format not in (None, 2, 3):
            raise GyratorError(f"{as_given('zarr_format', self.zarr_format)} is not known. Pass 2 or 3.")
        given = self.encoding or {}
        if not isinstance(given, Mapping) or not all(isinstance(one, Mapping) for one in given.values()):
            raise GyratorError(
                f'{as_given("encoding", given)} must be a dict by variable, such as {{"field": {{"chunks": [4, '
                "64, 64]}}."
            )

    @property
    def is_plain(self) -> bool:
        return not self.encoding and self.zarr_format != 2

    def encodes(self, name: str) -> bool:
        return name in (self.encoding or ()) or self.zarr_format == 2

    def of(self, name: str) -> dict[str, Any]:
        own = (self.encoding or {}).get(name, {})
        return {key: tuple(one) if isinstance(one, list) else one for key, one in own.items()}

    def require_names(self, names: Sequence[str]) -> None:
        if unknown := [name for name in self.encoding or () if name not in names]:
            raise GyratorError(f"encoding names {unknown[0]!r}, and the store has the variables {', '.join(names)}.")

    def file_shape(self, name: str, variable: xr.Variable) -> dict[Hashable, int] | None:
        """What one file holds, which is a shard if there are shards. None if the caller has left it open."""
        own = self.of(name)
        if (shape := own.get("shards") or own.get("chunks")) is None:
            return None
        shape = (shape,) * variable.ndim if isinstance(shape, int) else shape
        if not isinstance(shape, tuple) or len(shape) != variable.ndim or not all(map(_is_size, shape)):
            raise GyratorError(
                f"The chunks and shards of {name} need a size for each of its dims {variable.dims}, and not {shape!r}."
            )
        sizes = variable.sizes
        return {dim: sizes[dim] if size == -1 else int(size) for dim, size in zip(sizes, shape, strict=True)}

    def block(self, variables: Mapping[str, xr.Variable], wanted: Mapping[Hashable, int]) -> dict[Hashable, int]:
        """The shape that is nearest to the wanted one, and holds whole files of every variable."""
        shapes = [shape for name, one in variables.items() if (shape := self.file_shape(name, one))]
        steps = {dim: math.lcm(*(shape.get(dim, 1) for shape in shapes)) for dim in wanted}
        return {dim: max(size // steps[dim], 1) * steps[dim] for dim, size in wanted.items()}

    def for_xarray(self, name: str, variable: xr.Variable, block: Sequence[int]) -> dict[str, Any]:
        """The encoding for `to_zarr`. Without chunks, a file is a block, and a shard holds single frames."""
        own, shape = self.of(name), self.file_shape(name, variable)
        if shape is None:
            return own | {"chunks": tuple(block)}
        sizes = tuple(shape.values())
        if not own.get("shards"):
            return own | {"chunks": sizes}
        return {"chunks": (*[1] * (len(sizes) - 2), *sizes[-2:])} | own | {"shards": sizes}

    def packing(self, name: str, variable: xr.Variable) -> dict[str, Any]:
        own = self.of(name)
        packing = {key: plain(own[key]) for key in _PACKING if own.get(key) is not None and own[key] == own[key]}
        try:
            dtype = np.dtype(own.get("dtype", variable.dtype))
        except TypeError:
            raise GyratorError(
                f'The dtype {own["dtype"]!r} for {name} is not known. Pass one such as "uint16".'
            ) from None
        if (variable.dtype.kind == "c") != (dtype.kind == "c") or (
            dtype.kind in "cb" and (packing or dtype.kind == "b" != variable.dtype.kind)
        ):
            raise GyratorError(
                f"{name} holds {variable.dtype}, which cannot be packed as {dtype}. Complex values can only be stored "
                "as complex64 or complex128. Store real ones, such as abs(field)**2, to pack them."
            )
        return packing | {"dtype": dtype.name} if packing or dtype != variable.dtype else {}

    def identity(self) -> dict[str, Any]:
        """Its part of a job's request."""
        if self.is_plain:
            return {}
        text = json.dumps(self.encoding or {}, sort_keys=True, default=_described)
        return {"encoding": [json.loads(text), self.zarr_format or 3]}


def _is_size(size: Any) -> bool:
    return isinstance(size, int | np.integer) and bool(size > 0 or size == -1)


def _described(value: Any) -> Any:
    """A codec of either format, or a type."""
    for method in ("to_dict", "get_config"):
        if hasattr(value, method):
            return plain(getattr(value, method)())
    return plain(value)
