import math

import cloudpickle
import dask.array as da
import numpy as np
import pytest
import scipy.fft
import threadpoolctl
import xarray as xr
from exact import BEAM, natural, noise, nrmse
from hypothesis import given
from hypothesis import strategies as st

import xgyrator as xg
from xgyrator.kernels import _threads
from xgyrator.kernels.engines import _choice


@given(
    chunks=st.tuples(*[st.integers(1, 12)] * 4),
    order=st.permutations(["a", "b", "y", "x"]),
    method=st.sampled_from(["auto", "dft", "lcc", "dhgf"]),
    alpha=st.sampled_from([1.0, [0.2, 1.4], xr.DataArray([0.5, 1.0, 3.0], dims="a")]),
)
@pytest.mark.filterwarnings("ignore::xgyrator.AliasingWarning")
def test_any_chunking_gives_the_eager_result(chunks, order, method, alpha):
    field = xr.DataArray(noise((3, 2, 10, 12)), dims=("a", "b", "y", "x")).transpose(*order)
    lazy = xg.gyrator(field.chunk(dict(zip(order, chunks, strict=True))), alpha, method=method)
    assert lazy.chunks is not None
    xr.testing.assert_allclose(lazy, xg.gyrator(field, alpha, method=method), atol=1e-12)


def test_split_frames_give_the_true_transform_and_nothing_runs_early(no_compute):
    field = BEAM.field(natural(96), natural(96)).expand_dims(t=3).chunk(t=2, y=40, x=25)
    with no_compute():
        result = xg.gyrator(field, 1.1)
        back = xg.igyrator(result)
        xg.frft(field, 0.3), xg.resample(field, 2, 2), xg.gyrator(field.data, 1.1)
    assert BEAM.error(result[2], 1.1) < 1e-12
    assert nrmse(back, field) < 1e-12


@pytest.mark.parametrize("alpha", [0.5, np.linspace(0, 1, 40)])
def test_blocks_stay_bounded(alpha):
    result = xg.gyrator(da.zeros((64, 1024, 1024), chunks=(64, 128, 128)), alpha)
    assert math.prod(result.data.chunksize) * 16 <= 2 * 128 * 2**20


@pytest.mark.parametrize("method", ["auto", "dft", "dhgf"])
def test_the_graph_carries_no_tables(method):
    result = xg.gyrator(da.zeros((8, 2048, 2048), chunks=(1, -1, -1)), 0.5, method=method)
    assert len(cloudpickle.dumps(dict(result.data.dask))) < 100_000


def test_different_calls_do_not_share_tasks():
    field = da.from_array(noise((2, 16, 16)))
    calls = [(1, {}), (2, {}), (1, {"method": "ccc"}), (1, {"scale": 1.1}), (1, {"nan_policy": "zero"}), (1, {})]
    assert len({xg.gyrator(field, alpha, **options).data.name for alpha, options in calls}) == 5


def test_a_plan_is_built_once_for_all_tasks(monkeypatch):
    built, build = [], _choice.build
    monkeypatch.setattr(_choice, "build", lambda *args: built.append(1) or build(*args))
    xg.gyrator(da.ones((12, 200, 200), chunks=(1, -1, -1)), 0.123456).compute(num_workers=4)
    assert len(built) == 1


@pytest.mark.parametrize(
    ("method", "engine"), [("ccc", "vector"), ("ccc", "scipy"), ("direct", "auto"), ("dhgf", "auto")]
)
def test_a_task_uses_one_thread_for_fft_and_blas(method, engine, monkeypatch):
    def blas_threads():
        return {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"}

    def spy(team, count, work):
        seen.add((team.size, *(() if method == "ccc" else blas_threads())))
        share(team, count, work)

    seen, share, fft, before = set(), _threads.Team.share, scipy.fft.fft, blas_threads()
    monkeypatch.setattr(_threads.Team, "share", spy)
    monkeypatch.setattr(scipy.fft, "fft", lambda x, **options: seen.add((options["workers"],)) or fft(x, **options))
    xg.gyrator(da.ones((4, 300, 300), chunks=(2, -1, -1)), 1.0, method=method, engine=engine, tolerance=None).compute(
        scheduler="threads"
    )
    assert {number for numbers in seen for number in numbers} == {1}
    assert blas_threads() == before
