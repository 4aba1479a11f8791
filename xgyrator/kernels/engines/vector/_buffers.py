"""The memory that a program works in. Fresh pages cost as much as a pass, so each thread keeps its last set."""

import threading

import numpy as np

from xgyrator.kernels.engines._support import LARGEST_PRIME
from xgyrator.kernels.engines.vector import _memory

#: A larger set is given back. This holds a 2048² frame in double precision.
_KEPT_BYTES = 72 * 2**20
_last = threading.local()

#: The addresses for each thread, and the arrays that hold them.
Buffers = tuple[list[np.ndarray], list[np.ndarray]]


def for_team(*sizes: int) -> Buffers:
    """The same arguments as `_new`."""
    if getattr(_last, "sizes", None) == sizes:
        return _last.buffers
    vars(_last).clear()
    buffers = _new(*sizes)
    if sum(one.nbytes for one in buffers[1]) <= _KEPT_BYTES:
        _last.buffers, _last.sizes = buffers, sizes
    return buffers


def _new(threads: int, height: int, width: int, longest: int, lanes: int, sample: int) -> Buffers:
    """The threads share the array between the passes. `sample` is the bytes of one sample of a band."""
    rows, bands = -(-height // lanes), -(-width // lanes)
    # An odd number of tiles in a band keeps the tiles of one row from evicting each other.
    pitch, band = (rows | 1) * lanes * sample, (longest + lanes) * sample
    held, addresses = [_memory.empty(bands * pitch)], []
    for _ in range(threads):
        own = [_memory.empty(size) for size in (sample + band, sample + band, band // lanes, LARGEST_PRIME * sample)]
        for spare in own[:2]:
            spare[:sample] = 0
        middle, first, second, row, work = map(_memory.address, [held[0], *own])
        addresses.append(np.array([middle, first + sample, second + sample, row, work, pitch, sample // 2]))
        held += own
    return addresses, held
