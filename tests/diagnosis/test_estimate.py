"""The figure in a warning against closed forms, and its remedy."""

import re

import numpy as np
import pytest
import skimage.data
import xarray as xr
from exact import BEAM, Gaussian, hermite, labelled, natural, noise, nrmse
from hypothesis import given, settings
from hypothesis import strategies as st
from skimage import data
from told import told

import xgyrator as xg

X = natural(96, 1.5)
#: A tilted beam far off the axis, which leaves the window of X.
ASTRAY = Gaussian(b=(10.5 + 2j, -3 + 7j))
OPTIONS = [{"method": name} for name in ("auto", "ccc", "dft", "lcc", "direct", "dhgf")]
OPTIONS += [{"method": name, "route": route} for name in ("ccc", "dft", "lcc") for route in ("plain", "turned")]


@settings(max_examples=200)
@given(
    options=st.sampled_from(OPTIONS),
    alpha=st.floats(0.05, 3.09).filter(lambda alpha: abs(alpha - np.pi / 2) > 0.02),
    sign=st.sampled_from([1, -1]),
    q=st.sampled_from([0.6, 1.5]),
    ny=st.sampled_from([96, 101, 130]),
    place=st.tuples(*[st.floats(-5, 5)] * 4),
)
def test_a_wrong_call_warns_with_its_error_and_a_right_one_does_not(options, alpha, sign, q, ny, place):
    beam = Gaussian(((1.1, 0.1j), (0.1j, 0.9)), (complex(*place[:2]), complex(*place[2:])))
    field = beam.field(natural(ny, q), natural(96, q))
    result, warning = told(xg.gyrator, field, sign * alpha, **options)
    error = beam.error(result, sign * alpha)
    if warning:
        # Beside a route's singular angle, wrapped light can come back in phase. Then only the verdict is right.
        assert error / 2 < warning.error < 2 * error or ("route" in options and error > 0.1 and warning.error > 1)
        mended, again = told(xg.gyrator, field, sign * alpha, **options | warning.options)
        assert (again, beam.error(mended, sign * alpha) < 0.02) == (None, True)
    else:
        assert error < 0.04


def test_the_cheapest_remedy_is_named():
    mode = xg.modes.rotated_hermite_gauss(1, 3, xg.grid((128, 128)))
    assert told(xg.gyrator, mode, 3.05, method="ccc", route="plain")[1].options == {"route": "auto"}
    high = xg.modes.rotated_hermite_gauss(25, 40, xg.grid((128, 128)))
    assert told(xg.gyrator, high, 1.4, method="ccc", tolerance=0.02)[1].options == {"method": "auto"}
    assert 'Pass out_grid="whole".' in str(told(xg.gyrator, ASTRAY.field(X, X), 0.6)[1])


def test_the_tolerance_decides_the_warning_and_never_the_values():
    photo = data.camera()[::4, ::4]
    results, said = zip(*(told(xg.gyrator, photo, 0.8, tolerance=t) for t in ("auto", 0.02, None)), strict=True)
    assert list(map(bool, said)) == [False, True, False]
    assert said[1].error == pytest.approx(nrmse(results[0], xg.gyrator(photo, 0.8, antialias=True)), rel=0.2)
    assert all(result.identical(results[0]) for result in results)
    assert "complex128" in str(told(xg.gyrator, BEAM.field(X, X), 0.3, dtype="complex64", tolerance=1e-9)[1])


@pytest.mark.parametrize("tolerance", [0, -1, "off", True, np.nan, [0.1]])
def test_a_bad_tolerance_is_refused(tolerance):
    with pytest.raises(xg.GyratorError, match="tolerance"):
        xg.gyrator(np.eye(8), 0.3, tolerance=tolerance)


@pytest.mark.parametrize("gain", [1e-30, 1e25])
@pytest.mark.parametrize("method", ["auto", "dhgf"])
def test_one_frame_among_dark_and_good_ones_is_found_whatever_its_brightness(method, gain):
    bad = ASTRAY.field(X, X)
    frames = [0 * bad, BEAM.field(X, X)] * 20
    frames[27] = gain * bad / abs(bad).max()
    stack = xr.concat(frames, "t").astype("complex64").transpose("x", "t", "y")
    assert "t=27 at alpha = 0.6 rad" in str(told(xg.gyrator, stack, [0.0, 0.6], method=method)[1])
    assert xg.check_sampling(stack, [0.0, 0.6], method=method).error > 0.03


def test_a_hot_pixel_on_a_large_frame_is_seen():
    x = natural(600, 0.8)
    field = BEAM.field(x, x)
    field[13, 571] = 0.2 * np.linalg.norm(field)
    result, warning = told(xg.gyrator, field, 0.7)
    assert warning.error == pytest.approx(nrmse(result, xg.gyrator(field, 0.7, antialias=True)), rel=0.5)


def test_samples_that_a_nan_policy_drops_do_not_count():
    stack = xr.concat([BEAM.field(X, X), ASTRAY.field(X, X).where(lambda f: f.x != 0)], "t")
    assert not told(xg.gyrator, stack, 0.6, nan_policy="propagate")[1]
    assert "t=1" in str(told(xg.gyrator, stack, 0.6, nan_policy="zero")[1])


@pytest.mark.parametrize("dims", [None, "x"])
def test_frft_tells_its_error_and_resampling_mends_it(dims):
    def beam(x, alpha):
        """A coherent state, which the transform turns in its plane."""
        z = (8 + 8j) * np.exp(-1j * alpha)
        return np.exp(-((x - z.real) ** 2) / 2 + 1j * z.imag * (x - z.real / 2))

    x = natural(96, 1.01)
    field = labelled(np.outer(hermite(0, x), beam(x, 0)), x, x)
    result, warning = told(xg.frft, field, 0.8, dims=dims)
    assert warning.error == pytest.approx(nrmse(result, np.outer(hermite(0, x), beam(x, 0.8))), rel=0.1)
    larger = xg.frft(
        xg.resample(field, *map(int, re.search(r"upsample=(\d+), pad=(\d+)", str(warning)).groups())), 0.8, dims=dims
    )
    assert nrmse(larger, np.outer(hermite(0, larger.y.values), beam(larger.x.values, 0.8))) < 1e-4


def test_an_inverse_tells_the_light_that_its_transform_missed():
    two = BEAM.field(X, X) + Gaussian(b=(8, 0)).field(X, X) * np.exp(-28)
    zoomed = xg.gyrator(two, 0.1, out_grid={"x": np.linspace(-4, 4, 60)})
    back, warning = told(xg.igyrator, zoomed)
    assert warning.error == pytest.approx(nrmse(back, two), rel=0.2)
    # A lazy or stored result does not know what it missed, and its edges are dark.
    assert "not known what it missed" in str(told(xg.igyrator, zoomed.drop_encoding())[1])
    cut = xg.gyrator(BEAM.field(X, X), 0.6, out_grid={"x": np.linspace(0, 3, 60)})
    assert "lacks a part" in str(told(xg.igyrator, cut.drop_encoding())[1])
    assert not told(xg.igyrator, xg.gyrator(noise((32, 32)), 0.8, tolerance=None))[1]


def test_an_inexact_inverse_of_a_picture_has_the_tolerance_of_any_field():
    picture = skimage.data.camera()[::4, ::4]
    back, warning = told(xg.igyrator, xg.gyrator(picture, 0.7, antialias=True))
    assert 0.04 < nrmse(back, picture) < 0.3
    assert warning.error == pytest.approx(nrmse(back, picture), rel=0.5)
    assert not told(xg.igyrator, xg.gyrator(picture, 0.7, out_grid="whole"))[1]


@pytest.mark.parametrize("alpha", [1e-9, 0.002, 0.1, 0.7, np.pi / 2, 3.1, -2.0])
@pytest.mark.parametrize("flaw", ["jitter", "gap", "stretched"])
def test_direct_is_right_on_uneven_input(flaw, alpha):
    even = natural(128)
    x = {
        "jitter": even + np.random.default_rng(0).uniform(-0.3, 0.3, 128) * (even[1] - even[0]),
        "gap": np.delete(even, 66),
        "stretched": 3 * np.sinh(even / 7),
    }[flaw]
    field = BEAM.field(x[::-1], x)
    result = xg.gyrator(field, alpha, method="direct")
    assert BEAM.error(result, alpha) < 1e-4
    assert nrmse(xg.igyrator(result), field) < 1e-4


def test_direct_says_when_uneven_samples_do_not_tell_the_field():
    x = np.delete(natural(64), [32, 33])
    assert "No option can correct" in str(told(xg.gyrator, labelled(noise((62, 62)), x, x), 0.3, method="direct")[1])
    result, warning = told(xg.gyrator, BEAM.field(x, x), 0.7, method="direct", route="turned")
    assert warning.error == pytest.approx(BEAM.error(result, 0.7), rel=0.3)


@pytest.mark.parametrize("share", [1e-3, 1.8e-3])
def test_below_the_tolerance_a_basis_gives_the_bound_of_a_unitary_method(share):
    """A faint spot lies beyond the safe part of one plane, so the result is off by twice its norm at most."""
    x = natural(128)
    spot = np.outer(hermite(0, x), hermite(0, x - 11.5))
    field = labelled(np.outer(hermite(0, x), hermite(0, x)) + share * spot, x, x)
    assert float(xg.gyrator(field, 0.7, method="dhgf", keep="error", tolerance=4e-3).error) == pytest.approx(
        2 * share, rel=0.03
    )


def test_an_inverse_states_no_figure_where_it_does_not_know_what_was_lost():
    photo = xr.DataArray(data.camera()[::8, ::8].astype(float), dims=("y", "x"))
    back, warning = told(xg.igyrator, xg.gyrator(photo, 0.1, antialias=True), keep="error")
    assert float(back.error) == warning.error == pytest.approx(nrmse(back, photo), rel=0.5)
    back, warning = told(xg.igyrator, xg.gyrator(photo.chunk(), 0.1, antialias=True), keep="error")
    assert np.isnan([float(back.error), warning.error]).all()
    assert "%" not in str(warning)


def test_each_frame_of_an_inverse_has_its_own_loss_however_they_were_picked():
    fields = xr.concat([BEAM.field(X, X), ASTRAY.field(X, X), Gaussian(b=(9, 6j)).field(X, X)], "t")
    result = xg.gyrator(fields, 0.6, antialias=True).isel(t=[2, 0, 1]).transpose("x", "t", "y")
    back, warning = told(xg.igyrator, result, keep="error")
    true = [nrmse(back.isel(t=i).T, fields[k]) for i, k in enumerate([2, 0, 1])]
    assert back.error.values == pytest.approx(true, rel=0.3, abs=1e-6)
    assert warning.frame == {"t": 2}
    stranger = xr.concat([result, 2 * result.isel(t=[2])], "t")
    errors = told(xg.igyrator, stranger, alpha=0.6, keep="error")[0].error
    assert errors.isnull().values.tolist() == [False, False, False, True]
