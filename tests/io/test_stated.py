"""What a file states is used, and what it leaves open is asked."""

import os
import shutil
import struct

import h5py
import hdf5plugin
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import tifffile
import xarray as xr
import zarr
from astropy.io import fits
from exact import noise, nrmse
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import xgyrator as xg

pytestmark = pytest.mark.usefixtures("here")
FRAMES = np.random.default_rng(0).integers(1, 250, (5, 12, 16)).astype("u2")
Y, X = np.arange(12) / 4 - 1, np.arange(16) / 2 - 3
same = np.testing.assert_array_equal


def step(field, dim):
    return pytest.approx(float(field[dim][1] - field[dim][0])), field[dim].units


def refused(path, words, **options):
    with pytest.raises(xg.GyratorError, match=words) as caught:
        xg.open_field(path, **options).load()
    assert "damaged" not in str(caught.value)


@pytest.mark.parametrize(
    "names",
    [
        ["z_-1mm", "z_-0.5mm", "z_0mm", "z_0.25mm", "z_0.5mm", "z_10mm"],
        ["z-10", "z-2", "z0", "z+1.5", "z2"],
        ["frame-1", "frame-2", "frame-10"],
        ["a_500um", "a_1mm", "a_1p5mm", "a_2,25mm"],
        ["run1.1", "run1.2", "run1.10", "run2.1"],
        ["2026.1.9", "2026.1.10", "2026.2.1"],
    ],
)
def test_files_are_ordered_by_their_numbers(names):
    for i, name in enumerate(names):
        np.save(f"{name}.npy", np.full((2, 2), i))
    same(xg.open_field("*.npy")[:, 0, 0], range(len(names)))


def test_tiff_sizes_and_origins():
    tifffile.imwrite(
        "mm.tif",
        FRAMES[0],
        metadata=None,
        resolution=(2000, 2000),
        resolutionunit=3,
        description="ImageJ=1.51\nunit=um\n",
    )
    assert step(xg.open_field("mm.tif"), "x") == (5, "um")
    tifffile.imwrite("ij.tif", FRAMES[0], imagej=True, resolution=(1, 0.25), metadata={"unit": "um", "xorigin": 3.0})
    assert (float(xg.open_field("ij.tif").x[3]), float(xg.open_field("ij.tif").y[0])) == (0, 0)
    assert step(xg.open_field("ij.tif", axes="xy"), "x") == (4, "um")


@pytest.mark.parametrize(
    "description", ["ImageJ=1.51\nimages=9\nframes=9\n", "ImageJ=1.51\nimages=2\nframes=2\n", "ome"]
)
def test_the_pages_of_a_tiff_count_and_not_its_description(description):
    tifffile.imwrite("one.ome.tif", FRAMES[0])
    description = tifffile.tiffcomment("one.ome.tif") if description == "ome" else description
    with tifffile.TiffWriter("a.tif") as file:
        for i, frame in enumerate(FRAMES):
            file.write(frame, metadata=None, description=None if i else description)
    same(xg.open_field("a.tif"), FRAMES)


def test_batches_and_sets_of_tiffs_are_one_stack():
    for batch in (FRAMES[:2], FRAMES[2], FRAMES[3:]):
        tifffile.imwrite("film.tif", batch, photometric="minisblack", append=True)
    same(xg.open_field("film.tif"), FRAMES)
    os.mkdir("set")
    planes = "".join(
        f'<TiffData FirstT="{t}" PlaneCount="1"><UUID FileName="{t}.ome.tif">urn:{t}</UUID></TiffData>'
        for t in range(5)
    )
    pixels = 'DimensionOrder="XYCZT" Type="uint16" SizeX="16" SizeY="12" SizeZ="1" SizeC="1" SizeT="5"'
    for t, frame in enumerate(FRAMES):
        xml = f'<?xml version="1.0"?><OME UUID="urn:{t}"><Image><Pixels {pixels}>{planes}</Pixels></Image></OME>'
        tifffile.imwrite(f"set/{t}.ome.tif", frame, description=xml, metadata=None, ome=False)
    same(xg.open_field("set"), FRAMES)
    os.remove("set/3.ome.tif")
    refused("set/0.ome.tif", "3.ome.tif")


@pytest.mark.parametrize("ending", ["tif", "png", "bmp"])
@pytest.mark.parametrize("mode", ["RGB", "RGBA", "false colours", "reversed greys"])
def test_grey_gives_its_counts_however_it_is_saved(mode, ending):
    counts, ramp = FRAMES[0].astype("u1"), np.arange(256)
    picture = Image.fromarray(255 - counts if mode == "reversed greys" else counts)
    tables = {"false colours": np.c_[ramp, abs(2 * ramp - 255), 255 - ramp], "reversed greys": np.repeat(255 - ramp, 3)}
    if mode in tables:
        picture.putpalette(tables[mode].astype("u1").tobytes())
    (picture if mode in tables else picture.convert(mode)).save(f"a.{ending}")
    same(xg.open_field(f"a.{ending}"), counts)


def test_hdf5_links_filters_and_virtual_datasets():
    with h5py.File("part.h5", "w") as file:
        file.create_dataset("data", data=FRAMES, **hdf5plugin.Bitshuffle())
    layout = h5py.VirtualLayout(FRAMES.shape, FRAMES.dtype)
    layout[:] = h5py.VirtualSource("part.h5", "data", FRAMES.shape)
    with h5py.File("virtual.h5", "w") as file:
        file.create_virtual_dataset("data", layout)
        file["latest"], file["loop"] = h5py.SoftLink("/data"), h5py.SoftLink("/")
    with h5py.File("master.h5", "w") as file:
        file["data"], file["mask"] = h5py.ExternalLink("part.h5", "/data"), FRAMES[0]
    for path, variable in (("virtual.h5", None), ("virtual.h5", "latest"), ("master.h5", "data")):
        same(xg.open_field(path, variable=variable), FRAMES)
    refused("master.h5", "several fields")
    os.remove("part.h5")
    refused("virtual.h5", "part.h5")
    refused("master.h5", "part.h5.*mask")


def test_nexus_axes_and_scalar_scales():
    with h5py.File("a.nxs", "w") as file:
        group = file.create_group("entry/data")
        group.attrs.update(NX_class="NXdata", signal="counts", axes=[".", "y", "x"])
        group["counts"], group["y"], group["x"], file["mask"] = FRAMES, Y, np.arange(17) / 2, FRAMES[0]
        group["x"].attrs["units"] = "um"
    field = xg.open_field("a.nxs")
    same(field.y, Y)
    assert (float(field.x[0]), field.x.units, field.shape) == (0.25, "um", FRAMES.shape)
    with h5py.File("b.h5", "w") as file:
        for dim, name in zip(file.create_dataset("Image", data=FRAMES[0]).dims, "YX", strict=True):
            scale = file.create_dataset(f"DimensionScale{name}", data=2e-7)
            scale.attrs["UNIT"], dim.label = "m", name
            scale.make_scale(name)
            dim.attach_scale(scale)
    assert step(xg.open_field("b.h5"), "X") == (2e-7, "m")


def test_fill_values_valid_ranges_and_a_parents_coordinates():
    values = FRAMES.astype(float)
    values[4] = 9.969209968386869e36
    child = xr.Dataset({"E": (("t", "y", "x"), values, {"valid_max": 200.0})})
    tree = xr.DataTree.from_dict({"/": xr.Dataset(coords={"y": Y, "x": X}), "a/b": child})
    tree.to_netcdf("a.nc", engine="h5netcdf", encoding={"/a/b": {"E": {"_FillValue": None}}})
    tree.to_zarr("a.zarr", consolidated=False)
    shutil.make_archive("a.zarr", "zip", "a.zarr")
    for path in ("a.nc", "a.zarr", "a.zarr.zip", "zip://::a.zarr.zip"):
        same(xg.open_field(path), np.where(values > 200, np.nan, values))
        same(xg.open_field(path).x, X)
    packed = {"scale_factor": 0.5, "valid_range": [10, 200], "_FillValue": 77}
    zarr.create_array("bare.zarr", data=FRAMES, attributes=packed)
    same(xg.open_field("bare.zarr"), np.where((FRAMES < 10) | (FRAMES > 200) | (FRAMES == 77), np.nan, FRAMES / 2))


def test_matlab_workspaces():
    cells = np.empty((1, 5), object)
    cells[0, :] = list(FRAMES)
    scipy.io.savemat("a.mat", {"shots": cells, "on": FRAMES[0] > 9, "mask": scipy.sparse.eye(3, format="csc")})
    refused("a.mat", "several fields.*shots")
    same(xg.open_field("a.mat", variable="shots"), FRAMES)
    same(xg.open_field("a.mat", variable="mask"), np.eye(3))
    assert xg.open_field("a.mat", variable="on").dtype == bool
    flat = np.outer(FRAMES[0].ravel(), [1, 2j, 3])
    scipy.io.savemat(
        "b.mat", {"E": {"E": flat, "x": X, "y": Y, "z": 0.0, "Lumerical_dataset": {"geometry": "rectilinear"}}}
    )
    same(xg.open_field("b.mat").isel(component=1).transpose("y", "x"), 2j * FRAMES[0])
    scipy.io.savemat("c.mat", {"E": FRAMES[0].T, "x": X, "y": Y})
    assert xg.open_field("c.mat").dims == ("x", "y")


@pytest.mark.parametrize("shape", [(48, 64, 10), (64, 64, 2), (3, 64, 64, 2)])
def test_a_doubtful_stack_axis_is_a_question(shape):
    np.save("a.npy", np.ones(shape))
    refused("a.npy", "axes=")


@pytest.mark.parametrize(
    ("header", "x", "y"),
    [
        ("Data spacing is 0.5 µm.", 0.5, 0.5),
        ("Point spacing (X by Y): 1.0E-003 by 2.0E-003 Millimeters.", 1e-3, 2e-3),
        ("# Width: 8 µm\n# Height: 3 µm", 0.5, 0.25),
    ],
)
def test_headers_of_text(header, x, y):
    np.savetxt("a.txt", FRAMES[0], "%d", header=header, comments="", encoding="utf-8")
    assert [step(xg.open_field("a.txt"), dim)[0] for dim in "xy"] == [x, y]


@pytest.mark.parametrize("gap", ["\n", "# next\n"])
def test_frames_in_one_text_file_stay_apart(gap, here):
    blocks = ["".join(" ".join(map(str, row)) + "\n" for row in frame) for frame in FRAMES]
    (here / "a.txt").write_text(gap.join(blocks))
    same(xg.open_field("a.txt"), FRAMES)
    (here / "a.txt").write_text(gap.join([*blocks, blocks[0][: blocks[0].index("\n") + 1]]))
    refused("a.txt", "blocks of 12 rows")


def test_lists_of_points_and_comsols_grid():
    field, (x, y) = noise((12, 16)), np.meshgrid(X, Y)
    table = np.random.default_rng(0).permutation(np.c_[x.flat, y.flat, 0 * x.ravel(), field.real.flat, field.imag.flat])
    np.savetxt(
        "a.txt", table, header="Length unit: nm\nx  y  z  real(ewfd.Ex) (V/m)  imag(ewfd.Ex) (V/m)", comments="% "
    )
    np.savetxt("b.csv", table[:, [0, 1, 3, 4]], delimiter=",", header="x (nm),y (nm),Re,Im", comments="")
    with open("c.txt", "w") as file:
        file.write(f"% Length unit: nm\n% Grid\n{' '.join(map(str, X))}\n{' '.join(map(str, Y))}\n% Data\n% Ex (V/m)\n")
        file.writelines(" ".join(f"{v.real}{v.imag:+}i" for v in row) + "\n" for row in field)
    for path in ("a.txt", "b.csv", "c.txt"):
        same(xg.open_field(path), field)
        assert step(xg.open_field(path), "y") == (0.25, "nm")
    np.savetxt("d.txt", table[:-3], header="x y z re im")
    refused("d.txt", "189 points")
    np.savetxt("e.txt", noise((200, 2)).real)
    refused("e.txt", "line profile")


@pytest.mark.filterwarnings("ignore::xgyrator.AliasingWarning")
def test_parts_and_positions_in_memory_and_in_jobs(cli):
    field = noise((3, 12, 16))
    with h5py.File("a.h5", "w") as file:
        file["power"], file["phi"], file["xs"], file["ys"] = abs(field) ** 2, np.angle(field, deg=True), X, Y
        file["phi"].attrs["units"] = "deg"
    np.save("re.npy", field.real)
    np.save("im.npy", field.imag)
    joined = xg.open_field(
        "a.h5", phase="phi", intensity=True, coords={"x": "xs", "y": "ys", "z": ["1mm", "2mm", "1cm"]}
    )
    assert (joined.dims, joined.z.values.tolist(), joined.chunks is None) == (("z", "y", "x"), [1, 2, 10], False)
    assert max(nrmse(joined, field), nrmse(xg.open_field("re.npy", imag="im.npy"), field)) < 1e-15
    command = "transform a.h5 out.zarr --alpha 1 --phase phi --coord x=xs --coord y=ys --variable power"
    cli(command + " --intensity")
    assert nrmse(xg.open_field("out.zarr"), xg.gyrator(joined, 1)) < 1e-14
    assert "another imag, phase or intensity" in cli(command, code=1)
    refused("a.h5", "nothing called 'u'.*xs", variable="power", coords={"x": "u"})
    refused("re.npy", "5 positions for x", coords={"x": range(5)})


def test_fits():
    cards = {"CDELT1": 2.0, "CDELT2": -0.5, "CUNIT1": "um", "CUNIT2": "um", "CRPIX1": 4, "CRVAL1": 10.0}
    fits.PrimaryHDU(FRAMES, fits.Header(cards)).writeto("a.fits")
    field = xg.open_field("a.fits")
    same(field, FRAMES, strict=True)
    same(field[3, 2:5, ::2], FRAMES[3, 2:5, ::2])
    assert (float(field.x[3]), step(field, "y")) == (10, (-0.5, "um"))


def test_zemax_beam_files(here):
    field = xr.DataArray(noise((32, 64)), xg.grid((32, 64), ("5um", "2um")), attrs={"wavelength": "632.8nm"})
    xg.save_field(field.sortby("y", ascending=False), "a.zbf")
    content = (here / "a.zbf").read_bytes()
    assert struct.unpack("<5i16x2d48xd", content[:108]) == pytest.approx((1, 64, 32, 0, 0, 2e-3, 5e-3, 632.8e-6))
    same(np.frombuffer(content[196:], "<c16").reshape(32, 64), field)
    same(xg.open_field("a.zbf"), field)
    with pytest.raises(xg.GyratorError, match="zero at sample"):
        xg.save_field(field.assign_coords(x=field.x + 1), "b.zbf")


CELLS = st.sampled_from(
    [*'012xy#%"; \t,\n', "-3.5", "1e999", "1,5", "2i", "nan", "re", "im", "Grid", "Data", "(um)", "Width:"]
)


@pytest.mark.filterwarnings("ignore:.*Rayleigh")
@settings(max_examples=400)
@given(
    st.one_of(
        st.tuples(
            st.just("a.txt"), st.lists(CELLS, max_size=60).map(lambda cells: " ".join(cells).encode()) | st.binary()
        ),
        st.tuples(
            st.just("a.zbf"),
            st.builds(
                lambda head, rest: struct.pack("<5i", *head) + rest,
                st.tuples(*[st.sampled_from([0, 1, 2, 3, -1, 2**31 - 1])] * 5),
                st.binary(min_size=500, max_size=600) | st.binary(),
            ),
        ),
    )
)
def test_our_own_parsers_give_a_field_or_a_clear_error(file):
    with open(file[0], "wb") as opened:
        opened.write(file[1])
    try:
        outcome = xg.open_field(file[0]).ndim >= 2
    except xg.GyratorError as error:
        outcome = file[0] in str(error)
    assert outcome
