"""Maps a block transform over a dask array, or over the arrays of any other chunk manager of xarray."""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from xarray.namedarray.parallelcompat import get_chunked_array_type

from xgyrator.kernels import _devices
from xgyrator.labelled._chunks import Cuts, frames_in, split, whole_frames
from xgyrator.labelled.blocks._bands import whole_frame_bytes
from xgyrator.labelled.blocks._blocks import BlockTransform
from xgyrator.labelled.blocks._placed import inspect_block, part_of, transform_block
from xgyrator.labelled.blocks._relay import Relay

#: A block takes as many angles of a sweep as fit into this, and at least one.
_SWEEP_BYTES = 32 * 2**20


def transform_lazily(
    transform: BlockTransform, data: Any, parameters: Sequence[Any], workers: int, relay: Relay
) -> tuple[Any, Any]:
    """The lazy result for `data` (*stack, y, x), and its errors if they are wanted. `parameters` may be lazy too."""
    samples, dtype = math.prod(transform.result.shape), np.dtype(transform.spec.dtype)
    data = whole_frames(data, samples, dtype, needs_dask=False)
    if transform.layout.parts is not None:
        axis = transform.layout.stack.index(transform.layout.parts)
        data = data.rechunk({axis: data.shape[axis]})
    room = _SWEEP_BYTES // (samples * dtype.itemsize * max(frames_in(data.chunks[:-2]), 1))
    swept = split([(size,) for size in parameters[0].shape[: transform.swept]], max(room, 1))
    stack = (*swept, *data.chunks[transform.swept : -2])
    task = _Task(transform, tuple(map(Cuts.of, stack)), workers, relay)
    return (_with_dask if hasattr(data, "dask") else _with_other_manager)(task, data, parameters, stack)


def _with_dask(task: "_Task", data: Any, parameters: Sequence[Any], stack: tuple) -> tuple[Any, Any]:
    import dask
    import dask.array as da

    transform, dtype = task.transform, np.dtype(task.transform.spec.dtype)
    if all(isinstance(values, np.ndarray) and values.size == 1 for values in parameters):
        # A task with a single input is fused with the one that reads it.
        task, parameters = replace(task, parameters=tuple(parameters)), ()
    arguments = [_in_blocks(values, stack, transform.swept) for values in parameters]
    stays = _devices.stays(data._meta, transform.spec.engine)
    meta = data._meta.astype(dtype) if stays else np.empty((0,) * data.ndim, dtype)
    chunks = (*stack, *((size,) for size in transform.result.shape))
    # dask would merge this layer into the next and give it that one's name, unless their annotations differ.
    with dask.annotate(xgyrator=transform.name):
        blocks = da.map_blocks(task, data, *arguments, chunks=chunks, dtype=dtype, meta=meta)
    if not transform.keeps_errors:
        return blocks, None
    # Each of these blocks is a pair, so computing both of its parts runs it once.
    values = blocks.map_blocks(operator.getitem, 0, dtype=dtype, meta=meta)
    axes = tuple(range(blocks.ndim))
    return values, da.blockwise(_error, axes[:-2], blocks, axes, meta=np.empty((0,) * len(stack)), token="error")


def _error(nested: list) -> np.ndarray:
    """dask passes a list for each of the two axes that are dropped."""
    return nested[0][0][1]


def _in_blocks(values: Any, stack: tuple, swept: int) -> Any:
    """Parameters as a dask array. What is one chunk along a dim of the field stays so, and each task takes its part."""
    import dask.array as da

    is_lazy = not isinstance(values, np.ndarray)
    chunks = [
        sizes if size > 1 and (axis < swept or (is_lazy and values.numblocks[axis] > 1)) else (size,)
        for axis, (sizes, size) in enumerate(zip(stack, values.shape, strict=True))
    ]
    if not is_lazy:
        return da.from_array(values[..., None, None], chunks=(*chunks, (1,), (1,)))
    return values.rechunk(tuple(chunks)).map_blocks(
        np.expand_dims, (-2, -1), new_axis=(values.ndim, values.ndim + 1), meta=np.empty((0,) * (values.ndim + 2))
    )


def _with_other_manager(task: "_Task", data: Any, parameters: Sequence[Any], stack: tuple) -> tuple[Any, Any]:
    """Such a manager stores every array, so a block cannot be a pair. The errors get tasks of their own."""
    manager: Any = get_chunked_array_type(data)
    transform = task.transform
    task = replace(task, parameters=tuple(parameters))
    if transform.swept:
        shape = (*map(sum, stack), *data.shape[-2:])
        data = data.__array_namespace__().broadcast_to(data, shape, chunks=(*stack, *data.chunks[-2:]))
    # cubed plans its memory, and must be told what a task takes beside its input and its result.
    extra = {"extra_projected_mem": whole_frame_bytes(transform, parameters[0])} if hasattr(data, "spec") else {}
    chunks = (*stack, *((size,) for size in transform.result.shape))
    values = manager.map_blocks(task.values, data, dtype=np.dtype(transform.spec.dtype), chunks=chunks, **extra)
    if not transform.keeps_errors:
        return values, None
    frame_axes = [len(stack), len(stack) + 1]
    return values, manager.map_blocks(
        task.errors, data, dtype=np.dtype(float), chunks=stack, drop_axis=frame_axes, **extra
    )


@dataclass(frozen=True, eq=False)
class _Task:
    transform: BlockTransform
    cuts: tuple[Cuts, ...]
    workers: int
    relay: Relay
    #: Those of the whole stack, unless they come as arguments.
    parameters: tuple[np.ndarray, ...] = ()

    @property
    def __name__(self) -> str:
        """What dask calls the tasks."""
        return self.transform.name

    def __dask_tokenize__(self) -> tuple:
        held = [values.tobytes() for values in self.parameters]
        return repr(self.transform), self.workers, repr(self.relay.filters), held

    def _own(self, arguments: Sequence[np.ndarray], block_id: Sequence[int]) -> tuple[list[np.ndarray], list[int]]:
        """The parameters of a block, and its origin."""
        region = [cuts.block(number) for cuts, number in zip(self.cuts, block_id, strict=False)]
        parameters = []
        for values in self.parameters or [np.asarray(one)[..., 0, 0] for one in arguments]:
            axes = zip(region, self.cuts, values.shape, strict=True)
            parameters.append(
                part_of(values, tuple(at if size == cuts.total else slice(None) for at, cuts, size in axes))
            )
        return parameters, [at.start for at in region]

    def __call__(self, block: Any, *arguments: np.ndarray, block_id: Sequence[int] = ()) -> Any:
        parameters, origin = self._own(arguments, block_id)
        block = part_of(block, (slice(1),) * self.transform.swept) if self.transform.swept else block
        out, verdict = transform_block(self.transform.checked_at(parameters), block, parameters, origin, self.workers)
        self.relay.deliver(verdict.report)
        return (out, verdict.errors) if self.transform.keeps_errors else out

    def values(self, block: np.ndarray, block_id: Sequence[int] = ()) -> np.ndarray:
        result = self(block, block_id=block_id)
        return result[0] if self.transform.keeps_errors else result

    def errors(self, block: np.ndarray, block_id: Sequence[int] = ()) -> Any:
        transform = self.transform
        if transform.spec.method.is_adaptive or transform.layout.parts is not None:
            return self(block, block_id=block_id)[1]
        parameters, origin = self._own((), block_id)
        block = part_of(block, (slice(1),) * transform.swept)
        return inspect_block(transform, block, parameters, origin, self.workers).errors
