"""A spatial filter

A lens focuses a beam that dust has spoiled. The ripples travel at angles, so they land beside the focus, where a
pinhole stops them. A second lens makes the light parallel again. One call takes the beam through all of that.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.ndimage

import xgyrator as xg
from xgyrator.optics import Iris, Lens, Space

clean = xg.modes.hermite_gauss(0, 0, xg.grid((192, 192), "0.035mm"), waist="1mm")
ripples = scipy.ndimage.gaussian_filter(np.random.default_rng(0).normal(size=clean.shape), 3)
beams = {"spoiled": clean * np.exp((0.2 + 0.2j) * ripples / ripples.std())}
half = [Space("100mm"), Lens("100mm"), Space("100mm")]
for pinhole in ("150um", "75um"):
    beams[f"pinhole of {pinhole}"] = xg.propagate(
        beams["spoiled"], [*half, Iris(pinhole), *half], "632.8nm", out_grid=clean
    )

figure, axes = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
for ax, (name, beam) in zip(axes, beams.items(), strict=True):
    power = np.vdot(beam, beam).real / np.vdot(beams["spoiled"], beams["spoiled"]).real
    purity = abs(np.vdot(clean, beam)) ** 2 / (np.vdot(clean, clean) * np.vdot(beam, beam)).real
    print(f"{name}: {power:.1%} of the power, of which {purity:.1%} is in the Gaussian mode")
    (abs(beam) ** 2).rename("intensity").plot.imshow(ax=ax, cmap="inferno")
    ax.set(title=name.replace("um", " µm"), aspect="equal", xlim=(-2, 2), ylim=(-2, 2))
figure.savefig("spatial_filter.png", dpi=85)
