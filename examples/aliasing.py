"""Aliasing, seen and cured

A tilted beam walks sideways as the angle grows. Where it leaves the window, the default method brings it back in at
the other side, and warns. With `antialias=True` the values within the window are true, and a wider `out_grid` holds
the whole beam.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import xgyrator as xg

grid = xg.grid((96, 96), 0.2)
beam = xg.modes.hermite_gauss(2, 1, grid, waist=1.6) * np.exp(11.5j * grid["y"])
alpha = np.deg2rad(45)

with warnings.catch_warnings(record=True) as caught:
    wrapped = xg.gyrator(beam, alpha)
print(caught[0].message)
results = {
    "by default": wrapped,
    "antialias=True": xg.gyrator(beam, alpha, antialias=True),
    "a wider out_grid": xg.gyrator(beam, alpha, out_grid={"x": np.arange(-9.6, 16, 0.2)}),
}
true = results["antialias=True"]
print(f"The error really is {np.linalg.norm(wrapped - true) / np.linalg.norm(true):.0%}.")

figure, axes = plt.subplots(1, 3, figsize=(12.5, 3.2), width_ratios=[3, 3, 4], layout="compressed")
for ax, (title, result) in zip(axes, results.items(), strict=True):
    result.rename(title).xg.plot(ax=ax)
figure.savefig("aliasing.png", bbox_inches="tight")
