import math

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xgyrator as xg

GRID = xg.grid((160, 144), "4um")


@given(st.integers(0, 6), st.integers(0, 6))
def test_hermite_gauss_modes(k, l):
    figures = xg.beam.measure(xg.modes.hermite_gauss(k, l, GRID, waist="50um"))
    exact = {"power": 1, "m2_x": 2 * k + 1, "m2_y": 2 * l + 1, "oam": 0, "scale": 50 / math.sqrt(2), "azimuth": 0}
    exact |= {"diameter_x": 100 * math.sqrt(2 * k + 1), "diameter_y": 100 * math.sqrt(2 * l + 1)}
    assert {name: float(figures[name]) for name in exact} == pytest.approx(exact, abs=1e-6)


@given(st.integers(0, 2), st.integers(-4, 4), st.booleans())
def test_laguerre_gauss_modes_carry_their_charge_whichever_way_the_axes_run(p, l, is_flipped):
    mode = xg.modes.laguerre_gauss(p, l, GRID, waist="50um")
    figures = xg.beam.measure(mode[::-1].T if is_flipped else mode)
    assert [float(figures.oam), float(figures.m2_x)] == pytest.approx([l, 2 * p + abs(l) + 1], abs=1e-6)


def test_a_turned_shifted_tilted_beam_before_its_waists():
    x, y = GRID["x"] - 20, GRID["y"] + 12
    u, v = x * math.cos(0.4) + y * math.sin(0.4), y * math.cos(0.4) - x * math.sin(0.4)
    k = math.tau / 0.5
    q = [-z - 1j * k * waist**2 / 2 for z, waist in ((3000, 30), (-5000, 40))]
    beam = np.exp(0.5j * k * (u**2 / q[0] + v**2 / q[1]) + 0.1j * x)
    figures = xg.beam.measure(beam, wavelength="500nm")
    exact = {"center_x": 20, "center_y": -12, "azimuth": 0.4, "m2_x": 1, "m2_y": 1, "oam": 0}
    exact |= {"waist_x": 30, "waist_y": 40, "waist_z_x": 3000, "waist_z_y": -5000}
    assert {name: float(figures[name]) for name in exact} == pytest.approx(exact, abs=1e-6)
    assert figures.waist_z_x.units == "um"
    plain = xg.beam.measure(abs(beam) ** 2, intensity=True)
    assert set(plain) == {"power", "center_x", "center_y", "diameter_x", "diameter_y", "azimuth"}
    xr.testing.assert_allclose(plain, figures[list(plain)])


def test_its_scale_and_centre_are_those_for_the_gyrator():
    x, y = GRID["x"] - 24, GRID["y"] + 8
    gaussian = np.exp(-(y**2 + x**2) / 50**2)
    mode = gaussian * y
    with pytest.raises(xg.GyratorError, match="xg.beam.measure"):
        xg.gyrator(mode, math.pi / 4)
    figures = mode.xg.measure()
    vortex = xg.gyrator(mode, math.pi / 4, scale=figures.scale, center=(figures.center_x, figures.center_y))
    assert abs(vortex - gaussian * (y - 1j * x) / math.sqrt(2)).max() < 1e-8


def test_stacks_stay_lazy_and_a_dark_frame_gives_nan():
    stack = xr.concat([xg.modes.laguerre_gauss(0, l, GRID, waist="50um") * bool(l) for l in (2, 0, -1)], "t")
    figures = xg.beam.measure(stack.chunk(t=1))
    assert figures.oam.chunks
    assert figures.moments.shape == (3, 4, 4)
    np.testing.assert_allclose(figures.oam, [2, np.nan, -1], atol=1e-9)


def test_bad_input():
    mode = xg.modes.hermite_gauss(0, 0, GRID, waist="50um")
    with pytest.raises(xg.GyratorError, match="complex"):
        xg.beam.measure(mode * 1j, intensity=True)
    with pytest.raises(xg.GyratorError, match="must be lengths"):
        xg.beam.measure(mode.values, wavelength="633nm")
    with pytest.warns(xg.GyratorWarning, match="cuts it off"):
        xg.beam.measure(mode[70:])
    with pytest.warns(xg.GyratorWarning, match="intensity=True"):
        xg.beam.measure((abs(mode) * 1e4).astype(np.uint16))


def test_intensities_add_along_an_incoherent_dim():
    modes = [xg.modes.hermite_gauss(k, 0, GRID, waist="50um") * share**0.5 for k, share in ((0, 0.7), (2, 0.3))]
    figures = xg.beam.measure(xr.concat(modes, "mode"), incoherent="mode")
    assert [float(figures[name]) for name in ("power", "m2_x", "m2_y")] == pytest.approx([1, 0.7 + 0.3 * 5, 1])
