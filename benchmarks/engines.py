"""The vector engine beside SciPy, and beside other libraries' bare FFTs if they happen to be installed."""

import functools
import importlib.util
import itertools
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from jobs import job_times, make_source
from measure import HEADER, best_times, fft_floor, in_new_process, row
from speed import stack

import xgyrator as xg

DTYPES = ("complex64", "complex128")


def bare_pairs(frames: np.ndarray) -> dict[str, Callable[[], object]]:
    """ducc0 and pyFFTW are under the GPL, so they are never asked for."""
    pairs: dict[str, Callable[[], object]] = {}
    if importlib.util.find_spec("ducc0"):
        from ducc0.fft import c2c

        pairs["ducc0"] = lambda: [c2c(spectrum := c2c(frame), forward=False, out=spectrum).size for frame in frames]
    if importlib.util.find_spec("pyfftw"):
        from pyfftw import builders

        forth, back = (
            make(frames[0].copy(), planner_effort="FFTW_MEASURE") for make in (builders.fft2, builders.ifft2)
        )
        pairs["FFTW"] = lambda: [back(forth(frame)).size for frame in frames]
    return pairs


def speed(toy: bool) -> Iterator[str]:
    cases: list[tuple[str, tuple[int, int], list[float], dict[str, Any], float]] = [
        *((f"`ccc`, {n}²", (n, n), [0.6], {"method": "ccc"}, 0.45) for n in (256, 1024, 2048)),
        *(
            (f"`ccc`, {s[0]}×{s[1]}", s, [0.6], {"method": "ccc"}, 0.55)
            for s in ((960, 1280), (1200, 1920), (1040, 1392))
        ),
        ("`auto`, worst angle, 1024²", (1024, 1024), [1.1, 2.0, 2.8], {}, 0.7),
        ("`lcc`, plain route, 1024²", (1024, 1024), [1.0], {"method": "lcc", "route": "plain"}, 1.1),
        ("`antialias=True`, worst angle, 1024²", (1024, 1024), [0.78, 0.8], {"antialias": True}, 3),
        ("24 new angles on one 512² frame", (512, 512), [], {}, 0.55),
    ]
    yield "| case | precision | vector engine | target | | SciPy engine | bare pairs |\n|---|---|---|---|---|---|---|"
    rng = np.random.default_rng(0)
    for (name, shape, angles, options, target), dtype in itertools.product(cases, DTYPES):
        field = stack(shape, toy, dtype, frames=None if options.get("method") == "ccc" else 4)
        field, frames = (field, field.values) if angles else (field[0], [field.values[0]] * 24)
        call = functools.partial(xg.gyrator, field, workers=1, tolerance=None, **options)
        ours = [
            lambda a=alpha, e=engine, call=call: call(rng.uniform(0, np.pi / 4, 24) if a is None else a, engine=e)
            for engine in ("vector", "scipy")
            for alpha in angles or [None]
        ]
        others = bare_pairs(frames) if options.get("method") == "ccc" else {}
        floor, *times = best_times(
            functools.partial(fft_floor, frames), *ours, *others.values(), rounds=2 if toy else 9
        )
        vector, scipy = np.reshape(times[: len(ours)], (2, -1)).max(axis=1) / floor
        rivals = ", ".join(f"{key} {one / floor:.2f}" for key, one in zip(others, times[len(ours) :], strict=True))
        verdict = "met" if vector <= target else "missed"
        yield f"| {name} | {dtype} | {vector:.2f} | {target} | {verdict} | {scipy:.2f} | {rivals} |"


def write_and_sync(path: Path, nbytes: int) -> float:
    block, start = np.random.default_rng(0).bytes(min(nbytes, 2**23)), time.perf_counter()
    with path.open("wb") as file:
        for _ in range(nbytes // len(block)):
            file.write(block)
        file.flush()
        os.fsync(file.fileno())
    seconds = time.perf_counter() - start
    path.unlink()
    return seconds


def more(toy: bool) -> Iterator[str]:
    yield HEADER
    for dtype in DTYPES:
        frame = stack((2048, 2048), toy, dtype)[0]
        call = functools.partial(xg.gyrator, frame, 0.6, engine="vector", tolerance=None)
        one, two = best_times(*(functools.partial(call, workers=n) for n in (1, 2)), rounds=30)
        yield row(f"two threads on one 2048² frame, {dtype}", one / two, "× one", at_least=1.6)
        plan = xg.plan((1024, 1024), 0.6, method="ccc", dtype=dtype, engine="vector")
        yield row(
            f"a `ccc` plan's tables, 1024², {dtype}", plan.nbytes / 2**20 / np.dtype(dtype).itemsize, "frames", 0.5
        )
    yield row("ready, from a warm cache", in_new_process("xg.plan((64, 64), 0.6, engine='vector')")["seconds"], "s", 1)

    frames, side = (2, 32) if toy else (72, 1024)
    for disk, dtype in itertools.product(("RAM disk", "disk"), DTYPES):
        with tempfile.TemporaryDirectory(dir="/dev/shm" if disk == "RAM disk" else None) as name:
            target = Path(name) / "out.zarr"
            job = functools.partial(
                xg.transform_store, make_source(Path(name) / "in.zarr", frames, side), alpha=0.6, dtype=dtype
            )
            variants = [{}, {"engine": "scipy"}, {"tolerance": None}, {"tolerance": None, "engine": "scipy"}]
            jobs = (functools.partial(job, **one) for one in variants[: 4 if disk == "RAM disk" else 1])
            auto, *others = job_times(target, *jobs, rounds=1 if toy else 5)
            if disk == "RAM disk":
                unit = "× the SciPy engine's speed"
                yield row(f"a job on a RAM disk, {dtype}", others[0] / auto, unit, at_least=1.5)
                yield row("the same with `tolerance=None`", others[2] / others[1], unit)
            else:
                plain = min(write_and_sync(target, frames * side**2 * np.dtype(dtype).itemsize) for _ in range(2))
                yield row(f"a job on the disk, {dtype}", auto / plain, "× a plain write and sync")
