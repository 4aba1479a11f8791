"""One warning for a call, wherever its blocks are computed."""

import numpy as np
import pytest
import xarray as xr
from distributed import Client
from exact import BEAM, Gaussian, natural

import xgyrator as xg

X = natural(64, 1.5)


def stack():
    """Frames 5 and 6 leave the window, and 6 the more."""
    frames = [BEAM.field(X, X)] * 8
    frames[5:7] = [Gaussian(b=(shift, 5j)).field(X, X) for shift in (9, 10)]
    return xr.concat(frames, "t")


def one_warning(compute, match):
    with pytest.warns(xg.AliasingWarning, match=match) as caught:
        compute()
    assert len(caught) == 1
    return caught[0]


@pytest.mark.parametrize("scheduler", ["threads", "synchronous"])
def test_dask_names_the_worst_frame_where_it_is_computed(scheduler):
    lazy = xg.gyrator(stack().chunk(t=1), 0.5)
    assert one_warning(lambda: lazy.compute(scheduler=scheduler), "t=6").filename == __file__
    assert np.isfinite(lazy[:5].compute(scheduler=scheduler)).all()


@pytest.mark.parametrize("lazy", [False, True])
def test_the_variables_of_a_dataset_share_it(lazy):
    dataset = xr.Dataset({"a": stack()[5], "b": stack()})
    one_warning(lambda: xg.gyrator(dataset.chunk(t=2) if lazy else dataset.assign(), 0.5).compute(), "t=6 in b")


@pytest.mark.parametrize("processes", [True, False])
def test_it_comes_back_from_a_cluster(processes):
    with Client(
        n_workers=2, threads_per_worker=1, processes=processes, dashboard_address=None, protocol="tcp", host="127.0.0.1"
    ):
        one_warning(xg.gyrator(stack().isel(t=[5, 6] * 6).chunk(t=1), 0.5).compute, "wrong by")


def test_a_job_ends_with_its_worst_frame(cli):
    xg.save_field(stack(), "in.zarr")
    with pytest.warns(xg.AliasingWarning, match="t=6"):
        xg.transform_store("in.zarr", "a.zarr", 0.5)
    said = cli("transform in.zarr b.zarr --alpha 0.5 --tolerance 900%")
    assert said.splitlines()[-1].startswith("worst     the frame at index t=6")
    assert "\nworst" not in cli("transform in.zarr c.zarr --alpha 0.5 --tolerance off")
