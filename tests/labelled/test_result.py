"""What a result carries, and how `igyrator` reads it."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from exact import ANGLES, BEAM, labelled, natural, noise, nrmse
from hypothesis import given
from hypothesis import strategies as st

import xgyrator as xg
from xgyrator.labelled.coordinates import _packing

pytestmark = pytest.mark.filterwarnings("ignore::xgyrator.AliasingWarning")
X = natural(96)


def rich_field():
    field = labelled(noise((24, 30)), np.arange(24)[::-1] * 0.1, np.arange(30) * 0.1, units="um", long_name="position")
    field = field.expand_dims(t=pd.date_range("2020", periods=2)).transpose("x", "t", "y").copy()
    return field.assign_coords(power=("t", [1.0, 2.0]), run=7).assign_attrs(note="kept", units="V/m").rename("E")


@pytest.mark.parametrize("method", ["auto", "ccc", "dft", "dhgf"])
def test_the_inverse_restores_noise_and_every_label(method):
    field = rich_field()
    for alpha in ANGLES:
        back = xg.igyrator(xg.gyrator(field, alpha, method=method, scale="natural", center="middle"))
        assert nrmse(back, field) < 1e-12
        xr.testing.assert_identical(back.copy(data=field.data), field)
        assert (back - field).shape == field.shape


@pytest.mark.parametrize("method", ["auto", "ccc", "dft"])
def test_also_after_a_trip_through_plain_zarr(method, tmp_path):
    field = rich_field()
    xg.gyrator(field, 1.1, method=method, scale="natural", center="middle").to_zarr(tmp_path / "a", consolidated=False)
    back = xg.igyrator(xr.open_zarr(tmp_path / "a", consolidated=False)["E"])
    assert nrmse(back, field) < 1e-12
    assert [back[dim].values.tobytes() for dim in "xy"] == [field[dim].values.tobytes() for dim in "xy"]


@given(
    values=st.lists(st.floats(-1e9, 1e9, width=32), min_size=1, max_size=30),
    dtype=st.sampled_from(["f8", "f4", "i8", ">f8"]),
)
def test_any_coordinates_are_recorded_bit_for_bit(values, dtype):
    values = np.array(values).astype(dtype)
    restored = _packing.unpack(json.loads(json.dumps(_packing.pack(values))))
    assert restored.astype(dtype).tobytes() == values.tobytes()


def test_labels_that_are_still_true_are_kept_and_the_input_is_untouched():
    field = rich_field().assign_attrs(scale_factor=2.0, dx=0.1)
    field = field.assign_coords(r=field.x + field.y)
    field.encoding, field.x.encoding = {"dtype": "float32"}, {"dtype": "int16"}
    original = field.copy(deep=True)
    same, moved = (field.xg.gyrator(1.0, method=m, scale="natural", center="middle") for m in ("ccc", "dft"))

    xr.testing.assert_identical(field, original)
    assert (field.encoding, field.x.encoding) == ({"dtype": "float32"}, {"dtype": "int16"})
    assert same.coords.identical(field.coords)
    assert {key.partition("_")[0] for key in same.attrs} == {"note", "units", "dx", "xgyrator"}
    assert {key.partition("_")[0] for key in moved.attrs} == {"note", "units", "xgyrator"}
    assert set(moved.coords) == {"t", "y", "x", "power", "run"}
    for result in (same, moved):
        assert (result.name, result.dims, result.x.attrs) == ("E", field.dims, field.x.attrs)
        assert not result.encoding
        assert not result.x.encoding


def test_the_record_is_one_json_string():
    record = json.loads(xg.gyrator(rich_field(), 2.0, method="ccc", scale="200nm", center=(1.5, 1.2)).attrs["xgyrator"])
    assert [record[key] for key in ("format", "alpha", "method", "route")] == [1, 2.0, "ccc", "turned"]
    assert record["scale"] == {"value": pytest.approx(0.2), "unit": "um"}
    assert record["center"]["x"] == {"value": 1.5, "unit": "um"}


@pytest.mark.parametrize(
    ("given", "expected"),
    [("float32", "complex64"), ("complex64", "complex64")]
    + [(t, "complex128") for t in ("uint16", "bool", ">f8", "f2")],
)
def test_precision_follows_the_input(given, expected):
    assert xg.gyrator(np.eye(8).astype(given), 1).dtype == expected
    assert xg.gyrator(np.eye(8).astype(given), 1, dtype=np.complex64).dtype == "complex64"


def test_a_filtered_result_inverts():
    result = xg.gyrator(BEAM.field(X, X), 0.8, method="dft")
    left, right = xg.igyrator(result * (result.x < 0)), xg.igyrator(result.where(result.x >= 0, 0))
    assert nrmse(left + right, BEAM(X, X)) < 1e-12
    assert nrmse(left, BEAM(X, X)) > 0.1


@pytest.mark.parametrize("method", ["auto", "dft"])
@pytest.mark.parametrize(
    "change",
    [
        lambda g: g.isel(x=slice(None, None, 2)),
        lambda g: g.roll(x=3, roll_coords=True),
        lambda g: g.assign_coords(x=g.x + 0.01),
        lambda g: g.assign_coords(x=g.x.assign_attrs(units="mm")),
        lambda g: g.drop_vars("x"),
        lambda g: g.rename(x="z"),
        lambda g: g.isel(x=0),
    ],
)
def test_a_changed_grid_is_refused(change, method):
    with pytest.raises(xg.GyratorError, match="grid along x has changed"):
        xg.igyrator(change(xg.gyrator(BEAM.field(X, X), 1.0, method=method)))


def test_a_field_without_a_record_is_refused():
    with pytest.raises(xg.GyratorError, match="no record"):
        xg.igyrator(BEAM.field(X, X))


def test_transforms_are_undone_one_by_one():
    field = BEAM.field(X, X)
    first = xg.gyrator(field, 1.0, method="dft")
    third = xg.frft(xg.gyrator(first, 0.3), 0.2)
    assert nrmse(third.xg.igyrator().xg.igyrator(), first) < 1e-12
    assert nrmse(third.xg.igyrator().xg.igyrator().xg.igyrator(), field) < 1e-12


def test_the_record_of_a_long_iteration_stays_bounded():
    field, sizes = np.eye(8), []
    for _ in range(80):
        field = xg.gyrator(field, 0.1)
        sizes.append(len(field.attrs["xgyrator"]))
    assert sizes[-1] == sizes[40]


@pytest.mark.parametrize("method", ["auto", "lcc", "direct"])
def test_an_out_grid_is_undone_by_the_negative_angle(method):
    field = BEAM.field(natural(128), natural(128))
    out = {"x": np.linspace(9, -9, 120), "y": np.linspace(-9, 9, 131)}
    back = xg.igyrator(xg.gyrator(field, 1.3, method=method, out_grid=out))
    assert back.coords.identical(field.coords)
    assert nrmse(back, field) < 1e-9


def test_datasets():
    field = BEAM.field(X, X)
    dataset = xr.Dataset({"a": field, "b": 2 * field.expand_dims(t=2), "power": ("t", [1, 2])}, attrs={"lab": "B"})
    result = dataset.xg.gyrator(1.0, method="dft")
    assert list(result.data_vars) == ["a", "b", "power"]
    assert result.attrs == {"lab": "B"}
    assert BEAM.error(result["a"], 1.0) < 1e-12
    assert BEAM.error(result["b"][1] / 2, 1.0) < 1e-12
    xr.testing.assert_allclose(result.xg.igyrator(), dataset, atol=1e-12)
    with pytest.raises(xg.GyratorError, match="'profile' has only one"):
        xg.gyrator(dataset.assign(profile=field[0].drop_vars("y")), 1.0)
