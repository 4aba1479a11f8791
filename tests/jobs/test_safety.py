import collections
import os
import shutil

import numpy as np
import pytest
import xarray as xr
from stores import beams, beams_error, snapshot, write

import xgyrator as xg
from xgyrator.io.stores._place import Place
from xgyrator.jobs import _lock, _worker

pytestmark = pytest.mark.usefixtures("small_chunks")


@pytest.fixture
def source(here):
    return write(beams(6), here / "data" / "in.zarr")


def run(target="out.zarr", alpha=1.0, source="data/in.zarr", **options):
    return xg.transform_store(source, target, alpha, **{"scale": 10} | options)


@pytest.mark.parametrize("target", ["data/in.zarr", "data/../data/in.zarr/", "data/in.zarr/out", "data", "link", "."])
def test_a_target_that_overlaps_the_source_is_refused(source, here, target):
    os.symlink(source, "link")
    before = snapshot(here)
    with pytest.raises(xg.GyratorError, match="within the source"):
        run(target, overwrite=True)
    assert snapshot(here) == before


def test_a_store_that_holds_a_globs_frames_is_refused(here):
    xg.save_field(np.eye(8), "out.zarr")
    np.save("out.zarr/frame1.npy", np.eye(8))
    with pytest.raises(xg.GyratorError, match="within the source"):
        xg.transform_store("*/frame*.npy", "out.zarr", 1.0, overwrite=True)


@pytest.mark.parametrize("target", ["folder", "folder/notes"])
def test_overwrite_replaces_nothing_but_a_store(source, here, target):
    (here / "folder").mkdir()
    (here / "folder/notes").write_text("precious")
    before = snapshot(here)
    with pytest.raises(xg.GyratorError, match="not a zarr store"):
        run(target, overwrite=True)
    assert snapshot(here) == before


@pytest.mark.parametrize("version", [2, 3])
def test_a_foreign_store_needs_overwrite(source, version):
    write(beams(2).rename("old"), "out.zarr", zarr_format=version)
    with pytest.raises(xg.GyratorError, match="already exists.*overwrite=True"):
        run()
    assert beams_error(run(overwrite=True), 1.0) < 1e-9
    assert list(xr.open_zarr("out.zarr").data_vars) == ["beam"]


@pytest.mark.parametrize("options", [{"method": "fast"}, {"scale": None}, {"alpha": np.nan}, {"source": "nan.zarr"}])
def test_overwrite_waits_until_the_new_job_is_validated(source, here, options):
    run()
    write(beams(6).where(beams(6).t < 2), "nan.zarr")
    before = snapshot(here)
    with pytest.raises(xg.GyratorError):
        run(overwrite=True, **options)
    assert snapshot(here) == before


def test_it_stops_early_if_the_disk_cannot_hold_the_result(source, here, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: collections.namedtuple("Usage", "free")(1000))
    with pytest.raises(xg.GyratorError, match="needs 393 kB of disk space, and 1 kB are free"):
        run()
    assert [path.name for path in here.iterdir()] == ["data"]


def test_a_second_run_is_refused_while_the_first_lives(source):
    with _lock.exclusive(Place.of("out.zarr"), print), pytest.raises(xg.GyratorError, match="Another run"):
        run(overwrite=True)
    assert beams_error(run(), 1.0) < 1e-9


def test_a_task_that_outlives_its_run_does_not_write_into_the_next_job(source, here, monkeypatch):
    calls, perform = [], _worker.Worker.perform
    monkeypatch.setattr(_worker.Worker, "perform", lambda *args: calls.append(args) or perform(*args))
    run(alpha=0.5)
    run(alpha=1.0, overwrite=True)
    before = snapshot(here)
    with pytest.raises(xg.GyratorError, match="replaced"):
        perform(*calls[0])
    assert snapshot(here) == before
