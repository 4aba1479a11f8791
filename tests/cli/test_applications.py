import numpy as np
import pytest
from PIL import Image
from skimage import data
from stores import snapshot

import xgyrator as xg

PICTURES = {
    "photo.png": data.astronaut()[::4, ::4],
    "logo.png": data.coins()[:256:8, :256:8],
    "sign.png": data.text()[:128:4, :128:4],
}
EMBED = "watermark embed photo.png marked.png --mark logo.png --alpha 40deg --key mark.key"
ENCRYPT = "encrypt photo.png cipher.nc --alpha 40deg --key secret.key"


@pytest.fixture(autouse=True)
def pictures(here):
    for name, values in PICTURES.items():
        Image.fromarray(values).save(name)


def test_one_mark_in_a_colour_png(cli):
    assert "PSNR" in cli(EMBED)
    cli("watermark extract marked.png found.png --key mark.key")
    assert np.corrcoef(xg.open_field("found.png").values.ravel(), PICTURES["logo.png"].ravel())[0, 1] > 0.97
    assert cli("watermark detect marked.png sign.png logo.png --key mark.key").split()[1] == "logo.png"


def test_two_marks_in_a_complex_image(cli):
    cli("watermark embed photo.png marked.zarr --mark logo.png --mark sign.png --alpha 1 --key mark.key")
    cli("watermark extract marked.zarr found.png --key mark.key")
    np.testing.assert_array_equal(xg.open_field("found-2.png"), PICTURES["sign.png"])
    ranking = cli("watermark detect marked.zarr sign.png,logo.png logo.png,sign.png --key mark.key")
    assert ranking.startswith("+1.000  logo.png,sign.png")


@pytest.mark.parametrize("options", ["--alpha 40deg", "--alpha 70deg --region 28 --domain frft", "--alpha 20,50deg"])
def test_encrypt_and_decrypt(cli, options):
    cli(f"encrypt photo.png cipher.nc --key secret.key {options}")
    cli("encrypt logo.png logo.zarr --key secret.key")
    for cipher, name in (("cipher.nc", "photo.png"), ("logo.zarr", "logo.png")):
        cli(f"decrypt {cipher} again-{name} --key secret.key")
        np.testing.assert_array_equal(Image.open(f"again-{name}"), PICTURES[name])
    assert "alpha" not in cli("info cipher.nc --json")


@pytest.mark.parametrize("command", [EMBED, ENCRYPT])
def test_a_key_is_never_overwritten_unasked(cli, here, command):
    cli(command)
    before = snapshot(here)
    assert "--overwrite-key" in cli(f"{command} --overwrite", code=1)
    assert "--overwrite" in cli(f"{command} --overwrite-key", code=1)
    assert snapshot(here) == before
    cli(f"{command} --overwrite --overwrite-key")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("encrypt photo.png cipher.png --alpha 1 --key new.key", ".zarr, .nc or .mat"),
        ("encrypt photo.png cipher.nc --alpha 1 --key new.key --region 500", "larger than the image"),
        ("encrypt photo.png cipher.nc --key new.key", "no key file"),
        ("encrypt photo.png same.nc --alpha 1 --key same.nc", "another name"),
        ("watermark embed logo.png marked.png --mark sign.png --alpha 1 --key new.key", "too large"),
        ("watermark embed photo.png photo.png --mark sign.png --alpha 1 --key new.key --overwrite", "another name"),
    ],
)
def test_bad_input_writes_nothing(cli, here, command, message):
    before = snapshot(here)
    assert message in cli(command, code=1)
    assert snapshot(here) == before
