"""Two benches that make a vortex

The classic π/2 mode converter is two cylindrical lenses, set at 45° to a Hermite-Gauss beam and √2 focal lengths
apart. The gyrator is three pairs of them, and rotating its lenses gives any angle. At 135° both make the same
Laguerre-Gauss beam. The converter's leaves with a curved wavefront, which shows as a spiral in its phase.
"""

import numpy as np
import xarray as xr

import xgyrator as xg
from xgyrator.optics import Cylinder, Space, System, three_lens_gyrator

wavelength, distance = 632.8e-9, 0.25
gyrator = three_lens_gyrator("135deg", distance)
alpha, scale = gyrator.as_gyrator(wavelength)
print(gyrator)
beam = xg.modes.hermite_gauss(2, 0, xg.grid((192, 192), "12um"), waist=f"{np.sqrt(2) * scale}m")

# That beam's Rayleigh range is the gyrator's distance. The converter wants its waist half way between the lenses.
focal = distance / (1 + np.sqrt(0.5))
half, cylinder = Space(focal / np.sqrt(2)), Cylinder(focal, "-45deg")
converter = System([half.inverse(), cylinder, half, half, cylinder])

results = xg.propagate(beam, [converter, gyrator], wavelength)
print("Orbital angular momentum behind them:", xg.beam.measure(results).oam.values.round(6))
overlap = abs(np.vdot(results[1], xg.gyrator(beam, alpha))) * 12**2
print(f"Overlap of the bench gyrator with xg.gyrator: {overlap:.9f}")

panels = xr.concat([beam.expand_dims(system=[""]), results], "system")
figure = panels.assign_coords(system=["HG(2,0)", "behind two cylinders", "behind the gyrator"]).xg.plot(
    "complex", crop=True
)
figure.savefig("bench_gyrator.png", bbox_inches="tight")
