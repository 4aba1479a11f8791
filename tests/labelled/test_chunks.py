"""What a lazy result looks like to dask, and to other chunk managers."""

import pickle

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from dask.utils import key_split
from distributed import Client, LocalCluster, get_task_stream
from exact import BEAM, natural, nrmse
from hypothesis import given
from hypothesis import strategies as st

import xgyrator as xg


def blank(frames, chunks, size=1024):
    return xr.DataArray(da.zeros((frames, size, size), chunks=(chunks, -1, -1), dtype="uint16"), dims=("t", "y", "x"))


def beams(count, size=64):
    return BEAM.field(natural(size), natural(size)) * xr.DataArray(1.0 + np.arange(count), dims="t")


CALLS = {
    "gyrator": lambda field: xg.gyrator(field, 0.4, keep="error"),
    "each": lambda field: xg.gyrator(field, xr.DataArray(np.linspace(0, 1, field.sizes["t"]), dims="t")),
    "sweep": lambda field: xg.gyrator(field, [0.1, 0.2, 0.3]),
    "igyrator": lambda field: xg.igyrator(xg.gyrator(field, 0.4)),
    "frft": lambda field: xg.frft(field, 0.4),
    "resample": lambda field: xg.resample(field, 1.25),
    "prepare": lambda field: xg.beam.prepare(field),
}


@pytest.mark.parametrize("chunks", [5, (7, 12, 1, 3)])
@pytest.mark.parametrize("name", CALLS)
def test_the_stack_keeps_its_chunks(name, chunks, no_compute):
    field = blank(23, chunks)
    with no_compute():
        assert CALLS[name](field).chunksizes["t"] == field.chunksizes["t"]


@given(frames=st.integers(1, 200), chunk=st.integers(1, 200), megabytes=st.sampled_from([16, 128]))
def test_blocks_are_split_only_beyond_twice_the_chunk_size_and_everything_alike(frames, chunk, megabytes):
    field = blank(frames, chunk)
    gain = xr.DataArray(da.ones(frames, chunks=chunk), dims="t")
    with dask.config.set({"array.chunk-size": f"{megabytes}MiB"}):
        result = xg.gyrator(xr.Dataset({"E": field, "gain": gain}, {"power": gain}), 0.4, keep="error")
    before, after = field.chunksizes["t"], result.chunksizes["t"]
    assert max(after) * 16 <= 2 * megabytes
    assert (after == before) == (max(before) * 16 <= 2 * megabytes)
    assert set(np.cumsum(before)) <= set(np.cumsum(after))


def test_regions_of_a_store_take_the_result(here):
    field = beams(10, 512).transpose("t", ...).chunk(t=5)
    xg.gyrator(field, 0.4).to_zarr("out.zarr", compute=False, consolidated=False)
    for part in (slice(5, 10), slice(0, 5)):
        result = xg.gyrator(field[part], 0.4).drop_vars(["x", "y"])
        result.to_zarr("out.zarr", region={"t": part}, consolidated=False)
    stored = xr.open_dataarray("out.zarr", engine="zarr", consolidated=False, chunks={})
    assert stored.chunksizes["t"] == (5, 5)
    assert BEAM.error(stored[7] / 8, 0.4) < 1e-12


@pytest.mark.parametrize("name", ["gyrator", "igyrator", "frft"])
@pytest.mark.parametrize("after", [abs, lambda result: result.transpose("x", ...), lambda result: result.sum("x")])
def test_tasks_bear_the_name_of_the_transform(name, after):
    field = xg.gyrator(beams(4), 0.2).chunk(t=2)
    result = xg.igyrator(field) if name == "igyrator" else getattr(xg, name)(field, 0.4)
    keys = []
    with Callback(pretask=lambda key, *_: keys.append(key)):
        after(result).compute()
    assert sum(name in key_split(key).split("-") for key in keys) == 2


@pytest.mark.slow
def test_a_cluster_shows_the_tasks_and_gives_the_true_values(here):
    field = beams(10, 512).transpose("t", ...).chunk(t=5).rename("E")
    alpha = xr.DataArray(np.linspace(0.1, 1, 10), dims="t").chunk(t=5)
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster), get_task_stream() as stream:
        xg.gyrator(field, alpha, keep="error").to_zarr("out.zarr", consolidated=False)
    assert sum("gyrator" in key_split(task["key"]) for task in stream.data) == 2
    assert BEAM.error(xg.open_field("out.zarr")[6] / 7, 0.7) < 1e-12


@pytest.mark.parametrize("alpha", [0.4, xr.DataArray(np.linspace(0, 1, 100_000), dims="t")])
def test_the_graph_of_a_long_stack_is_small(alpha):
    result = xg.gyrator(blank(100_000, 1, 64), alpha)
    assert len(pickle.dumps(result.data.dask)) < 10**6 + np.asarray(alpha).nbytes


@pytest.mark.parametrize("unit", ["rad", "deg"])
def test_lazy_parameters_are_computed_with_the_frames(unit, no_compute):
    radians = np.array([0.3, 1.1, -0.6, 2.0])
    alpha = xr.DataArray(radians if unit == "rad" else np.rad2deg(radians), dims="t", attrs={"units": unit})
    zeros = xr.DataArray(np.zeros(4), dims="t").chunk(t=3)
    field = beams(4).chunk(t=2)
    with no_compute():
        result = xg.gyrator(field, alpha.chunk(t=1), center=(zeros, 0), scale=zeros + 1)
        back = xg.igyrator(result)
    assert result.chunksizes["t"] == (2, 2)
    assert max(BEAM.error(result[..., i] / (i + 1), angle) for i, angle in enumerate(radians)) < 1e-12
    np.testing.assert_allclose(result.alpha, radians)
    assert nrmse(back, field) < 1e-12


def test_lazy_angles_are_checked_when_they_are_computed():
    result = xg.gyrator(beams(2).chunk(t=1), xr.DataArray([0.3, np.nan], dims="t").chunk())
    with pytest.raises(xg.GyratorError, match="finite"):
        result.compute()


def test_lazy_angles_are_computed_at_once_if_the_grid_depends_on_them():
    result = xg.gyrator(beams(2, 96).chunk(t=1), xr.DataArray([1.3, 1.5], dims="t").chunk(), method="dft")
    assert BEAM.error(result.isel(t=1) / 2, 1.5) < 1e-10


@pytest.mark.parametrize("alpha", [1.1, [0.3, 1.1], xr.DataArray([0.2, 0.5, 1.1], dims="t")])
def test_cubed_stays_lazy(alpha, tmp_path):
    cubed = pytest.importorskip("cubed")
    pytest.importorskip("cubed_xarray")
    spec = cubed.Spec(work_dir=str(tmp_path), allowed_mem="500MB")
    field = beams(3).chunk({"t": 2, "x": 32}, chunked_array_type="cubed", from_array_kwargs={"spec": spec})
    result = xg.gyrator(field, alpha, keep="error")
    back, finer = xg.igyrator(result), xg.resample(field, 2)
    assert all(isinstance(one.data, cubed.Array) for one in (result, result.error, back, finer))
    result = result.compute()
    assert BEAM.error(result.isel(t=2, alpha=1, missing_dims="ignore") / 3, 1.1) < 1e-12
    assert result.error.max() < 1e-6
    assert abs(back.compute() - beams(3)).max() < 1e-12
    assert nrmse(finer.compute()[..., 0], BEAM(finer.y, finer.x)) < 1e-9
