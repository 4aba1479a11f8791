"""The compiled interpreter of a program: a table of whole numbers, with one instruction in each row."""

import cmath
from typing import Any

import numba
import numpy as np

from xgyrator.kernels.engines.vector import _butterflies, _moves

#: The instructions. Each row is (instruction, buffer, count, and then its own numbers).
READ_ROWS, WRITE_ROWS, READ_TILES, WRITE_TILES, SORT, CLEAR, SCALE, COARSE, CHIRP, STAGE = range(10)
WIDTH = 10
#: The buffers: this band's place in the array between the passes, two for a band of its own, and two small ones.
MIDDLE, FIRST, SECOND, ROW, WORK = range(5)
WRITTEN_OUT = (2, 3, 4, 5, 7, 8)

OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
(_f2, _t2), (_f3, _t3), (_f4, _t4), (_f5, _t5), (_f7, _t7), (_f8, _t8) = map(_butterflies.written_out, WRITTEN_OUT)
_f_odd, _t_odd = _butterflies.any_odd


@numba.njit(**OPTIONS, no_cpython_wrapper=True)  # type: ignore[call-overload]
def _stage(kind: Any, radix: int, in_time: int, numbers: tuple, roots: int, work: int) -> None:
    if radix == 8:
        _t8(kind, numbers) if in_time else _f8(kind, numbers)
    elif radix == 4:
        _t4(kind, numbers) if in_time else _f4(kind, numbers)
    elif radix == 2:
        _t2(kind, numbers) if in_time else _f2(kind, numbers)
    elif radix == 3:
        _t3(kind, numbers) if in_time else _f3(kind, numbers)
    elif radix == 5:
        _t5(kind, numbers) if in_time else _f5(kind, numbers)
    elif radix == 7:
        _t7(kind, numbers) if in_time else _f7(kind, numbers)
    else:
        more = (*numbers, radix, radix // 2, roots, work)
        _t_odd(kind, more) if in_time else _f_odd(kind, more)


def run(
    kind: Any, program: Any, passes: Any, links: Any, buffers: Any, frames: Any, count: int, part: int, parts: int
) -> None:
    """Run some passes on `count` frames, each on one of `parts` shares of its bands.

    `passes` has rows of (first instruction, last + 1, lines). `buffers` has their addresses, then the bytes between
    bands of columns, and a vector's bytes. `frames` has (address, bytes between frames, between rows, direction
    of a row) for the source and for the result. `links` has the addresses of each chirp's tables for each band.
    """
    lanes, pitch, vector = len(kind), buffers[5], buffers[6]
    for frame in range(count):
        for p in range(len(passes)):
            lines = passes[p, 2]
            bands = (lines + lanes - 1) // lanes
            for band in range(bands * part // parts, bands * (part + 1) // parts):
                # What will be needed next: the source's next rows, the next band of columns, or the result's rows.
                side, is_inner = int(program[passes[p, 0], 0] != READ_ROWS), program[passes[p, 1] - 1, 0] != WRITE_ROWS
                ahead = frames[side, 0] + frame * frames[side, 1] + (band + 1 - side) * lanes * frames[side, 2]
                end = ahead + lanes * frames[side, 2]
                if side and is_inner:
                    ahead = buffers[MIDDLE] + (band + 1) * pitch
                    end = ahead + pitch
                for i in range(passes[p, 0], passes[p, 1]):
                    what, n, a, b, c = program[i, 0], program[i, 2], program[i, 3], program[i, 4], program[i, 5]
                    z = buffers[program[i, 1]] + (band * pitch if program[i, 1] == MIDDLE else 0)
                    if what == STAGE:
                        # a is the first byte, b the span, and c says whether the sign is the other one.
                        re, im, pace = z + a + c * vector, z + a + (1 - c) * vector, 64 if ahead < end else 0
                        numbers = (re, im, n, b, program[i, 6], ahead if pace else z, pace)
                        ahead += n * b * pace
                        _stage(kind, program[i, 7], program[i, 8], numbers, program[i, 9], buffers[WORK])
                    elif what == COARSE:
                        _moves.multiply(kind, (links[a + band, 0], links[a + band, 1], buffers[ROW], n))
                    elif what == CHIRP:
                        across = links[a + band, 3]
                        tables = (z + b, n, buffers[ROW] + b // lanes, links[a + band, 2] + b, across)
                        _moves.chirp_across(kind, tables) if across else _moves.chirp(kind, tables)
                    elif what <= WRITE_ROWS:
                        rows = frames[what, 0] + frame * frames[what, 1] + band * lanes * frames[what, 2]
                        step, last = 8 * frames[what, 3], lines - band * lanes - 1
                        move = (z, a if step > 0 else a + 8 * (n - 1), step, rows, frames[what, 2], last, n, b)
                        _moves.write_rows(kind, move) if what == WRITE_ROWS else _moves.read_rows(kind, move)
                    elif what <= WRITE_TILES:
                        tiles = (z, a, buffers[MIDDLE] + band * lanes * 2 * vector, pitch, n)
                        _moves.write_tiles(kind, tiles) if what == WRITE_TILES else _moves.read_tiles(kind, tiles)
                    elif what == SORT:
                        _moves.sort(kind, (z, a, buffers[b] + (band * pitch if b == MIDDLE else 0), n))
                    elif what == CLEAR:
                        _moves.clear(kind, (z + a, n))
                    else:
                        _moves.scale(kind, (z + b, n, a + b // lanes))


def waves(rates: np.ndarray, points: np.ndarray, step: float, places: np.ndarray, out: np.ndarray) -> None:
    """out[i, places[k]] = exp(j·rates[i]·points[k]), by repeated products along runs of evenly spaced points."""
    slack = 2e-15 * max(abs(points[0]), abs(points[-1]), step * len(points) / 2)
    for i in range(len(rates)):
        turn, value, anchor = cmath.exp(1j * rates[i] * step), 0j, -64
        for k in range(len(points)):
            if k - anchor >= 32 or abs(points[k] - points[anchor] - (k - anchor) * step) > slack:
                value, anchor = cmath.exp(1j * rates[i] * points[k]), k
            else:
                value *= turn
            out[i, places[k]] = value
