"""A series of files keeps the labels of each."""

import numpy as np
import pytest
import xarray as xr
from exact import BEAM, nrmse
from hypothesis import given
from hypothesis import strategies as st
from stores import beams

import xgyrator as xg
from xgyrator.io._opening import Opening
from xgyrator.io._source import open_source

pytestmark = [pytest.mark.usefixtures("here"), pytest.mark.filterwarnings("error::xgyrator.GyratorWarning")]

WHOLE = beams(9, 8) * xr.DataArray(np.arange(1, 9), dims="x")
WHOLE.name = "E"


def opened(*parts, ending="nc", **encoding):
    for i, part in enumerate(parts):
        if ending == "nc":
            part.to_netcdf(f"f{i}.nc", engine="h5netcdf", encoding=encoding)
        else:
            xg.save_field(part, f"f{i}.{ending}")
    return xg.open_field(f"f*.{ending}")


@pytest.mark.parametrize("ending", ["nc", "mat"])
@pytest.mark.parametrize("order", [("t", "y", "x"), ("x", "y", "t")])
def test_files_go_on_along_their_times_in_the_order_of_those(order, ending):
    whole = WHOLE.transpose(*order)
    field = opened(*(whole.isel(t=at) for at in (slice(2, 6), slice(2), slice(6, 9))), ending=ending)
    xr.testing.assert_equal(field.drop_vars("filename"), whole)
    assert [name[1] for name in field.filename.values] == list("110000222")


def test_it_agrees_with_open_mfdataset_on_a_grid_of_files():
    whole = (WHOLE * xr.DataArray([1, 2j, 3], {"z": [5, 6, 7]})).rename("E")
    field = opened(*(whole.isel(t=t, z=z) for t in (slice(4), slice(4, 9)) for z in ([0], [1, 2])))
    with xr.open_mfdataset("f*.nc", engine="h5netcdf", data_vars="all") as expected:
        xr.testing.assert_equal(field.drop_vars("filename"), expected.E)


def test_any_slice_is_read_from_the_right_files():
    opened(WHOLE[:3], WHOLE[3:4].transpose("x", "t", "y"), WHOLE[4:])
    values = open_source("f*.nc", Opening()).values

    @given(st.slices(9), st.slices(8))
    def check(frames, columns):
        np.testing.assert_array_equal(values[frames, :, columns], WHOLE.values[frames, :, columns])

    check()


def test_labels_that_overlap_lose_no_frame():
    field = opened(WHOLE[:3], WHOLE[:3] * 2, WHOLE[2:4])
    assert field.t.values.tolist() == [0, 0.5, 1, 0, 0.5, 1, 1, 1.5]
    np.testing.assert_array_equal(field[3:6], 2 * WHOLE[:3])


def test_a_file_without_frames_is_passed_over():
    xr.testing.assert_equal(opened(WHOLE[:3], WHOLE[:0], WHOLE[3:]).drop_vars("filename"), WHOLE)


def test_equal_labels_stack_along_a_new_dim():
    assert opened(WHOLE, 2 * WHOLE).dims == ("frame", "t", "y", "x")


def test_scalars_and_attributes_that_differ_become_coordinates():
    def frame(z, unit, **attrs):
        return WHOLE[0].assign_coords(z=((), z, {"units": unit})).assign_attrs(camera="A", **attrs)

    field = opened(
        frame(1.0, "mm", wavelength="532 nm", gain=2, state="H", corner=[1, 2]),
        frame(2500.0, "um", wavelength="0.633um", state="V", corner=[3, 4]).drop_vars("t"),
    )
    assert field.attrs == {"camera": "A"}
    assert (field.z.values.tolist(), field.z.units) == ([1, 2.5], "mm")
    assert (field.wavelength.values.tolist(), field.wavelength.units) == ([532, 633], "nm")
    assert field.state.values.tolist() == ["H", "V"]
    np.testing.assert_array_equal([field.gain, field.t], [[2, np.nan], [0, np.nan]])


def test_each_file_is_unpacked_in_its_own_way():
    h5py = pytest.importorskip("h5py")
    for i, factor in enumerate((0.5, 4.0)):
        with h5py.File(f"f{i}.h5", "w") as file:
            file.create_dataset("E", data=np.full((6, 8), 3, "i2")).attrs["scale_factor"] = factor
    assert xg.open_field("f*.h5").mean(["y", "x"]).values.tolist() == [1.5, 12]


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (WHOLE.assign_coords(x=WHOLE.x + 1), "mixed coordinates.*f1.nc has one x"),
        (WHOLE.assign_coords(x=WHOLE.x.assign_attrs(units="mm")), "mixed coordinates"),
        (WHOLE.assign_coords(t=WHOLE.t.assign_attrs(units="K")), "mixed units of t"),
        (WHOLE.drop_vars("t"), "has no t"),
        (WHOLE.assign_attrs(units="V/m"), "mixed units"),
        (WHOLE.rename(t="z"), "mixed dims"),
        (WHOLE[0], "mixed sizes"),
    ],
)
def test_what_cannot_be_joined_is_refused(other, words):
    with pytest.raises(xg.GyratorError, match=words):
        opened(WHOLE, other)


def saved(*results):
    for i, result in enumerate(results):
        xg.save_field(result, f"f{i}.nc")
    return xg.open_field("f*.nc")


@pytest.mark.parametrize(
    "calls",
    [
        [{"alpha": [0.1, 0.2]}, {"alpha": [0.5, 1.6, 2.9]}],
        [{"alpha": 0.1}, {"alpha": 0.1}],
        [{"alpha": 0.1}, {"alpha": 2.5, "scale": 9, "center": (3, -1)}],
        [{"alpha": [0.1, 0.2]}, {"alpha": [0.1, 0.2], "scale": 11}],
        [{"alpha": 0.1, "keep": "parameters"}, {"alpha": 2.5, "scale": 9, "keep": ["parameters", "error"]}],
    ],
)
def test_results_are_undone_each_with_its_own_parameters(calls):
    beam = beams(1)[0]
    field = saved(*(xg.gyrator(beam, **{"scale": 10} | call) for call in calls))
    assert abs(xg.igyrator(field) - beam).max() < 1e-12
    assert abs(xg.inverse_store("f*.nc", "back.zarr") - beam).max() < 1e-12


def test_the_next_transform_takes_each_files_scale():
    positions = xg.grid((96, 96), "1um")
    modes = [xg.modes.hermite_gauss(2, 1, positions, waist=waist) for waist in ("5.2um", "5.9um")]
    result = xg.gyrator(saved(*modes), 0.6)
    for i, mode in enumerate(modes):
        assert nrmse(result[i], xg.gyrator(mode, 0.6)) < 1e-12


def test_results_of_different_methods_have_no_inverse_but_keep_their_scale():
    field = saved(*(xg.gyrator(beams(1)[0], 1.3, scale=10, method=method) for method in ("auto", "lcc")))
    with pytest.raises(xg.GyratorError, match="no record"):
        xg.igyrator(field)
    assert BEAM.error(xg.gyrator(field, 0.2)[1], 1.5, scale=10) < 1e-9


def test_a_file_whose_own_record_is_doubtful_is_not_trusted_in_a_series():
    joined = xr.concat([xg.gyrator(beams(1)[0], alpha, scale=10) for alpha in (0.3, 0.9)], "shot")
    with pytest.raises(xg.GyratorError, match="no record"):
        xg.igyrator(saved(joined, joined))


def test_a_glob_of_stores_is_a_series():
    xr.testing.assert_equal(opened(WHOLE[:4], WHOLE[4:], ending="zarr").drop_vars("filename"), WHOLE)


def test_attributes_do_not_take_the_names_of_results():
    attrs = [{"alpha": i, "power": i, "u": i, "gain/dB": i, "tag": f"0{i}a", "same": [1, np.nan]} for i in (1, 2)]
    field = opened(*(beams(1)[0].assign_attrs(one) for one in attrs))
    assert field.tag.values.tolist() == ["01a", "02a"]
    assert list(field.attrs) == ["same"]
    assert xg.gyrator(field, [1.3, 1.5], scale=10, method="dft").dims == ("alpha", "frame", "y", "x")
    assert xg.beam.measure(field).power[0] > 100
    xg.save_field(field, "all.nc")


def test_parts_and_given_labels_follow_the_files():
    for i, t in enumerate((2, 1)):
        xg.save_field(abs(WHOLE[[t]]), f"f{i}.nc")
        np.save(f"phase{i}.npy", np.full((8, 8), t))
    with pytest.raises(xg.GyratorError, match="cannot be paired"):
        xg.open_field("f*.nc", phase="phase*.npy")
    assert xg.open_field("f*.nc", coords={"t": [20, 10]}).filename.sel(t=20) == "f0.nc"
