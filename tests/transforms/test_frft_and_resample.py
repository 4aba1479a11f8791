import functools
import re
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from exact import ANGLES, BEAM, PI, hermite, labelled, natural, noise, nrmse
from hypothesis import given
from hypothesis import strategies as st

import xgyrator as xg


def coherent(x, alpha, x0=1.2, k0=-0.7):
    """A displaced unit Gaussian after a fractional Fourier transform, which turns its centre in phase space."""
    z = (x0 + 1j * k0) / np.sqrt(2) * np.exp(-1j * alpha)
    return np.exp(-(x**2) / 2 + np.sqrt(2) * z * x - z**2 / 2)


@pytest.mark.parametrize("alpha", [0, 0.4, PI / 2, 2.5, -4])
def test_frft_of_a_displaced_gaussian_with_an_angle_for_each_dim(alpha):
    y, x = natural(90, 0.8)[::-1], natural(101, 1.3)
    field = labelled(np.outer(coherent(y, 0), coherent(x, 0)), 5 * y, 5 * x, units="um")
    for angles, (ay, ax) in [
        (alpha, (alpha, alpha)),
        ({"x": alpha, "y": 1.0}, (1.0, alpha)),
        ({"y": alpha}, (alpha, 0)),
    ]:
        result = xg.frft(field, angles, scale="5um")
        assert nrmse(result, np.outer(coherent(y, ay), coherent(x, ax))) < 1e-11
        assert nrmse(xg.igyrator(result), field) < 1e-12


def test_frft_of_a_line_and_of_a_lazy_sweep():
    line = xr.DataArray(hermite(5, natural(64)), dims="t")
    assert nrmse(xg.frft(line, 0.3), np.exp(-1.5j) * line) < 1e-12
    assert nrmse(xg.frft(line.values, 0.3), np.exp(-1.5j) * line) < 1e-12
    sweep = xg.frft(line.expand_dims(run=3, axis=1).chunk(t=20), [0.1, 0.2], dims="t")
    assert sweep.dims == ("alpha", "t", "run")
    assert nrmse(sweep[1, :, 2], np.exp(-1j) * line) < 1e-12


@pytest.mark.parametrize("shape", [(32, 32), (21, 30)])
@pytest.mark.filterwarnings("ignore::xgyrator.AliasingWarning")
def test_frft_is_additive_and_a_quarter_turn_is_the_fft(shape):
    g = noise(shape)
    assert nrmse(xg.frft(xg.frft(g, 0.4), 1.3), xg.frft(g, 1.7)) < 1e-12
    assert nrmse(xg.frft(g, PI / 2), np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(g), norm="ortho"))) < 1e-11


@pytest.mark.parametrize("engine", ["scipy", "vector"])
@pytest.mark.parametrize("alpha", ANGLES)
def test_fast_frft_of_a_displaced_gaussian_off_the_middle_of_its_window(alpha, engine):
    y, x = natural(190, 0.8)[::-1] + 0.33, natural(201, 1.3) - 1.1
    field = labelled(np.outer(coherent(y, 0), coherent(x, 0)), 5 * y, 5 * x, units="um")
    for angles, (ay, ax) in [
        (alpha, (alpha, alpha)),
        ({"x": alpha, "y": -2.0}, (-2.0, alpha)),
        ({"y": alpha}, (alpha, 0)),
    ]:
        result = xg.frft(field, angles, method="ccc", scale="5um", engine=engine)
        assert nrmse(result, np.outer(coherent(y, ay), coherent(x, ax))) < 1e-11


@given(
    shape=st.tuples(st.integers(2, 40), st.integers(2, 40)),
    angles=st.dictionaries(st.sampled_from("xy"), st.floats(-7, 7), min_size=1),
)
def test_fast_frft_is_unitary_and_has_two_exact_inverses(shape, angles):
    g = noise(shape)
    result = xg.frft(g, angles, method="ccc", tolerance=None)
    assert np.linalg.norm(result) == pytest.approx(np.linalg.norm(g), rel=1e-13)
    assert nrmse(xg.igyrator(result), g) < 1e-13
    assert nrmse(xg.frft(result, {dim: -a for dim, a in angles.items()}, method="ccc", tolerance=None), g) < 1e-13


@pytest.mark.parametrize("size", [4096, 100_003])
def test_fast_frft_of_a_long_signal_takes_little_memory_and_is_undone_after_saving(size, here):
    mode = hermite(7, natural(size))
    tracemalloc.start()
    sweep = xg.frft(mode, [0.3, 2.0], method="ccc", engine="scipy")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100 * 16 * size
    assert nrmse(sweep, np.exp(-7j * np.array([[0.3], [2.0]])) * mode) < 1e-11
    xg.frft(mode, 2.0, method="ccc").rename("signal").to_netcdf("signal.nc", engine="h5netcdf")
    assert nrmse(xg.igyrator(xr.load_dataarray("signal.nc", engine="h5netcdf")), mode) < 1e-12


@pytest.mark.parametrize("method", ["dhgf", "ccc"])
@pytest.mark.parametrize("alpha", [0.7, 1.0, -2.2])
def test_frft_tells_its_error_and_a_remedy_that_works_on_a_signal(method, alpha):
    moved, x = functools.partial(coherent, x0=11.0, k0=11.0), natural(160)
    signal = xr.DataArray(moved(x, 0), {"x": x})
    with pytest.warns(xg.AliasingWarning) as caught:
        result = xg.frft(signal, alpha, method=method, tolerance=0.01)
    said = str(caught[0].message)
    assert float(re.search(r"NRMSE ([\d.e-]+)", said)[1]) == pytest.approx(nrmse(result, moved(x, alpha)), rel=0.1)
    larger = xg.resample(signal, *map(int, re.search(r"upsample=(\d+), pad=(\d+)", said).groups()))
    assert nrmse(xg.frft(larger, alpha, method=method, tolerance=0.01), moved(larger.x.values, alpha)) < 1e-4


def test_frft_refuses_an_unknown_method():
    with pytest.raises(xg.GyratorError, match="no method 'lcc'.*dhgf, ccc"):
        xg.frft(np.eye(8), 1.0, method="lcc")


@pytest.mark.parametrize("lazy", [False, True])
def test_resample_along_one_dim_leaves_the_other_and_its_centre(lazy):
    x = natural(96)
    field = xg.gyrator(labelled(BEAM(x, x), x + 2, x - 1), 0.0, center=(-1, 2))
    finer = xg.resample(field.chunk() if lazy else field, 2, dims="y")
    assert finer.shape == (192, 96)
    assert BEAM.error(xg.gyrator(finer, 0.4), 0.4, center=(-1, 2)) < 1e-9


def test_frft_refuses_an_unknown_dim():
    with pytest.raises(xg.GyratorError, match="no dim 'z'"):
        xg.frft(np.eye(8), {"z": 1.0})


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(("upsample", "pad"), [(2, 2), (3, 1), (1, 1.5), (1.5, 1.25)])
def test_resample_gives_the_field_at_its_new_coordinates(upsample, pad, lazy):
    field = BEAM.field(natural(63) + 0.2, natural(64)[::-1]).T
    result = xg.resample(field.chunk(x=20) if lazy else field, upsample, pad)
    assert result.dims == ("x", "y")
    assert result.sizes["x"] == 64 * upsample * pad
    assert float(result.x[result.x.size // 2]) == float(field.x[32])
    assert BEAM.error(result, 0) < 1e-12


def test_resample_keeps_real_samples_and_the_scale_but_not_the_inverse():
    image = noise((16, 16)).real
    np.testing.assert_allclose(xg.resample(image, 2)[::2, ::2], image, atol=1e-13)
    assert xg.resample(image, 2).dtype == float
    x = natural(64)
    bigger = xg.resample(xg.gyrator(labelled(BEAM(x, x), 3 * x, 3 * x, units="mm"), 0.3, scale=3), 2, 2)
    assert BEAM.error(xg.gyrator(bigger, 0.4), 0.7, scale=3) < 1e-10
    with pytest.raises(xg.GyratorError, match="no record of a transform"):
        xg.igyrator(bigger)
    with pytest.raises(xg.GyratorError, match="1 or more"):
        xg.resample(image, 0.5)
