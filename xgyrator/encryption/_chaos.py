"""Streams of bits from a ring of coupled logistic maps."""

from collections.abc import Sequence

import numpy as np

_WARM_UP = 200
WORD_BITS = 16


def words(initial: Sequence[float], count: int) -> np.ndarray:
    """`count` 16-bit words from each map, as (maps, count).

    xₖ ← (3.99·xₖ·(1 − xₖ) + xₖ₊₁) mod 1. The coupling carries an error in any one initial condition into
    every stream. Each step is a single IEEE operation, so all machines give the same words.
    """
    state = np.array(initial, float)
    neighbours = np.roll(np.arange(state.size), -1)
    orbit = np.empty((_WARM_UP + count, state.size))
    for row in orbit:
        state = np.fmod(3.99 * state * (1 - state) + state[neighbours], 1.0, out=row)
    # The leading bits of a map's values are biased, and bits 25 to 40 are not.
    return (orbit[_WARM_UP:].T * 2.0**40).astype(np.uint64).astype(np.uint16)


def bits(stream: np.ndarray, count: int) -> np.ndarray:
    """The first `count` bits of a stream of words."""
    return np.unpackbits(np.ascontiguousarray(stream, "<u2").view(np.uint8), count=count)


def fractions(streams: np.ndarray) -> np.ndarray:
    """Numbers in [0, 1) from streams of words, in one row."""
    return streams.ravel() / 2.0**WORD_BITS
