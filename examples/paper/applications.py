"""The experiments on the four applications."""

from dataclasses import replace

import numpy as np
from skimage import data

import xgyrator as xg
from xgyrator import watermark

from .common import PHOTO_NOTE, listed, nrmse, panels, photo, show

MARKS = np.array([data.coins()[20:276:4, 20:276:4], data.text()[30:158:2, 100:228:2]])
#: The paper does not give the angle of its watermarks.
ALPHA = np.deg2rad(40)


def psnr(result, expected):
    return 10 * np.log10(255**2 / np.mean(np.abs(np.asarray(result) - np.asarray(expected)) ** 2))


def noisy(image):
    return image + np.random.default_rng(0).normal(0, 10, image.shape)


def mode_conversion():
    figure, axes = panels(4, 9, PHOTO_NOTE, (1.7, 1.8))
    grid, angles = xg.grid((128, 128)), np.arange(9) * np.pi / 8
    beams = xg.gyrator(xg.modes.hermite_gauss(2, 5, grid), angles, method="lcc")
    for sweep, (upper, lower) in zip(
        (beams, xg.gyrator(photo(128), angles, method="ccc")), axes.reshape(2, 2, 9), strict=True
    ):
        for i, frame in enumerate(sweep):
            show(upper[i], frame, f"{i}π/8", vmax=None if sweep is beams else 300)
            show(
                lower[i],
                np.angle(frame.where(abs(frame) > 1e-4 * abs(frame).max())),
                "",
                cmap="twilight",
                vmin=-np.pi,
                vmax=np.pi,
            )
    errors = [nrmse(beams[i], -1j * xg.modes.laguerre_gauss(2, l, grid)) for i, l in ((2, 3), (6, -3))]
    default = nrmse(xg.gyrator(beams[0], np.pi / 4), -1j * xg.modes.laguerre_gauss(2, 3, grid))
    ours = f"`lcc` {listed(errors, '.0e')}; `auto` {default:.0e}"
    return figure, [("HG(2,5) at π/4 and 3π/4 against LG(2,±3): error", "LG modes", ours)]


def sampling():
    def field(grid):
        x, y = grid["x"], grid["y"]
        return np.exp(-(y**2 + x**2) / 50 - 1j * y * x / np.tan(np.deg2rad(15))) * (1 + np.cos(x) / 2)

    samples, truth = field(xg.grid((100, 100), 0.666)), field(xg.grid((400, 400), 0.1))
    alpha = xg.sampling.best_angle(samples)
    compact = xg.gyrator(samples, np.deg2rad(15), method="dft", route="plain")
    rebuilt = [xg.sampling.reconstruct(samples, angle, truth) for angle in (alpha, np.pi / 2)]
    figure, axes = panels(1, 5)
    show(axes[0], samples, "samples, Δ = 0.666")
    show(axes[1], xg.gyrator(samples, np.pi / 2, method="dft"), "their DFT")
    show(axes[2], compact, "their dft at 15°")
    show(axes[3], rebuilt[0], "rebuilt at 15°")
    show(axes[4], rebuilt[1], "Fourier interpolation")
    return figure, [
        ("sampling: Δu at 15°", "0.0244", f"{float(compact.x[1] - compact.x[0]):.4f}"),
        ("sampling: the angle found", "15°, given", f"{np.rad2deg(alpha):.2f}°"),
        (
            "sampling: error of gyrator and Fourier interpolation",
            "perfect, aliased",
            listed((nrmse(r, truth) for r in rebuilt), ".0e"),
        ),
    ]


def watermarking():
    host, rows = photo(256), []
    figure, axes = panels(1, 6, PHOTO_NOTE, (2.4, 2.6))
    for domain, claim in (("frft", "within 0.3 of the above"), ("gyrator", "37.2, 28.1, 15, 17.6")):
        marked, key = watermark.embed(host, MARKS, ALPHA, domain=domain)
        restored, marks = watermark.remove(noisy(marked), key, MARKS), watermark.extract(noisy(marked), key)
        ours = listed([psnr(marked, host), psnr(restored, host), *map(psnr, marks, MARKS)], ".1f")
        rows.insert(0, (f"watermarks, {domain}: PSNR of marked, recovered host, mark 1, mark 2 (dB)", claim, ours))
    titles = ("mark 1", "mark 2", "marked", "recovered from noise", "extracted 1", "extracted 2")
    for ax, picture, title in zip(axes, (*MARKS, marked, restored, *marks), titles, strict=True):
        show(ax, picture, title, vmin=0, vmax=255)
    return figure, rows


def detectors():
    candidates = np.random.default_rng(1).integers(0, 256, (1000, *MARKS.shape), "uint8")
    candidates[199] = MARKS
    figure, axes = panels(1, 3, PHOTO_NOTE, (4.2, 3))
    cases = [
        ("gyrator", "gyrator", "gyrator", "the right set wins"),
        ("2-D frft", "frft", "frft", "it wins, wrong sets vary more"),
        ("1-D frft", "frft", "frft-y", "can be tried on a 2-D frft mark"),
    ]
    rows = []
    for (name, embedded, searched, claim), ax in zip(cases, axes, strict=True):
        marked, key = watermark.embed(photo(256), MARKS, ALPHA, domain=embedded)
        responses = watermark.detect(noisy(marked), key, candidates, domain=searched).values
        ax.plot(np.arange(1, 1001), responses)
        ax.set(title=name, xlabel="set of marks", ylabel="response", ylim=(-0.1, 0.7))
        ours = f"{responses[199]:.3f}; wrong sets ±{np.delete(responses, 199).std():.4f}"
        rows.append((f"{name} detector: response of the right set", claim, ours))
    return figure, rows


def encryption():
    image, key = photo(256), xg.encryption.Key.generate(np.deg2rad(40), seed=0)
    cipher = xg.encryption.encrypt(image, key)
    keys = {
        "right key": key,
        "conditions off by 1e-12": replace(key, initial_conditions=np.add(key.initial_conditions, 1e-12)),
        "angle off by 0.0001°": replace(key, alpha=np.deg2rad(40.0001)),
    }
    figure, axes = panels(2, 3, PHOTO_NOTE)
    show(axes[0, 0], cipher, "encrypted at 40°")
    whole, partial = [], []
    for (title, tried), ax in zip(keys.items(), axes.flat[1:], strict=False):
        result = xg.encryption.decrypt(cipher, tried)
        whole.append(np.corrcoef(result.values.ravel(), image.values.ravel())[0, 1])
        show(ax, result, title)
    for domain, ax in zip(("gyrator", "frft"), axes[1, 1:], strict=True):
        result = xg.encryption.encrypt(image, replace(key, alpha=np.deg2rad(70), domain=domain), region=28)
        partial.append(np.corrcoef(abs(result).values.ravel(), image.values.ravel())[0, 1])
        show(ax, result, f"central 28² at 70°, {domain}")
    return figure, [
        (f"decryption with the {', '.join(keys)}: correlation", "image, noise, noise", listed(whole, ".3f")),
        (
            "central 28² encrypted, gyrator and frft: correlation with the image",
            "partly hidden",
            listed(partial, ".2f"),
        ),
    ]
