"""out_grid="whole": true values and an exact inverse together."""

import math
import warnings

import numpy as np
import pytest
import xarray as xr
from exact import BEAM, noise, nrmse
from hypothesis import given
from hypothesis import strategies as st
from skimage import data
from stores import beams, beams_error, write

import xgyrator as xg

ANGLES = st.floats(-7, 7) | st.integers(-8, 8).map(lambda k: k * math.pi / 4)


def dense(g, alpha, v, u, fine=5):
    """The defining integral over the sinc interpolation of a picture, summed on a fine grid."""
    steps = np.sqrt(math.tau / np.array(g.shape))
    own = [(np.arange(n) - n // 2) * step for n, step in zip(g.shape, steps, strict=True)]
    y, x = (np.arange(-0.7 * n * fine, 0.7 * n * fine) * step / fine for n, step in zip(g.shape, steps, strict=True))
    values = np.sinc((y[:, None] - own[0]) / steps[0]) @ g @ np.sinc((x[:, None] - own[1]) / steps[1]).T
    cot, csc = 1 / math.tan(alpha), 1 / math.sin(alpha)
    inner = np.exp(-1j * csc * np.outer(v, x)) @ (values * np.exp(1j * cot * np.outer(y, x))).T
    total = inner @ np.exp(-1j * csc * np.outer(y, u))
    return total * np.exp(1j * cot * np.outer(v, u)) * abs(csc) / math.tau * steps.prod() / fine**2


@pytest.mark.parametrize("degrees", [30, 45, 80, 90, -125])
@pytest.mark.parametrize("photo", [data.camera()[::4, ::4], data.coins()[::2, ::2]], ids=["square", "oblong"])
def test_a_photograph_against_the_integral(photo, degrees):
    result = xg.gyrator(photo, math.radians(degrees), out_grid="whole")
    assert nrmse(result, dense(photo, math.radians(degrees), result.y.values, result.x.values)) < 0.01
    assert result.size < 6 * photo.size


@given(ANGLES, st.floats(0.6, 1), st.floats(-3, 3), st.sampled_from([1, -1]))
def test_a_beam_on_any_grid(alpha, step, shift, order):
    y, x = (np.arange(-40, 41) * 0.3 * step + shift)[::order], np.arange(-35, 35) * 0.32
    result = xg.gyrator(xr.DataArray(BEAM(y, x), {"y": y, "x": x}), alpha, out_grid="whole")
    assert BEAM.error(result, alpha) < 1e-5


@given(ANGLES, st.integers(2, 40), st.integers(2, 40), st.sampled_from(["scipy", "vector"]))
def test_the_inverse_is_exact_for_any_input(alpha, ny, nx, engine):
    values = noise((ny, nx))
    plan = xg.plan((ny, nx), alpha, out_grid="whole", engine=engine)
    assert nrmse(plan.inverse(plan(values)), values) < 1e-13


@pytest.mark.parametrize("name", ["a.zarr", "a.nc"])
def test_a_lazy_sweep_has_one_grid_and_inverts_after_saving(here, name, no_compute):
    angles = [0.0, 0.7, 1.5, -2.2]
    with no_compute():
        sweep = xg.gyrator(beams(3).chunk(t=1), angles, scale=10, out_grid="whole")
    assert max(beams_error(one, angle) for one, angle in zip(sweep, angles, strict=True)) < 1e-9
    xg.save_field(sweep, name)
    back = xg.igyrator(xg.open_field(name))
    assert abs(back - beams(3)).max() < 1e-12
    assert back.x.identical(beams(3).x)


def test_as_a_job(cli):
    write(beams(3), "in.zarr")
    cli("transform in.zarr out.zarr --alpha 1 --scale 10 --out-grid whole")
    assert beams_error(xg.open_field("out.zarr"), 1.0) < 1e-9
    assert nrmse(xg.inverse_store("out.zarr", "back.zarr"), beams(3)) < 1e-12


def test_a_mask_removes_the_part_that_it_covers():
    grid = xg.grid((96, 96))
    beam = xg.modes.hermite_gauss(0, 0, grid)
    far = np.exp(-((grid["y"] - 8) ** 2) / 2 - grid["x"] ** 2 / 2 + 7j * grid["x"])
    result = xg.gyrator(beam + far, math.pi / 4, out_grid="whole")
    # The second part lands at v = 8·cos α + 7·sin α.
    assert abs(xg.igyrator(result.where(result.y < 5.5, 0)) - beam).max() < 1e-3


@pytest.mark.parametrize("options", [{"method": "dft", "out_grid": "whole"}, {"out_grid": "all"}])
def test_bad_options(options):
    with pytest.raises(xg.GyratorError, match="whole"):
        xg.gyrator(np.eye(8), 1.0, **options)


def said(field, alpha, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        xg.gyrator(field, alpha, **options)
    return " ".join(str(one.message) for one in caught)


def test_only_a_picture_gets_the_loose_tolerance_and_the_advice_works():
    photo = data.camera()[::4, ::4]
    frame = xr.DataArray(photo, xg.grid(photo.shape, "5um"), ("y", "x"))
    assert not said(photo, 0.5)
    assert "tolerance of 0.02). A part" in (text := said(frame, 0.5, scale="natural"))
    assert 'Pass out_grid="whole".' in text
    assert not said(frame, 0.5, scale="natural", out_grid="whole")


@pytest.mark.parametrize("unit", [None, "um"])
def test_a_scale_that_was_given_is_left_alone(unit):
    frame = xr.DataArray(data.camera()[::8, ::8], xg.grid((64, 64), 1.0, units=unit), ("y", "x"))
    assert "aliased" in (text := said(frame, 0.8, scale=1))
    assert "scale" not in text + xg.check_sampling(frame, 0.8, scale=1).advice


def test_it_says_when_no_option_can():
    frame = xr.DataArray(noise((64, 64)), xg.grid((64, 64), "5um"), ("y", "x"))
    assert "No option can be sure" in said(frame, 0.5, scale="natural")
    assert "No option can correct" in said(frame, 0.5, scale="natural", out_grid="whole")


@pytest.mark.parametrize("seed", range(5))
def test_a_few_hot_pixels_are_noticed(seed):
    grid = xg.grid((256, 256), 0.1)
    beam = np.exp(-(grid["y"] ** 2 + grid["x"] ** 2) / 6)
    beam.values[tuple(np.random.default_rng(seed).integers(0, 256, (2, 8)))] = 1
    assert "aliased" in said(beam, 1.1)


@pytest.mark.filterwarnings("always::xgyrator.AliasingWarning")
def test_a_job_gives_no_advice_within_its_tolerance(cli):
    xg.save_field(data.camera()[::4, ::4], "in.zarr")
    assert "Pass" not in cli("transform in.zarr a.zarr --alpha 30deg")
    assert "--out-grid whole" in cli("transform in.zarr b.zarr --alpha 30deg --tolerance 2%")
