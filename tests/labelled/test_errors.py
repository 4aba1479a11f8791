import numpy as np
import pytest
import xarray as xr
from exact import BEAM, labelled, natural, noise, nrmse
from skimage import data

import xgyrator as xg

X = natural(8)
FIELD = labelled(np.ones((8, 8)), X, X)
MICRONS = labelled(np.ones((8, 8)), X, X, units="um")


@pytest.mark.parametrize(
    ("field", "options", "message"),
    [
        (FIELD.assign_coords(x=np.fft.ifftshift(X)), {}, "not sorted.*sortby"),
        (FIELD.assign_coords(x=[0, 1, 1, 2, 3, 4, 5, 6]), {}, "repeats the position 1"),
        (FIELD.assign_coords(x=[*X[:-1], np.nan]), {}, "x is nan at index 7"),
        (FIELD.assign_coords(x=list("abcdefgh")), {}, "not real numbers"),
        (FIELD.isel(x=[4]), {}, "x has 1 sample"),
        (np.ones((1, 8)), {}, "y has 1 sample"),
        (np.ones(8), {}, "two axes"),
        ("beam.tif", {}, "open_field"),
        (FIELD.astype(str), {}, "not numbers"),
        (FIELD.rename(x="a").expand_dims(t=2), {}, "dims="),
        (FIELD, {"dims": ("x", "z")}, "no dim 'z'"),
        (FIELD, {"dims": "xy"}, "two different dims"),
        (FIELD, {"method": "fft"}, "no method 'fft'.*ccc"),
        (FIELD, {"method": "frft"}, "no method"),
        (FIELD, {"method": "ccc", "route": "short"}, "no route"),
        (FIELD, {"scale": "40um"}, "does not fit.*no unit"),
        (MICRONS, {"scale": "40mrad"}, "does not fit"),
        (MICRONS.drop_vars("y"), {"scale": 1}, "y has no coordinates"),
        (FIELD, {"scale": -1}, "above zero"),
        (FIELD, {"scale": "big"}, "not understood"),
        (FIELD, {"center": 3}, r"\(x0, y0\)"),
        (FIELD, {"center": (np.nan, 0)}, "finite"),
        (FIELD, {"alpha": np.nan}, "NaN"),
        (FIELD, {"alpha": [1, np.inf]}, "index 1"),
        (FIELD, {"alpha": "steep"}, "radians"),
        (FIELD, {"alpha": []}, "alpha must be radians"),
        (FIELD, {"alpha": xr.DataArray(1.0, attrs={"units": "grad"})}, "degrees"),
        (FIELD, {"alpha": FIELD.x}, "varies along x"),
        (FIELD.expand_dims(t=3), {"alpha": xr.DataArray([1.0, 2.0], dims="t")}, "do not match"),
        (FIELD, {"dtype": "int16"}, "complex64"),
        (FIELD, {"nan_policy": "skip"}, "propagate"),
        (FIELD, {"workers": 0}, "1 or more"),
        (FIELD, {"method": "ccc", "antialias": True}, 'method="auto"'),
        (FIELD, {"method": "dhgf", "route": "plain"}, 'method="ccc"'),
        (FIELD, {"method": "dft", "full": True}, 'method="lcc"'),
        (FIELD, {"method": "lcc", "full": True, "antialias": True}, "one of the two"),
        (FIELD, {"method": "lcc", "out_grid": {"x": [0, 1, 5]}}, '"direct"'),
        (FIELD, {"out_grid": {"u": X}}, "out_grid must give"),
        (FIELD, {"out_grid": {"x": [0, 2, 1]}}, "In out_grid"),
        (FIELD, {"out_grid": MICRONS}, "same kind of unit"),
        (FIELD, {"out_grid": xg.grid((10**6, 10**6))}, "memory"),
        (np.broadcast_to(1.0, (10**5, 512, 512)), {}, "memory.*dask"),
        (FIELD.assign_attrs(xgyrator="{"), {}, "damaged"),
        (FIELD.assign_attrs(xgyrator='{"format": 99}'), {}, "newer release"),
        (FIELD.astype("float32") * np.float32(3e38), {"alpha": 1.5}, "overflows"),
    ],
)
def test_bad_input_names_the_cause_and_the_fix(field, options, message):
    with pytest.raises(xg.GyratorError, match=message):
        xg.gyrator(field, **{"alpha": 0.5} | options)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("options", [{}, {"method": "dft"}, {"method": "dhgf"}, {"antialias": True}], ids=str)
@pytest.mark.parametrize("alpha", [0, 1.0])
@pytest.mark.filterwarnings("ignore::xgyrator.AliasingWarning")
def test_nan_policies(alpha, options, bad, lazy):
    clean = xr.DataArray(noise((5, 12, 12)), dims=("t", "y", "x"))
    clean[3, 7, 2] = 0
    field = clean.copy()
    field[3, 7, 2] = bad
    field, expected = field.chunk(t=2) if lazy else field, xg.gyrator(clean, alpha, **options)
    with pytest.raises(xg.GyratorError, match="t=3.*nan_policy"):
        xg.gyrator(field, alpha, **options).compute()
    assert nrmse(xg.gyrator(field, alpha, nan_policy="zero", **options), expected) < 1e-14
    spread = xg.gyrator(field, alpha, nan_policy="propagate", **options).compute()
    assert np.isnan(spread[3]).all()
    assert nrmse(spread.drop_isel(t=3), expected.drop_isel(t=3)) < 1e-14
    assert np.isnan(xg.igyrator(spread)).any(("y", "x")).values.tolist() == [False, False, False, True, False]


def test_masked_samples_count_as_nan():
    with pytest.raises(xg.GyratorError, match="NaN"):
        xg.gyrator(np.ma.masked_greater(np.eye(8), 0), 1)


PHOTO = data.camera()[::4, ::4]
INDEX = np.arange(128) - 64


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("method", ["auto", "ccc", "dft", "lcc", "dhgf"])
@pytest.mark.parametrize("x", [INDEX, INDEX * 5e-6], ids=["pixels", "metres"])
@pytest.mark.parametrize(
    "values", [PHOTO, BEAM(INDEX / 8, INDEX / 8), np.ones((128, 128))], ids=["photo", "beam", "flat"]
)
def test_gross_undersampling_warns(values, x, method, lazy):
    field = labelled(values, x, x)
    with pytest.warns(xg.AliasingWarning, match='scale="natural"') as caught:
        xg.gyrator(field.chunk() if lazy else field, 0.7, method=method)
    assert [warning.filename for warning in caught] == [__file__]


def test_a_lazy_field_warns_when_it_is_computed_if_only_its_data_can_tell():
    result = xg.gyrator(labelled(PHOTO, INDEX / 2, INDEX / 2).expand_dims(t=4).chunk(t=1), 1.2)
    with pytest.warns(xg.AliasingWarning, match="t=0") as caught:
        result.compute()
    assert len(caught) == 1


def test_a_forced_route_beside_its_singularity_warns():
    with pytest.warns(xg.AliasingWarning):
        xg.gyrator(BEAM.field(natural(64), natural(64)), 0.01, method="dft", route="plain")


def test_ghost_copies_in_a_wide_window_warn():
    with pytest.warns(xg.AliasingWarning):
        xg.gyrator(BEAM.field(natural(64), natural(64)), 1.0, method="lcc", out_grid={"x": 3 * natural(64)})


@pytest.mark.parametrize("method", ["auto", "ccc", "dft", "lcc", "dhgf"])
def test_a_beam_on_a_fine_grid_is_silent(method):
    fine = natural(512, 0.06)
    assert xg.gyrator(BEAM.field(fine, fine), [0.1, 0.8, 1.5], method=method).sizes["alpha"] == 3
