"""Every method against closed forms, phase included, at the coordinates that it returns."""

import numpy as np
import pytest
from exact import ANGLES, BEAM, PI, Gaussian, labelled, natural, noise, nrmse, rotated_hermite
from hypothesis import given
from hypothesis import strategies as st

import xgyrator as xg

GRIDS = {
    "even": (natural(128), natural(128)),
    "odd": (natural(101), natural(101)),
    "non-square": (natural(112), natural(141)),
    "unequal steps": (natural(128) * 1.2, natural(128) / 1.2),
    "off-centre": (natural(128) + 1.37, natural(128) - 2.11),
    "half-pixel": (natural(128) + natural(128)[65] / 2, natural(127)),
    "descending": (natural(128)[::-1], natural(128)),
    "both descending": (natural(120)[::-1] + 0.4, natural(131)[::-1]),
    "fine": (natural(160, 0.4), natural(160, 0.4)),
    "coarse": (natural(200, 2.5), natural(200, 2.5)),
}


@pytest.mark.parametrize(("dtype", "limit"), [("complex128", 1e-9), ("complex64", 3e-6)])
@pytest.mark.parametrize("method", ["auto", "ccc", "dft"])
@pytest.mark.parametrize("grid", GRIDS)
def test_general_gaussian_at_every_angle(grid, method, dtype, limit):
    field = BEAM.field(*GRIDS[grid]).astype(dtype)
    for alpha in ANGLES:
        result = xg.gyrator(field, alpha, method=method)
        assert result.dtype == dtype
        assert BEAM.error(result, alpha) < limit, alpha


@pytest.mark.parametrize("method", ["auto", "ccc", "dft"])
def test_transposed_field_in_physical_units_round_an_offset_axis(method):
    y, x = natural(120), natural(135)
    field = labelled(BEAM(y, x), 40 * y - 300, 40 * x + 1000, units="um").T
    for alpha in ANGLES:
        result = xg.gyrator(field, alpha, method=method, scale="0.04mm", center=(1000, -300))
        assert result.dims == ("x", "y")
        assert BEAM.error(result, alpha, scale=40, center=(1000, -300)) < 1e-9


@pytest.mark.parametrize(
    "options", [{"method": m} for m in ("auto", "ccc", "dft", "lcc", "dhgf", "direct")] + [{"antialias": True}], ids=str
)
def test_every_method_on_a_non_square_grid(options):
    field = BEAM.field(natural(190)[::-1], natural(225))
    for alpha in ANGLES:
        assert BEAM.error(xg.gyrator(field, alpha, **options), alpha) < 1e-8, alpha


@pytest.mark.parametrize(("options", "limit"), [({}, 1e-4), ({"method": "dhgf"}, 1e-7), ({"antialias": True}, 1e-7)])
def test_high_order_eigenfunction(options, limit):
    x = natural(128)
    mode = rotated_hermite(25, 40, x, x)
    angles = np.concatenate([ANGLES, np.linspace(0, PI, 37)])
    for alpha, result in zip(angles, xg.gyrator(mode, angles, **options), strict=True):
        assert nrmse(result, mode * np.exp(15j * alpha)) < limit, alpha


@pytest.mark.filterwarnings("ignore::xgyrator.AliasingWarning")
def test_the_papers_ccc_aliases_that_eigenfunction():
    mode = rotated_hermite(25, 40, natural(128), natural(128))
    errors = [nrmse(xg.gyrator(mode, a, method="ccc"), mode * np.exp(15j * a)) for a in np.linspace(0, PI, 37)]
    assert 0.15 < max(errors) < 0.25


def test_a_window_three_times_as_wide_has_no_ghosts():
    x = natural(128)
    wide = (np.arange(384) - 192) * (x[1] - x[0])
    mode, expected = rotated_hermite(25, 40, x, x), rotated_hermite(25, 40, wide, wide)
    for alpha in ANGLES:
        assert nrmse(xg.gyrator(mode, alpha, out_grid={"x": wide, "y": wide}), expected * np.exp(15j * alpha)) < 1e-7


@pytest.mark.parametrize("alpha", [0, 0.3, 1.0, PI / 2, 2.6, PI])
def test_out_grid_may_be_anywhere_with_any_spacing_and_direction(alpha):
    beam = Gaussian(b=(3.0 + 1j, -2 + 2j))
    field = beam.field(natural(128), natural(150))
    for out in (
        {"x": np.linspace(0.5, 4, 33), "y": np.linspace(3, -3, 10)},
        {"x": [-1.0, 0.3, 0.4, 2.5, 40.0], "y": np.linspace(-3, 3, 9)},
        {"y": [0.7]},
    ):
        result = xg.gyrator(field, alpha, out_grid=out)
        np.testing.assert_array_equal(result.y, out["y"])
        peak = abs(field).max()
        assert abs(result - beam(result.y, result.x, alpha)).max() < 1e-11 * peak


def test_antialias_loses_what_leaves_the_window_rather_than_wrapping_it():
    beam = Gaussian(((1, 0), (0, 1)), (8.0, 8j))
    field = beam.field(natural(128), natural(128))
    assert beam.error(xg.gyrator(field, PI / 4, antialias=True), PI / 4) < 1e-7
    assert beam.error(xg.gyrator(field, PI / 4), PI / 4) > 1e-3


@pytest.mark.parametrize("n", [32, 33])
def test_a_quarter_turn_on_the_natural_grid_is_the_transposed_fft(n):
    g = noise((n, n))
    expected = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(g), norm="ortho")).T
    assert nrmse(xg.gyrator(g, PI / 2), expected) < 1e-13


@given(
    alpha=st.floats(-10, 10),
    shape=st.tuples(st.integers(110, 140), st.integers(110, 140)),
    shift=st.tuples(st.floats(-1, 1), st.floats(-1, 1)),
    squeeze=st.floats(0.9, 1.1),
    options=st.sampled_from([{}, {"method": "ccc"}, {"method": "dft"}, {"antialias": True}]),
)
def test_any_grid_that_samples_the_beam_gives_its_transform(alpha, shape, shift, squeeze, options):
    field = BEAM.field(natural(shape[0]) * squeeze + shift[0], natural(shape[1]) / squeeze + shift[1])
    assert BEAM.error(xg.gyrator(field, alpha, **options), alpha) < 1e-9
