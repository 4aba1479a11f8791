"""In-memory calls through the public interface, on one thread unless stated."""

import importlib.util
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from baselines import textbook_ccc, xrft_ccc
from measure import HEADER, best_times, fft_floor, noise, ratio, row
from threadpoolctl import threadpool_limits

import xgyrator as xg

FLOOR = "× floor"


def stack(shape: tuple[int, int], toy: bool, dtype: str = "complex128", frames: int | None = None) -> xr.DataArray:
    """By default 8 million samples, so that the stack is far larger than the processor's caches."""
    shape = (32, 32) if toy else shape
    frames = 2 if toy else frames or max(4, 2**23 // (shape[0] * shape[1]))
    return xr.DataArray(noise((frames, *shape), dtype), xg.grid(shape), ("frame", "y", "x"))


def over_floor(field: xr.DataArray, alpha: float = 0.6, **options: Any) -> float:
    return ratio(
        lambda: xg.gyrator(field, alpha, workers=1, tolerance=None, engine="scipy", **options),
        lambda: fft_floor(field.values),
    )


def methods(toy: bool) -> Iterator[str]:
    yield HEADER
    for dtype in ("complex128", "complex64"):
        plain = over_floor(stack((1024, 1024), toy, dtype), 1.0, method="dft", route="plain")
        yield row(f"`dft`, plain route, 1024², {dtype}", plain, FLOOR)

    field = stack((512, 512), toy, frames=16)
    matrix = np.ascontiguousarray(field.values[0].real)
    with threadpool_limits(1):
        dhgf = ratio(
            lambda: xg.gyrator(field, 0.6, method="dhgf", workers=1, tolerance=None, engine="scipy"),
            lambda: [np.matmul(matrix, matrix).size for _ in range(8 * len(field))],
        )
    yield row("`dhgf`, 16 frames of 512²", dhgf, "× eight products")

    frame = stack((128, 128), toy)[0]
    plan, values = xg.plan(frame.shape, 0.6, engine="scipy"), frame.values
    call, bare = best_times(
        lambda: xg.gyrator(frame, 0.6, tolerance=None, engine="scipy"), lambda: plan(values), rounds=300
    )
    yield row("labels and checks on a repeated 128² call", 1e3 * (call - bare), "ms")

    for name, field in (("a 1024² stack", stack((1024, 1024), toy)), ("one 2048² frame", stack((2048, 2048), toy)[0])):
        one, two = best_times(
            *(lambda n=n, f=field: xg.gyrator(f, 0.6, workers=n, tolerance=None, engine="scipy") for n in (1, 2)),
            rounds=11,
        )
        yield row(f"two cores, {name}", one / two, "× one core")


def more(toy: bool) -> Iterator[str]:
    yield HEADER
    field = stack((1024, 1024), toy, frames=4)
    ours = xg.gyrator(field, 0.6, method="ccc")
    others = {"textbook NumPy": lambda: textbook_ccc(field.values, 0.6)}
    if importlib.util.find_spec("xrft"):
        others["`xrft.fft` and `xrft.ifft`"] = lambda: xrft_ccc(field, 0.6).values
    for name, other in others.items():
        np.testing.assert_allclose(other(), ours, atol=1e-8)
        slower = ratio(other, lambda: xg.gyrator(field, 0.6, method="ccc", workers=1, engine="vector"), rounds=3)
        yield row(f"CCC from {name}, 1024²", slower, "× our time")

    yield row("`ccc` on the SciPy engine, 1021×1021", over_floor(stack((1021, 1021), toy), method="ccc"), FLOOR)

    small = stack((32, 32), toy, frames=100_000)
    batched = ratio(
        lambda: xg.gyrator(small, 0.6, workers=1, engine="vector", tolerance=None),
        lambda: fft_floor(np.array_split(small.values, max(1, len(small) // 32))),
        rounds=3,
    )
    yield row("100,000 frames of 32×32", batched, "× floor in batches of 32")

    image, key = stack((256, 256), toy).values[0].real * 255, xg.encryption.Key.generate(0.7)
    yield row(
        "encrypting 256², basis included", best_times(lambda: xg.encryption.encrypt(image, key), rounds=1)[0], "s"
    )
