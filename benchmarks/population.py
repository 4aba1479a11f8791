"""A seeded population of realistic fields, and of calls on them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
import scipy.special
import xarray as xr
from skimage import data, transform

KINDS = [
    "beam",
    "tilted",
    "mode",
    "vortex",
    "disc",
    "slit",
    "speckle",
    "photograph",
    "spots",
    "grating",
    "dusty",
    "chirped",
]
OPTIONS: list[dict[str, Any]] = [
    *[{}] * 6,
    *({"method": name} for name in ("ccc", "ccc", "dft", "dft", "lcc", "direct", "dhgf", "frft")),
    *({"method": name, "route": route} for name in ("ccc", "dft", "lcc") for route in ("plain", "turned")),
    {"antialias": True},
    {"method": "lcc", "out_grid": True},
    {"method": "direct", "out_grid": True},
    {"out_grid": True, "inverse": True},
    {"method": "lcc", "inverse": True},
]


@dataclass(frozen=True)
class Call:
    kind: str
    field: xr.DataArray
    alpha: float
    #: Those of `xg.gyrator`. method="frft" stands for `xg.frft`.
    options: dict[str, Any]
    #: Whether the call to judge is the inverse of that.
    inverse: bool


def _values(kind: str, y: np.ndarray, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    half, band = min(np.ptp(y), np.ptp(x)) / 2, math.pi / max(y[1] - y[0], x[1] - x[0])
    width = math.exp(rng.uniform(math.log(3 / band), math.log(max(half / 3.5, 3.1 / band))))
    x0, y0 = rng.uniform(-1, 1, 2) * (half - 2.5 * width).clip(0) * rng.choice([0.05, 0.5, 1])
    X, Y = x - x0, y[:, None] - y0
    r2 = (X**2 + Y**2) / width**2
    beam = np.exp(-r2 / 2)
    match kind:
        case "tilted":
            return beam * np.exp(1j * (band - 2.5 / width) * (rng.uniform(-1, 1) * X + rng.uniform(-1, 1) * Y))
        case "mode":
            k, l = rng.integers(0, 9, 2)
            width = (width * math.sqrt(half / band)) ** 0.5
            hermite = scipy.special.eval_hermite
            return (
                hermite(k, x / width)
                * hermite(l, y[:, None] / width)
                * np.exp(-(x**2 + y[:, None] ** 2) / 2 / width**2)
            )
        case "vortex":
            return beam * np.exp(1j * rng.integers(1, 7) * np.arctan2(Y, X))
        case "disc":
            return (r2 < 4) * 1.0
        case "slit":
            return beam * (np.abs(X) < width * rng.uniform(0.5, 3))
        case "speckle":
            wy, wx = (math.tau * scipy.fft.fftfreq(a.size, a[1] - a[0]) for a in (y, x))
            grain = np.exp(-(wy[:, None] ** 2 + wx**2) / (band * rng.uniform(0.05, 0.5)) ** 2)
            return beam * scipy.fft.ifft2(grain * np.exp(2j * np.pi * rng.random(beam.shape)))
        case "photograph":
            return transform.resize([data.camera, data.coins, data.text][rng.integers(3)](), beam.shape)
        case "spots":
            far = (x - rng.uniform(-0.8, 0.8) * half) ** 2 + (y[:, None] - rng.uniform(-0.8, 0.8) * half) ** 2
            return beam + 10 ** rng.uniform(-1.5, 0) * np.exp(-far * band**2 / 18)
        case "grating":
            return beam * np.exp(1j * rng.uniform(0.1, 1.5) * np.sin(band * rng.uniform(0.1, 0.6) * X))
        case "dusty":
            beam[rng.integers(y.size, size=3), rng.integers(x.size, size=3)] += rng.uniform(0, 1)
            return beam + 10 ** rng.uniform(-5, -2) * rng.normal(size=beam.shape)
        case "chirped":
            a, b, c = rng.uniform(-1, 1, 3) * band / (7 * width)
            return beam * np.exp(1j * (a * X**2 / 2 + b * X * Y + c * Y**2 / 2))
    return beam


def calls(count: int, seed: int = 0) -> Iterator[Call]:
    rng = np.random.default_rng(seed)
    for i in range(count):
        ny, nx = [(64, 64), (96, 96), (128, 128), (101, 101), (96, 144), (135, 90), (200, 200)][rng.integers(7)]
        q = 1.0 if rng.random() < 0.25 else 2 ** rng.uniform(-3, 2.5)
        options = dict(OPTIONS[rng.integers(len(OPTIONS))])
        is_centred = options.get("method") in ("dhgf", "frft") or rng.random() < 0.7
        step = math.sqrt(q * math.tau / math.sqrt(ny * nx))
        y, x = ((np.arange(n) - n // 2 + (0 if is_centred else rng.uniform(-0.2, 0.2) * n)) * step for n in (ny, nx))
        alpha = [rng.uniform(-math.pi, math.pi), rng.integers(1, 8) * math.pi / 4, rng.uniform(0, 0.1)][
            rng.choice(3, p=[0.8, 0.12, 0.08])
        ] + 1e-3 * ("route" in options)
        if options.get("out_grid"):
            zoom = 2 ** rng.uniform(-1.5, 0.7)
            options["out_grid"] = {"y": np.linspace(y[0], y[-1], 110) * zoom, "x": np.linspace(x[0], x[-1], 120) * zoom}
        kind = KINDS[i % len(KINDS)]
        field = xr.DataArray(_values(kind, y, x, rng), {"y": y, "x": x})
        yield Call(kind, field, float(alpha), options, options.pop("inverse", False))
