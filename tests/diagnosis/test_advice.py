"""What a warning says first, and what it leaves out."""

import numpy as np
import pytest
from exact import BEAM, natural, noise, nrmse
from skimage import data
from told import told

import xgyrator as xg

PHOTO = data.camera()[::4, ::4].astype(float)


@pytest.mark.parametrize("cipher", [noise((64, 80)), np.random.default_rng(0).integers(0, 256, (64, 64))])
def test_a_picture_like_noise_hears_first_that_its_inverse_is_exact(cipher):
    assert str(told(xg.gyrator, cipher, 0.7, tolerance=0.1)[1]).startswith("The inverse is exact, and tolerance=None")
    assert "is exact" not in str(told(xg.gyrator, cipher, 0.7, method="lcc", tolerance=0.1)[1])


def test_a_photograph_and_a_physical_field_do_not():
    assert str(told(xg.gyrator, PHOTO, 0.7, tolerance=0.02)[1]).startswith("The transform of")
    speckle = xg.modes.hermite_gauss(0, 0, xg.grid((64, 64), "5um"), waist="50um").copy(data=noise((64, 64)))
    assert str(told(xg.gyrator, speckle, 0.7, scale="natural")[1]).startswith("The transform of")


def test_double_precision_is_advised_only_to_single_precision():
    field = BEAM.field(natural(96, 1.5), natural(96, 1.5))
    assert told(xg.gyrator, field, 0.3, dtype="complex64", tolerance=1e-9)[1].options == {"dtype": "complex128"}
    warning = told(xg.gyrator, field, 0.3, antialias=True, tolerance=1e-17)[1]
    assert warning.options is None
    assert "complex128" not in str(warning)
    with pytest.raises(xg.GyratorError, match="overflows complex128. Scale the values down, or mask"):
        xg.gyrator(np.full((16, 16), 1e308), 0.3)


@pytest.mark.parametrize(
    ("call", "options", "degrees", "picture"),
    [
        (xg.gyrator, {}, 45, PHOTO),
        (xg.gyrator, {}, -135, PHOTO),
        (xg.gyrator, {}, 90, PHOTO[:96]),
        (xg.gyrator, {"method": "ccc"}, 90, PHOTO[:96]),
    ],
)
def test_an_angle_beside_a_change_of_route_tells_the_jump(call, options, degrees, picture):
    change = np.deg2rad(degrees)
    below, above = (call(picture, change + side, tolerance=None, **options) for side in (-1e-7, 1e-7))
    for alpha in (change + 1e-6, change - np.deg2rad(0.09)):
        warning = told(call, picture, alpha, **options)[1]
        assert f'"{degrees}deg"' in str(warning)
        if "is wrong by" not in str(warning):
            assert warning.error == pytest.approx(nrmse(below, above), rel=1e-3)
    for alpha in (f"{degrees}deg", change + np.deg2rad(0.11)):
        assert "route" not in str(told(call, picture, alpha, **options)[1])


def test_a_field_that_both_routes_hold_is_not_told():
    assert not told(xg.gyrator, BEAM.field(natural(96), natural(96)), 0.7854)[1]
    assert not told(xg.gyrator, PHOTO, 0.7854, tolerance=None)[1]
    assert not told(xg.gyrator, PHOTO, 0.7854, out_grid="whole")[1]
