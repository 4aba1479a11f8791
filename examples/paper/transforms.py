"""The experiments on the four discrete transforms."""

import numpy as np
import xarray as xr

import xgyrator as xg

from .common import PHOTO_NOTE, listed, nrmse, panels, photo, show


def aliasing(field, result, alpha):
    """The error against the antialiased transform, at the result's coordinates."""
    return nrmse(result, xg.gyrator(field, alpha, out_grid=result))


def four_methods():
    figure, axes = panels(4, 4, PHOTO_NOTE)
    upsampled = xg.resample(photo(256, 0.14), upsample=2)
    padded = xg.resample(photo(256, np.sqrt(2 * np.pi / 320)), pad=1.25)
    claims = {"lcc": "aliases at 15°", "dft": "aliases at 15°", "ccc": "aliases at 150°", "dhgf": "no aliasing"}
    rows = []
    for (method, claim), row in zip(claims.items(), axes, strict=True):
        field, route = (padded, "auto") if method == "dhgf" else (upsampled, "plain")
        errors = []
        for degrees, ax in zip((15, 60, 105, 150), row, strict=True):
            result = xg.gyrator(field, np.deg2rad(degrees), method=method, route=route)
            result = result[32:-32, 32:-32] if method == "dhgf" else result
            errors.append(aliasing(field, result, np.deg2rad(degrees)))
            show(ax, result, f"{method} at {degrees}°", vmin=0, vmax=300)
        rows.append((f"`{method}` at 15°, 60°, 105°, 150°: error", claim, listed(errors, ".2g")))
    return figure, rows


def detours():
    figure, axes = panels(1, 4, PHOTO_NOTE)
    field, rows = photo(256, 0.14), []
    for (method, degrees), pair in zip((("dft", 15), ("ccc", 150)), axes.reshape(2, 2), strict=True):
        errors = []
        for route, ax in zip(("plain", "turned"), pair, strict=True):
            result = xg.gyrator(field, np.deg2rad(degrees), method=method, route=route)
            errors.append(aliasing(field, result, np.deg2rad(degrees)))
            show(ax, result, f"{method} at {degrees}°, {route}", vmin=0, vmax=300)
        rows.append(
            (f"`{method}` at {degrees}°, plain and turned: error", "the detour cures it", listed(errors, ".2g"))
        )
    return figure, rows


def additivity():
    figure, ax = panels(1, 1, PHOTO_NOTE, (6, 4))
    factors, errors = (1, 1.5, 2, 3, 4), []
    fields = [xg.resample(photo(128, 0.1567), factor, factor) for factor in factors]

    def ccc(field, degrees):
        return xg.gyrator(field, np.deg2rad(degrees), method="ccc", route="plain", tolerance=None)

    for a, b in ((25, 20), (40, 60), (70, 10)):
        errors.append([nrmse(ccc(ccc(field, a), b), ccc(field, a + b)) for field in fields])
        ax.semilogy([len(field) for field in fields], errors[-1], "o-", label=f"{a}° + {b}°")
    ax.set(xlabel="side after upsampling and padding", ylabel="NRMSE", title="Additivity of ccc")
    ax.legend()
    first, last = np.transpose(errors)[[0, -1]]
    return figure, [
        ("additivity of `ccc` at 128², for 25°+20°, 40°+60°, 70°+10°", "0.1198, 0.1661, 0.1552", listed(first, ".4f")),
        ("the same at 2048²", "falls with size", listed(last, ".1e")),
    ]


def hermite_gaussians():
    """The discrete HGFs are the eigenvectors of xg.frft, whose eigenvalues exp(−jαk) tell their orders."""
    n = 256
    x = (np.arange(n) - (n - 1) / 2) * np.sqrt(2 * np.pi / n)
    matrix = xg.frft(xr.DataArray(np.eye(n), {"x": x}, ("row", "x")), {"x": 1 / n}).values
    errors = []
    for k, vector in enumerate(np.linalg.eigh(-matrix.imag)[1].T):
        sampled = xg.modes.hermite_gauss(k, 0, {"y": [0.0, 1.0], "x": x}).values[0]
        errors.append(min(nrmse(sign * vector, sampled / np.linalg.norm(sampled)) for sign in (1, -1)))
    figure, ax = panels(1, 1, size=(6, 4))
    ax.semilogy(errors)
    ax.set(xlabel="order", ylabel="NRMSE", title="Discrete against sampled HGFs, N = 256")
    picked = listed((errors[k] for k in (128, 179, 205)), ".0e")
    return figure, [("discrete HGFs of order 128, 179, 205 at N = 256: error", "grows at high orders", picked)]


def accuracy():
    def gaussian(grid, alpha, s=0.4):
        u, v, spread = grid["x"], grid["y"], np.cos(alpha) ** 2 + (s * np.sin(alpha)) ** 2
        return np.exp((1j * (s**2 - 1) * np.sin(2 * alpha) * v * u - s * (v**2 + u**2)) / (2 * spread)) / spread**0.5

    def mode(grid, alpha):
        return np.exp(15j * alpha) * xg.modes.rotated_hermite_gauss(25, 40, grid)

    figure, axes = panels(1, 2, size=(6, 4))
    degrees, rows = np.arange(0, 181, 3), []
    cases = [
        ("Gaussian, 101²", gaussian, 101, "`ccc` best, `lcc` worst"),
        ("RHG(25,40), 128²", mode, 128, "only `dhgf` is steady"),
    ]
    for (name, exact, n, claim), ax in zip(cases, axes, strict=True):
        field, worst = exact(xg.grid((n, n)), 0.0), []
        for method in ("lcc", "dft", "ccc", "dhgf", "auto"):
            results = {alpha: xg.gyrator(field, alpha, method=method, tolerance=None) for alpha in np.deg2rad(degrees)}
            errors = [nrmse(result, exact(result.coords, alpha)) for alpha, result in results.items()]
            ax.semilogy(degrees, errors, label=method)
            worst.append(f"`{method}` {max(errors):.0e}")
        ax.set(xlabel="α (degrees)", ylabel="NRMSE", title=name)
        rows.append((f"{name}: worst error", claim, ", ".join(worst)))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center")
    return figure, rows
