"""`xg.beam.retrieve`, beside Gerchberg and Saxton's iteration between two planes."""

import math
import time
from collections.abc import Iterator

import numpy as np
import xarray as xr

import xgyrator as xg

ANGLES = np.arange(6) * math.pi / 6


def fields(n: int) -> dict[str, xr.DataArray]:
    grid, rng = xg.grid((n, n)), np.random.default_rng(0)
    x, y = grid["x"], grid["y"]

    def mixture(orders: list[tuple[int, int]]) -> xr.DataArray:
        return sum(complex(*rng.normal(size=2)) * xg.modes.hermite_gauss(k, l, grid) for k, l in orders)

    return {
        "three mixed modes": mixture([(0, 0), (2, 1), (0, 3)]),
        "a vortex of charge 3": xg.modes.laguerre_gauss(0, 3, grid),
        "a vortex of charge −2": xg.modes.laguerre_gauss(1, -2, grid),
        "speckle of 100 modes": mixture(list(np.ndindex(10, 10))),
        "a beam with coma": np.exp(-(y**2 + x**2) / 3 + 0.05j * (y**3 + y * x**2) + 0.2j * x * y),
    }


def gerchberg_saxton(near: np.ndarray, far: np.ndarray, rounds: int, seed: int) -> np.ndarray:
    """`far` is the intensity at 90°, which is a Fourier transform."""
    plan = xg.plan(near.shape, math.pi / 2, method="dft")
    field = np.sqrt(near) * np.exp(2j * math.pi * np.random.default_rng(seed).random(near.shape))
    for _ in range(rounds):
        field = np.sqrt(near) * np.exp(1j * np.angle(plan.inverse(np.sqrt(far) * np.exp(1j * np.angle(plan(field))))))
    return field


def error(found: np.ndarray, true: np.ndarray) -> float:
    """After the best global phase and factor."""
    found, true = (np.asarray(one) / np.linalg.norm(one) for one in (found, true))
    return float(np.linalg.norm(found * np.exp(1j * np.angle(np.vdot(found, true))) - true))


def errors(toy: bool) -> Iterator[str]:
    yield "| field | no noise | 1e6 photons a frame | time | two planes: the median of 5 starts, and the worst |"
    yield "|---|---|---|---|---|"
    rng = np.random.default_rng(0)
    for name, true in list(fields(40 if toy else 128).items())[: 1 if toy else None]:
        frames = abs(xg.gyrator(true, ANGLES, method="direct", tolerance=None)) ** 2
        counts = rng.poisson(1e6 * frames / frames.sum(["x", "y"])) * rng.uniform(0.3, 3, (6, 1, 1))
        found, seconds = [], 0.0
        for one in (frames, frames.copy(data=counts)):
            start = time.perf_counter()
            found.append(error(xg.beam.retrieve(one, progress=False).field, true))
            seconds = max(seconds, time.perf_counter() - start)
        near, far = frames.values[[0, 3]]
        rival = [error(gerchberg_saxton(near, far, 5 if toy else 1000, seed), true) for seed in range(5)]
        rivals = f"{np.median(rival):.1g}, {max(rival):.1g}"
        yield f"| {name} | {found[0]:.0e} | {found[1]:.3f} | {seconds:.1f} s | {rivals} |"
