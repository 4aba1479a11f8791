"""The stages of an FFT of one size, with their tables and the order in which they leave the samples."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from xgyrator.kernels._cache import cached
from xgyrator.kernels.engines.vector import _instructions as op
from xgyrator.kernels.engines.vector import _memory
from xgyrator.kernels.engines.vector._memory import address

#: Once the stages have cut a band into blocks of this size, each block is finished within the first cache.
_BLOCK_BYTES = 2**14

Instruction = tuple[int, ...]


def prime_factors(number: int) -> list[int]:
    found, prime = [], 2
    while prime * prime <= number:
        if number % prime:
            prime += 1
        else:
            found.append(prime)
            number //= prime
    return found + [number] * (number > 1)


def _twiddles(radix: int, span: int, first: int = 0) -> np.ndarray:
    """exp(−2πj·k·i/(radix·span)) as (k, i), for k < span and first ≤ i < radix."""
    return np.exp(-1j * math.tau / (radix * span) * np.outer(np.arange(span), np.arange(first, radix)))


class Stage:
    """Butterflies of a small radix, on samples that lie `span` apart."""

    #: The samples that it needs in the WORK buffer.
    work = 0

    def __init__(self, radix: int, span: int, dtype: str, sample_bytes: int) -> None:
        self.radix, self.span = radix, span
        half = np.arange(1, radix // 2 + 1)
        roots = np.exp(1j * math.tau / radix * (np.outer(half, half) % radix))
        self.tables = [_memory.copy(one, dtype) for one in (_twiddles(radix, span, radix in op.WRITTEN_OUT), roots)]

    def instructions(self, buffer: int, first: int, count: int, sign: int, in_time: bool) -> list[Instruction]:
        """For the `count` samples of a buffer that start at the byte `first`."""
        twiddles, roots = map(address, self.tables)
        groups = count // (self.radix * self.span)
        return [(op.STAGE, buffer, groups, first, self.span, sign > 0, twiddles, self.radix, in_time, roots)]


class RaderStage(Stage):
    """Butterflies of a large prime radix p, each as a cyclic convolution of length p − 1 (Rader, 1968).

    With a generator g of the integers modulo p, and w = exp(∓2πj/p): X[g^q] = x[0] + Σₘ x[g^−m]·w^(g^(q−m)).
    If p − 1 has a large prime factor too, the convolution is zero-padded to a size that has none.
    """

    def __init__(self, radix: int, span: int, dtype: str, sample_bytes: int) -> None:
        self.radix, self.span, self._sample_bytes = radix, span, sample_bytes
        length = radix - 1
        is_smooth = max(prime_factors(length)) <= op.LARGEST_RADIX
        self._size = size = length if is_smooth else int(scipy.fft.next_fast_len(2 * length - 1, real=True))
        inner = factors(size, dtype, sample_bytes)
        self._stages, self.work = [*inner.wide, *inner.narrow], size + 1

        powers = _powers_of_generator(radix)
        # Sample 0 takes no part in the convolution, and waits behind it.
        inputs, outputs, in_work = (
            _memory.copy(np.append(order, last) * sample_bytes, np.int64)
            for order, last in ((powers[-np.arange(length)] * span, 0), (powers * span, 0), (np.arange(length), size))
        )
        self._orders, self._by_sign = tuple(map(address, (inputs, outputs, in_work))), {}
        self.tables = [inputs, outputs, in_work, *(table for stage in self._stages for table in stage.tables)]
        for sign in (-1, 1):
            kernel, spectrum = np.zeros((2, size), complex)
            lags = np.arange(1 - length, length)
            kernel[lags] = np.exp(sign * 1j * math.tau / radix * powers[lags])
            spectrum[inner.places] = np.fft.fft(kernel) / size
            twiddles = _twiddles(radix, span).T
            tables = [_memory.copy(one, dtype) for one in (spectrum, twiddles if sign < 0 else twiddles.conj())]
            self._by_sign[sign] = tuple(map(address, tables))
            self.tables += tables

    def instructions(self, buffer: int, first: int, count: int, sign: int, in_time: bool) -> list[Instruction]:
        (inputs, outputs, in_work), (spectrum, twiddles) = self._orders, self._by_sign[sign]
        radix, size, step = self.radix, self._size, self._sample_bytes
        convolve: list[Instruction] = [(op.CLEAR, op.WORK, size - radix + 1, (radix - 1) * step)] * (size >= radix)
        convolve += [row for stage in self._stages for row in stage.instructions(op.WORK, 0, size, -1, False)]
        convolve.append((op.RADER, op.WORK, size, spectrum))
        convolve += [row for stage in self._stages[::-1] for row in stage.instructions(op.WORK, 0, size, 1, True)]

        rows: list[Instruction] = []
        for group in range(first, first + count * step, radix * self.span * step):
            twiddle = [(op.SCALE, buffer, radix * self.span, twiddles, group)] * (self.span > 1)
            rows += twiddle if in_time else []
            for start in range(group, group + self.span * step, step):
                rows.append((op.MOVE, buffer, radix, start, inputs, op.WORK, 0, in_work))
                rows += convolve
                rows.append((op.MOVE, op.WORK, radix, 0, in_work, buffer, start, outputs))
            rows += [] if in_time else twiddle
        return rows


def _powers_of_generator(prime: int) -> np.ndarray:
    """g⁰, g¹, … modulo the prime, for the smallest g whose powers reach every number but zero."""
    divisors = set(prime_factors(prime - 1))
    generator = next(g for g in range(2, prime) if all(pow(g, (prime - 1) // d, prime) != 1 for d in divisors))
    powers = np.ones(1, np.int64)
    while powers.size < prime - 1:
        powers = np.append(powers, powers * pow(generator, powers.size, prime) % prime)
    return powers[: prime - 1]


@dataclass(frozen=True, eq=False)
class Factors:
    #: In the order of decimation in frequency: those that run over the whole band, and those within a block.
    wide: list[Stage]
    narrow: list[Stage]
    block: int
    #: Where each frequency lies afterwards.
    places: np.ndarray

    @property
    def nbytes(self) -> int:
        return self.places.nbytes + sum(table.nbytes for stage in self.wide + self.narrow for table in stage.tables)


def _radices(size: int, sample_bytes: int) -> list[int]:
    primes = prime_factors(size)
    eights, rest = divmod(primes.count(2), 3)
    twos = [4, 4, *[8] * (eights - 1)] if rest == 1 and eights else [*[2**rest] * bool(rest), *[8] * eights]
    if sample_bytes < 128 and primes.count(2) > 1:
        # Below AVX-512 there are 16 registers, too few for a butterfly of eight with twiddles.
        fours, rest = divmod(primes.count(2), 2)
        twos = [4] * (fours - 1) + [4 * 2**rest]
    odd = [prime for prime in reversed(primes) if 2 < prime <= op.LARGEST_RADIX]
    # The first stage strides furthest, and few streams suit the cache. The last needs no twiddles.
    return [*twos[:1], *odd, *twos[1:], *(prime for prime in primes if prime > op.LARGEST_RADIX)]


def factors(size: int, dtype: str, sample_bytes: int) -> Factors:
    return cached(("fft", size, dtype, sample_bytes), lambda: _factorise(size, dtype, sample_bytes))


def _factorise(size: int, dtype: str, sample_bytes: int) -> Factors:
    wide, narrow, length, block = list[Stage](), list[Stage](), size, size
    places, rest = np.zeros(size, np.int64), np.arange(size)
    for radix in _radices(size, sample_bytes):
        span = length // radix
        is_wide = length * sample_bytes > _BLOCK_BYTES and span > 1
        stage = (Stage if radix <= op.LARGEST_RADIX else RaderStage)(radix, span, dtype, sample_bytes)
        (wide if is_wide else narrow).append(stage)
        places += rest % radix * span
        rest, length, block = rest // radix, span, span if is_wide else block
    return Factors(wide, narrow, block, places)
