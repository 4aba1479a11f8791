"""Any source gives the true transform, in a store that plain xarray reads."""

import warnings

import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr
from exact import BEAM, noise, nrmse
from stores import beams, beams_error, write

import xgyrator as xg
from xgyrator.io._values import Values
from xgyrator.jobs import _pool

pytestmark = pytest.mark.usefixtures("small_chunks", "here")


@pytest.mark.parametrize(
    ("version", "encoding"),
    [
        (2, {"chunks": (1, 64, 64)}),
        (2, {"chunks": (5, 20, 30)}),
        (3, {"chunks": (11, 16, 16)}),
        (3, {"chunks": (1, 32, 32), "shards": (3, 64, 64)}),
    ],
)
@pytest.mark.parametrize("method", ["auto", "dft"])
def test_any_chunking_sharding_and_format(version, encoding, method):
    write(beams(11), "in.zarr", zarr_format=version, encoding={"beam": encoding})
    returned = xg.transform_store("in.zarr", "out.zarr", 1.0, scale="10um", method=method, workers=3)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        stored = xr.open_zarr("out.zarr")
    assert '"state": "complete"' in stored.attrs["xgyrator_job"]
    assert beams_error(stored["beam"], 1.0) < 1e-9
    xr.testing.assert_identical(returned, stored["beam"])
    back = xg.inverse_store("out.zarr", "back.zarr")
    assert nrmse(back, beams(11)) < 1e-12
    assert back.coords.identical(beams(11).coords)


@pytest.mark.parametrize(
    "encoding",
    [
        {"dtype": "float32"},
        {"dtype": "uint16", "_FillValue": 9},
        {"dtype": "int16", "scale_factor": 0.5, "_FillValue": 9},
    ],
)
@pytest.mark.filterwarnings("ignore::xgyrator.AliasingWarning")
def test_the_sources_encoding_does_not_touch_the_result(encoding):
    values = np.random.default_rng(0).integers(10, 200, (3, 16, 16)).astype(float)
    field = xr.DataArray(values, {"y": np.arange(-8.0, 8), "x": np.arange(-8.0, 8)}, ("t", "y", "x"), "beam")
    write(field, "in.zarr", encoding={"beam": encoding, "x": {"dtype": "int16", "_FillValue": -99}})
    xg.transform_store("in.zarr", "out.zarr", 1.0, method="dft", scale="natural", dtype="complex128")
    expected = xg.gyrator(field, 1.0, method="dft", scale="natural")
    xr.testing.assert_allclose(xr.open_zarr("out.zarr")["beam"], expected, rtol=1e-12, atol=1e-10)


@pytest.mark.filterwarnings("ignore::xgyrator.AliasingWarning")
def test_dark_pixels_under_a_fill_value_of_zero_and_an_unnamed_array():
    values = np.eye(16, dtype="uint16")[None].repeat(2, 0)
    zarr.create_array("in.zarr", data=values, zarr_format=2, fill_value=0)
    xg.transform_store("in.zarr", "out.zarr", 1.0)
    assert nrmse(xr.open_zarr("out.zarr")["field"], xg.gyrator(values, 1.0)) < 1e-14


@pytest.mark.parametrize("method", ["auto", "ccc", "dft", "lcc", "dhgf", "direct"])
@pytest.mark.filterwarnings("ignore::xgyrator.AliasingWarning")
def test_sweeps_over_several_stack_dims_in_any_order(method):
    field = xr.DataArray(noise((3, 40, 5, 36)), dims=("a", "x", "b", "y"), name="E")
    write(field, "in.zarr", encoding={"E": {"chunks": (2, 25, 2, 36)}})
    result = xg.transform_store("in.zarr", "out.zarr", [0.2, 1.3, 3.0], method=method)
    xr.testing.assert_allclose(result, xg.gyrator(field, [0.2, 1.3, 3.0], method=method), atol=1e-12)
    xr.testing.assert_allclose(xg.inverse_store("out.zarr", "back.zarr"), xg.igyrator(result), atol=1e-12)


def test_one_angle_for_each_frame_onto_another_grid():
    write(beams(7), "in.zarr")
    angles, out = xr.DataArray(np.linspace(0, 3, 7), dims="t"), np.linspace(-40, 50, 70)
    result = xg.transform_store("in.zarr", "out.zarr", angles, scale=10, out_grid={"x": out, "y": out})
    assert max(BEAM.error(result[t] / (t + 1), float(angles[t]), scale=10) for t in range(7)) < 1e-9


@pytest.mark.parametrize("name", ["out.nc", "out.mat"])
def test_single_files_as_targets(name, here):
    write(beams(5), "in.zarr")
    assert beams_error(xg.transform_store("in.zarr", name, 1.0, scale=10), 1.0) < 1e-9
    assert nrmse(xg.inverse_store(name, f"back-{name}"), beams(5)) < 1e-12
    assert {path.name for path in here.iterdir()} == {"in.zarr", name, f"back-{name}"}


def test_reads_are_small_and_few_tasks_are_in_flight(monkeypatch):
    tifffile.imwrite("in.tif", np.ones((60, 64, 64), "uint16"))
    reads, futures, running, read, submit = [], [], [], Values.__getitem__, _pool.Threads.submit

    def counting(*args):
        futures.append(submit(*args))
        running.append(sum(not future.done() for future in futures))
        return futures[-1]

    monkeypatch.setattr(Values, "__getitem__", lambda *args: reads.append(len(out := read(*args))) or out)
    monkeypatch.setattr(_pool.Threads, "submit", counting)
    xg.transform_store("in.tif", "out.zarr", 1.0, workers=2)
    assert (max(reads), len(futures)) == (2, 30)
    assert max(running) <= 3


def test_a_warning_comes_once_and_names_a_frame():
    write(beams(9), "in.zarr")
    with pytest.warns(xg.AliasingWarning, match=r"t=\d") as caught:
        xg.transform_store("in.zarr", "out.zarr", 1.0, scale=0.5)
    assert len(caught) == 1
