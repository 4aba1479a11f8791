"""Runs a program on frames of any type and strides."""

import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from xgyrator._system import require_memory
from xgyrator.kernels._steps import Reflect, Step
from xgyrator.kernels.engines._kernel import SMALLER_FRAMES, Kernel, simplified
from xgyrator.kernels.engines._threads import ALONE, Team
from xgyrator.kernels.engines.vector import _buffers, _compiler, _memory
from xgyrator.kernels.engines.vector._program import Program

#: Frames that must be converted go through a buffer of about this size.
_STAGING_BYTES = 2**18
#: Threads take a pass in so many shares each, so that one which starts late holds nobody up.
_SHARES = 4


class VectorKernel(Kernel):
    def __init__(self, steps: Sequence[Step], shape: tuple[int, int], dtype: str, caution: str | None = None) -> None:
        self.dtype, self.caution, self._recipe = np.dtype(dtype), caution, (steps, shape, dtype, caution)
        self._reflect_in, self._reflect_out = (isinstance(steps[end], Reflect) for end in (0, -1))
        self._lanes = 2 * _compiler.vector_bytes() // self.dtype.itemsize
        self._kind = (np.finfo(dtype).dtype.type(0),) * self._lanes
        self._run, waves = _compiler.machine(dtype, self._lanes)
        body, gain, transposed, _ = simplified(steps, shape)
        self._program = program = Program(body, gain, transposed, shape, dtype, self._lanes, waves)
        self.nbytes = sum(table.nbytes for table in (*program.tables, program.instructions, program.links))
        require_memory(
            math.prod(program.middle) * self.dtype.itemsize, f"A plan for {shape[0]}×{shape[1]} frames", SMALLER_FRAMES
        )

    def __reduce__(self) -> tuple:
        """A program holds addresses, so a copy is built anew."""
        return VectorKernel, self._recipe

    def run(self, frames: np.ndarray, out: np.ndarray, workers: int) -> None:
        if self._reflect_in:
            frames = frames[:, ::-1, ::-1]
        if self._reflect_out:
            out = out[:, ::-1, ::-1]
        with Team(workers, len(frames) * math.prod(self._program.middle) // 2) as team:
            team.share_frames(len(frames), lambda part, helpers: self._run_frames(frames[part], out[part], helpers))

    def _is_direct(self, frames: np.ndarray) -> bool:
        return (
            frames.dtype == self.dtype
            and abs(frames.strides[2]) == frames.itemsize
            and frames.shape[2] >= self._lanes // 2
        )

    def _run_frames(self, frames: np.ndarray, out: np.ndarray, team: Team) -> None:
        program = self._program
        buffers, _held = _buffers.for_team(
            team.size, *program.middle, program.longest, self._lanes, program.sample_bytes
        )
        if self._is_direct(frames) and self._is_direct(out):
            self._run_direct(frames, out, buffers, team)
            return
        batch = min(len(frames), max(1, _STAGING_BYTES // (frames[0].size * self.dtype.itemsize)))
        staged_out = None if self._is_direct(out) else self._staging(batch, out)
        # The first pass has read a frame before the last one writes it, so the result's place can hold the source.
        staged_in = None if self._is_direct(frames) or frames.shape == out.shape else self._staging(batch, frames)
        for start in range(0, len(frames), batch):
            given, wanted = frames[start : start + batch], out[start : start + batch]
            target = wanted if staged_out is None else staged_out[: len(given)]
            source = given if self._is_direct(given) else target if staged_in is None else staged_in[: len(given)]
            if source is not given:
                source[..., : given.shape[2]] = given
            self._run_direct(source, target, buffers, team)
            if target is not wanted:
                wanted[...] = target[..., : wanted.shape[2]]

    def _staging(self, count: int, like: np.ndarray) -> np.ndarray:
        return _memory.array((count, like.shape[1], max(like.shape[2], self._lanes // 2)), self.dtype)

    def _run_direct(self, frames: np.ndarray, out: np.ndarray, buffers: list[np.ndarray], team: Team) -> None:
        program, parts = self._program, _SHARES * team.size
        run = functools.partial(self._run, self._kind, program.instructions)
        if team is ALONE:
            run(program.passes, program.links, buffers[0], _layout(frames, out), len(frames), 0, 1)
            return

        def work(one: np.ndarray, sides: np.ndarray, waiting: Iterator[int], thread: slice) -> None:
            for part in waiting:
                run(one, program.links, buffers[thread.start], sides, 1, part, parts)

        for i in range(len(frames)):
            sides = _layout(frames[i : i + 1], out[i : i + 1])
            for one in program.passes[:, None]:
                team.share(team.size, functools.partial(work, one, sides, iter(range(parts))))


def _layout(*stacks: np.ndarray) -> np.ndarray:
    """For each stack: its first row's lowest address, its two outer strides, and the direction of a row."""
    return np.array(
        [
            (_memory.address(stack[..., ::step]), *stack.strides[:2], step)
            for stack in stacks
            for step in [1 if stack.strides[2] > 0 else -1]
        ],
        np.int64,
    )
