"""netCDF, HDF5, MATLAB and NumPy files."""

import h5py
import numpy as np
import pytest
import scipy.io
import xarray as xr
from exact import noise

import xgyrator as xg

STACK = noise((2, 6, 8))


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_packed_netcdf_with_descending_float32_coordinates(here, engine):
    field = xr.DataArray(STACK.real, {"y": np.arange(6, dtype="f4")[::-1]}, ("t", "y", "x"), "u")
    field.to_netcdf(
        "a.NC", engine=engine, encoding={"u": {"dtype": "int16", "scale_factor": 1e-3, "_FillValue": -9999}}
    )
    opened = xg.open_field("a.NC")
    assert opened.chunks is not None
    xr.testing.assert_allclose(opened, field, atol=6e-4)


@pytest.mark.parametrize("name", ["a.nc", "a.h5"])
def test_netcdf_in_a_group(here, name):
    xr.DataArray(STACK, dims=("t", "y", "x"), name="E").to_netcdf(name, group="run/1", engine="h5netcdf")
    np.testing.assert_array_equal(xg.open_field(name, variable="run/1/E"), STACK)


@pytest.mark.filterwarnings("ignore::xgyrator.AliasingWarning")
def test_times_that_xarray_cannot_decode_stay_numbers(here):
    field = xr.DataArray(STACK.real, {"t": ("t", [1.0, 2.0], {"units": "shots since start"})}, ("t", "y", "x"), "u")
    field.to_netcdf("a.nc", engine="scipy")
    xr.testing.assert_identical(xg.transform_store("a.nc", "b.zarr", 1.0).t, field.t)


def compound(values, names=("real", "imag")):
    return np.rec.fromarrays([values.real, values.imag], names=names)


def test_plain_hdf5(here):
    with h5py.File("a.h5", "w") as file:
        file["scan/field"], file["scan/parts"], file["big"] = STACK, compound(STACK), STACK.real.astype(">f4")
        file["scan/field"].attrs["pixel size"] = 8e-8
        file["big"].attrs["element_size_um"] = [9, 2, 0.5]
        file["note"], file["times"] = "text", np.arange(2)
    with pytest.raises(xg.GyratorError, match=r"fields: big \S+ scan/field \S+ scan/parts \S+ Pick"):
        xg.open_field("a.h5")
    for name in ("scan/field", "/scan/parts"):
        field = xg.open_field("a.h5", variable=name)
        np.testing.assert_array_equal(field, STACK)
        assert (field.dims, len(field.coords)) == (("frame", "y", "x"), 0)
    big = xg.open_field("a.h5", variable="big")
    assert (float(big.y[4]), float(big.x[5]), big.x.units, big.dtype) == (2, 0.5, "um", np.float32)


def test_hdf5_dimension_scales(here):
    with h5py.File("a.h5", "w") as file:
        file["E"], file["x"], file["y"] = STACK[0], np.arange(6.0), np.arange(8.0)
        file["x"].attrs["units"] = "mm"
        for i, name in enumerate("xy"):
            file[name].make_scale(name)
            file["E"].dims[i].attach_scale(file[name])
    field = xg.open_field("a.h5")
    assert (field.dims, field.x.units, float(field.y[-1])) == (("x", "y"), "mm", 7)


def save_73(path, values):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["E"] = compound(values.T)
        file["E"].attrs["MATLAB_class"] = np.bytes_("double")
        file["title"] = np.ones((4, 4), "uint16")
        file["title"].attrs["MATLAB_class"] = np.bytes_("char")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.mark.parametrize("version", ["5", "compressed", "struct", "7.3"])
def test_matlab_rows_are_y_and_the_stack_is_last(here, version):
    values = STACK.transpose(1, 2, 0)
    if version == "7.3":
        save_73("a.mat", values)
    else:
        content = {"E": values, "wavelength": 0.6, "x": np.arange(8), "title": "beam"}
        scipy.io.savemat("a.mat", {"s": content} if version == "struct" else content, do_compression=version != "5")
    field = xg.open_field("a.mat")
    assert (field.name, field.dims) == ("E", ("y", "x", "frame"))
    np.testing.assert_array_equal(field, values)


def test_a_vector_is_no_image(here):
    save_73("a.mat", np.ones((1, 7), complex))
    with pytest.raises(xg.GyratorError, match=r"no image.*E \(1×7\)"):
        xg.open_field("a.mat")


@pytest.mark.parametrize("values", [STACK, np.asfortranarray(STACK), STACK.real.astype(">f8"), STACK.real > 0])
def test_npy_and_npz(here, values):
    np.save("a.npy", values)
    np.savez_compressed("a.npz", E=values, z=np.arange(3), notes=np.array([{}], object))
    for name in ("a.npy", "a.npz"):
        np.testing.assert_array_equal(xg.open_field(name), values)
    assert xg.open_field("a.npy").chunks is not None


def test_an_unclear_stack_axis_is_settled_by_axes(here):
    np.save("a.npy", np.zeros((32, 32, 7)))
    with pytest.raises(xg.GyratorError, match='axes="yxt"'):
        xg.open_field("a.npy")
    assert xg.open_field("a.npy", axes="yxt").dims == ("y", "x", "t")
    assert xg.open_field("a.npy", axes=["time", "x", "y"]).dims == ("time", "x", "y")
    with pytest.raises(xg.GyratorError, match="3 different letters"):
        xg.open_field("a.npy", axes="yx")


def test_a_given_pixel_size_makes_centred_coordinates(here):
    np.save("a.npy", STACK)
    field = xg.open_field("a.npy", pixel_size=("2um", "0.5 um"))
    assert (field.y.values.tolist(), float(field.x[0]), field.x.units) == ([-6, -4, -2, 0, 2, 4], -2, "um")
    with pytest.raises(xg.GyratorError, match="pixel_size"):
        xg.open_field("a.npy", pixel_size=0)


class Trap:
    def __reduce__(self):
        return open, ("unpickled", "w")


@pytest.mark.parametrize("save", [np.save, np.savez])
def test_no_pickle_is_loaded(here, save):
    save("a", np.array([[Trap()] * 2] * 2))
    with pytest.raises(xg.GyratorError, match="pickled"):
        xg.open_field(next(here.iterdir()))
    assert not (here / "unpickled").exists()
