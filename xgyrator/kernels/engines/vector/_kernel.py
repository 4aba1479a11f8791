"""Runs a program on frames of any type and strides."""

import math
from collections.abc import Sequence

import numpy as np

from xgyrator._system import require_memory
from xgyrator.kernels._steps import Reflect, Step
from xgyrator.kernels.engines._kernel import SMALLER_FRAMES, Kernel, simplified
from xgyrator.kernels.engines._support import LARGEST_PRIME
from xgyrator.kernels.engines._threads import ALONE, Team
from xgyrator.kernels.engines.vector import _compiler, _memory
from xgyrator.kernels.engines.vector._program import Program

#: Frames that must be converted go through a buffer of about this size.
_STAGING_BYTES = 2**18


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

    def _buffers(self, count: int) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The addresses for each of `count` threads, which share the array between the passes, and the memory."""
        lanes, sample, program = self._lanes, self._program.sample_bytes, self._program
        rows, bands = (-(-size // lanes) for size in program.middle)
        # An odd number of tiles in a band keeps the tiles of one row from evicting each other.
        pitch, band = (rows | 1) * lanes * sample, (program.longest + lanes) * sample
        held = [_memory.empty(bands * pitch)]
        addresses = []
        for _ in range(count):
            own = [
                _memory.empty(size) for size in (sample + band, sample + band, band // lanes, LARGEST_PRIME * sample)
            ]
            for spare in own[:2]:
                spare[:sample] = 0
            first, second, row, work = map(_memory.address, own)
            addresses.append(
                np.array([_memory.address(held[0]), first + sample, second + sample, row, work, pitch, sample // 2])
            )
            held += own
        return addresses, held

    def _is_direct(self, frames: np.ndarray) -> bool:
        return (
            frames.dtype == self.dtype
            and abs(frames.strides[2]) == frames.itemsize
            and frames.shape[2] >= self._lanes // 2
        )

    def _run_frames(self, frames: np.ndarray, out: np.ndarray, team: Team) -> None:
        buffers, _held = self._buffers(team.size)
        if self._is_direct(frames) and self._is_direct(out):
            self._run_direct(frames, out, buffers, team)
            return
        batch = min(len(frames), max(1, _STAGING_BYTES // (frames[0].size * self.dtype.itemsize)))
        staged_in, staged_out = (
            None if self._is_direct(side) else self._staging(batch, side) for side in (frames, out)
        )
        for start in range(0, len(frames), batch):
            given, wanted = frames[start : start + batch], out[start : start + batch]
            source = given if staged_in is None else staged_in[: len(given)]
            target = wanted if staged_out is None else staged_out[: len(given)]
            if source is not given:
                source[..., : given.shape[2]] = given
            self._run_direct(source, target, buffers, team)
            if target is not wanted:
                wanted[...] = target[..., : wanted.shape[2]]

    def _staging(self, count: int, like: np.ndarray) -> np.ndarray:
        return _memory.array((count, like.shape[1], max(like.shape[2], self._lanes // 2)), self.dtype)

    def _run_direct(self, frames: np.ndarray, out: np.ndarray, buffers: list[np.ndarray], team: Team) -> None:
        def run(passes: np.ndarray, sides: np.ndarray, count: int, part: int, parts: int) -> None:
            self._run(self._kind, program.instructions, passes, program.links, buffers[part], sides, count, part, parts)

        program = self._program
        if team is ALONE:
            run(program.passes, _layout(frames, out), len(frames), 0, 1)
            return
        for i in range(len(frames)):
            sides = _layout(frames[i : i + 1], out[i : i + 1])
            for one in program.passes[:, None]:
                team.share(team.size, lambda part, one=one, sides=sides: run(one, sides, 1, part.start, team.size))  # type: ignore[misc]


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
