"""A sweep of a labelled dataset

Two beams, with coordinates in µm and a pulse energy each, are transformed at seven angles. The labels are kept.
An aperture in the 45° domain then filters them, and the inverse takes them back.
"""

import numpy as np
import xarray as xr

import xgyrator as xg

grid = xg.grid((160, 192), spacing="4um")
beams = [xg.modes.hermite_gauss(k, l, grid, waist="70um") for k, l in [(0, 1), (2, 1)]]
dataset = xr.Dataset({"field": xr.concat(beams, "shot"), "pulse_energy": ("shot", [1.2, 0.9], {"units": "mJ"})})

# Beams from xg.modes record their scale. Measured data would need scale="49.5um", which is waist/√2.
print(xg.check_sampling(dataset, np.pi / 4))
sweep = dataset.xg.gyrator(np.deg2rad(np.arange(0, 91, 15)))
print(dict(sweep.sizes))
sweep["field"].isel(shot=1).xg.plot("complex", crop=True).savefig("labelled_dataset.png", bbox_inches="tight")

# An aperture in the 45° domain. A mask keeps the grid, so the record still fits.
vortex = sweep["field"].isel(alpha=3)
back = xg.igyrator(vortex * (np.hypot(vortex.x, vortex.y) < 100))
print("Power through a 100 µm aperture:", ((abs(back) ** 2).sum(("y", "x")) * 4**2).values.round(3))
