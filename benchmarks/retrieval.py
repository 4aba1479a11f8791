"""`xg.beam.retrieve`, beside Gerchberg and Saxton's iteration between two planes."""

import math
import time
import warnings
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


def mixtures(toy: bool) -> Iterator[str]:
    """Random orthogonal fields of the orders up to 4, with random shares, at eight gyrator angles."""
    grid, rng = xg.grid((40, 40) if toy else (128, 128)), np.random.default_rng(0)
    modes = xr.concat(
        [xg.modes.hermite_gauss(k, total - k, grid) for total in range(5) for k in range(total + 1)], "mode"
    )
    yield "| components | right number | worst share | worst M² | slowest | warnings |\n|---|---|---|---|---|---|"
    for count in (2,) if toy else (1, 2, 3, 4):
        rows = []
        for _ in range(1 if toy else 8):
            shares = np.sort(0.05 + (1 - 0.05 * count) * rng.dirichlet(np.ones(count)))[::-1]
            weights = np.linalg.qr(rng.normal(size=(len(modes), count, 2)) @ [1, 1j])[0] * np.sqrt(shares)
            true = xr.dot(xr.DataArray(weights, dims=("mode", "component")), modes)
            frames = (abs(xg.gyrator(true, np.arange(8) * math.pi / 8, scale=1)) ** 2).sum("component")
            frames, start = frames.copy(data=rng.poisson(1e6 * frames / frames.sum(["x", "y"]))), time.perf_counter()
            with warnings.catch_warnings(record=True, action="always") as said:
                fit = xg.beam.retrieve(frames, components="auto", progress=False)
            seconds = time.perf_counter() - start
            m2, exact = (
                xg.beam.measure(one, incoherent="component")[["m2_x", "m2_y"]].to_array() for one in (fit.field, true)
            )
            found, expected = (np.pad(one, (0, 8 - len(one))) for one in (fit.share, shares))
            rows.append(
                [len(fit.share) == count, abs(found - expected).max(), abs(m2 / exact - 1).max(), seconds, bool(said)]
            )
        (right, *_, warned), (_, share, m2, seconds, _) = np.sum(rows, axis=0), np.max(rows, axis=0)
        yield f"| {count} | {right:.0f} of {len(rows)} | {share:.3f} | {m2:.1%} | {seconds:.1f} s | {warned:.0f} |"
