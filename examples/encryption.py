"""A photograph is encrypted, and only the exact key restores it. A research scheme, not real cryptography."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
from skimage import data

import xgyrator as xg

image = data.camera()[::2, ::2]
key = xg.encryption.Key.generate(np.deg2rad(40))
cipher = xg.encryption.encrypt(image, key)
pictures = {
    "cipher (magnitude)": abs(cipher),
    "right key": xg.encryption.decrypt(cipher, key),
    "angle off by 0.0001°": xg.encryption.decrypt(cipher, replace(key, alpha=np.deg2rad(40.0001))),
}
print("Restored exactly:", np.array_equal(pictures["right key"].round(), image))

figure, axes = plt.subplots(1, 3, figsize=(11, 3.8), layout="constrained")
for ax, (title, picture) in zip(axes, pictures.items(), strict=True):
    ax.imshow(picture, cmap="gray")
    ax.set_title(title)
figure.savefig("encryption.png")
