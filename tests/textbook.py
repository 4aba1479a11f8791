"""Textbook diffraction, each as one call and its closed form or direct integral. The benchmarks use them too."""

import math

import numpy as np
import scipy.special
import xarray as xr

import xgyrator as xg
from xgyrator.optics import Iris, Lens, Mask, Slit, Space, Spiral

WAVELENGTH = 632.8e-9
K = math.tau / WAVELENGTH


def grid(n, step):
    return xg.grid((n, n), step, units="m")


def radius(on):
    return np.hypot(on["y"], on["x"]).transpose("y", "x")


def plane_wave(n=128, step=50e-6):
    return 1 + 0 * radius(grid(n, step))


def gaussian(waist, n=128):
    return np.exp(-((radius(grid(n, 8 * waist / n)) / waist) ** 2))


def hankel(profile, low, high, z, rho, order=0, count=1200):
    """The Fresnel integral over a ring, of profile(r)·exp(j·order·φ), without that angular factor."""
    r, weights = scipy.special.roots_legendre(count)
    r, weights = low + (r + 1) * (high - low) / 2, weights * (high - low) / 2
    distinct, which = np.unique(np.asarray(rho), return_inverse=True)
    kernel = np.exp(0.5j * K * (r**2 + distinct[:, None] ** 2) / z) * scipy.special.jv(
        order, K * np.outer(distinct, r) / z
    )
    return (K / z * (-1j) ** (order + 1) * kernel @ (profile(r) * r * weights))[which].reshape(np.shape(rho))


def strip(profile, low, high, z, u):
    """The Fresnel integral along one axis."""
    x, weights = scipy.special.roots_legendre(1500)
    x, weights = low + (x + 1) * (high - low) / 2, weights * (high - low) / 2
    return (
        np.exp(0.5j * K * (np.asarray(u)[:, None] - x) ** 2 / z) @ (profile(x) * weights) / np.sqrt(1j * WAVELENGTH * z)
    )


def hole_on_axis():
    z = np.linspace(0.1, 0.5, 9)
    true = 1 - np.exp(0.5j * K * 0.5e-3**2 / z)
    return plane_wave(), [Iris("1mm"), Space(z)], {"out_grid": {"x": [0.0], "y": [0.0]}}, true[:, None, None]


def airy():
    camera = grid(128, 4e-6)
    v = np.maximum(K * 1e-3 * radius(camera).values / 0.2, 1e-30)
    true = K * 1e-3**2 / (1j * 0.2) * scipy.special.j1(v) / v * np.exp(0.5j * K * radius(camera).values ** 2 / 0.2)
    return plane_wave(), [Iris("2mm"), Lens("200mm"), Space("200mm")], {"out_grid": camera}, true


def young(masks=None):
    camera, masks = grid(128, 80e-6), masks or [Slit("350um"), Slit("250um", blocks=True)]

    def beam(x):
        return np.exp(-((x / 1e-3) ** 2))

    across = sum(strip(beam, at - 25e-6, at + 25e-6, 0.3, camera["x"]) for at in (-150e-6, 150e-6))
    true = np.outer(strip(beam, -4e-3, 4e-3, 0.3, camera["y"]), across)
    return gaussian(1e-3), [*masks, Space("300mm")], {"out_grid": camera}, true


def young_as_a_function():
    return young([Mask(lambda x, y: abs(abs(x) - 150e-6) < 25e-6)])


def poisson_spot():
    camera = grid(128, 20e-6)
    true = 1 - hankel(np.ones_like, 0, 1e-3, 0.5, radius(camera))
    return plane_wave(), [Iris("2mm", blocks=True), Space("500mm")], {"out_grid": camera, "outside": "uniform"}, true


def talbot():
    on = grid(128, 100e-6 / 16)
    grating = (0 * on["y"] + (np.arange(128) % 16 < 8) * xr.ones_like(on["x"])).transpose("y", "x")
    return grating, [Space(100e-6**2 / WAVELENGTH)], {"outside": "periodic"}, np.roll(grating.values, 8, axis=1)


def iris_in_a_converging_beam():
    camera, q = grid(96, 1e-6), 1 / (2j / (K * 4e-3**2) - 1 / 0.1) + 0.05
    true = hankel(lambda r: (q - 0.05) / q * np.exp(0.5j * K * r * r / q), 0, 1.5e-3, 0.05, radius(camera))
    return gaussian(4e-3), [Lens("100mm"), Space("50mm"), Iris("3mm"), Space("50mm")], {"out_grid": camera}, true


def pinhole_in_4f():
    camera, half = grid(128, 60e-6), [Space("100mm"), Lens("100mm"), Space("100mm")]
    focus = WAVELENGTH * 0.1 / (math.pi * 1e-3)

    def spot(r):
        # The factors undo the chirps of the Fresnel integral, which a Fourier lens does not have.
        return -1j * 1e-3 / focus * np.exp(-((r / focus) ** 2) - 0.5j * K * r * r / 0.1)

    true = hankel(spot, 0, 20e-6, 0.1, radius(camera)) * np.exp(-0.5j * K * radius(camera).values ** 2 / 0.1)
    return gaussian(1e-3), [*half, Iris("40um"), *half], {"out_grid": camera}, true


def spiral_before_a_lens():
    camera = grid(128, 3e-6)
    true = hankel(lambda r: np.exp(-((r / 1e-3) ** 2) - 0.5j * K * r * r / 0.2), 0, 5e-3, 0.2, radius(camera), order=2)
    turn = np.exp(2j * np.arctan2(camera["y"], camera["x"]).transpose("y", "x").values)
    return gaussian(1e-3), [Spiral(2), Lens("200mm"), Space("200mm")], {"out_grid": camera}, true * turn


def two_irises():
    camera = grid(96, 15e-6)
    true = hankel(lambda r: hankel(np.ones_like, 0, 0.5e-3, 0.15, r), 0, 0.3e-3, 0.1, radius(camera))
    return plane_wave(), [Iris("1mm"), Space("150mm"), Iris("0.6mm"), Space("100mm")], {"out_grid": camera}, true


CASES = [
    hole_on_axis,
    airy,
    young,
    young_as_a_function,
    poisson_spot,
    talbot,
    iris_in_a_converging_beam,
    pinhole_in_4f,
    spiral_before_a_lens,
    two_irises,
]
