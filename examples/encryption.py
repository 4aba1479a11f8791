"""Encryption, with the figures that papers report

A photograph goes through random phase encoding at two gyrator angles. The cipher's histogram says nothing of the
picture, its neighbouring pixels are uncorrelated, and a wrong angle gives noise. The scheme is linear, so the picture
survives noise and cropping of the cipher. The chaos scheme is far more sensitive to its key, and survives neither.
These are research schemes, and no substitute for real cryptography.
"""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
from skimage import data

from xgyrator.encryption import Key, decrypt, encrypt, statistics

rng, image = np.random.default_rng(0), data.camera()[::3, ::3]
keys = {"phase": Key.generate(np.deg2rad([40, 70]), seed=1), "chaos": Key.generate(np.deg2rad(40), seed=1)}
ciphers = {name: encrypt(image, key) for name, key in keys.items()}
print("Restored exactly:", all(np.array_equal(decrypt(ciphers[name], keys[name]).round(), image) for name in keys))
changed = image.copy()
changed[80, 80] ^= 1
for name, key in keys.items():
    figures = statistics(ciphers[name], encrypt(changed, key))
    print(f"{name}: entropy {figures.entropy:.2f}. For one pixel: NPCR {figures.npcr:.2f}%, UACI {figures.uaci:.3f}%")


def correlation(a, b):
    return np.corrcoef(np.ravel(a), np.ravel(b))[0, 1]


def show(ax, picture, title):
    ax.imshow(picture, cmap="gray")
    ax.set(title=title, xticks=[], yticks=[])


figure, axes = plt.subplots(3, 4, figsize=(12, 8.6), layout="constrained")
for (picture, histogram, neighbours, _), name, values in zip(
    axes, ("image", "cipher"), (image, abs(ciphers["phase"].values)), strict=False
):
    figures = statistics(values).correlation.values
    print(f"Correlation of the {name}'s neighbours across, down and diagonally:", np.round(figures, 3))
    show(picture, values, name)
    histogram.hist(values.ravel(), 64)
    histogram.set(title=f"histogram of the {name}", xlabel="modulus", yticks=[])
    neighbours.plot(*(side.ravel()[::23] for side in (values[:, 1:], values[:, :-1])), ".", markersize=2)
    neighbours.set(title=f"neighbours: r = {figures[0]:.3f}", xlabel="a pixel", ylabel="the next one")


def with_wrong_angle(name, degrees):
    return decrypt(ciphers[name], replace(keys[name], alpha=np.add(keys[name].alpha, np.deg2rad(degrees)).tolist()))


errors = np.logspace(-7, 1, 9)
for name in keys:
    axes[0, 3].semilogx(errors, [correlation(with_wrong_angle(name, error), image) for error in errors], label=name)
axes[0, 3].set(title="key sensitivity", xlabel="error in the angles (°)", ylabel="correlation with the image")
axes[0, 3].legend()
show(axes[1, 3], with_wrong_angle("phase", 1), "angles off by 1°")


def noisy(cipher, share):
    return cipher + share * cipher.values.std() * (rng.normal(size=(*cipher.shape, 2)) @ [1, 1j]) / np.sqrt(2)


def cropped(cipher, share):
    return cipher * (np.arange(cipher.shape[1]) >= share * cipher.shape[1])


for ax, (harm, share) in zip(axes[2], [(noisy, 0.2), (noisy, 0.6), (cropped, 0.25), (cropped, 0.5)], strict=True):
    found = {name: decrypt(harm(ciphers[name], share), key) for name, key in keys.items()}
    phase, chaos = (correlation(picture, image) for picture in found.values())
    print(f"{share:.0%} {harm.__name__}: the correlation with the image is {phase:.2f}, and with chaos {chaos:.2f}")
    show(ax, found["phase"], f"{share:.0%} {harm.__name__}: r = {phase:.2f}")
figure.savefig("encryption.png", dpi=85)
