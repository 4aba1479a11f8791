"""Turns a list of steps into passes of instructions. docs/architecture.md draws the memory that they work on."""

import functools
import itertools
from collections.abc import Callable, Sequence

import numpy as np

from xgyrator.kernels._steps import Chirp, Fft, Resize, Step
from xgyrator.kernels.engines._schedule import axis_of, schedule
from xgyrator.kernels.engines.vector import _fft, _machine, _memory, _tables
from xgyrator.kernels.engines.vector._machine import FIRST, MIDDLE, SECOND

Shape = tuple[int, int]


@functools.lru_cache(maxsize=64)
def _order(size: int, dtype: str | None, sample_bytes: int, padded: int) -> np.ndarray:
    """Each sample's byte in a band, in natural order or after an FFT in `dtype`. Spare ones lie before the band."""
    order = _memory.copy(np.full(padded, -sample_bytes), np.int64)
    order[:size] = sample_bytes * (np.arange(size) if dtype is None else _fft.factors(size, dtype, sample_bytes).places)
    return order


class Program:
    def __init__(
        self, body: Sequence[Step], gain: float, transposed: bool, shape: Shape, dtype: str, lanes: int, waves: Callable
    ) -> None:
        self._dtype, self._lanes, self._waves, self._shape = dtype, lanes, waves, list(shape)
        self.sample_bytes = lanes * np.dtype(dtype).itemsize
        self._rows: list[tuple[int, ...]] = []
        self._links: list[np.ndarray] = []
        #: What the instructions hold the addresses of.
        self.tables: list[np.ndarray] = []
        self._shared: list[object] = []
        # The FFTs are unnormalised, and a chirp between them takes the gain before anything overflows.
        self._gain, self._carrier = gain, [step for step in body if isinstance(step, Chirp)][1]
        #: The longest band, and the shape of the array between the passes.
        self.longest, self.middle = max(shape), [shape[0], 0]
        passes, bounds = schedule(body, transposed), []
        for i, (axis, steps) in enumerate(passes):
            first, lines = len(self._rows), self._shape[1 - axis]
            self._add_pass(axis, steps, i == 0, i == len(passes) - 1)
            bounds.append((first, len(self._rows), lines))
        self.instructions = np.fromiter(itertools.chain(*self._rows), np.int64).reshape(-1, _machine.WIDTH)
        self.passes, self.links = np.array(bounds, np.int64), np.concatenate(self._links)

    def _emit(self, what: int, *numbers: int) -> None:
        self._rows.append((what, self._buffer, *numbers, *[0] * (_machine.WIDTH - 2 - len(numbers))))

    @property
    def _size(self) -> int:
        return self._shape[self._axis]

    @property
    def _tiles(self) -> int:
        return -(-self._size // self._lanes)

    def _order_now(self) -> int:
        order = _order(
            self._size, self._dtype if self._is_scrambled else None, self.sample_bytes, self._tiles * self._lanes
        )
        self._shared.append(order)
        return _memory.address(order)

    def _add_pass(self, axis: int, steps: list[Step], is_first: bool, is_last: bool) -> None:
        # Bands of columns are worked on where they lie, for as long as they fit and keep their order.
        self._axis, self._buffer, self._is_scrambled = axis, FIRST if axis else MIDDLE, False
        if is_first:
            self._move_rows(_machine.READ_ROWS)
        elif axis:
            self._emit(_machine.READ_TILES, self._tiles, self._order_now())
        self._blocked: list[Callable[[int, int], None]] = []
        for step in steps:
            if isinstance(step, Fft):
                self._add_fft(step.sign)
            elif isinstance(step, Resize):
                self._add_resize(step.new)
            elif isinstance(step, Chirp):
                self._add_chirp(step)
        self._flush()
        if is_last:
            if axis == 0 and self._size < self._lanes // 2:
                self._sort(SECOND if self._buffer == FIRST else FIRST)
            self._move_rows(_machine.WRITE_ROWS)
            return
        self.middle = [max(pair) for pair in zip(self.middle, self._shape, strict=True)]
        if axis:
            self._emit(_machine.WRITE_TILES, self._tiles, self._order_now())
        elif self._is_scrambled or self._buffer != MIDDLE:
            if self._buffer == MIDDLE:
                self._sort(FIRST)
            self._sort(MIDDLE)

    def _move_rows(self, what: int) -> None:
        half = self._lanes // 2
        self._emit(what, max(self._size, half), self._order_now(), -(-self._size // half))

    def _sort(self, target: int) -> None:
        self._emit(_machine.SORT, self._size, self._order_now(), target)
        self._buffer, self._is_scrambled = target, False

    def _flush(self) -> None:
        """The end of one FFT, the chirps after it and the start of the next are done block by block."""
        if self._blocked:
            block = self._block
            for first in range(0, self._size, block):
                for emit in self._blocked:
                    emit(first * self.sample_bytes, block)
        self._blocked = []

    def _add_fft(self, sign: int) -> None:
        plan, in_time = _fft.factors(self._size, self._dtype, self.sample_bytes), self._is_scrambled
        self._shared.append(plan)

        def stages(some: list[_fft.Stage]) -> Callable[[int, int], None]:
            rows = [stage.numbers for stage in some[:: -1 if in_time else 1]]

            def emit(first: int, count: int) -> None:
                start, is_other = (_machine.STAGE, self._buffer), sign > 0
                self._rows += [
                    (*start, count // (radix * span), first, span, is_other, twiddles, radix, in_time, roots)
                    for radix, span, twiddles, roots in rows
                ]

            return emit

        if not in_time:
            stages(plan.wide)(0, self._size)
        self._block = plan.block
        self._blocked.append(stages(plan.narrow))
        if in_time:
            self._flush()
            stages(plan.wide)(0, self._size)
        self._is_scrambled = not in_time

    def _add_resize(self, new: int) -> None:
        self._flush()
        if self._is_scrambled or (self._buffer == MIDDLE and new > self._size):
            self._sort(SECOND if self._buffer == FIRST else FIRST)
        if new > self._size:
            self._emit(_machine.CLEAR, new - self._size, self._size * self.sample_bytes)
        self._shape[self._axis], self.longest = new, max(self.longest, new)

    def _add_chirp(self, step: Chirp) -> None:
        gain, size = self._gain if step is self._carrier else 1.0, self._size
        self._gain /= gain
        places = _fft.factors(size, self._dtype, self.sample_bytes).places if self._is_scrambled else np.arange(size)
        if self._links and axis_of(step) == self._axis:
            table = _memory.array((size,), self._dtype)
            table[places] = gain * step.factors[self._axis]  # type: ignore[operator]
            self.tables.append(table)
            what, where = _machine.SCALE, _memory.address(table)
        else:
            shape = self._shape[0], self._shape[1]
            links, held = _tables.tables(step, gain, self._axis, shape, places, self._dtype, self._lanes, self._waves)
            what, where = _machine.CHIRP, sum(map(len, self._links))
            self._links.append(links)
            self.tables += held
            self._emit(_machine.COARSE, 2 * self._tiles, where)
        if self._blocked:
            self._blocked.append(lambda first, count: self._emit(what, count, where, first))
        else:
            self._emit(what, size, where, 0)
