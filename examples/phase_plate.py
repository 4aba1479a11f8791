"""A phase plate, designed by gradient descent

Which plate turns a Gaussian into the mode LG(1,2) behind a gyrator? Every pixel's phase is a parameter, and torch
differentiates the mode's share of the light through the transform. No plate can shape the amplitude in its own plane,
so the share has a known limit, which the descent reaches. It needs torch.
"""

import matplotlib.pyplot as plt
import torch

import xgyrator as xg

ALPHA, grid = 0.6, xg.grid((96, 96))
beam, target = xg.modes.hermite_gauss(0, 0, grid, waist=3.4), xg.modes.laguerre_gauss(1, 2, grid)
light, wanted = (torch.tensor(one.values + 0j) / torch.tensor(one.values).norm() for one in (beam, target))

phase = (0.1 * torch.randn(96, 96, generator=torch.Generator().manual_seed(0))).requires_grad_()
optimiser, shares = torch.optim.Adam([phase], lr=0.15), []
for _ in range(150):
    result = xg.arrays.gyrator(light * torch.exp(1j * phase), ALPHA)
    share = (wanted.conj() * result).sum().abs() ** 2
    optimiser.zero_grad()
    (-share).backward()
    optimiser.step()
    shares.append(share.item())

limit = (light.abs() * xg.arrays.gyrator(wanted, -ALPHA).abs()).sum().item() ** 2
print(f"The mode gets {shares[-1]:.1%} of the light, which is {shares[-1] / limit:.0%} of what any plate can give.")

figure, axes = plt.subplots(1, 4, figsize=(13, 3.4), layout="constrained")
panels = {
    "the plate's phase": torch.exp(1j * phase).angle(),
    "behind the gyrator": result.abs(),
    "LG(1,2)": wanted.abs(),
}
for ax, (title, values), colours in zip(axes, panels.items(), ("twilight", "inferno", "inferno"), strict=False):
    ax.imshow(values.detach()[26:71, 26:71], cmap=colours, origin="lower")
    ax.set(title=title, xticks=[], yticks=[])
axes[3].plot(shares)
axes[3].axhline(limit, color="grey", linestyle=":")
axes[3].set(title="the mode's share, and its limit", xlabel="step")
figure.savefig("phase_plate.png", dpi=85)
