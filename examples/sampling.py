"""Sampling far below the Fourier rate

A chirped field has a wide spectrum, so ordinary interpolation of coarse samples fails. In the right gyrator domain the
same field is compact, and there the samples are enough to rebuild it.
"""

import matplotlib.pyplot as plt
import numpy as np

import xgyrator as xg


def field(grid):
    x, y = grid["x"], grid["y"]
    return np.exp(-(y**2 + x**2) / 50 - 1j * y * x / np.tan(np.deg2rad(15))) * (1 + np.cos(x) / 2)


samples, truth = field(xg.grid((100, 100), 0.666)), field(xg.grid((300, 300), 0.03))
alpha = xg.sampling.best_angle(samples)
print(f"The field is most compact at {np.rad2deg(alpha):.2f}°")

figure, axes = plt.subplots(1, 3, figsize=(15, 4.2), layout="constrained")
samples.sel(x=slice(-4.5, 4.5), y=slice(-4.5, 4.5)).rename("samples").xg.plot("complex", ax=axes[0])
for ax, name, angle in zip(axes[1:], ("Fourier", "gyrator"), (np.pi / 2, alpha), strict=True):
    rebuilt = xg.sampling.reconstruct(samples, angle, truth)
    title = f"{name} interpolation: error {np.linalg.norm(rebuilt - truth) / np.linalg.norm(truth):.0e}"
    rebuilt.rename(title).xg.plot("complex", ax=ax)
    print(title)
figure.savefig("sampling.png")
