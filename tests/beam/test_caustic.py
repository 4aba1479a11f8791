import math

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xgyrator as xg

GRID = xg.grid((140, 150), "8um")
#: In millimetres, for a waist of 50 µm at 633 nm with M² = 1.
RAYLEIGH = math.pi * 0.05**2 / 633e-6
PLANES = np.array([-3, -2.5, -2.1, -0.8, -0.4, 0, 0.4, 0.8, 2.1, 2.5, 3])


def scan(m2=(1, 1), azimuth=0.0, apart=0.0, planes=PLANES):
    """A Gaussian-Schell beam with waists of 50 µm, the first at 100 mm."""
    z = xr.DataArray(100 + planes * RAYLEIGH / m2[0], dims="z", attrs={"units": "mm"})
    x, y = GRID["x"], GRID["y"]
    axes = (x * math.cos(azimuth) + y * math.sin(azimuth), y * math.cos(azimuth) - x * math.sin(azimuth))
    widths = [50 * np.hypot(1, (z - 100 - shift) * one / RAYLEIGH) for one, shift in zip(m2, (0, apart), strict=True)]
    return (
        np.exp(-2 * sum((u / w) ** 2 for u, w in zip(axes, widths, strict=True)))
        .assign_coords(z=z)
        .drop_attrs(deep=False)
    )


def noisy(frames, seed=0):
    return frames.copy(data=np.random.default_rng(seed).poisson(1e6 * frames / frames.sum(["x", "y"])))


@settings(max_examples=15)
@given(st.floats(1, 4), st.floats(-0.7, 0.7))
def test_an_astigmatic_beam_at_any_angle(m2, azimuth):
    apart = 0.15 * RAYLEIGH / m2
    fit = xg.beam.caustic(scan((m2, 1.05 * m2), azimuth, apart), "633nm")
    exact = {"m2_x": m2, "m2_y": 1.05 * m2, "waist_x": 50, "waist_y": 50, "waist_z_x": 100, "waist_z_y": 100 + apart}
    exact |= {"rayleigh_x": RAYLEIGH / m2, "divergence_x": m2 * 0.633 / math.pi / 50, "azimuth": azimuth}
    assert {name: float(fit[name]) for name in exact} == pytest.approx(exact, rel=1e-6, abs=1e-9)
    assert (fit.waist_x.units, fit.rayleigh_y_error.units, fit.used.all()) == ("um", "mm", True)


def test_standard_errors_are_those_of_repeated_scans(no_compute):
    scans = xr.concat([noisy(scan((2, 2)), seed) for seed in range(40)], "run").T
    with no_compute():
        fit = scans.chunk(run=10, z=4).xg.caustic("633nm")
    fit = fit.compute()
    assert abs(fit.m2_x / 2 - 1).max() < 0.005
    for name in ("m2_x", "waist_y", "waist_z_x"):
        assert float(fit[f"{name}_error"].mean()) == pytest.approx(float(fit[name].std()), rel=0.35)


@pytest.mark.parametrize("index", [0, 5, 8])
@pytest.mark.parametrize("is_blank", [False, True])
def test_a_spoiled_frame_is_left_out(index, is_blank):
    frames = noisy(scan((1.5, 1.5))).astype(float)
    frames[{"z": index}] = np.nan if is_blank else frames.isel(z=index) + 0.2 * frames.isel(z=index).roll(x=15)
    fit = xg.beam.caustic(frames, "633nm")
    assert list(np.flatnonzero(~fit.used)) == [index]
    assert float(fit.m2_x) == pytest.approx(1.5, rel=0.005)


@pytest.mark.parametrize(
    ("frames", "wavelength", "words"),
    [
        (scan(planes=np.linspace(-1, 1, 10)), "633nm", "Too few planes lie in the far field"),
        (scan(planes=np.linspace(1.5, 3, 10)), "633nm", "Too few planes lie near the waist"),
        (scan(), "1064nm", "below 1"),
        (scan().assign_coords(z=("z", np.roll(PLANES, 5), {"units": "mm"})), "633nm", "No beam has these diameters"),
    ],
)
def test_warnings(frames, wavelength, words):
    with pytest.warns(xg.GyratorWarning, match=words):
        xg.beam.caustic(frames, wavelength)


@pytest.mark.parametrize(
    ("frames", "words"),
    [
        (scan().drop_vars("z"), "coordinate z"),
        (scan().assign_coords(z=PLANES), "z needs a unit"),
        (scan().isel(z=[0, 1]), "at least three planes"),
        (scan().drop_vars(["x", "y"]), "must be lengths"),
        (scan() * 1j, "complex"),
    ],
)
def test_bad_input(frames, words):
    with pytest.raises(xg.GyratorError, match=words):
        xg.beam.caustic(frames, "633nm")


def test_the_picture_shows_the_diameters_and_their_curve():
    fit = xg.beam.caustic(scan(), "633nm")
    points, _, curve = fit.xg.plot().axes[0].lines[:3]
    np.testing.assert_allclose(points.get_ydata(), 100 * np.hypot(1, PLANES))
    np.testing.assert_allclose(curve.get_ydata(), 100 * np.hypot(1, (curve.get_xdata() - 100) / RAYLEIGH))
