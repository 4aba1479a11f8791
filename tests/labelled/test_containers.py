"""Fields in trees, in quantities and in colour."""

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from exact import BEAM, natural, noise, nrmse
from pint_xarray import unit_registry as ur

import xgyrator as xg

X = natural(96)
MODE = xg.modes.rotated_hermite_gauss(1, 3, xg.grid((96, 96), "10um"), waist="55um")


@pytest.mark.parametrize("alpha", ["45deg", "45 °", 45 * u.deg, 45 * ur.deg, 2700 * u.arcmin, [45 * ur.deg, "45deg"]])
def test_angles_keep_their_unit(alpha):
    assert float(abs(xg.gyrator(MODE, alpha) - 1j * MODE).max()) < 1e-12


def test_plans_and_other_calls_take_such_angles_too():
    assert nrmse(xg.plan((96, 96), 45 * u.deg)(BEAM(X, X)), BEAM(X, X, np.pi / 4)) < 1e-9
    xr.testing.assert_allclose(xg.frft(MODE, {"x": 90 * ur.deg}), xg.frft(MODE, {"x": np.pi / 2}))
    with pytest.raises(xg.GyratorError, match="unit 'mm'"):
        xg.gyrator(MODE, 3 * u.mm)


@pytest.mark.parametrize("mm", [u.mm, ur.mm])
def test_lengths_and_grids_keep_theirs(mm):
    mode = xg.modes.rotated_hermite_gauss(1, 3, xg.grid((96, 96), 0.01 * mm), waist=0.055 * mm)
    assert nrmse(mode / 1000, MODE) < 1e-12
    assert (
        nrmse(xg.modes.rotated_hermite_gauss(1, 3, {d: mode[d].values * mm for d in "xy"}, waist="55um"), mode) < 1e-12
    )
    moved = MODE.assign_coords(x=MODE.x + 20).drop_attrs(deep=False)
    out = {"x": moved.x.values / 1000 * mm}
    result = xg.gyrator(moved, np.pi / 4, scale=0.055 / 2**0.5 * mm, center=[0.02, 0] * mm, out_grid=out)
    assert nrmse(result, 1j * MODE) < 1e-9


@pytest.mark.parametrize("lazy", [False, True])
def test_a_quantified_field_comes_back_quantified(lazy):
    field = (MODE.chunk() if lazy else MODE).assign_attrs(units="V/m").pint.quantify()
    for holder in (field, field.to_dataset(name="E")):
        result = xg.gyrator(holder, np.pi / 4)
        back = xg.igyrator(result)
        result, back = (one["E"] if isinstance(one, xr.Dataset) else one for one in (result, back))
        assert (result.pint.units, result.x.pint.units) == (ur("V/m").units, ur.um)
        assert nrmse(result.pint.magnitude, 1j * MODE) < 1e-12
        assert nrmse(back.pint.magnitude, MODE) < 1e-12


@pytest.mark.parametrize("volt", [u.V, ur.V])
def test_a_bare_quantity_keeps_its_unit(volt):
    result = xg.gyrator(BEAM(X, X) * volt, 0.5)
    assert nrmse(np.asarray(result.data / volt), BEAM(X, X, 0.5)) < 1e-9


@pytest.mark.parametrize("shape", [(96, 96, 3), (96, 96, 4), (2, 96, 96, 3)])
def test_colours_come_after_the_image(shape):
    result = xg.gyrator(np.broadcast_to(BEAM(X, X)[..., None], shape), 0.5)
    assert result.dims[-3:] == ("y", "x", "channel")
    assert np.allclose(result, BEAM(X, X, 0.5)[..., None])


@pytest.mark.parametrize("method", ["auto", "dft"])
def test_a_tree_is_transformed_node_by_node(method):
    field = BEAM.field(X, X)
    bare = field.drop_vars(["x", "y"])
    nodes = {"/": xr.Dataset(coords=field.coords, attrs={"lab": "B"}), "a": bare.to_dataset(name="E")}
    nodes |= {"a/b": (2 * bare).to_dataset(name="E"), "log": xr.Dataset({"power": ("t", [1, 2])})}
    result = xr.DataTree.from_dict(nodes).xg.gyrator(1.0, method=method)
    assert max(BEAM.error(result["a/E"], 1.0), BEAM.error(result["a/b/E"] / 2, 1.0)) < 1e-9
    assert (result.attrs, result["log/power"].values.tolist()) == ({"lab": "B"}, [1, 2])
    assert nrmse(xg.igyrator(result)["a/b/E"], 2 * field) < 1e-12
    assert xg.check_sampling(xr.DataTree.from_dict(nodes), 1.0).error < 1e-6


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("method", ["auto", "dft"])
def test_a_multiindex_comes_through(method, lazy):
    index = xr.Coordinates.from_pandas_multiindex(
        pd.MultiIndex.from_product([[1, 2], ["a", "b"]], names=["run", "arm"]), "n"
    )
    field = BEAM.field(X, X).expand_dims(n=4).assign_coords(index).assign_coords(power=("n", [1.0, 2, 3, 4]))
    for alpha in (0.5, [0.5, 1.0], field.power / 4):
        result = xg.gyrator(field.chunk(n=2) if lazy else field, alpha, method=method)
        for one in (result, xg.igyrator(result), xg.gyrator(field.to_dataset(name="E"), alpha, method=method)):
            assert one.sel(run=2, arm="a").power == 3


def test_resample_does_not_spread_a_nan_in_silence():
    values = noise((8, 8))
    holed, zeroed = values.copy(), values.copy()
    holed[3, 3], zeroed[3, 3] = np.nan, 0
    with pytest.raises(xg.GyratorError, match="nan_policy"):
        xg.resample(holed, 2)
    assert nrmse(xg.resample(holed, 2, nan_policy="zero"), xg.resample(zeroed, 2)) == 0


def laboratory():
    field = BEAM.field(X, X).expand_dims(t=2)
    return xr.Dataset(
        {"Ex": field, "Ey": 1j * field, "mask": field[0].real > 0.1, "row": field.x, "heat": ("t", [1, 2])}
    )


@pytest.mark.parametrize("as_tree", [False, True])
def test_only_the_named_variables_are_transformed_and_inverted(as_tree):
    data = laboratory()
    holder = xr.DataTree.from_dict({"run": data, "calibration": data[["mask"]]}) if as_tree else data
    result = xg.gyrator(holder, 0.5, variables=["Ex", "Ey"])
    back = xg.igyrator(result)
    result, back = (result["run"].to_dataset(), back["run"].to_dataset()) if as_tree else (result, back)
    assert BEAM.error(result.Ey[1] / 1j, 0.5) < 1e-9
    for name in ("mask", "row", "heat"):
        xr.testing.assert_identical(result[name], data[name])
    xr.testing.assert_allclose(back, data, atol=1e-12)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"variables": "Ez"}, "must name some"),
        ({"variables": "heat"}, "Name the two|none of"),
        ({"variables": "Ex", "method": "dft"}, "another grid"),
    ],
)
def test_variables_that_cannot_be_served_are_refused(options, words):
    with pytest.raises(xg.GyratorError, match=words):
        xg.gyrator(laboratory(), 0.5, **options)


def test_a_job_copies_the_other_fields_too(here):
    data = laboratory().drop_vars("row")
    xg.save_field(data, "in.zarr")
    result = xg.transform_store("in.zarr", "out.zarr", 0.5, variables="Ex")
    assert BEAM.error(result.Ex[0], 0.5) < 1e-9
    xr.testing.assert_equal(result.Ey, data.Ey)
    xr.testing.assert_allclose(xg.inverse_store("out.zarr", "back.zarr"), data, atol=1e-12)


@pytest.mark.parametrize("name", ["a.zarr", "a.nc"])
def test_datasets_and_trees_are_saved_for_xarray_to_open(name, here):
    data = (
        xg.gyrator(laboratory().chunk(t=1), 0.5, variables="Ex", keep="error").assign(note="text").assign_attrs(run=7)
    )
    xg.save_field(data, name)
    xr.testing.assert_equal(xr.open_dataset(name), data)
    tree = xr.DataTree.from_dict({"/": xr.Dataset(coords={"x": X}), "a/b": data})
    xg.save_field(tree, f"tree{name}")
    xr.testing.assert_equal(xr.open_datatree(f"tree{name}"), tree)
    assert nrmse(xg.igyrator(xg.open_field(f"tree{name}", variable="a/b/Ex"))[0], BEAM(X, X)) < 1e-12
    with pytest.raises(xg.GyratorError, match="can hold one field"):
        xg.save_field(data, "a.mat")


def test_the_accessor_has_frft_and_resample():
    data = laboratory()[["Ex"]]
    xr.testing.assert_identical(data.xg.frft(0.3, method="ccc"), xg.frft(data, 0.3, method="ccc"))
    xr.testing.assert_identical(data.Ex.xg.resample(pad=2), xg.resample(data.Ex, pad=2))
