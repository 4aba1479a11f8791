"""A colour cipher of your own, from parts

Each channel is shuffled by the cat map, masked and transformed twice. After each transform the phase is cut off and
kept as a private key, so the cipher is real. The panels are those that papers on such schemes show. It is a research
scheme: phase truncation has known attacks, and one changed pixel hardly changes the cipher.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from skimage import data

import xgyrator as xg
from xgyrator.encryption import arnold, phase_mask, statistics

photo = xr.DataArray(data.astronaut()[::3, ::3], dims=("y", "x", "channel"))
ANGLES, TIMES = (0.6, 1.1), 7


def encrypt(picture):
    amplitude, phases = arnold(picture, TIMES), []
    for seed, angle in enumerate(ANGLES):
        field = xg.gyrator(amplitude * phase_mask(amplitude, seed), angle, tolerance=None)
        amplitude = abs(field)
        phases.append(np.exp(1j * xr.ufuncs.angle(field)))
    return amplitude, phases


def decrypt(amplitude, phases, error=0.0):
    for angle, phase in zip(ANGLES[::-1], phases[::-1], strict=True):
        amplitude = abs(xg.gyrator(amplitude * phase, -(angle + error), tolerance=None))
    return arnold(amplitude, -TIMES)


cipher, phases = encrypt(photo)
print("Restored exactly:", np.array_equal(decrypt(cipher, phases).round(), photo))
changed = photo.copy()
changed[80, 80] ^= 1
figures = statistics(cipher, encrypt(changed)[0]).mean("channel")
print(f"Entropy {figures.entropy:.2f} bits. One pixel changed: NPCR {figures.npcr:.2f}%, UACI {figures.uaci:.4f}%.")
print(f"Two random pictures would give {figures.npcr_expected:.2f}% and {figures.uaci_expected:.2f}%.")


def show(ax, picture, title):
    ax.imshow(np.clip(picture / 255, 0, 1))
    ax.set(title=title, xticks=[], yticks=[])


def psnr(picture):
    return float(statistics(photo, picture).psnr.mean())


figure, axes = plt.subplots(3, 4, figsize=(12, 8.6), layout="constrained")
for (left, histogram, neighbours, _), name, values in zip(axes, ("picture", "cipher"), (photo, cipher), strict=False):
    show(left, values, name)
    for colour, channel in zip("rgb", values.transpose("channel", ...).values, strict=True):
        histogram.hist(channel.ravel(), 64, color=colour, histtype="step")
    histogram.set(title=f"histograms of the {name}", xlabel="value", yticks=[])
    neighbours.plot(values.values[:, 1:, 1].ravel()[::23], values.values[:, :-1, 1].ravel()[::23], ".", markersize=2)
    r = float(statistics(values).correlation.sel(direction="horizontal")[1])
    neighbours.set(title=f"green neighbours: r = {r:.3f}", xlabel="a pixel", ylabel="the next one")

errors = np.logspace(-4, 1, 11)
axes[0, 3].semilogx(errors, [psnr(decrypt(cipher, phases, np.deg2rad(error))) for error in errors])
axes[0, 3].set(title="key sensitivity", xlabel="error in the angles (°)", ylabel="PSNR (dB)")
show(axes[1, 3], decrypt(cipher, phases, np.deg2rad(2)), "angles off by 2°")

noise, column = np.random.default_rng(0).normal(size=cipher.shape), xr.DataArray(np.linspace(0, 1, 171), dims="x")
harmed = {f"{share:.0%} noise": cipher * (1 + share * noise) for share in (0.2, 0.6)}
harmed |= {f"{share:.0%} cropped": cipher * (column > share) for share in (0.25, 0.5)}
for ax, (name, one) in zip(axes[2], harmed.items(), strict=True):
    show(ax, found := decrypt(one, phases), f"{name}: {psnr(found):.1f} dB")
figure.savefig("colour_cipher.png", dpi=85)
