"""Learning the angle that separates a pattern from noise

A chirped pattern is spread over the whole frame, and is weaker than the noise. At one angle the gyrator gathers it
into a spot, while the noise stays spread. A trainable layer finds that angle from noisy frames alone, by moving as much
power as it can into a window. It needs torch.
"""

import matplotlib.pyplot as plt
import numpy as np
import torch

import xgyrator as xg
from xgyrator.nn import Gyrator

torch.manual_seed(0)
grid = xg.grid((96, 96))
y, x = torch.meshgrid(*(torch.tensor(grid[dim].values).float() for dim in "yx"), indexing="ij")
pattern = torch.exp(-(x**2 + y**2) / 50 - 1j * x * y / np.tan(np.deg2rad(55)))
frames = pattern + 0.5 * torch.randn(8, 1, 96, 96, dtype=torch.complex64)
window = torch.exp(-(x**2 + y**2) / 0.8)

layer, angles = Gyrator("25deg", trainable=True), []
optimiser = torch.optim.Adam(layer.parameters(), lr=0.03, betas=(0.7, 0.9))
schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, 80)
for _ in range(80):
    optimiser.zero_grad()
    (-(window * layer(frames).abs() ** 2).sum().log()).backward()
    optimiser.step()
    schedule.step()
    angles.append(np.rad2deg(layer.alpha.item()))

with torch.no_grad():
    noisy = frames[0, 0]
    gathered = layer(noisy)
    cleaned = xg.arrays.gyrator(gathered * (x**2 + y**2 < 0.8), -layer.alpha)
before, after = (20 * (pattern.norm() / (one - pattern).norm()).log10() for one in (noisy, cleaned))
print(f"The layer learned {angles[-1]:.0f}°. The signal-to-noise ratio rises from {before:.0f} dB to {after:.0f} dB.")

figure, axes = plt.subplots(1, 4, figsize=(13, 3.4), layout="constrained")
panels = {"noisy, real part": noisy.real, "its transform's modulus": gathered.abs(), "cleaned, real part": cleaned.real}
for ax, (title, values) in zip(axes, panels.items(), strict=False):
    ax.imshow(values, cmap="gray", origin="lower")
    ax.set(title=title, xticks=[], yticks=[])
axes[3].plot(angles)
axes[3].set(title="the angle (°)", xlabel="step")
figure.savefig("learned_angle.png", dpi=85)
