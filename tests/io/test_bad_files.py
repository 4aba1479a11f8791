import struct
import subprocess
import sys

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
import xarray as xr
import zarr
from PIL import Image

import xgyrator as xg

STACK = np.random.default_rng(0).integers(0, 256, (6, 60, 70), "uint8")
FIELD = xr.DataArray(STACK.astype("int16"), name="a")


def hdf5(path):
    with h5py.File(path, "w") as file:
        file["a"] = STACK


WRITERS = {
    "a.npy": lambda path: np.save(path, STACK),
    "a.npz": lambda path: np.savez(path, STACK),
    "a.mat": lambda path: scipy.io.savemat(path, {"a": STACK.T}),
    "a.h5": hdf5,
    "3.nc": lambda path: FIELD.to_netcdf(path, engine="scipy"),
    "4.nc": lambda path: FIELD.to_netcdf(path, engine="h5netcdf"),
    "a.tif": lambda path: tifffile.imwrite(path, STACK),
    "imagej.tif": lambda path: tifffile.imwrite(path, STACK, imagej=True),
    "pages.tif": lambda path: tifffile.imwrite(path, STACK, compression="lzw", metadata=None),
    "one.tif": lambda path: tifffile.imwrite(path, STACK[0]),
} | {f"a.{suffix}": lambda path: Image.fromarray(STACK[0]).save(path) for suffix in ("png", "pgm", "bmp", "jpg")}


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("share", [None, 0, 0.002, 0.5, 0.9])
@pytest.mark.parametrize("name", WRITERS)
def test_a_missing_empty_or_truncated_file_gives_one_message_with_its_name(here, name, share, caplog):
    if share is not None:
        WRITERS[name](here / name)
        content = (here / name).read_bytes()
        (here / name).write_bytes(content[: int(len(content) * share)])
    cause = "does not exist" if share is None else "truncated" if share else "is empty"
    with pytest.raises(xg.GyratorError, match=f"{name}.* {cause}"):
        xg.open_field(name)
    assert not caplog.records


def test_headers_that_claim_too_much_are_refused_before_allocating(here):
    huge = (10**6, 10**6)
    (here / "a.pgm").write_bytes(b"P5 1000000 1000000 255\n....")
    (here / "a.png").write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + struct.pack(">IIBB", *huge, 8, 0) + bytes(7))
    with open("a.npy", "wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": huge})
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("a", huge, "f8", chunks=(64, 64))
    zarr.create_array("a.zarr", shape=huge, dtype="f8")
    for path in here.iterdir():
        with pytest.raises(xg.GyratorError, match=f"{path.name}.*(memory|truncated)"):
            xg.open_field(path)


def test_an_unknown_format_lists_the_known_ones(here):
    (here / "a.raw").write_bytes(b"PK")
    with pytest.raises(xg.GyratorError, match=r"\.tiff"):
        xg.open_field("a.raw")


@pytest.mark.parametrize(("name", "module"), [("a.tif", "tifffile"), ("a.h5", "h5py"), ("4.nc", "h5netcdf")])
def test_a_missing_package_gives_the_install_command(here, monkeypatch, name, module):
    WRITERS[name](name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(xg.GyratorError, match=f"pip install {module}"):
        xg.open_field(name)


def test_optional_packages_are_imported_only_when_used():
    code = "import sys, xgyrator.cli; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"matplotlib", "h5py", "tifffile", "PIL", "distributed", "s3fs", "zarr", "scipy.signal"} & set(loaded)
