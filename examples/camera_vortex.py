"""A vortex recovered from camera frames

A simulated 12-bit camera looks at a beam through a gyrator at five angles. Its frames have photon noise, read noise, a
sloping background, an exposure that is not known, and clipped peaks, which are drawn white. None of them shows a
phase. The fit finds it, and with it the sign of the vortex.
"""

import numpy as np

import xgyrator as xg

rng, grid, waist = np.random.default_rng(0), xg.grid((240, 320), "5um"), "110um"
true = xg.modes.laguerre_gauss(0, -2, grid, waist=waist) + 0.4 * xg.modes.hermite_gauss(1, 0, grid, waist=waist)
true /= np.hypot(1, 0.4)  # to unit power

light = abs(xg.gyrator(true, np.deg2rad([0, 36, 72, 108, 144]))) ** 2
light = light / light.max(["x", "y"]) * rng.uniform(2000, 5500, (5, 1, 1))
counts = light.copy(data=rng.poisson(light) + rng.normal(0, 8, light.shape)) + 200 + 0.05 * grid["y"]
raw = counts.clip(0, 4095).astype("uint16")

fit = xg.beam.retrieve(xg.beam.prepare(raw), scale=110 / np.sqrt(2))
print("Residual of each frame:", fit.residual.values.round(3))
for name, field in (("true", true), ("recovered", fit.field)):
    print(f"The {name} beam carries {xg.beam.measure(field).oam:.2f} ħ per photon")
print(f"Their overlap is {abs((fit.field.conj() * true).sum()) * 5**2:.3f}")
fit.xg.plot(crop=True).savefig("camera_vortex.png", bbox_inches="tight")
