import math

import numpy as np
import pytest
import xarray as xr
from exact import BEAM, labelled, natural
from hypothesis import given, settings
from hypothesis import strategies as st
from told import told

import xgyrator as xg

PICTURE = np.random.default_rng(0).random((12, 10, 4))


def product(p, q):
    """Hamilton's, along the last axis."""
    scalar = p[..., :1] * q[..., :1] - np.sum(p[..., 1:] * q[..., 1:], axis=-1, keepdims=True)
    return np.concatenate(
        [scalar, p[..., :1] * q[..., 1:] + q[..., :1] * p[..., 1:] + np.cross(p[..., 1:], q[..., 1:])], -1
    )


def literal_sum(f, alpha, mu, side):
    y, x = natural(f.shape[0]), natural(f.shape[1])
    v, u, y4, x4 = np.meshgrid(y, x, y, x, indexing="ij")
    phase = ((u * v + x4 * y4) / math.tan(alpha) - (u * y4 + v * x4) / math.sin(alpha))[..., None]
    kernel = np.concatenate([np.cos(phase), np.sin(phase) * mu / np.linalg.norm(mu)], axis=-1)
    terms = (
        product(kernel, np.broadcast_to(f, kernel.shape))
        if side == "left"
        else product(np.broadcast_to(f, kernel.shape), kernel)
    )
    return terms.sum(axis=(2, 3)) * (y[1] - y[0]) * (x[1] - x[0]) / (math.tau * abs(math.sin(alpha)))


@settings(max_examples=15)
@given(
    st.floats(0.3, 2.8),
    st.sampled_from([(1, 1, 1), (0, 0, -2), (0.3, -1, 0.5)]),
    st.sampled_from(["left", "right"]),
    st.sampled_from([3, 4]),
)
def test_against_the_literal_quaternion_sum(alpha, axis, side, count):
    result = xg.quaternion.gyrator(
        PICTURE[..., -count:], alpha, side=side, axis=axis, method="direct", route="plain", tolerance=None
    )
    assert (result.dims, list(result.part)) == (("y", "x", "part"), ["1", "i", "j", "k"])
    np.testing.assert_allclose(
        result, literal_sum(PICTURE * [count == 4, 1, 1, 1], alpha, np.array(axis), side), atol=1e-12
    )


@pytest.mark.parametrize("options", [{}, {"out_grid": "whole"}, {"method": "dft"}])
def test_a_lazy_labelled_stack_comes_back_through_a_chain_and_a_file(here, no_compute, options):
    values = np.stack([PICTURE[..., :3], PICTURE[..., 1:]]).transpose(0, 3, 1, 2)
    coords = {"band": ["r", "g", "b"], **xg.grid((12, 10), "2um")}
    picture = xr.DataArray(values, coords, ("t", "band", "y", "x"), "photo", {"author": "me"})
    with no_compute():
        first = picture.chunk(band=1).xg.quaternion_gyrator(0.7, channel="band", scale="3um", tolerance=None, **options)
        second = xg.quaternion.gyrator(first, -0.2, side="right", axis=(1, 0, 0), tolerance=None)
    xg.save_field(second, "q.zarr")
    back = xg.quaternion.igyrator(xg.quaternion.igyrator(xg.open_field("q.zarr"))).compute()
    xr.testing.assert_allclose(back, picture, atol=1e-12)
    assert (back.name, back.attrs) == ("photo", {"author": "me"})


def test_a_dataset_in_single_precision():
    pictures = xr.Dataset({"a": (("y", "x", "channel"), PICTURE.astype("f4")), "gain": 2})
    result = xg.quaternion.gyrator(pictures, [0.3, 0.6], tolerance=None)
    assert (result.a.dtype, result.a.dims, result.gain) == (np.float32, ("alpha", "y", "x", "part"), 2)
    assert abs(xg.quaternion.igyrator(result).a - pictures.a).max() < 1e-5


def test_bad_input():
    result = xg.quaternion.gyrator(PICTURE, 0.1, tolerance=None)
    for call, words in [
        (lambda: xg.quaternion.gyrator(PICTURE[..., 0], 1), "3 or 4 channels"),
        (lambda: xg.quaternion.gyrator(1j * PICTURE, 1), "is real"),
        (lambda: xg.quaternion.gyrator(PICTURE, 1, axis=(0, 0, 0)), "not all zero"),
        (lambda: xg.quaternion.gyrator(PICTURE, 1, side="both"), "left, right"),
        (lambda: xg.quaternion.igyrator(result.isel(part=[1, 2])), "four real parts"),
        (lambda: xg.igyrator(result), "xg.quaternion.igyrator"),
    ]:
        with pytest.raises(xg.GyratorError, match=words):
            call()


def test_a_picture_has_one_error_which_its_empty_parts_do_not_spoil():
    x = natural(96, 1.5)
    beam = labelled(np.exp(-3 * (x - 13) ** 2 - 3 * x[:, None] ** 2), x, x)
    grey = beam.expand_dims(channel=3)
    result, warning = told(xg.quaternion.gyrator, grey, 0.6, keep="error", tolerance=1e-3)
    alone = xg.gyrator(beam, 0.6, keep="error", tolerance=None)
    assert result.error.dims == ()
    assert float(result.error) == pytest.approx(float(alone.error), rel=0.3)
    assert warning.frame == {}
    xg.quaternion.gyrator(abs(BEAM.field(x, x)).expand_dims(channel=3), 0.6, strict=True)


@pytest.mark.parametrize("lazy", [False, True])
def test_an_inverse_tells_the_scalar_part_that_three_channels_cannot_hold(lazy):
    spectrum = xg.quaternion.gyrator(np.random.default_rng(0).random((24, 32, 3)), 1.3, tolerance=None)
    phase_only = spectrum / np.sqrt((spectrum**2).sum("part"))
    back, warning = told(xg.quaternion.igyrator, phase_only.chunk() if lazy else phase_only, keep="error")
    dropped = np.sqrt(1 - float((back**2).sum() / (phase_only**2).sum()))
    assert (warning.error, float(back.error)) == pytest.approx((dropped, dropped), rel=1e-6)
