"""Every pair may be a dict by dim, in either order."""

import numpy as np
import pytest
import xarray as xr
from exact import BEAM, natural, noise

import xgyrator as xg


def test_grids_and_plans():
    by_dim = xg.grid({"x": 6, "y": 4}, {"x": "5um", "y": "2um"})
    assert by_dim.identical(xg.grid((4, 6), ("2um", "5um")))
    frame = noise((4, 6))
    expected = xg.plan((4, 6), 0.5, spacing=(0.3, 0.7), method="ccc")(frame)
    assert np.array_equal(xg.plan({"x": 6, "y": 4}, 0.5, spacing={"x": 0.7, "y": 0.3}, method="ccc")(frame), expected)
    assert np.allclose(xg.arrays.gyrator(frame, 0.5, spacing={"x": 0.7, "y": 0.3}), expected)
    with pytest.raises(xg.GyratorError, match=r"one value for each of \('y', 'x'\)"):
        xg.grid({"x": 6, "z": 4})


def test_dims():
    field = BEAM.field(natural(80), natural(96)).rename(x="column", y="row").expand_dims(t=2)
    result = xg.gyrator(field, 0.5, dims={"y": "row", "x": "column"})
    assert BEAM.error(result[0].rename(column="x", row="y"), 0.5) < 1e-9


def test_openings_regions_and_carriers():
    assert xg.optics.Iris("1mm", center={"y": "2mm", "x": "3mm"}).center == pytest.approx((3e-3, 2e-3))
    key, picture = xg.encryption.Key.generate(0.7, seed=0), np.arange(120.0).reshape(10, 12)
    xr.testing.assert_identical(
        *(xg.encryption.encrypt(picture, key, region=one) for one in ({"x": 6, "y": 4}, (4, 6)))
    )
    y, x = np.ogrid[:64, :64]
    hologram = 1 + np.cos(2 * np.pi * (x / 4 + y / 8))
    assert np.allclose(
        *(xg.beam.demodulate(hologram, carrier=one) for one in ({"y": 1 / 8, "x": 1 / 4}, (1 / 4, 1 / 8)))
    )
