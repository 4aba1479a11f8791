"""xarray's own functions with engine="xgyrator", and the chunks and names of `xg.open_field`."""

import os
import pickle

import numpy as np
import PIL.Image
import pytest
import tifffile
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from stores import beams, beams_error

import xgyrator as xg
from xgyrator.io._values import Values

pytestmark = pytest.mark.usefixtures("here")

COUNTS = np.arange(7 * 10 * 12, dtype="u2").reshape(7, 10, 12)
WRITERS = {
    "a.tif": lambda path: tifffile.imwrite(path, COUNTS, photometric="minisblack"),
    "a.npy": lambda path: np.save(path, COUNTS),
    "a.npz": lambda path: np.savez(path, counts=COUNTS),
    "a.png": lambda path: PIL.Image.fromarray(COUNTS[1]).save(path),
    "a.csv": lambda path: np.savetxt(path, COUNTS[1], delimiter=","),
    **dict.fromkeys(["a.nc", "a.mat", "a.zarr"], lambda path: xg.save_field(xg.gyrator(beams(3), 0.4, scale=10), path)),
}


@pytest.mark.parametrize("chunks", [None, {}, "auto"])
@pytest.mark.parametrize("name", WRITERS)
def test_the_engine_gives_what_open_field_gives(name, chunks):
    WRITERS[name](name)
    field = xr.open_dataarray(name, engine="xgyrator", pixel_size="13um", chunks=chunks)
    expected = xg.open_field(name, pixel_size="13um")
    assert (field.chunks is None) == (chunks is None)
    xr.testing.assert_identical(pickle.loads(pickle.dumps(field)), expected.rename(expected.name or "field"))


def test_it_opens_other_peoples_files(samples):
    paths = [path for ending in ("spe", "sif", "fits", "zbf") for path in sorted(samples.rglob(f"*.{ending}"))[:1]]
    assert paths
    for path in paths:
        xr.testing.assert_equal(xr.open_dataarray(path), xg.open_field(path))


def test_only_the_selected_frames_are_read(monkeypatch):
    WRITERS["a.tif"]("a.tif")
    sizes, read = [], Values.__getitem__
    monkeypatch.setattr(Values, "__getitem__", lambda *args: sizes.append((part := read(*args)).size) or part)
    field = xr.open_dataarray("a.tif")
    assert not sizes
    np.testing.assert_array_equal(field[[6, 0]], COUNTS[[6, 0]])
    assert sum(sizes) == 2 * COUNTS[0].size


def test_any_selection_gives_the_right_values():
    np.save("a.npy", COUNTS)
    field, expected = xr.open_dataarray("a.npy", cache=False), xr.DataArray(COUNTS, dims=("frame", "y", "x"))

    def indexers(size):
        index = st.integers(-size, size - 1)
        return index | st.slices(size).filter(lambda at: range(size)[at]) | st.lists(index, min_size=1, max_size=4)

    @given(st.tuples(*map(indexers, COUNTS.shape)))
    def check(key):
        xr.testing.assert_equal(field[key], expected[key])

    check()


@pytest.mark.parametrize("ending", ["tif", "spe", "fits.gz", "MAT", "nc", "h5", "zarr", "grib", "nc.gz"])
def test_it_claims_only_what_xarray_cannot_open(ending):
    backend = xr.backends.list_engines()["xgyrator"]
    assert backend.guess_can_open(f"a.{ending}") == (ending in ("tif", "spe", "fits.gz", "MAT"))


def test_several_arrays_become_variables_if_they_share_a_grid():
    np.savez("a.npz", a=COUNTS, b=2 * COUNTS[0], c=np.eye(5))
    with pytest.raises(xg.GyratorError, match="Pick one with variable.*different grids"):
        xr.open_dataset("a.npz")
    dataset = xr.open_dataset("a.npz", drop_variables="c")
    assert list(dataset) == ["a", "b"]
    np.testing.assert_array_equal(dataset.b, 2 * COUNTS[0])


def test_open_mfdataset_feeds_a_transform():
    for i in range(2):
        xg.save_field(beams(4)[2 * i : 2 * i + 2], f"{i}.mat")
    with xr.open_mfdataset("*.mat", engine="xgyrator") as dataset:
        assert beams_error(xg.gyrator(dataset, 0.7, scale=10).beam, 0.7) < 1e-12


@pytest.mark.parametrize("name", ["a.tif", "a.npz"])
def test_open_field_takes_chunks(name):
    WRITERS[name](name)
    field = xg.open_field(name, chunks={"frame": 3})
    assert field.chunks == ((3, 3, 1), (10,), (12,))
    np.testing.assert_array_equal(field, COUNTS)
    for wrong in ({"t": 3}, 0, "many"):
        with pytest.raises(xg.GyratorError, match="chunks=.*does not fit"):
            xg.open_field(name, chunks=wrong)


def test_a_job_gives_its_result_those_chunks():
    xg.save_field(beams(7), "in.zarr")
    result = xg.transform_store("in.zarr", "out.zarr", 0.7, scale=10, chunks={"t": 3})
    assert xr.open_zarr("out.zarr", consolidated=False).chunksizes["t"] == (3, 3, 1)
    assert beams_error(result, 0.7) < 1e-12


@pytest.mark.parametrize("name", ["a.tif", "a.zarr"])
def test_the_dask_name_changes_with_the_file_and_the_reading_alone(name):
    WRITERS[name](name)
    first = xg.open_field(name).data.name
    assert xg.open_field(name).data.name == first != xg.open_field(name, chunks=2).data.name
    os.rename(name, "old")
    WRITERS[name](name)
    assert xg.open_field(name).data.name != first


@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_a_saved_dataset_comes_back_whole(name):
    data = xr.Dataset({"a": beams(3), "b": 2 * beams(3), "heat": ("t", [1.0, 2, 3])}, attrs={"run": 7})
    xg.save_field(data, name)
    xr.testing.assert_identical(xr.open_dataset(name, engine="xgyrator"), data)
