"""Values as people type them."""

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import xgyrator as xg
from xgyrator.cli import main
from xgyrator.cli._inspect import _index_of

BEAM = xg.modes.hermite_gauss(0, 1, xg.grid((32, 32)))


@pytest.mark.parametrize(
    ("typed", "x", "y"), [("4.8x5.2um", 4.8, 5.2), ("4,8 um × 5,2 um", 4.8, 5.2), ("3,75UM", 3.75, 3.75), ("5µ", 5, 5)]
)
def test_pixel_sizes(tmp_path, typed, x, y):
    np.save(tmp_path / "a.npy", BEAM.values)
    for found in (xg.open_field(tmp_path / "a.npy", pixel_size=typed), xg.grid((32, 32), typed)):
        assert (float(found["x"][17]), float(found["y"][17]), found["x"].units) == (x, y, "um")


@pytest.mark.parametrize(
    ("typed", "words"), [("5umm", "not known"), ("1,064um", "1.064um or 1064um"), ("5um;6um", "one")]
)
def test_a_pixel_size_that_may_mean_something_else_is_refused(tmp_path, typed, words):
    np.save(tmp_path / "a.npy", BEAM.values)
    with pytest.raises(xg.GyratorError, match=words):
        xg.open_field(tmp_path / "a.npy", pixel_size=typed)


@pytest.mark.parametrize(
    ("alpha", "is_told"), [("22,5deg", True), ("22,5deg,45deg", True), ("15,30,45deg", False), ("15deg,60deg", False)]
)
def test_a_list_that_looks_like_a_decimal_comma_says_how_it_was_read(tmp_path, alpha, is_told):
    xg.save_field(BEAM, source := str(tmp_path / "a.zarr"))
    result = CliRunner().invoke(main, ["transform", source, str(tmp_path / "b.zarr"), "--alpha", alpha, "--quiet"])
    assert result.exit_code == 0
    assert ("is read as" in result.stderr) == is_told


def test_one_angle_may_have_a_decimal_comma():
    xr.testing.assert_identical(xg.gyrator(BEAM, "22,5deg"), xg.gyrator(BEAM, "22.5deg"))


def test_a_frame_is_selected_by_its_value():
    stack = xr.DataArray(np.zeros((3, 2)), [("z", [10.0, 20, 30], {"units": "mm"}), ("alpha", [0, np.pi / 4])])
    assert [_index_of(stack, "z", text) for text in ("20mm", "3cm", "10.0")] == [1, 2, 0]
    assert _index_of(stack, "alpha", "45deg") == 1
    with pytest.raises(xg.GyratorError, match=r"No frame lies at z=25mm.*30\.\] mm"):
        _index_of(stack, "z", "25mm")


def test_angles_that_were_converted_and_kept_their_old_unit_are_not_converted_twice():
    degrees = np.array([15.123456, 30, 45])
    stack = BEAM.expand_dims(shot=3).assign_coords(
        turn=("shot", degrees, {"units": "degrees"}), arc=("shot", np.deg2rad(degrees), {"units": "rad"})
    )
    for alpha in (stack.turn, np.deg2rad(stack.turn), stack.arc, np.rad2deg(stack.arc)):
        np.testing.assert_allclose(xg.gyrator(stack, alpha).alpha, np.deg2rad(degrees))
    alone = xr.DataArray([1.0, 2, 3], dims="shot", attrs={"units": "deg"})
    for alpha in (alone, np.deg2rad(alone)):
        np.testing.assert_allclose(xg.gyrator(stack, alpha).alpha, np.deg2rad([1, 2, 3]))


def test_cell_bounds_last_as_long_as_the_grid(tmp_path):
    data = BEAM.to_dataset(name="E").assign(x_bnds=(("x", "nv"), BEAM.x.values[:, None] + [-0.2, 0.2]))
    data.x.attrs["bounds"] = "x_bnds"
    result = xg.gyrator(data, 0.5)
    xr.testing.assert_equal(result.x_bnds, data.x_bnds)
    np.testing.assert_array_equal(result.E, xg.gyrator(BEAM, 0.5))
    moved = xg.gyrator(data, 0.5, out_grid=xg.grid((8, 8), 0.3))
    assert "x_bnds" not in moved
    assert "bounds" not in moved.x.attrs
    assert data.x.attrs["bounds"] == "x_bnds"
    data.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    stored = xg.transform_store(tmp_path / "a.nc", tmp_path / "b.zarr", 0.5)
    np.testing.assert_allclose(stored, result.E, atol=1e-12)


def test_degrees_that_could_be_radians_are_never_used_in_silence():
    encoder = xr.DataArray(np.array([1845, 8189, 14538]) * 360 / 2**16, dims="shot", attrs={"units": "degree"})
    np.testing.assert_allclose(xg.gyrator(BEAM, encoder).alpha, np.deg2rad(encoder.values))
    for converted in (np.deg2rad(encoder), np.deg2rad(encoder.round().astype("f4"))):
        with pytest.warns(xg.GyratorWarning, match="look like radians"):
            xg.gyrator(BEAM, converted)


@pytest.mark.parametrize(
    ("text", "radians"),
    [
        ("pi/4", np.pi / 4),
        ("-3π/8", -3 * np.pi / 8),
        ("10mrad", 0.01),
        ("0.25 turn", np.pi / 2),
        ("0:30:30deg", [0, np.pi / 6]),
    ],
)
def test_python_and_the_command_line_read_an_angle_alike(text, radians, cli):
    xg.save_field(BEAM, "in.zarr")
    cli("transform", "in.zarr", "out.zarr", "--alpha", text)
    for result in (xg.gyrator(BEAM, text), xg.open_field("out.zarr")):
        np.testing.assert_allclose(result, xg.gyrator(BEAM, radians), atol=1e-12)
