"""Lazy calls within an xarray pipeline: the graph, and the way to a store."""

import pickle
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr
from jobs import job_times, make_source
from measure import HEADER, best_times, in_new_process, ratio, row

import xgyrator as xg


def graphs(toy: bool) -> Iterator[str]:
    frames = 100 if toy else 100_000
    zeros = partial(da.zeros, (frames, 256, 256), chunks=(1, -1, -1))
    stack, (source,) = xr.DataArray(zeros(), dims=("t", "y", "x")), best_times(zeros)
    each = xr.DataArray(np.linspace(0, 1, frames), dims="t")
    cases = {"one angle": {"alpha": 0.5}, "an angle for each": {"alpha": each}}
    cases["a lazy angle and centre for each"] = {"alpha": each.chunk(), "center": (each.chunk() / 2, 0)}
    yield HEADER
    for name, options in cases.items():
        call = partial(xg.gyrator, stack, **options)
        (seconds,), size = best_times(call), len(pickle.dumps(call().data.dask)) / 1e6
        yield row(
            f"the graph of {frames} frames, {name}",
            seconds / source,
            f"× the source's ({seconds:.2f} s, {size:.2f} MB)",
        )

    frames, side = (4, 32) if toy else (200, 512)
    with tempfile.TemporaryDirectory() as folder:
        stack = xr.open_zarr(make_source(f"{folder}/in.zarr", frames, side, 5), consolidated=False).field
        plan = xg.plan((side, side), 0.5, workers=1)

        def write(field: xr.DataArray) -> None:
            field.drop_encoding().to_zarr(f"{folder}/out.zarr", mode="w", consolidated=False)

        by_hand = stack.copy(data=stack.data.map_blocks(plan, dtype=complex))
        times = ratio(lambda: write(xg.gyrator(stack, 0.5)), lambda: write(by_hand), rounds=3)
        yield row(f"a lazy call and `to_zarr`, {frames} × {side}²", times, "× `map_blocks` of a plan")


def storing(toy: bool) -> Iterator[str]:
    yield HEADER
    frames, side = (4, 32) if toy else (200, 512)
    with tempfile.TemporaryDirectory() as folder:
        stack = xr.open_zarr(make_source(f"{folder}/in.zarr", frames, side, 5), consolidated=False).field
        result, target = xg.gyrator(stack, 0.5).drop_encoding(), f"{folder}/out.zarr"
        for name, own in (
            ("plain", None),
            ("compressed", {}),
            ("in shards", {"shards": (5, side, side), "chunks": (1, side, side)}),
        ):
            encoding = None if own is None else {"field": own}
            theirs = partial(
                result.to_zarr, target, consolidated=False, encoding=encoding or {"field": {"compressors": None}}
            )
            times = job_times(
                Path(target),
                lambda _, given=encoding: xg.to_store(result, target, encoding=given),
                lambda _, call=theirs: call(),
            )
            yield row(f"`to_store`, {frames} × {side}², {name}", times[0] / times[1], "× `to_zarr`")

        costs = []
        for count in (10, 100) if toy else (10_000, 100_000):
            data = f"xg.gyrator(da.ones(({count}, 8, 8), chunks=(1, 8, 8)), 0.5, tolerance=None)"
            used = in_new_process(f"xg.to_store({data}, {f'{folder}/{count}.zarr'!r})", "import dask.array as da, zarr")
            costs.append([used["seconds"] / count, (used["peak"] - used["before"]) / count])
        (seconds, memory), (more_seconds, more_memory) = costs
        yield row(
            f"time for a block, of {count}",
            more_seconds / seconds,
            f"× that of a tenth as many ({1e3 * more_seconds:.1f} ms)",
        )
        yield row(
            f"memory for a block, of {count}",
            more_memory / memory,
            f"× that of a tenth as many ({more_memory / 1e3:.1f} kB)",
        )
