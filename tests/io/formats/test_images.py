"""TIFF, other pictures, and folders of them."""

import pickle

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

import xgyrator as xg

RNG = np.random.default_rng(0)
STACK = RNG.integers(0, 4096, (5, 8, 10), "uint16")
BYTES = RNG.integers(0, 256, (8, 10, 3), "uint8")


def steps(field):
    return [(float(field[dim][1] - field[dim][0]), field[dim].units) for dim in "xy"]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"metadata": None},
        {"bigtiff": True},
        {"byteorder": ">"},
        {"imagej": True},
        {"ome": True},
        {"tile": (16, 16)},
        {"imagej": True, "truncate": True},
        {"compression": "lzw", "predictor": True},
        {"compression": "zlib"},
    ],
    ids=str,
)
def test_tiff_stacks_are_lazy_and_travel_to_workers(here, options):
    tifffile.imwrite("a.TIF", STACK, **options)
    field = xg.open_field("a.TIF")
    assert field.dims[1:] == ("y", "x")
    assert not field.coords
    np.testing.assert_array_equal(field[3, 2:5], STACK[3, 2:5])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(field.data)), STACK)


def test_frames_appended_one_by_one_are_a_stack(here):
    for frame in STACK:
        tifffile.imwrite("a.tif", frame, append=True)
    np.testing.assert_array_equal(xg.open_field("a.tif"), STACK)


def test_three_frames_are_not_colours(here):
    tifffile.imwrite("a.tif", STACK[:3], photometric="rgb", planarconfig="separate")
    tifffile.imwrite("b.tif", BYTES)
    assert xg.open_field("a.tif").dims == ("frame", "y", "x")
    assert xg.open_field("b.tif").dims == ("y", "x", "channel")
    np.testing.assert_array_equal(xg.open_field("a.tif"), STACK[:3])


@pytest.mark.parametrize(
    ("options", "unit"),
    [
        ({"imagej": True, "resolution": (2, 4), "metadata": {"unit": "\\u00B5m"}}, "µm"),
        ({"imagej": True, "resolution": (2, 4), "metadata": {"unit": "micron"}}, "micron"),
        ({"resolution": (20000, 40000), "resolutionunit": "CENTIMETER"}, "um"),
        ({"ome": True, "metadata": {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.25}}, "µm"),
    ],
)
def test_a_tiff_resolution_is_a_density(here, options, unit):
    tifffile.imwrite("a.tif", STACK, **options)
    assert steps(xg.open_field("a.tif")) == [(0.5, unit), (0.25, unit)]


@pytest.mark.parametrize("dpi", [72, 96, 120, 300, 1200])
@pytest.mark.parametrize("name", ["a.tif", "a.png", "a.jpg", "a.bmp"])
def test_a_print_resolution_is_no_pixel_size(here, name, dpi):
    Image.fromarray(BYTES).save(name, dpi=(dpi, dpi))
    assert not xg.open_field(name).coords


def test_a_png_with_a_microscopes_density(here):
    Image.fromarray(BYTES).save("a.png", dpi=(50800, 101600))
    assert steps(xg.open_field("a.png")) == [(pytest.approx(0.5), "um"), (pytest.approx(0.25), "um")]


def test_several_series_need_a_choice(here):
    with tifffile.TiffWriter("a.ome.tif") as writer:
        for i, name in enumerate(["left", "right"]):
            writer.write(STACK + i, metadata={"Name": name, "PhysicalSizeX": i + 1, "PhysicalSizeY": i + 1})
    with pytest.raises(xg.GyratorError, match="left.*right.*variable="):
        xg.open_field("a.ome.tif")
    for variable in ("right", "1"):
        field = xg.open_field("a.ome.tif", variable=variable)
        np.testing.assert_array_equal(field, STACK + 1)
        assert steps(field)[0] == (2, "µm")


@pytest.mark.parametrize("values", [STACK[0], STACK[:3].transpose(1, 2, 0).copy(), BYTES, BYTES[..., 0].copy()])
def test_png_at_full_depth(here, values):
    (here / "a.png").write_bytes(imagecodecs.png_encode(values))
    np.testing.assert_array_equal(xg.open_field("a.png"), values, strict=True)


@pytest.mark.parametrize("mode", ["RGBA", "RGB", "LA", "P"])
def test_grey_saved_as_colour_is_grey(here, mode):
    Image.fromarray(BYTES[..., 0]).convert(mode).save("a.png")
    np.testing.assert_array_equal(xg.open_field("a.png"), BYTES[..., 0], strict=True)


def test_twelve_bit_pgm_is_not_rescaled(here):
    (here / "a.pgm").write_bytes(b"P5\n# camera\n10 8\n4095\n" + STACK[0].astype(">u2").tobytes())
    (here / "b.pgm").write_text("P2 10 8 4095\n" + " ".join(map(str, STACK[0].flat)) + "\n")
    for name in ("a.pgm", "b.pgm"):
        np.testing.assert_array_equal(xg.open_field(name), STACK[0], strict=True)


def test_bmp_and_jpeg(here):
    ramp = np.add.outer(np.arange(16), np.arange(24)).astype("uint16") * 100
    Image.fromarray(BYTES).save("a.bmp")
    Image.fromarray((ramp // 16).astype("uint8")).save("a.jpeg", quality=100)
    (here / "deep.jpg").write_bytes(imagecodecs.jpeg8_encode(ramp, level=100, bitspersample=12))
    np.testing.assert_array_equal(xg.open_field("a.bmp"), BYTES)
    np.testing.assert_allclose(xg.open_field("a.jpeg"), ramp // 16, atol=2)
    np.testing.assert_allclose(xg.open_field("deep.jpg"), ramp, atol=4)


WRITERS = {
    "png": lambda path, frame: Image.fromarray(frame).save(path),
    "tif": tifffile.imwrite,
    "npy": np.save,
    "csv": lambda path, frame: np.savetxt(path, frame, "%d", ","),
}


@pytest.fixture(params=WRITERS)
def folder(request, here):
    path = here / "mesures [été]"
    path.mkdir()
    for number, frame in zip([1, 2, 10, 11, 100], STACK, strict=True):
        WRITERS[request.param](path / f"frame{number}.{request.param}", frame)
    (path / f"._frame1.{request.param}").write_bytes(b"left by macOS")
    (path / "Thumbs.db").write_bytes(b"left by Windows")
    return path, request.param


def test_a_folder_or_glob_is_a_lazy_stack_in_natural_order(folder):
    path, suffix = folder
    field = xg.open_field(path)
    assert field.chunks is not None
    np.testing.assert_array_equal(field, STACK)
    assert field.filename[2] == f"frame10.{suffix}"
    np.testing.assert_array_equal(xg.open_field(path / "frame1*"), STACK[[0, 2, 3, 4]])


def test_frames_of_mixed_sizes_are_named(folder):
    path, suffix = folder
    WRITERS[suffix](path / f"frame11.{suffix}", STACK[0, :5])
    with pytest.raises(xg.GyratorError, match=r"mixed sizes.*frame11.*5×10.*glob"):
        xg.open_field(path)


def test_a_folder_of_several_formats_asks_for_a_pattern(here):
    Image.fromarray(BYTES).save("a.png")
    (here / "notes.txt").write_text("exposure 3 ms")
    assert xg.open_field(here).shape == (1, 8, 10, 3)
    Image.fromarray(BYTES).save("a.bmp")
    with pytest.raises(xg.GyratorError, match="several formats"):
        xg.open_field(here)
