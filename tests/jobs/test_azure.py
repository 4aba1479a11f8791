"""Jobs against Azurite on the loopback interface."""

import shutil
import uuid

import pytest
from servers import azurite
from stores import beams, beams_error

import xgyrator as xg
from xgyrator.io.stores._secrets import redacted


@pytest.fixture(scope="module")
def options():
    if not shutil.which("azurite-blob"):
        pytest.skip("Azurite is not installed")
    pytest.importorskip("adlfs")
    with azurite() as options:
        yield options


@pytest.fixture
def system(options):
    return pytest.importorskip("adlfs").AzureBlobFileSystem(**options, use_listings_cache=False)


@pytest.fixture
def container(system):
    system.mkdir(name := uuid.uuid4().hex)
    return name


def test_a_container_is_kept_in_a_url_and_a_password_is_not():
    assert redacted("abfs://raw@account.invalid/a?sig=secret") == "abfs://raw@account.invalid/a"
    assert (
        redacted("abfs://me:secret@account.invalid/a ftp://me@host.invalid")
        == "abfs://account.invalid/a ftp://host.invalid"
    )


@pytest.mark.slow
@pytest.mark.parametrize("encoding", [None, {"beam": {"shards": (2, 64, 64)}}])
def test_resuming_repairing_refusing_and_replacing(encoding, container, system, options):
    source, target = f"abfs://{container}/in.zarr", f"abfs://{container}/out.zarr"

    def run(alpha=1.0, place=target, **more):
        return xg.transform_store(
            source, place, alpha, scale=10, chunks={"t": 2}, encoding=encoding, storage_options=options, **more
        )

    xg.save_field(beams(8).where(beams(8).t != 3), source, storage_options=options)
    with pytest.raises(xg.GyratorError, match="t=6"):
        run(workers=1)
    with pytest.raises(xg.GyratorError, match="unfinished"):
        xg.open_field(target, storage_options=options)
    xg.save_field(beams(8), source, overwrite=True, storage_options=options)
    assert beams_error(run(), 1.0) < 1e-9
    system.pipe_file(f"{container}/out.zarr/beam/c/1/0/0", b"spoilt")
    system.rm_file(f"{container}/out.zarr/beam/c/2/0/0")
    assert beams_error(run(), 1.0) < 1e-9
    for place, message in ((target, "another alpha"), (f"{source}/beam", "within the source")):
        with pytest.raises(xg.GyratorError, match=message):
            run(0.5, place)
    assert beams_error(run(0.5, overwrite=True), 0.5) < 1e-9
    assert {name.split("/")[1] for name in system.find(container)} == {"in.zarr", "out.zarr"}


@pytest.mark.slow
def test_a_wrong_key_is_called_a_refusal(container, options):
    wrong = {"connection_string": options["connection_string"].replace("AccountKey=Y", "AccountKey=Z")}
    with pytest.raises(xg.GyratorError, match="permission is denied"):
        xg.open_field(f"abfs://{container}/in.zarr", storage_options=wrong)
