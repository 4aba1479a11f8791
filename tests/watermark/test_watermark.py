import numpy as np
import pytest
import xarray as xr
from exact import PI, nrmse
from PIL import Image
from skimage import data

import xgyrator as xg
from xgyrator.watermark import Key, detect, embed, extract, remove

HOST = data.camera()[::2, ::2]
MARKS = np.array([data.coins()[20:276:4, 20:276:4], data.text()[30:158:2, 100:228:2]])
NOISE = np.random.default_rng(0).normal(0, 10, HOST.shape)


def psnr(a, b):
    return 10 * np.log10(255**2 / np.mean(np.abs(np.asarray(a) - np.asarray(b, float)) ** 2))


def candidates(marks):
    sets = np.random.default_rng(1).integers(0, 256, (1000, *marks.shape), "uint8")
    sets[199] = marks
    return sets


@pytest.mark.parametrize("domain", ["gyrator", "frft", "frft-y"])
def test_the_distortion_follows_the_formula_and_clean_extraction_is_exact(domain):
    marked, key = embed(HOST, MARKS, 0.7, domain=domain)
    squared_error = 64**2 * 0.15**2 * (MARKS.astype(float) ** 2).mean(axis=(1, 2)).sum() / 256**2
    assert psnr(marked, HOST) == pytest.approx(10 * np.log10(255**2 / squared_error), abs=1e-9)
    assert extract(marked, key).dims == ("mark", "y", "x")
    assert abs(extract(marked, key) - MARKS).max() < 1e-9
    assert abs(remove(marked, key, MARKS) - HOST).max() < 1e-10
    assert "xgyrator" not in marked.attrs


def test_the_marks_go_where_the_paper_puts_them():
    before, after = (xg.gyrator(g, 0.7, method="ccc").values.ravel() for g in (HOST, embed(HOST, MARKS, 0.7)[0]))
    added = (after - before)[np.argsort(abs(before))]
    assert nrmse(added, np.pad(0.15 * (MARKS[0] + 1j * MARKS[1]).ravel(), (8000, 256**2 - 8000 - 64**2))) < 1e-11


@pytest.mark.parametrize("domain", ["gyrator", "frft"])
@pytest.mark.parametrize(
    "marks", [MARKS, MARKS // 4, 255 - MARKS // 4, MARKS[:1]], ids=["plain", "dark", "bright", "one"]
)
def test_under_noise_the_marks_come_back_and_the_right_set_wins(marks, domain):
    marked, key = embed(HOST, marks, 0.7, domain=domain)
    assert min(map(psnr, extract(marked + NOISE, key), marks)) > 14
    responses = detect(marked + NOISE, key, candidates(marks)).values
    assert responses[199] > 2 * np.abs(np.delete(responses, 199)).max()


def test_nothing_is_detected_in_the_bare_host():
    assert not detect(HOST, embed(HOST, MARKS, 0.7)[1], [MARKS]).any()


@pytest.mark.parametrize("alpha", [0.0, 0.7, PI / 2])
@pytest.mark.parametrize("count", [1, 2])
def test_a_real_image_survives_an_eight_bit_png(here, alpha, count):
    marked, key = embed(HOST, MARKS[:count], alpha, real=True)
    Image.fromarray(marked.values.astype("uint8")).save("marked.png")
    key.save("key")
    image, key = xg.open_field("marked.png"), Key.load("key")
    np.testing.assert_array_equal(image, marked)
    assert psnr(image, HOST) > 28
    assert detect(image, key, candidates(MARKS[:count])).argmax("candidate") == 199
    if alpha == 0.7:
        assert min(map(psnr, extract(image, key), MARKS)) > 25
        assert psnr(remove(image, key, MARKS[:count]), HOST) > 48


def test_colour_channels_are_marked_one_by_one_and_labels_kept():
    host = xr.DataArray(data.astronaut()[::4, ::4], xg.grid((128, 128), "5um"), ("y", "x", "channel"), "photo")
    mark = MARKS[0, :20, :30]
    marked, key = embed(host, mark, 1.0, strength=0.3)
    assert (marked.dims, marked.name) == (host.dims, "photo")
    assert marked.coords.identical(host.coords)
    assert nrmse(marked[..., 1], embed(host[..., 1], mark, 1.0, strength=0.3)[0]) < 1e-14
    assert nrmse(embed(host.values, mark, 1.0, strength=0.3)[0], marked) < 1e-14
    assert nrmse(extract(marked, key), [[mark] * 3]) < 1e-11
    np.testing.assert_allclose(detect(marked, key, [mark]), [[1, 1, 1]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda key: embed(HOST[:100, :100], MARKS, 1), "too large.*offset of at most 5904"),
        (lambda key: embed(HOST[:50, :50], MARKS, 1, offset=0), "too large.*smaller marks"),
        (lambda key: embed(HOST, [MARKS[0], MARKS[1, :9]], 1), "differ in shape"),
        (lambda key: embed(HOST, MARKS, 1, strength=0), "above zero"),
        (lambda key: embed(HOST, MARKS, [1, 2]), "single"),
        (lambda key: extract(HOST[:200], key), r"key is for an image of shape \(256, 256\)"),
        (lambda key: detect(HOST, key, MARKS), "Each candidate"),
        (lambda key: remove(HOST, key, MARKS[0]), "key is for marks"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(xg.GyratorError, match=message):
        call(embed(HOST, MARKS, 1)[1])


@pytest.mark.parametrize("host_range", [1, 255])
@pytest.mark.parametrize("kind", ["binary", "unit", "bytes"])
def test_any_range_of_host_and_logo_gives_a_faint_mark_that_is_found(kind, host_range):
    host, logo = data.camera()[::2, ::2], data.coins()[40:168:2, 20:148:2]
    host = host if host_range == 255 else host / 255
    logo = {"binary": logo > 120, "unit": logo / 255, "bytes": logo}[kind]
    marked, key = xg.watermark.embed(host, logo, 0.7, real=True)
    assert xg.watermark.detect(marked, key, [logo])[0] > 0.9
    assert np.linalg.norm(marked - host) < 0.1 * np.linalg.norm(host)


def test_a_strength_that_loses_the_mark_or_wrecks_the_host_is_told():
    host, logo = data.camera()[::2, ::2], data.coins()[40:168:2, 20:148:2]
    with pytest.raises(xg.GyratorError, match="marks are lost"):
        xg.watermark.embed(host, logo > 120, 0.7, real=True, strength=0.15)
    with pytest.warns(xg.GyratorWarning, match="ruins"):
        xg.watermark.embed(host / 255, logo, 0.7, strength=0.15)


@pytest.mark.parametrize("top", [255, 65535])
def test_a_picture_that_was_rescaled_to_the_unit_range(top):
    rng = np.random.default_rng(0)
    host, mark = rng.integers(top // 8, top - top // 8, (128, 128)), rng.integers(0, top + 1, (32, 32))
    marked, key = xg.watermark.embed(host, mark, 0.7)
    assert xg.watermark.detect(marked / top, key, [mark])[0] == pytest.approx(1)
    np.testing.assert_allclose(xg.watermark.extract(marked / top, key)[0], mark, atol=1e-6)
    np.testing.assert_allclose(xg.watermark.remove(marked / top, key, mark), host / top, atol=1e-9)
    assert xg.watermark.detect(host / top, key, [mark])[0] == 0
