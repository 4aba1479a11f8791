"""Jobs against an S3 server on the loopback interface."""

import contextlib
import json
import logging
import socket
import time
import uuid

import numpy as np
import pytest
import s3fs
import xarray as xr
from exact import nrmse
from moto.server import ThreadedMotoServer
from stores import beams, beams_error, write

import xgyrator as xg
from xgyrator.io.stores._place import Place
from xgyrator.jobs import _lock

pytestmark = [pytest.mark.usefixtures("small_chunks"), pytest.mark.xdist_group("s3")]


@pytest.fixture(scope="module")
def server():
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
    server.start()
    settings = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": "test",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    with pytest.MonkeyPatch.context() as patch:
        for name, value in settings.items():
            patch.setenv(name, value)
        yield s3fs.S3FileSystem()
    server.stop()


@pytest.fixture
def bucket(server):
    name = uuid.uuid4().hex
    server.mkdir(name)
    return f"s3://{name}"


def test_there_and_back(bucket, cli):
    xg.save_field(beams(5), f"{bucket}/in.zarr")
    command = f"transform {bucket}/in.zarr {bucket}/out.zarr --alpha 1 --scale 10um"
    cli(command)
    assert beams_error(xr.open_zarr(f"{bucket}/out.zarr")["beam"], 1.0) < 1e-9
    assert "nothing to do" in cli(command)
    assert nrmse(xg.inverse_store(f"{bucket}/out.zarr", "back.zarr"), beams(5)) < 1e-12
    assert sorted(Place.of(bucket).children()) == ["in.zarr", "out.zarr"]


def test_resuming_refusing_and_replacing(bucket, cli):
    source, target = f"{bucket}/in.zarr", f"{bucket}/out.zarr"
    xg.save_field(beams(8).where(beams(8).t != 3), source)
    with pytest.raises(xg.GyratorError, match="t=6"):
        xg.transform_store(source, target, 1.0, scale=10, workers=1)
    assert "6 of 8" in cli("info", target)
    for place, message in ((target, "another alpha"), (f"{source}/beam", "within the source")):
        with pytest.raises(xg.GyratorError, match=message):
            xg.transform_store(source, place, 0.5, scale=10)
    assert "3 of 4 chunks" in cli(f"transform {source} {target} --alpha 1 --scale 10 --nan-policy zero")
    assert beams_error(xg.open_field(target)[:6], 1.0) < 1e-9
    replaced = xg.transform_store(source, target, 0.5, scale=10, nan_policy="propagate", overwrite=True)
    assert beams_error(replaced[:6], 0.5) < 1e-9
    assert np.isnan(replaced[6]).all()


def test_a_live_lease_blocks_and_a_dead_one_does_not(bucket, monkeypatch):
    monkeypatch.setattr(_lock, "RENEWAL", 0.1)
    source, target = f"{bucket}/in.zarr", Place.of(f"{bucket}/out.zarr")
    xg.save_field(beams(2), source)
    with _lock.exclusive(target, print), pytest.raises(xg.GyratorError, match="Another run"):
        xg.transform_store(source, target.name, 1.0, scale=10)
    monkeypatch.setattr(_lock, "PATIENCE", 0.3)
    target.sibling("lease").write(json.dumps({"host": "elsewhere", "pid": 1, "run": "dead"}).encode())
    assert beams_error(xg.transform_store(source, target.name, 1.0, scale=10), 1.0) < 1e-9


def test_a_missing_store_or_bucket(bucket, here):
    with pytest.raises(xg.GyratorError, match="no zarr store"):
        xg.open_field(f"{bucket}/none.zarr")
    xg.save_field(beams(2), "in.zarr")
    with pytest.raises(xg.GyratorError, match="Cannot write"):
        xg.transform_store("in.zarr", f"{bucket}-missing/out.zarr", 1.0, scale=10)


def test_brackets_in_a_name_are_no_pattern(bucket, server):
    field = beams(2).assign_coords(run=0)
    xg.save_field(field, f"{bucket}/run1.zarr")
    before = server.find(f"{bucket}/run1.zarr")
    for _ in range(2):
        xg.save_field(field, f"{bucket}/run[1].zarr", overwrite=True)
        result = xg.transform_store(f"{bucket}/run1.zarr", f"{bucket}/run[1].zarr", 1.0, scale=10, overwrite=True)
    assert beams_error(result, 1.0) < 1e-9
    server.invalidate_cache()
    assert server.find(f"{bucket}/run1.zarr") == before


def test_a_buckets_root_and_a_folder_marker(bucket, server, here):
    xg.save_field(beams(2), "in.zarr")
    xg.transform_store("in.zarr", bucket, 0.5, scale=10)
    for key in ("out.zarr/", "notes.txt"):
        server.call_s3("put_object", Bucket=bucket[5:], Key=key, Body=b"" if key.endswith("/") else b"precious")
    for target in (bucket, f"{bucket}/out.zarr"):
        assert beams_error(xg.transform_store("in.zarr", target, 1.0, scale=10, overwrite=True), 1.0) < 1e-9
    assert Place.of(f"{bucket}/notes.txt").read() == b"precious"


def test_without_permission_to_delete_nothing_is_lost_and_nothing_hangs(bucket, here, monkeypatch):
    def deny(*_):
        raise PermissionError("Access Denied")

    monkeypatch.setattr(Place, "remove", deny)
    xg.transform_store(write(beams(2), "in.zarr"), f"{bucket}/out.zarr", 1.0, scale=10)
    with pytest.raises(xg.GyratorError, match="permission is denied"):
        xg.transform_store("in.zarr", f"{bucket}/out.zarr", 0.5, scale=10, overwrite=True)
    assert beams_error(xg.open_field(f"{bucket}/out.zarr"), 1.0) < 1e-9


@pytest.mark.parametrize("newer_is_done", [True, False])
def test_a_write_that_was_held_up_does_not_land_in_a_newer_job(bucket, here, monkeypatch, newer_is_done):
    def held_up(place, content):
        if "/c/" in place.name and not started:
            started.append(place)
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(_lock, "exclusive", lambda *_: contextlib.nullcontext(lambda: None))
                xg.transform_store("in.zarr", target, 1.0, scale=10, overwrite=True)
            if not newer_is_done:
                place.remove()
        return create(place, content)

    started, create, target = [], Place.create, f"{bucket}/out.zarr"
    write(beams(2), "in.zarr")
    monkeypatch.setattr(Place, "create", held_up)
    with pytest.raises(xg.GyratorError, match="replaced"):
        xg.transform_store("in.zarr", target, 0.5, scale=10)
    assert beams_error(xg.transform_store("in.zarr", target, 1.0, scale=10), 1.0) < 1e-9


def test_a_lease_outlives_an_outage_and_a_run_that_lost_it_stops(bucket, monkeypatch):
    monkeypatch.setattr(_lock, "RENEWAL", 0.05)
    lease = Place.of(f"{bucket}/out.zarr").sibling("lease")
    with _lock.exclusive(Place.of(f"{bucket}/out.zarr"), print) as require_held:
        with monkeypatch.context() as patch:
            patch.setattr(Place, "read", lambda _: {}["no connection"])
            time.sleep(0.3)
        before = lease.read()
        while lease.read() == before:
            require_held()

        def taken_over():
            for _ in range(200):
                lease.write(json.dumps({"host": socket.gethostname(), "pid": 2**22 - 1, "run": "other"}).encode())
                require_held()

        with pytest.raises(xg.GyratorError, match="taken over"):
            taken_over()
    assert b"other" in lease.read()
