import math

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xgyrator as xg
from xgyrator.encryption import Key, arnold, decrypt, encrypt, phase_mask, statistics

PHOTO = (120 + 60 * np.outer(np.cos(np.arange(48) / 9), np.sin(np.arange(40) / 7))).astype(np.uint8)


def test_a_phase_mask_is_uniform_labelled_and_set_by_its_seed():
    like = xr.DataArray(np.zeros((3, 100, 100)), {"channel": list("rgb")}, ("channel", "y", "x"))
    mask = phase_mask(like, 5)
    assert mask.coords.identical(like.coords)
    np.testing.assert_allclose(mask, np.exp(2j * np.pi * np.random.default_rng(5).random(like.shape)))
    with pytest.raises(xg.GyratorError, match="seed must be"):
        phase_mask(like, -1)


@given(st.integers(2, 12), st.integers(0, 30))
def test_on_a_square_it_is_the_cat_map(n, times):
    image, (y, x) = np.arange(n * n).reshape(n, n), np.indices((n, n))
    (a, b), (c, d) = np.linalg.matrix_power([[1, 1], [1, 2]], times) % n
    np.testing.assert_array_equal(arnold(image, times).values[(c * x + d * y) % n, (a * x + b * y) % n], image)


@given(st.integers(5, 15), st.integers(5, 15), st.integers(-(10**9), 10**9))
def test_a_negative_count_undoes_it_on_any_shape(ny, nx, times):
    image = xr.DataArray(np.arange(2 * ny * nx, dtype="i2").reshape(nx, 2, ny), dims=("x", "t", "y"), attrs={"a": 1})
    xr.testing.assert_identical(arnold(arnold(image.chunk(x=3), times), -times).compute(), image)


def test_the_figures_of_known_pictures():
    stripes = np.tile(np.array([0, 255], np.uint8), (8, 4))
    found = statistics(stripes, np.where(stripes, 204, 0).astype(np.uint8))
    exact = {
        "entropy": 1,
        "npcr": 50,
        "uaci": 10,
        "psnr": 10 * math.log10(50),
        "npcr_expected": 99.609,
        "uaci_expected": 33.464,
    }
    assert {name: float(found[name]) for name in exact} == pytest.approx(exact, abs=1e-3)
    np.testing.assert_allclose(found.correlation.sel(direction=["horizontal", "vertical", "diagonal"]), [-1, 1, -1])


def test_any_range_and_type_gives_the_same_figures_for_each_channel():
    colours = np.dstack([PHOTO, PHOTO[::-1], 255 - PHOTO])
    found = statistics(colours, colours[::-1])
    assert found.entropy.dims == ("channel",)
    for form in (lambda values: values / 255, lambda values: values + 1e-12, lambda values: 1j * values):
        xr.testing.assert_allclose(statistics(form(colours), form(colours[::-1])).npcr, found.npcr)
    with pytest.raises(xg.GyratorError, match="must agree"):
        statistics(PHOTO, PHOTO.T)


@pytest.mark.parametrize("alpha", [0.7, [0.4, 1.1]])
@pytest.mark.parametrize(
    "image", [PHOTO, np.dstack([PHOTO] * 3), PHOTO * np.exp(0.02j * PHOTO)], ids=["grey", "colour", "complex"]
)
def test_a_cipher_that_went_through_numpy(alpha, image):
    key = Key.generate(alpha, seed=0)
    plain = decrypt(encrypt(image, key).values, key)
    np.testing.assert_allclose(plain, image, atol=1e-8)
    assert np.iscomplexobj(plain) == np.iscomplexobj(image)


def test_a_bare_cipher_that_was_cropped_or_made_with_a_region():
    key, kept = Key.generate([0.4, 1.1], seed=0), np.arange(40) > 10
    cipher = encrypt(PHOTO, key)
    np.testing.assert_allclose(decrypt(np.where(kept, cipher, 0), key), decrypt(cipher * kept, key))
    key = Key.generate(0.7, seed=0)
    with pytest.warns(xg.GyratorWarning, match="region="):
        decrypt(encrypt(PHOTO, key, region=20).values, key)
