"""Finds the counts of a grey picture, however it was saved."""

from typing import Any

import numpy as np

from xgyrator._wording import keyword
from xgyrator.errors import GyratorError
from xgyrator.io.formats._contents import Key

#: The length of a colour map's path through the cube of colours. A rainbow takes 1530.
_LONGEST_RAMP = 3000


def lookup_table(palette: np.ndarray) -> np.ndarray | None:
    """What a palette (entries, 3) of bytes makes of its indices, or None if these are the counts themselves.

    A smooth table of false colours only displays counts. Any other palette is how the picture was compressed.
    """
    if (palette == palette[:, :1]).all():
        return palette[:, 0]
    steps = np.abs(np.diff(palette.astype(float), axis=0)).sum(axis=1)
    is_smooth = len(palette) >= 16 and np.mean(steps > 0) > 0.5 and np.sort(steps)[:-2].sum() < _LONGEST_RAMP
    # A photograph's sorted colours may lie as close together, but they zigzag.
    coarse = np.abs(np.diff(palette[1:-1:3].astype(float), axis=0)).sum()
    is_smooth = is_smooth and steps[1:-1].sum() < 1.5 * coarse
    return None if is_smooth else palette


def informative_channels(values: np.ndarray) -> slice | int:
    """The channels along the last axis, without an opaque alpha channel, and just one of three equal colours."""
    count = values.shape[-1]
    opaque = np.iinfo(values.dtype).max if values.dtype.kind in "iu" else 1
    count -= count in (2, 4) and bool((values[..., -1] == opaque).all())
    return 0 if count in (1, 3) and (values[..., :count] == values[..., :1]).all() else slice(count)


class Channels:
    """Lazy pictures of which only some channels are kept. Every read checks that the others carry no information."""

    def __init__(self, data: Any, kept: slice | int) -> None:
        self._data, self._kept, self.dtype = data, kept, data.dtype
        self.shape = (*data.shape[:-1], *([kept.stop] if isinstance(kept, slice) else []))

    def __getitem__(self, key: Key) -> np.ndarray:
        values = self._data[(*key[: len(self._data.shape) - 1], slice(None))]
        if informative_channels(values) not in (0, self._kept):
            raise GyratorError(
                f"Some frames have colours or transparency, and others none. Pass {keyword(variable='0')} for all "
                "channels."
            )
        return values[..., self._kept][(..., *key[len(self._data.shape) - 1 :])]


class PaletteLookup:
    """Lazy indices, looked up in a table."""

    def __init__(self, data: Any, table: np.ndarray) -> None:
        self._data, self._table, self.dtype, self.shape = data, table, table.dtype, (*data.shape, *table.shape[1:])

    def __getitem__(self, key: Key) -> np.ndarray:
        count = len(self._data.shape)
        return self._table[self._data[key[:count]].astype(np.intp)][(..., *key[count:])]
