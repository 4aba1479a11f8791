"""A hologram, demodulated and refocused

Two specks lie 4 mm and 9 mm before a camera, and a tilted reference wave adds fringes to their blurred shadows. The
one noisy frame gives the complex field. Propagating that backwards brings each speck into focus in turn.
"""

import matplotlib.pyplot as plt
import numpy as np

import xgyrator as xg

WAVELENGTH, sensor = "532nm", xg.grid((384, 384), "2um")
y, x = sensor["y"], sensor["x"]


def speck(x0, y0):
    return 1 - 0.9 * np.exp(-((((y - y0) ** 2 + (x - x0) ** 2) / 22**2) ** 2))


light = xg.propagate(speck(-90, 60), "5mm", WAVELENGTH, outside="uniform")
light = xg.propagate(light * speck(100, -50), "4mm", WAVELENGTH, outside="uniform")
intensity = abs(light + np.exp(2j * np.pi * (0.11 * x + 0.08 * y))) ** 2
hologram = intensity.copy(data=np.random.default_rng(0).poisson(500 * intensity))

field = xg.beam.demodulate(hologram)
print(f"The fringes have {field.carrier_x:.4f} and {field.carrier_y:.4f} cycles per µm along x and y.")
planes = xg.propagate(field, ["-4mm", "-9mm"], WAVELENGTH, outside="uniform")

panels = {"hologram": hologram, "amplitude on the camera": abs(field)}
panels |= {f"{-plane.z:.0f} mm before it": abs(plane) for plane in planes}
figure, axes = plt.subplots(1, 4, figsize=(13, 3.5), layout="constrained")
for ax, (title, values) in zip(axes, panels.items(), strict=True):
    values.plot.imshow(ax=ax, cmap="gray", add_colorbar=False, vmin=0)
    ax.set(title=title, aspect="equal")
figure.savefig("hologram.png", dpi=85)
