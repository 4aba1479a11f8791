"""Angles, scales and centres as coordinates."""

import numpy as np
import pytest
import xarray as xr
from exact import BEAM, labelled, noise, nrmse
from hypothesis import given
from hypothesis import strategies as st

import xgyrator as xg

pytestmark = pytest.mark.filterwarnings("error::xgyrator.GyratorWarning")

Y, X = (np.arange(80) - 38) * 10.0, (np.arange(96) - 50) * 9.0
T = {"t": [10, 20, 30]}
CX, CY = xr.DataArray([12.0, -20.0, 3.3], T), xr.DataArray([-8.0, 1.0, 25.0], T)
SCALE, ALPHA = xr.DataArray([36.0, 40.0, 38.5], T), xr.DataArray([0.3, 1.1, -2.2], T)


def beam(scale=38.0, x0=0.0, y0=0.0):
    return labelled(BEAM((Y - y0) / scale, (X - x0) / scale), Y, X, units="um").rename("E")


def drifting():
    return xr.concat([beam(*place) for place in zip(SCALE.values, CX.values, CY.values, strict=True)], CX.t)


def worst(result, alpha=ALPHA):
    alpha = xr.zeros_like(CX) + alpha
    return max(
        BEAM.error(
            result.sel(t=t), alpha.sel(t=t).item(), SCALE.sel(t=t).item(), (CX.sel(t=t).item(), CY.sel(t=t).item())
        )
        for t in T["t"]
    )


PLACES = {"center": {"x": CX, "y": CY}, "scale": SCALE}


@pytest.mark.parametrize("alpha", [1.1, ALPHA])
@pytest.mark.parametrize("hold", [lambda f: f, lambda f: f.chunk(t=2), lambda f: f.transpose("x", "t", "y")])
def test_each_frame_turns_about_its_own_axis_at_its_own_scale(hold, alpha):
    result = xg.gyrator(field := hold(drifting()), alpha, **PLACES)
    assert worst(result, alpha) < 1e-8
    assert nrmse(xg.igyrator(result), field) < 1e-12
    for name, values in {"scale": SCALE, "center_x": CX, "center_y": CY}.items():
        np.testing.assert_array_equal(result[name], values)
        assert result[name].units == "um"


@pytest.mark.parametrize(
    "options", [{"method": "dft"}, {"antialias": True}, {"out_grid": {"x": X[::2], "y": Y[5:]}}, {"keep": "error"}]
)
def test_other_options_go_with_varying_places(options):
    assert worst(xg.gyrator(drifting(), 1.4, **PLACES, **options), 1.4) < 1e-7


@pytest.mark.parametrize("method", ["auto", "dft"])
def test_the_inverse_is_exact_for_any_values_and_any_selection(method):
    field = drifting().copy(data=noise((3, 80, 96)))
    result = xg.gyrator(field, ALPHA, **PLACES, method=method, tolerance=None)
    for selection in (slice(None), [2, 0], 1):
        assert nrmse(xg.igyrator(result[selection]), field[selection]) < 1e-12


def test_the_next_transform_takes_the_places_from_the_first():
    first = xg.resample(xg.gyrator(drifting(), 0.4, **PLACES), 1.25)
    second = xg.gyrator(first, 0.7)
    assert worst(second, 1.1) < 1e-7
    assert "scale_2" not in second.coords


def test_a_job_takes_them_too(here):
    xg.save_field(drifting(), "in.zarr")
    assert worst(xg.transform_store("in.zarr", "out.zarr", ALPHA, **PLACES)) < 1e-8
    assert nrmse(xg.inverse_store("out.zarr", "back.zarr"), drifting()) < 1e-12
    with pytest.raises(xg.GyratorError, match="overwrite"):
        xg.transform_store("in.zarr", "out.zarr", ALPHA, center=PLACES["center"], scale=SCALE + 1)


@given(order=st.permutations([0, 1, 2]), count=st.integers(1, 3))
def test_parameters_are_aligned_by_their_labels_and_converted(order, count):
    in_mm = (CX[order] / 1000).assign_attrs(units="mm")
    result = xg.gyrator(drifting()[:count], ALPHA[order], center=(in_mm, CY[::-1]), scale=SCALE[order])
    xr.testing.assert_allclose(result, xg.gyrator(drifting(), ALPHA, **PLACES)[:count], atol=1e-12)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"scale": SCALE[:2]}, "labels"),
        ({"scale": SCALE - 38}, "above zero"),
        ({"scale": SCALE.assign_attrs(units="s")}, "does not fit"),
        ({"scale": xr.DataArray(X, dims="x")}, "transformed"),
        ({"center": (CX.where(CX > 0), 0)}, "NaN"),
        ({"center": (CX * 20, 0)}, "middle half"),
        ({"out_grid": "whole"}, "cannot vary"),
    ],
)
def test_bad_places_are_refused(options, words):
    with pytest.raises(xg.GyratorError, match=words):
        xg.gyrator(drifting(), 0.4, **PLACES | options)


def test_a_frame_without_a_centre_may_become_nan():
    result = xg.gyrator(drifting(), 0.4, center=(CX.where(CX > 0), CY), scale=SCALE, nan_policy="propagate")
    assert result.isnull().all(["x", "y"]).values.tolist() == [False, True, False]


def test_a_sweep_of_scales_adds_a_dim():
    result = xg.gyrator(beam(), 0.9, scale=xr.DataArray([35.0, 38.0], dims="trial"))
    assert BEAM.error(result.isel(trial=1), 0.9, 38) < 1e-8 < 0.01 < BEAM.error(result.isel(trial=0), 0.9, 38)


def kept(field):
    """One frame, with its own parameters as plain numbers."""
    alpha, scale, x0, y0 = (one.sel(t=field.t.values).item() for one in (ALPHA, SCALE, CX, CY))
    return xg.gyrator(field, alpha, scale=scale, center=(x0, y0), keep="parameters")


def test_kept_parameters_are_scalars_that_the_inverse_takes_away():
    result = kept(drifting()[1])
    assert [result[name].item() for name in ("alpha", "scale", "center_x", "center_y")] == [1.1, 40, -20, 1]
    assert set(xg.igyrator(result).coords) == {"t", "x", "y"}


@pytest.mark.parametrize(
    "join",
    [
        lambda field: xr.concat([kept(frame) for frame in field], "t", coords="different", compat="equals"),
        lambda field: xr.concat([kept(field[[i]]) for i in range(3)], "t", coords="all"),
        lambda field: field.groupby("t").map(kept),
    ],
)
def test_joined_results_are_undone_each_with_its_own_parameters(join, here):
    result = join(drifting())
    assert worst(result) < 1e-8
    xg.save_field(result, "joined.nc")
    for one in (result, xg.open_field("joined.nc")):
        assert nrmse(xg.igyrator(one), drifting()) < 1e-12


def test_the_warning_about_joined_results_points_to_the_option():
    joined = xr.concat([xg.gyrator(beam(), alpha, scale=38) for alpha in (0.3, 0.5)], "t")
    with pytest.warns(xg.GyratorWarning, match='keep="parameters"'):
        xg.igyrator(joined)


def mapped(field):
    return field.to_dataset().map(xg.gyrator, alpha=0.7, scale=38, center=(3, -2), keep="parameters")


@pytest.mark.parametrize("has_record", [False, True])
def test_dataset_map_keeps_the_record(has_record, here):
    field = xg.gyrator(beam(), 0.2, scale=38) if has_record else beam()
    xg.save_field(result := mapped(field), "out.zarr")
    for one in (result, xr.open_zarr("out.zarr", consolidated=False)):
        assert nrmse(xg.igyrator(one).E, field) < 1e-12


def test_kept_parameters_serve_when_the_record_is_lost():
    back = xg.igyrator(mapped(beam()).drop_encoding())
    assert nrmse(back.E, beam()) < 1e-9
    assert set(back.coords) == {"x", "y"}


def test_an_older_record_in_place_of_the_true_one_is_doubted():
    first = xg.gyrator(beam(), 0.2, scale=38)
    result = mapped(first).E.drop_encoding()
    result.attrs = first.attrs
    with pytest.warns(xg.GyratorWarning, match="Dataset.map"):
        xg.igyrator(result)


@pytest.mark.parametrize("how", ["append", "region"])
def test_a_store_that_is_written_in_parts_is_undone(how, here):
    def part(at):
        return xg.gyrator(drifting()[at], ALPHA, **PLACES, keep="parameters")

    if how == "append":
        part([0]).to_zarr("out.zarr", consolidated=False)
        part([1, 2]).to_zarr("out.zarr", append_dim="t", consolidated=False)
    else:
        template = xg.gyrator(
            drifting().chunk(t=1), 0 * ALPHA, center=(0 * CX, 0 * CY), scale=0 * SCALE + 38, keep="parameters"
        )
        template.to_zarr("out.zarr", compute=False, consolidated=False)
        for i in range(3):
            part([i]).to_zarr("out.zarr", region="auto", consolidated=False)
    assert nrmse(xg.igyrator(xr.open_zarr("out.zarr", consolidated=False).E), drifting()) < 1e-12


def test_scalars_that_an_append_has_overwritten_are_not_believed(here):
    kept(drifting()[[0]]).to_zarr("out.zarr", consolidated=False)
    kept(drifting()[[1]]).to_zarr("out.zarr", append_dim="t", consolidated=False)
    with pytest.warns(xg.GyratorWarning, match="appending"):
        xg.igyrator(xr.open_zarr("out.zarr", consolidated=False).E)


def test_a_parameter_that_is_gone_is_asked_for():
    result = xg.gyrator(drifting(), 0.4, **PLACES).sum("t", keep_attrs=True)
    with pytest.raises(xg.GyratorError, match="gone"):
        xg.igyrator(result)
    with pytest.raises(xg.GyratorError, match="gone"):
        xg.gyrator(result, 0.1)


def test_dataset_map_may_be_chained():
    first = mapped(xg.resample(xg.gyrator(beam(), 0, scale=38), 1))
    second = first.map(xg.gyrator, alpha=0.2, keep="parameters")
    assert nrmse(xg.igyrator(second).E, first.E) < 1e-12


def test_the_names_of_parameters_do_not_depend_on_values_that_are_equal_by_chance():
    first = xg.gyrator(beam(), 0.3, scale=38, keep="parameters")
    parts = [xg.gyrator(first, 0.4, center=(0, y0), keep="parameters") for y0 in (0, 20)]
    joined = xr.concat(parts, "k", coords="different", compat="equals")
    assert abs(xg.igyrator(joined) - first).max() < 1e-12


def test_parameters_that_share_a_new_dim_are_paired_by_their_labels():
    result = xg.gyrator(beam(), ALPHA[::-1], scale=SCALE, center=(CX[[1, 2, 0]], 0)).sel(t=10)
    assert (result.alpha, result.scale, result.center_x) == (0.3, 36, 12)


def test_an_inverse_of_some_variables_leaves_the_others_their_parameters():
    data = xr.Dataset({"a": beam(), "b": 2 * beam()})
    half = xg.igyrator(xg.gyrator(data, 0.4, scale=38, keep="parameters"), variables="a")
    again = xg.gyrator(half, 0.9, scale=38, variables=data.a, keep="parameters")
    assert nrmse(xg.igyrator(again, variables="b").b, data.b) < 1e-12
    twice = xg.gyrator(xg.gyrator(data, 0.5, scale=38), 0.3, variables="a")
    xr.testing.assert_allclose(xg.igyrator(xg.igyrator(twice)), data, atol=1e-12)


def test_a_frame_that_is_picked_from_plain_joined_results_is_doubted():
    parts = [xg.gyrator(beam().expand_dims(t=t), alpha, scale=38) for t, alpha in (([0, 1], 0.3), ([2, 3], 0.8))]
    with pytest.warns(xg.GyratorWarning, match="did not see"):
        xg.igyrator(xr.concat(parts, "t").chunk().sel(t=3))


def test_a_concat_that_takes_only_the_first_parameters_by_default_is_doubted():
    with xr.set_options(use_new_combine_kwarg_defaults=True), pytest.warns(xg.GyratorWarning, match='coords="all"'):
        xg.igyrator(xr.concat([kept(drifting()[[i]]) for i in range(2)], "t"))


def test_a_drifting_result_can_be_measured():
    result = xg.gyrator(drifting(), 0, **PLACES)
    np.testing.assert_allclose(xg.beam.measure(result).center_x, xg.beam.measure(drifting()).center_x)


def test_a_decimal_comma_in_an_angle_is_told_of():
    with pytest.warns(xg.GyratorWarning, match="one angle 30.60deg"):
        xg.gyrator(beam(), "30,60deg", scale=38)
