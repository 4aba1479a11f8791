"""Watermarking

A mark is added to a photograph's coefficients in a gyrator domain, where it cannot be seen. It survives rounding to
8 bits and noise, and the detector picks it out of a thousand candidates.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage import data

import xgyrator as xg

rng = np.random.default_rng(0)
host, mark = data.camera()[::2, ::2], data.text()[30:158:2, 100:228:2]
marked, key = xg.watermark.embed(host, mark, np.deg2rad(40), real=True)
received = marked.astype("uint8") + rng.normal(0, 5, host.shape)

candidates = rng.integers(0, 256, (1000, *mark.shape))
candidates[199] = mark
responses = xg.watermark.detect(received, key, candidates)
print("The strongest response is that of candidate", int(responses.argmax("candidate")))

figure, axes = plt.subplots(1, 4, figsize=(14, 3.6), layout="constrained")
pictures = {"marked, with noise": received, "mark": mark, "extracted": xg.watermark.extract(received, key)[0]}
for ax, (title, picture) in zip(axes, pictures.items(), strict=False):
    ax.imshow(picture, cmap="gray", vmin=0, vmax=255)
    ax.set_title(title)
axes[3].plot(responses)
axes[3].set(xlabel="candidate", ylabel="response")
figure.savefig("watermarking.png")
