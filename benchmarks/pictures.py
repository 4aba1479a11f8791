"""The whole transform of photographs: its error against a dense integral, its size and its time."""

import functools
import math
from collections.abc import Iterator

import numpy as np
import quadrature
from measure import fft_floor, ratio
from skimage import data

import xgyrator as xg


def whole(toy: bool) -> Iterator[str]:
    photos = [data.camera()[::4, ::4], data.coins()[::2, ::2], data.grass()[::4, ::4], data.text()[:128, :384]]
    large = np.tile(data.camera(), (1, 2, 2))[:, :: 16 if toy else 1, :: 16 if toy else 1].astype(complex)
    yield "| angle | worst error | the default's | most samples | worst inverse | time at 1024² |"
    yield "|---" * 6 + "|"
    for degrees in (45,) if toy else (2, 20, 45, 70, 88, 90):
        alpha, rows = math.radians(degrees), []
        for photo in photos[: 1 if toy else None]:
            y, x = (xg.grid(photo.shape)[dim].values for dim in "yx")
            results = [xg.gyrator(photo, alpha, **options) for options in ({"out_grid": "whole"}, {})]
            truths = [quadrature.gyrator(photo, y, x, alpha, one.y.values, one.x.values) for one in results]
            pairs = [*zip(results, truths, strict=True), (xg.igyrator(results[0]), photo)]
            errors = [np.linalg.norm(found.values - true) / np.linalg.norm(true) for found, true in pairs]
            rows.append([*errors, results[0].size / photo.size])
        error, default, inverse, samples = np.max(rows, axis=0)
        call = functools.partial(xg.gyrator, large, alpha, out_grid="whole", workers=1)
        floors = ratio(call, functools.partial(fft_floor, large), 6)
        yield f"| {degrees}° | {error:.1%} | {default:.0%} | {samples:.1f} × | {inverse:.0e} | {floors:.1f} × floor |"
