"""A source as a dask array: its chunks and its name."""

import math
import uuid
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from xgyrator._wording import as_given
from xgyrator.errors import GyratorError
from xgyrator.io._source import Source
from xgyrator.io.stores._failures import reading

#: Listing a store at a URL that has more chunks than this would take longer than opening should.
_MOST_LISTED = 20_000


def chunks_of(source: Source, wanted: Any) -> tuple[tuple[int, ...], ...]:
    """`wanted` is as for `xr.open_dataset`. A dim that it leaves out gets the source's preferred chunks."""
    from dask.array.core import normalize_chunks

    dims, preferred = source.labels.dims, source.preferred_chunks()
    by_dim: Mapping[Hashable, Any] = wanted if isinstance(wanted, Mapping) else dict.fromkeys(dims, wanted)
    sizes = tuple(own if by_dim.get(dim) is None else by_dim[dim] for dim, own in zip(dims, preferred, strict=True))
    problem = GyratorError(
        f"{as_given('chunks', wanted)} does not fit the sizes {dict(source.labels.sizes)}. Pass a size above zero, -1 "
        'or "auto", or a dict of those by dim.'
    )
    if set(by_dim) - set(dims) or any(isinstance(size, int) and size != -1 and size < 1 for size in sizes):
        raise problem
    try:
        return normalize_chunks(sizes, source.values.shape, dtype=source.values.dtype, previous_chunks=preferred)
    except (ValueError, TypeError):
        raise problem from None


def as_dask(source: Source, wanted: Any) -> Any:
    import dask.array as da
    from dask.base import tokenize

    chunks, values, opening = chunks_of(source, wanted), source.values, source.opening
    reading_as = opening.variable, opening.axes, str(opening.imag), str(opening.phase), opening.intensity
    name = tokenize(str(source.spelled), _version(source), reading_as, source.labels.name, values.dtype, chunks)
    meta = np.empty((0,) * values.ndim, values.dtype)
    return da.from_array(values, chunks, name=f"open_field-{name}", fancy=False, meta=meta)


def _version(source: Source) -> object:
    """Changes when the source is written again. Where that cannot be told, it is new each time."""
    shape = source.values.shape
    pieces = math.prod(-(-size // max(piece, 1)) for size, piece in zip(shape, source.chunks or shape, strict=True))
    if not (source.place.is_url and pieces > _MOST_LISTED):
        try:
            with reading(source.place):
                if (stamp := source.stamp()) is not None:
                    return stamp, source.inodes()
        except GyratorError:
            pass  # A store may be readable and yet not be listable.
    return uuid.uuid4().hex
