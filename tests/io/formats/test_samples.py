"""Public files from other people's software. The sums are those that each format's usual reader gives."""

import numpy as np
import pytest
from exact import nrmse

import xgyrator as xg

MICROMETRES = {"m": 1e6, "mm": 1e3, "nanometer": 1e-3, "µm": 1, "micrometer": 1}


@pytest.mark.parametrize(
    ("name", "variable", "shape", "total", "pixel"),
    [
        ("series_hdf5_raw-oah.h5", "1", (294, 280), 10750989, None),
        ("series_hdf5_meep.h5", "sinogram/0/field", (47, 47), -484.045029 + 311.387548j, None),
        ("hologram_cell.npz", "data", (200, 210), 3116102, None),
        ("TEM02_200mm.pgm", None, (960, 1280), 3808148151, None),
        ("k-200mm-crop.png", None, (487, 695), 5885557, None),
        ("zcyx.tiff", None, (25, 2, 50, 50), 1772769, 0.435640),
        ("multiseries.ome.tiff", "0", (4, 5, 5), 138433, 0.65),
        ("multipage.tif", None, (2, 15, 10), 38144, None),
        ("xyz_8bit__mitotic_plate_calibrated.ome.zarr", None, (1, 1, 6, 263, 263), 4380918, 0.0851964),
        ("translated_v05.ome.zarr", None, (10, 10), 4950, 0.03),
        ("plain_blosc.zarr", None, (512, 512, 3), 90124324, None),
        ("packed_descending.nc", "u", (10, 2, 9, 9), 15344.899235, None),
        ("hermite.mat", "result", (64, 64, 12), 45.254834 + 45.254834j, None),
        ("type2spdc.zbf", None, (2, 128, 128), 2 * 3337.497687, 625),
        ("matrix-4.txt", None, (305, 75), 76354.460826, 0.369862),
    ],
)
@pytest.mark.filterwarnings("ignore::xgyrator.AliasingWarning")
def test_each_opens_and_goes_through_the_commands(samples, cli, name, variable, shape, total, pixel):
    field = xg.open_field(samples / name, variable=variable).compute()
    values = np.abs(field.values) if name.endswith(".txt") else field.values
    assert field.shape == shape
    assert values.sum(dtype=complex) == pytest.approx(total, rel=1e-7)
    if pixel is None:
        assert "x" not in field.coords
    else:
        assert float(field.x[1] - field.x[0]) * MICROMETRES[field.x.units] == pytest.approx(pixel, rel=1e-5)

    options = ["--variable", variable] * bool(variable) + ["--dims", "longitude", "latitude"] * name.endswith(".nc")
    cli("transform", samples / name, "out.zarr", "--alpha=35deg", "--scale=natural", "--center=middle", *options)
    cli("inverse out.zarr back.zarr")
    assert nrmse(xg.open_field("back.zarr"), field) < 1e-12


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("complex_v73.mat", "no image"),
        ("multiseries.ome.tiff", "--variable"),
        ("hologram_cell.npz", "bg_data"),
        ("dektak-1.csv", "line"),
        ("sparse.mat", "several fields"),
        ("HL60_field.zip", "Unpack"),
    ],
)
def test_the_others_get_a_clear_error(samples, cli, name, message):
    assert message in cli("transform", samples / name, "out.zarr", "--alpha=1", code=1)


def test_a_coarser_level_keeps_its_translation(samples):
    field = xg.open_field(samples / "translated_v05.ome.zarr", variable="scale1/image")
    assert (float(field.x[0]), float(field.y[0])) == (15, 2)
