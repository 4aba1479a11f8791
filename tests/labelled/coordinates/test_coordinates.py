import numpy as np
import pytest
import xarray as xr
from exact import BEAM, PI, Gaussian, labelled, natural, noise, nrmse

import xgyrator as xg

X = natural(96)
METHODS = ["auto", "ccc", "dft"]


@pytest.mark.parametrize("method", [*METHODS, "lcc", "dhgf", "direct"])
@pytest.mark.parametrize("alpha", [0.4, 1.3, 2.5])
@pytest.mark.filterwarnings("ignore::xgyrator.AliasingWarning")
def test_direction_and_order_of_the_dims_change_no_value(method, alpha):
    field = labelled(noise((20, 24)), natural(20), natural(24))
    expected = xg.gyrator(field, alpha, method=method)
    result = xg.gyrator(field.isel(y=slice(None, None, -1)).T, alpha, method=method, dims=("y", "x"))
    assert result.y[0] > result.y[-1]
    xr.testing.assert_allclose(result.sortby("y").T, expected, atol=1e-12)


def test_uneven_nanometres_written_in_metres_are_refused():
    x = np.array([0, 1, 2, 9]) * 1e-9
    with pytest.raises(xg.GyratorError, match=r'x is not evenly spaced.*1e-09 to 7e-09 m.*index 2.*method="direct"'):
        xg.gyrator(labelled(np.ones((4, 4)), np.arange(4) * 1e-9, x, units="m"), 1, scale="natural")


def test_even_nanometres_written_in_metres_work():
    field = labelled(BEAM(X, X), X * 5e-9, X * 5e-9, units="m")
    assert BEAM.error(xg.gyrator(field, 1, scale="5nm"), 1, scale=5e-9) < 1e-12


@pytest.mark.parametrize("method", [*METHODS, "dhgf"])
@pytest.mark.parametrize("widen", [False, True])
def test_float32_rounding_is_not_unevenness(method, widen):
    x = (1000 + 0.1 * np.arange(160)).astype("float32")
    x = x.astype(float) if widen else x
    true = 0.1 * (np.arange(160) - 80)
    result = xg.gyrator(labelled(BEAM(true, true), x, x), 0.5, method=method, center=(1008, 1008))
    assert BEAM.error(result, 0.5, center=(1008, 1008)) < 1e-4


@pytest.mark.parametrize("form", ["%.3f", "%.5g", "%.4e"])
def test_rounding_in_a_text_file_is_not_unevenness(form):
    x = np.array([float(form % value) for value in X])
    assert nrmse(xg.gyrator(labelled(BEAM(X, X), x, x), 0.5), BEAM(X, X, 0.5)) < 2e-4


def test_jitter_that_no_rounding_explains_is_refused():
    x = X + np.random.default_rng(0).normal(0, 1e-3, X.size)
    with pytest.raises(xg.GyratorError, match="not evenly spaced"):
        xg.gyrator(BEAM.field(X, x), 0.5)


@pytest.mark.parametrize("dtype", ["int64", "uint8"])
def test_integer_coordinates(dtype):
    x = np.arange(100, dtype=dtype)[::-1]
    true = (x.astype(float) - 49) / 4
    result = xg.gyrator(labelled(BEAM(true, true), x, x), 1, scale=4, center="middle", method="dft")
    assert BEAM.error(result, 1, scale=4, center=(49, 49)) < 1e-10
    assert xg.igyrator(result).x.dtype == dtype


def test_x_and_y_in_different_length_units():
    field = xr.DataArray(BEAM(X, X), [("y", X * 0.04, {"units": "mm"}), ("x", X * 40, {"units": "µm"})])
    for scale in ("40um", "natural"):
        assert nrmse(xg.gyrator(field, 1, scale=scale), BEAM(X, X, 1)) < 1e-12
    with pytest.raises(xg.GyratorError, match="ambiguous"):
        xg.gyrator(field, 1, scale=40)


@pytest.mark.filterwarnings("ignore::xgyrator.AliasingWarning")
def test_only_the_product_of_the_scales_matters():
    g = noise((32, 40))
    squeezed = labelled(g, natural(32) * 3, natural(40) / 3)
    assert nrmse(xg.gyrator(squeezed, 1), xg.gyrator(g, 1)) < 1e-12


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("n", [63, 64, 65])
def test_an_offset_beam_moves_to_cos_alpha(method, n):
    field = Gaussian(((1, 0), (0, 1)), (1, 0)).field(natural(n), natural(n))
    for alpha in (0.3, 1.2, 2.0, 3.0):
        power = abs(xg.gyrator(field, alpha, method=method)) ** 2
        centroid = [float((power * power[dim]).sum() / power.sum()) for dim in "xy"]
        assert centroid == pytest.approx([np.cos(alpha), 0], abs=1e-10)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("alpha", [0, 1e-6, PI / 4 - 1e-6, PI / 4 + 1e-6, PI / 2, PI - 1e-6])
def test_the_unit_gaussian_stays_real_and_positive(method, alpha):
    result = xg.gyrator(Gaussian(((1, 0), (0, 1)), (0, 0)).field(X, X), alpha, method=method)
    assert abs(result - np.exp(-(result.y**2 + result.x**2) / 2)).max() < 1e-12


def test_dims_without_coordinates_get_the_natural_grid():
    result = xg.gyrator(BEAM(natural(80), X)[None], 0.7)
    assert result.dims == ("frame", "y", "x")
    np.testing.assert_allclose(result.y, natural(80), atol=1e-14)
    assert BEAM.error(result[0], 0.7) < 1e-12


def test_dims_are_found_in_any_case_or_as_the_only_two_or_by_name():
    field, expected = BEAM.field(X + 0.5, X - 1), BEAM(X + 0.5, X - 1, 1)
    assert nrmse(xg.gyrator(field.rename(x="X", y="Y").expand_dims(t=1), 1)[0], expected) < 1e-11
    assert nrmse(xg.gyrator(field.rename(x="a", y="b"), 1), expected) < 1e-11
    moved = field.assign_coords(x=field.x + 100).rename(x="a", y="b").expand_dims(t=1)
    assert nrmse(xg.gyrator(moved, 1, dims=("a", "b"), center=(100, 0))[0], expected) < 1e-11


def test_positions_kept_beside_the_dims_are_used():
    field = xr.DataArray(BEAM(X / 1.1, X), {"y": ("row", X / 1.1), "x": ("column", X)}, ("row", "column"))
    assert nrmse(xg.gyrator(field, 1), BEAM(X / 1.1, X, 1)) < 1e-11


def test_spacing_is_never_read_from_attrs():
    field = BEAM.field(X, X).assign_attrs(dx=7.0)
    field.x.attrs["spacing"] = 7.0
    assert BEAM.error(xg.gyrator(field, 1), 1) < 1e-12


def test_the_recorded_scale_and_centre_carry_on_even_in_another_unit():
    field = labelled(BEAM(X, X), 40 * X + 900, 40 * X - 500, units="um")
    first = xg.gyrator(field, 0.4, scale=40, center=(-500, 900))
    first = first.assign_coords({dim: (dim, first[dim].values / 1000, {"units": "mm"}) for dim in "xy"})
    assert nrmse(xg.gyrator(first, 0.5), BEAM(X, X, 0.9)) < 1e-11


def test_one_error_lists_the_missing_scale_and_centre():
    x = 0.5 * np.arange(50)
    with pytest.raises(xg.GyratorError) as caught:
        xg.gyrator(labelled(np.ones((50, 50)), x, x, units="um"), 1)
    for part in ('scale="natural"', f"{0.5 * np.sqrt(50 / (2 * PI)):.6g} um", 'center="middle"', "out_grid="):
        assert part in str(caught.value)


def test_units_that_are_no_lengths_take_a_number():
    field = labelled(BEAM(X, X), 3 * X, 3 * X, units="mrad")
    assert nrmse(xg.gyrator(field, 1, scale=3), BEAM(X, X, 1)) < 1e-12


def test_grid():
    coords = xg.grid((4, 5), spacing=("2um", "0.003mm"))
    np.testing.assert_allclose(coords["y"], [-4, -2, 0, 2])
    np.testing.assert_allclose(coords["x"], [-6, -3, 0, 3, 6])
    assert coords["x"].attrs == {"units": "um"}
    np.testing.assert_allclose(xg.grid((7, 10))["x"], natural(10), atol=1e-15)
