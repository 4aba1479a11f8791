"""The vector engine against closed forms and against SciPy, always with guard bands round its buffers."""

import os
import pickle
import subprocess
import sys
import threading

import numpy as np
import pytest
import scipy.fft
from exact import ANGLES, BEAM, labelled, natural, noise, nrmse
from hypothesis import given, settings
from hypothesis import strategies as st

import xgyrator as xg
from xgyrator.kernels import _cache
from xgyrator.kernels.engines import _choice

pytest.importorskip("numba")
from xgyrator.kernels.engines.vector import _buffers, _compiler, _fft, _kernel, _memory, _program

pytestmark = pytest.mark.xdist_group("vector")
GUARD = 4096
OPTIONS = [{}, {"method": "ccc"}, {"method": "dft"}, {"method": "lcc"}, {"antialias": True}]
SIZES = st.sampled_from([2, 3, 5, 7, 8, 9, 16, 22, 26, 31, 34, 38, 46, 48, 58, 63, 64, 100, 121, 128, 210, 512])


@pytest.fixture(autouse=True)
def guard_bands(monkeypatch):
    """Every byte in and round a new buffer is 255, which is NaN. So a stray read shows too."""

    def guarded(nbytes):
        made.append(raw := empty(nbytes + 2 * GUARD))
        raw[:] = 255
        return raw[GUARD:-GUARD]

    made, empty = [], _memory.empty
    monkeypatch.setattr(_memory, "empty", guarded)
    monkeypatch.setattr(_buffers, "_KEPT_BYTES", 0)
    for cache in (_fft.factors, _program._order):
        cache.cache_clear()
    _cache._entries.clear()
    yield
    assert all((raw[:GUARD] == 255).all() and (raw[-GUARD:] == 255).all() for raw in made)
    _cache._entries.clear()


@pytest.fixture(params=[16, 32, 64])
def width(request, monkeypatch):
    monkeypatch.setattr(_compiler, "vector_bytes", lambda: request.param)


@pytest.mark.parametrize(("dtype", "limit"), [("complex128", 1e-12), ("complex64", 3e-6)])
@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_closed_forms(options, dtype, limit):
    field = BEAM.field(natural(400)[::-1], natural(377))
    for alpha in ANGLES[::2]:
        assert BEAM.error(xg.gyrator(field, alpha, engine="vector", dtype=dtype, **options), alpha) < limit


@settings(max_examples=120)
@given(
    shape=st.tuples(SIZES, SIZES),
    offsets=st.tuples(st.floats(-0.1, 0.1), st.floats(-0.1, 0.1)),
    alpha=st.floats(-7, 7),
    options=st.sampled_from([*OPTIONS, {"method": "lcc", "out_grid": {"x": np.linspace(2, -1, 7), "y": [0.5, 0.6]}}]),
    dtype=st.sampled_from(["complex64", "complex128"]),
)
def test_the_engines_agree(width, shape, offsets, alpha, options, dtype):
    y, x = (natural(n) + offset * np.ptp(natural(n)) for n, offset in zip(shape, offsets, strict=True))
    field = (
        labelled(noise(shape), y, x)
        .astype(dtype)
        .assign_coords(y=y if shape[0] > 2 else y - y.mean(), x=x if shape[1] > 2 else x - x.mean())
    )
    ours, theirs = (xg.gyrator(field, alpha, engine=e, tolerance=None, **options) for e in ("vector", "scipy"))
    backs = [xg.igyrator(theirs, engine=e, tolerance=None) for e in ("vector", "scipy")]
    assert ours.attrs == theirs.attrs
    for a, b in ((ours, theirs), backs):
        assert np.linalg.norm(a - b) <= (2e-5 if dtype == "complex64" else 1e-10) * max(np.linalg.norm(b), 1)


@pytest.mark.parametrize("dtype", ["u2", "?", "f4", ">f8", "c8", "c16"])
@pytest.mark.parametrize("workers", [1, 3])
def test_any_type_and_strides_within_guarded_frames(dtype, workers):
    values = (50 * abs(noise((4, 350, 390)))).astype(dtype)
    plan = xg.plan((350, 390), 2.0, engine="vector", workers=workers)
    for view in (values, values[::-1, ::-1, ::-1], np.asfortranarray(values), np.repeat(values, 2, axis=2)[..., ::2]):
        assert nrmse(plan(view), xg.plan((350, 390), 2.0, engine="scipy")(view)) < 1e-12
    source, target = np.full((2, 3, 360, 400), np.nan, complex)
    source[1, 5:-5, 5:-5] = values[0]
    plan._forward.run(source[1:2, 5:-5, 5:-5], target[1:2, 5:-5, 5:-5], workers)
    assert np.array_equal(np.isnan(source), np.isnan(target))


def test_a_plan_is_small_and_can_be_pickled():
    plan = xg.plan((512, 512), 0.6, method="ccc", engine="vector")
    assert plan.nbytes < 512 * 512 * 16 / 4
    assert nrmse(pickle.loads(pickle.dumps(plan))(frame := noise((512, 512))), plan(frame)) == 0


@pytest.mark.parametrize(
    ("size", "method", "reason"), [(74, "auto", "37"), (16, "dhgf", "matrix"), (16, "direct", "matrix")]
)
def test_asked_for_by_name_it_says_why_it_cannot(size, method, reason):
    with pytest.raises(xg.GyratorError, match=f"cannot run this.*{reason}"):
        xg.gyrator(
            labelled(noise((size, size)), natural(size), natural(size)).chunk(), 0.5, method=method, engine="vector"
        )


def test_auto_takes_it_where_it_pays_and_can(monkeypatch):
    def engine_of(size):
        runs.clear()
        assert BEAM.error(xg.gyrator(BEAM.field(natural(size), natural(size)), 0.5), 0.5) < 1e-9
        return "vector" if runs else "scipy"

    runs, run = [], _kernel.VectorKernel.run
    monkeypatch.setattr(_kernel.VectorKernel, "run", lambda *args: runs.append(1) or run(*args))
    assert engine_of(128) == "scipy"
    _choice._spent["complex128"] = _choice._TO_COMPILE
    assert [engine_of(size) for size in (128, 96, 148)] == ["vector", "scipy", "scipy"]
    with scipy.fft.set_backend("scipy"):
        assert engine_of(128) == "scipy"


def test_a_job_may_change_its_engine(cli):
    xg.save_field(BEAM.field(natural(96), natural(96)), "in.zarr")
    cli("transform in.zarr out.zarr --alpha 1 --engine vector")
    assert BEAM.error(xg.open_field("out.zarr"), 1.0) < 1e-9
    assert "nothing to do" in cli("transform in.zarr out.zarr --alpha 1 --engine scipy")


PRELUDE = "import sys, numpy as np, xgyrator as xg; mode = xg.modes.rotated_hermite_gauss(1, 0, xg.grid((128, 128)))\n"
CHECK = "assert np.allclose(xg.gyrator(mode, 0.5, engine={!r}), np.exp(-0.5j) * mode)\n"


def test_small_calls_never_load_numba_and_everything_works_without_it():
    code = PRELUDE + CHECK.format("auto") + "assert 'numba' not in sys.modules; sys.modules['numba'] = None\n"
    code += "xg.kernels.engines._choice._spent['complex128'] = 10**12\n" + CHECK.format("auto") + CHECK.format("vector")
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert 'GyratorError: The vector engine, from the extra "fast"' in done.stderr.splitlines()[-1]


def test_processes_share_a_cache_and_survive_a_damaged_one(tmp_path):
    def start():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DEBUG_CACHE": "1"}
        code = PRELUDE + CHECK.format("vector") + "assert xg.kernels.engines._choice._is_compiled('complex128')"
        return subprocess.Popen([sys.executable, "-c", code], env=environment, stdout=subprocess.PIPE, text=True)

    def said(process):
        output = process.communicate()[0]
        assert process.returncode == 0
        return output

    for process in [start(), start()]:
        said(process)
    assert "data saved" not in said(start())
    for path in tmp_path.rglob("*waves*.nbc"):
        path.write_bytes(b"cut short")
    said(start())


def test_a_frame_of_nan_leaves_nothing_in_the_buffers_that_are_kept(monkeypatch):
    monkeypatch.setattr(_buffers, "_KEPT_BYTES", 2**26)
    monkeypatch.setattr(_buffers, "_last", threading.local())
    plan, frame = xg.plan((35, 27), 0.6, method="lcc", engine="vector"), noise((35, 27))
    first = plan(frame)
    plan(frame * np.nan)
    assert _buffers._last.sizes
    np.testing.assert_array_equal(plan(frame), first)
