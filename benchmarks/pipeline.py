"""Lazy calls within an xarray pipeline: the graph, and the way to a store."""

import pickle
import tempfile
from collections.abc import Iterator
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr
from jobs import make_source
from measure import HEADER, best_times, ratio, row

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
