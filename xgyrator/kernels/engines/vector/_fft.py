"""The stages of an FFT of one size, with their twiddles and the order in which they leave the samples."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from xgyrator.kernels.engines._support import prime_factors
from xgyrator.kernels.engines.vector import _memory
from xgyrator.kernels.engines.vector._machine import WRITTEN_OUT

#: Once the stages have cut a band into blocks of this size, each block is finished within the first cache.
_BLOCK_BYTES = 2**14


@dataclass(frozen=True, eq=False)
class Stage:
    radix: int
    span: int
    twiddles: np.ndarray
    roots: np.ndarray

    @functools.cached_property
    def numbers(self) -> tuple[int, int, int, int]:
        """The same four, as an instruction holds them."""
        return self.radix, self.span, _memory.address(self.twiddles), _memory.address(self.roots)


@dataclass(frozen=True, eq=False)
class Factors:
    #: In the order of decimation in frequency: those that run over the whole band, and those within a block.
    wide: list[Stage]
    narrow: list[Stage]
    block: int
    #: Where each frequency lies afterwards.
    places: np.ndarray


def _radices(size: int, sample_bytes: int) -> list[int]:
    primes = prime_factors(size)
    eights, rest = divmod(primes.count(2), 3)
    twos = [4, 4, *[8] * (eights - 1)] if rest == 1 and eights else [*[2**rest] * bool(rest), *[8] * eights]
    if sample_bytes < 128 and primes.count(2) > 1:
        # Below AVX-512 there are 16 registers, too few for a butterfly of eight with twiddles.
        fours, rest = divmod(primes.count(2), 2)
        twos = [4] * (fours - 1) + [4 * 2**rest]
    # The first stage strides furthest, and few streams suit the cache. The last needs no twiddles.
    return [*twos[:1], *(prime for prime in reversed(primes) if prime > 2), *twos[1:]]


@functools.lru_cache(maxsize=64)
def factors(size: int, dtype: str, sample_bytes: int) -> Factors:
    wide, narrow, length, block = list[Stage](), list[Stage](), size, size
    places, rest = np.zeros(size, np.int64), np.arange(size)
    for radix in _radices(size, sample_bytes):
        span, within = length // radix, np.arange(1, radix // 2 + 1)
        twiddles = np.exp(-1j * math.tau / length * np.outer(np.arange(span), np.arange(radix in WRITTEN_OUT, radix)))
        roots = np.exp(1j * math.tau / radix * (np.outer(within, within) % radix))
        is_wide = length * sample_bytes > _BLOCK_BYTES
        (wide if is_wide else narrow).append(
            Stage(radix, span, _memory.copy(twiddles, dtype), _memory.copy(roots, dtype))
        )
        places += rest % radix * span
        rest, length, block = rest // radix, span, span if is_wide else block
    return Factors(wide, narrow, block, places)
