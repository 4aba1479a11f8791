"""From raw camera frames to a table of figures

A job cleans and measures every frame of a stack, which may be far larger than memory. Here a beam drifts and widens as
its laser warms up, and one shot is blank.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xgyrator as xg

grid, shots = xg.grid((120, 160), "5um"), xr.DataArray(np.arange(60), dims="shot")
warmth = 1 - np.exp(-shots / 15)
light = np.exp(-8 * (grid["y"] ** 2 + (grid["x"] - 80 * warmth) ** 2) / (120 + 30 * warmth) ** 2).transpose("shot", ...)
counts = np.random.default_rng(0).poisson(100 + 3000 * light * (shots != 40)).astype("uint16")
xg.save_field(light.copy(data=counts).assign_coords(shot=shots), "raw.zarr", overwrite=True)


def figures(raw: xr.DataArray) -> xr.Dataset:
    return xg.beam.measure(xg.beam.prepare(raw), intensity=True)


# The blank shot gives NaN, and a warning that says so.
with warnings.catch_warnings(action="ignore", category=xg.GyratorWarning):
    table = xg.map_store(figures, "raw.zarr", "figures.zarr", overwrite=True).compute()
print(table[["center_x", "diameter_x", "diameter_y"]].to_dataframe().iloc[::10].round(2))
assert abs(table.diameter_x - (120 + 30 * warmth)).max() < 3

figure, axes = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
table.center_x.plot(ax=axes[0], marker=".")
table.diameter_x.plot(ax=axes[1], marker=".")
figure.savefig("frames_to_table.png")
