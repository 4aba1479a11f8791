import numpy as np
import pytest
import xarray as xr
from exact import PI, hermite, laguerre, natural, nrmse, rotated_hermite
from hypothesis import given
from hypothesis import strategies as st

import xgyrator as xg
from xgyrator.modes import decompose, hermite_gauss, laguerre_gauss, rotated_hermite_gauss

GRID = xg.grid((128, 128))
MICRONS = xg.grid((150, 171), (4.0, 3.5), "um")


@given(k=st.integers(0, 12), l=st.integers(0, 12), sign=st.sampled_from([1, -1]))
def test_the_modes_equal_their_formulas(k, l, sign):
    y, x = natural(110)[::-1], natural(121) + 0.3
    grid = {"y": y, "x": x}
    assert nrmse(hermite_gauss(k, l, grid), np.outer(hermite(l, y), hermite(k, x))) < 1e-12
    assert nrmse(rotated_hermite_gauss(k, l, grid), rotated_hermite(k, l, y, x)) < 1e-12
    assert nrmse(laguerre_gauss(k, sign * l, grid), laguerre(k, sign * l, y, x)) < 1e-11


@pytest.mark.parametrize(("grid", "waist"), [(GRID, None), (MICRONS, "0.04mm"), (MICRONS, 45)])
@pytest.mark.parametrize(("alpha", "l"), [(PI / 4, 3), (3 * PI / 4, -3)])
def test_mode_conversion(grid, waist, alpha, l):
    result = xg.gyrator(hermite_gauss(2, 5, grid, waist=waist), alpha)
    assert nrmse(result, -1j * laguerre_gauss(2, l, grid, waist=waist)) < 1e-10


def test_the_waist_is_where_the_amplitude_falls_to_one_over_e():
    beam = hermite_gauss(0, 0, MICRONS, waist="40um")
    assert float(beam.sel(x=0, y=40) / beam.sel(x=0, y=0)) == pytest.approx(np.exp(-1))
    assert float((beam**2).sum()) * 4 * 3.5 == pytest.approx(1)
    assert nrmse(laguerre_gauss(0, 0, beam), beam) < 1e-15


def test_order_200_is_stable():
    grid, cell = xg.grid((384, 384)), 2 * PI / 384
    for mode in (hermite_gauss(200, 200, grid), laguerre_gauss(100, 0, grid), laguerre_gauss(0, -200, grid)):
        assert float((abs(mode) ** 2).sum()) * cell == pytest.approx(1, abs=1e-10)
    converted = xg.gyrator(hermite_gauss(80, 120, grid), PI / 4, antialias=True)
    assert nrmse(converted, laguerre_gauss(80, 40, grid)) < 1e-9


@pytest.mark.parametrize(("waist", "cause"), [("200um", "window must reach"), ("5um", "spacing must be")])
def test_a_grid_that_cannot_hold_the_mode_warns(waist, cause):
    with pytest.warns(xg.AliasingWarning, match=cause):
        hermite_gauss(2, 5, MICRONS, waist=waist)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hermite_gauss(-1, 0, GRID), "whole number"),
        (lambda: laguerre_gauss(0, 1.5, GRID), "whole number"),
        (lambda: hermite_gauss(0, 0, MICRONS), "waist"),
        (lambda: hermite_gauss(0, 0, GRID, waist="3um"), "does not fit"),
        (lambda: hermite_gauss(0, 0, (8, 8)), "xg.grid"),
        (lambda: decompose(np.eye(8), "ince", order=1), "hg, lg"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(xg.GyratorError, match=message):
        call()


@pytest.mark.parametrize(
    ("basis", "make", "parts"),
    [
        ("hg", hermite_gauss, {(2, 5): 0.6j, (0, 0): -0.8, (7, 1): 0.1}),
        ("lg", laguerre_gauss, {(2, 3): 0.6j, (0, -1): -0.8, (1, 0): 0.1, (1, -4): 2 + 1j}),
    ],
)
def test_decompose_returns_the_weights_lazily(basis, make, parts, no_compute):
    field = sum(weight * make(*orders, MICRONS, waist=40) for orders, weight in parts.items())
    stack = (field * xr.DataArray([1, 2, 3], {"t": [0, 5, 9]})).isel(y=slice(None, None, -1)).chunk(t=2, x=50)
    with no_compute():
        found = decompose(stack, basis, order=8, waist="40um")
    assert found.dims[0] == "t"
    found = found.sel(t=5).compute()
    expected = xr.zeros_like(found)
    for orders, weight in parts.items():
        expected.loc[orders] = 2 * weight
    assert abs(found - expected).max() < 1e-10
