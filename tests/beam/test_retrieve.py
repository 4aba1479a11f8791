import math

import numpy as np
import pytest
import xarray as xr

import xgyrator as xg
from xgyrator.optics import Cylinder, Space, System

GRID = xg.grid((64, 64))
BENCH = xg.grid((96, 96), "8um")
ANGLES = np.arange(6) * math.pi / 6


def mixture(grid=GRID, **size):
    modes = [xg.modes.hermite_gauss(k, l, grid, **size) for k, l in ((0, 0), (2, 1), (0, 3))]
    return modes[0] + 0.8j * modes[1] + (0.3 - 0.5j) * modes[2]


def speckle():
    weights = np.random.default_rng(1).normal(size=(6, 6, 2)) @ [1, 1j]
    return sum(weights[k, l] * xg.modes.hermite_gauss(k, l, GRID) for k in range(6) for l in range(6))


def aberrated():
    x, y = GRID["x"], GRID["y"]
    return np.exp(-((x - 0.5) ** 2 + y**2) / 2.4 + 0.04j * (y**3 + x * y**2) + 0.3j * x * y + 0.4j * y).T


FIELDS = {
    "mixture": mixture,
    "left vortex": lambda: xg.modes.laguerre_gauss(1, -2, GRID),
    "right vortex": lambda: xg.modes.laguerre_gauss(0, 3, GRID),
    "speckle": speckle,
    "aberrated": aberrated,
}


def frames_of(field):
    return abs(xg.gyrator(field, ANGLES, method="direct", tolerance=None)) ** 2


def error(found, true):
    a, b = (one.transpose("y", "x").values / np.linalg.norm(one) for one in xr.align(found, true))
    return np.linalg.norm(a * np.exp(1j * np.angle(np.vdot(a, b))) - b)


@pytest.mark.parametrize("name", FIELDS)
def test_six_angles_give_the_field(name):
    true = FIELDS[name]()
    frames = frames_of(true)
    fit = xg.beam.retrieve(frames)
    assert error(fit.field, true) < 1e-5
    assert float(xg.beam.measure(fit.field).power) == pytest.approx(1)
    assert abs(fit.model - frames).max() < 1e-4 * frames.max()
    assert fit.residual.dims == ("alpha",)


@pytest.mark.parametrize("name", FIELDS)
def test_photon_noise_and_unknown_exposures(name):
    true, rng = FIELDS[name](), np.random.default_rng(0)
    frames = frames_of(true)
    counts = rng.poisson(1e6 * frames / frames.sum(["x", "y"])) * rng.uniform(0.3, 3, (6, 1, 1))
    assert error(xg.beam.retrieve(frames.copy(data=counts)).field, true) < 0.03


def test_clipped_pixels_are_filled_in():
    frames = frames_of(mixture())
    fit = xg.beam.retrieve(frames.where(frames < 0.6 * frames.max(["x", "y"]))[:, ::-1])
    assert error(fit.field, mixture()) < 1e-4
    assert abs(fit.model - frames).max() < 1e-3 * frames.max()


def test_planes_through_a_focus_give_the_field_at_the_first():
    z = xr.DataArray([-15.0, -7, 0, 5, 12, 20], dims="z", attrs={"units": "mm"})
    fields = xr.concat([xg.propagate(mixture(BENCH, waist="50um"), f"{one}mm", "633nm") for one in z.values], z)
    fit = (abs(fields) ** 2).assign_coords(z=z).xg.retrieve(wavelength="633nm")
    assert error(fit.field, fields[0]) < 1e-5


def test_a_cylinder_tells_a_vortex_from_its_mirror_image_and_free_space_does_not():
    vortex = xg.modes.laguerre_gauss(0, -1, BENCH, waist="60um")
    systems = [System([Space(f"{z}mm")]) for z in (-20, 0, 10, 25)]
    systems.append(System([Cylinder("30mm", "30deg"), Space("15mm")]))
    frames = abs(xg.propagate(vortex, systems, "633nm")) ** 2
    assert error(xg.beam.retrieve(frames, systems=systems, wavelength="633nm").field, vortex) < 1e-5
    with pytest.warns(xg.GyratorWarning, match="equally well.*cylindrical lens"):
        xg.beam.retrieve(frames[:4], systems=systems[:4], wavelength="633nm")


def test_it_warns_of_one_plane_and_of_frames_that_no_field_fits():
    frames = frames_of(mixture())
    with pytest.warns(xg.GyratorWarning, match="equally well.*other angles"):
        xg.beam.retrieve(frames[0])
    with pytest.warns(xg.GyratorWarning, match="fit is poor"):
        xg.beam.retrieve(frames.copy(data=frames.values[[0, 3, 1, 5, 2, 4]]))


def test_a_stack_is_lazy_and_the_seed_decides():
    trues = [mixture(), FIELDS["left vortex"]()]
    stack = xr.concat([frames_of(true) for true in trues], "t")
    lazy = xg.beam.retrieve(stack.chunk(t=1), seed=3)
    assert lazy.field.chunks
    fields = lazy.field.compute()
    assert max(error(found, true) for found, true in zip(fields, trues, strict=True)) < 1e-5
    np.testing.assert_array_equal(fields[0], xg.beam.retrieve(stack[0], seed=3).field)


def along_z(frames, **attrs):
    return frames.rename(alpha="z").assign_coords(z=("z", np.arange(6.0), attrs))


@pytest.mark.parametrize(
    ("spoil", "options", "words"),
    [
        (lambda frames: frames * 1j, {}, "complex"),
        (lambda frames: -frames, {}, "mostly negative"),
        (lambda frames: frames.where(frames.alpha > 0, 0), {}, "index 0 is empty"),
        (lambda frames: frames.drop_vars("alpha"), {}, "tells their planes apart"),
        (along_z, {"wavelength": "633nm"}, "z needs a unit"),
        (lambda frames: along_z(frames, units="mm"), {}, "wavelength"),
        (lambda frames: frames, {"systems": ["10mm"] * 5, "wavelength": "633nm"}, "5 systems"),
    ],
)
def test_bad_input(spoil, options, words):
    with pytest.raises(xg.GyratorError, match=words):
        xg.beam.retrieve(spoil(frames_of(mixture())), **options)


def test_distances_in_the_wrong_unit_are_refused_with_the_cause():
    grid, z = xg.grid((48, 48), "20um"), np.array([0.0, 15, 30, 45])
    widths = xr.DataArray(60 * np.hypot(1, z / 17.87), {"z": ("z", z, {"units": "um"})})
    frames = np.exp(-2 * (1.7 * grid["y"] ** 2 + grid["x"] ** 2) / widths**2)
    with pytest.raises(xg.GyratorError, match="unit of the distances"):
        xg.beam.retrieve(frames, wavelength="633nm")
