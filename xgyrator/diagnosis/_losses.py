"""What a transform without an exact inverse has lost of each frame.

It is known only while the result is in memory. The frames may be selected, sorted or joined to others before they are
transformed back, so each is recognised by its power and not by its place.
"""

import zlib
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False, repr=False)
class Losses:
    #: The relative difference up to which two powers are the same.
    resolution: float
    #: The sorted keys of the powers, and for each the largest share of a field's norm that was lost.
    keys: np.ndarray
    shares: np.ndarray

    @classmethod
    def of(cls, power: np.ndarray, shares: np.ndarray, dtype: str) -> "Losses":
        """From the power of each frame of the result."""
        resolution = 1e-5 if dtype == "complex64" else 1e-11
        keys, which = np.unique(_keys(power, resolution), return_inverse=True)
        largest = np.zeros(keys.size)
        np.maximum.at(largest, which, shares)
        return cls(resolution, keys, largest)

    def lookup(self, power: np.ndarray) -> np.ndarray:
        """The share for each frame of that power. It is NaN for a frame that the transform did not make."""
        shares = np.full(power.size, np.nan)
        # Rounding may have moved a power into the next key.
        for keys in _keys(power, self.resolution) + np.array([[-1], [0], [1]]):
            at = np.searchsorted(self.keys, keys).clip(max=self.keys.size - 1)
            is_known = (self.keys[at] == keys) & np.isfinite(keys)
            shares = np.fmax(shares, np.where(is_known, self.shares[at], np.nan))
        return shares

    def __repr__(self) -> str:
        return f"<the losses of {self.keys.size} frames, {zlib.crc32(self.keys.tobytes() + self.shares.tobytes()):08x}>"


def _keys(power: np.ndarray, resolution: float) -> np.ndarray:
    return np.rint(np.log(power + 1e-300) / resolution)
