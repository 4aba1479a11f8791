"""The chunks of lazy results: whole frames, and along the stack those of the input for as long as they fit."""

import functools
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xgyrator.errors import GyratorError

_Holder = TypeVar("_Holder", xr.DataArray, xr.Dataset)


@dataclass(frozen=True, eq=False)
class Cuts:
    """Where the blocks begin along one dim. It is small for regular chunks, because every task holds it."""

    total: int
    step: int
    starts: np.ndarray | None

    @classmethod
    def of(cls, sizes: tuple[int, ...]) -> "Cuts":
        is_regular = sizes[:-1].count(sizes[0]) == len(sizes) - 1 and sizes[-1] <= sizes[0]
        return cls(sum(sizes), sizes[0], None if is_regular else np.cumsum((0, *sizes)))

    def block(self, number: int) -> slice:
        if self.starts is not None:
            return slice(int(self.starts[number]), int(self.starts[number + 1]))
        return slice(number * self.step, min((number + 1) * self.step, self.total))


def whole_frames(data: Any, samples: int, dtype: Any, core: int = 2, needs_dask: bool = True) -> Any:
    """Rechunk so that the last `core` axes are whole, for a result with so many `samples` of a type in each frame.

    The other chunks stay unless a block would take more than twice dask's array.chunk-size.
    """
    if needs_dask and not hasattr(data, "dask"):
        raise GyratorError(
            f"This function takes lazy arrays from dask alone, and not from {type(data).__module__.partition('.')[0]}. "
            "Compute the field first."
        )
    frame_bytes = samples * np.dtype(dtype).itemsize
    if any(len(sizes) > 1 for sizes in data.chunks[-core:]):
        frame_bytes = max(frame_bytes, math.prod(data.shape[-core:]) * data.dtype.itemsize)
    stack = data.chunks[:-core]
    if frames_in(stack) * frame_bytes > 2 * chunk_bytes():
        stack = split(stack, max(1, chunk_bytes() // frame_bytes))
    chunks = (*stack, *((size,) for size in data.shape[-core:]))
    return data if chunks == data.chunks else data.rechunk(chunks)


def chunk_bytes() -> int:
    import dask
    from dask.utils import parse_bytes

    return parse_bytes(dask.config.get("array.chunk-size", "128MiB"))


def frames_in(stack: Sequence[tuple[int, ...]]) -> int:
    """In the largest block."""
    return math.prod(max(sizes) for sizes in stack)


def split(chunks: Sequence[tuple[int, ...]], room: int) -> list[tuple[int, ...]]:
    """Cut chunks until a block holds at most `room` elements. They come out equal, as `to_zarr` needs them."""
    result: list[tuple[int, ...]] = []
    for sizes in reversed(chunks):
        total, largest = sum(sizes), max(*sizes, 1)
        size = min(room, largest)
        if len(sizes) > 1:
            # A size that divides the old one never joins parts of two chunks, so it still suits a store's regions.
            size = next(part for part in range(size, 0, -1) if largest % part == 0)
        result.insert(0, tuple(min(size, total - start) for start in range(0, max(total, 1), size)))
        room = max(1, room // size)
    return result


def chunked_alike(holder: _Holder, results: Iterable[xr.DataArray] | None = None) -> _Holder:
    """The same, with all that is lazy in it in the finest chunks that any of the results has along each dim."""
    chunks: dict[Hashable, tuple[int, ...]] = {}
    for result in [holder] if results is None else results:
        for dim, sizes in result.variable.chunksizes.items():
            chunks[dim] = max(chunks.get(dim, sizes), sizes, key=len)
    variables = holder.variables if isinstance(holder, xr.Dataset) else holder.coords.variables
    changed = {
        name: _rechunked(variable, chunks)
        for name, variable in variables.items()
        if chunks and any(chunks.get(dim, sizes) != sizes for dim, sizes in variable.chunksizes.items())
    }
    if not changed:
        return holder
    holder = holder.copy(deep=False)
    for name, variable in changed.items():
        (holder.coords if name in holder.coords else holder)[name] = variable
    return holder


def _rechunked(variable: xr.Variable, chunks: Mapping[Hashable, tuple[int, ...]]) -> xr.Variable:
    """dask's rechunk lists every task at once, which takes seconds for a long stack. A single block needs no list."""
    wanted, data = tuple(chunks.get(dim, sizes) for dim, sizes in variable.chunksizes.items()), variable.data
    if not hasattr(data, "dask") or data.npartitions > 1:
        return variable.chunk(dict(zip(variable.dims, wanted, strict=True)))
    import dask.array as da

    part = functools.partial(_part, tuple(map(Cuts.of, wanted)))
    blocks = da.empty(data.shape, chunks=wanted, dtype=bool)
    return variable.copy(
        deep=False, data=da.map_blocks(part, blocks, data, chunks=wanted, meta=data._meta, token="split")
    )


def _part(cuts: Sequence[Cuts], _: Any, whole: np.ndarray, block_id: Sequence[int] = ()) -> np.ndarray:
    return whole[tuple(map(Cuts.block, cuts, block_id))]
