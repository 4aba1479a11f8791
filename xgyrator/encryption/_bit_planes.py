"""Enciphers coefficients bit plane by bit plane.

Each real and imaginary part is split into a whole number of levels and a remainder. The number's bit planes
are enciphered, and the remainder is masked and kept, so decryption is exact with any number of planes.
"""

import math
from collections.abc import Sequence

import numpy as np

from xgyrator.encryption import _chaos


class BitPlaneCipher:
    """For rows of `count` complex coefficients whose parts lie within (−1, 1)."""

    def __init__(self, initial_conditions: Sequence[float], count: int) -> None:
        self._planes, size = len(initial_conditions), 2 * count
        self._levels = 2**self._planes
        for_bits = math.ceil(size / _chaos.WORD_BITS)
        streams = _chaos.words(initial_conditions, for_bits + math.ceil(size / self._planes))
        self._pad = sum(_chaos.bits(stream, size).astype(np.int64) << k for k, stream in enumerate(streams))
        self._mask = _chaos.fractions(streams[:, for_bits:])[:size]

    def encipher(self, coefficients: np.ndarray) -> np.ndarray:
        plain, remainder = self._split(coefficients)
        # Each number is chained to the one before and each plane to the one below, so that the slightest
        # error in deciphering, as from a wrong angle, spreads to every bit that follows.
        chained = np.diff(plain, axis=-1, prepend=0) % self._levels
        cipher = (chained ^ (chained << 1) ^ self._pad) % self._levels
        # Half-sized remainders leave a margin on both sides, so that rounding never changes a level.
        return self._join(cipher, 0.25 + (0.25 + remainder / 2 + self._mask) % 1 / 2)

    def could_have_made(self, coefficients: np.ndarray) -> bool:
        """`encipher` leaves every remainder in the middle half of its level."""
        return bool((np.abs(self._split(coefficients)[1] - 0.5) < 0.3).all())

    def decipher(self, coefficients: np.ndarray) -> np.ndarray:
        cipher, masked = self._split(coefficients)
        chained = cipher ^ self._pad
        for k in range(self._planes.bit_length()):
            chained = (chained ^ (chained << 2**k)) % self._levels
        remainder = 2 * ((2 * (masked - 0.25) - self._mask) % 1 - 0.25)
        return self._join(np.cumsum(chained, axis=-1) % self._levels, remainder)

    def _split(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        levels = (np.ascontiguousarray(coefficients).view(float) + 1) * (self._levels / 2)
        whole = np.clip(np.floor(levels), 0, self._levels - 1)
        return whole.astype(np.int64), levels - whole

    def _join(self, whole: np.ndarray, remainder: np.ndarray) -> np.ndarray:
        return ((whole + remainder) / (self._levels / 2) - 1).view(complex)
