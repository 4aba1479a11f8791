"""The methods that sample the integral, against the quadruple sum."""

import numpy as np
import pytest
from exact import BEAM, PI, labelled, literal_sum, natural, noise, nrmse

import xgyrator as xg

pytestmark = pytest.mark.filterwarnings("ignore::xgyrator.AliasingWarning")
ANGLES = [0.2, 1.0, PI / 2, 2.5, -0.7, 4.0]


def test_the_closed_form_that_other_tests_use_equals_the_definition():
    x, out = natural(90, 0.5), natural(7)
    for alpha in (0.9, 2.0, -1.2, 4.3):
        assert nrmse(BEAM(out, out + 0.3, alpha), literal_sum(BEAM(x, x), x, x, out, out + 0.3, alpha)) < 1e-12


@pytest.mark.parametrize("alpha", ANGLES)
@pytest.mark.parametrize("method", ["lcc", "direct"])
def test_four_spacings_and_unequal_sizes(method, alpha):
    y, x, v, u = 0.31 * np.arange(-4, 5), 0.43 * np.arange(-7, 5), 0.27 * np.arange(-3, 11), 0.52 * np.arange(-4, 3)
    g = noise((y.size, x.size))
    result = xg.gyrator(labelled(g, y, x), alpha, method=method, route="plain", out_grid={"y": v, "x": u})
    assert nrmse(result, literal_sum(g, y, x, v, u, alpha)) < 1e-11


@pytest.mark.parametrize("alpha", ANGLES)
@pytest.mark.parametrize("shape", [(8, 8), (9, 9), (7, 12)])
def test_plain_dft_lies_on_the_papers_grid(shape, alpha):
    (ny, nx), g = shape, noise(shape)
    y, x = 0.4 * (np.arange(ny) - ny // 2), 0.7 * (np.arange(nx) - nx // 2)
    result = xg.gyrator(labelled(g, y, x), alpha, method="dft", route="plain")
    u = 2 * PI * abs(np.sin(alpha)) / (ny * 0.4) * (np.arange(ny) - ny // 2)
    v = 2 * PI * abs(np.sin(alpha)) / (nx * 0.7) * (np.arange(nx) - nx // 2)
    np.testing.assert_allclose(result.x, u, atol=1e-13)
    np.testing.assert_allclose(result.y, v, atol=1e-13)
    assert nrmse(result, literal_sum(g, y, x, v, u, alpha)) < 1e-12


def test_turned_dft_keeps_the_sides_and_shrinks_the_spacing():
    y, x = 0.2 * np.arange(-5, 5), 0.3 * np.arange(-7, 7)
    result = xg.gyrator(labelled(noise((10, 14)), y, x), 0.4, method="dft", route="turned")
    np.testing.assert_allclose(result.x, np.cos(0.4) * x, atol=1e-14)
    np.testing.assert_allclose(result.y, np.cos(0.4) * y, atol=1e-14)


@pytest.mark.parametrize("alpha", [0.3, 1.2, -2.0])
def test_plain_ccc_is_the_papers_five_steps(alpha):
    y, x, g = natural(12), natural(9), noise((12, 9))
    chirp = np.exp(-1j * np.outer(y, x) * np.tan(alpha / 2))
    w = np.outer(np.fft.fftfreq(12, y[1] - y[0]), np.fft.fftfreq(9, x[1] - x[0])) * (2 * PI) ** 2
    expected = chirp * np.fft.ifft2(np.exp(-1j * w * np.sin(alpha)) * np.fft.fft2(chirp * g))
    assert nrmse(xg.gyrator(g, alpha, method="ccc", route="plain"), expected) < 1e-13


@pytest.mark.parametrize("alpha", ANGLES)
@pytest.mark.parametrize("route", ["plain", "turned", "auto"])
def test_lcc_equals_direct(route, alpha):
    if route == "turned" and alpha == PI / 2:
        alpha = 0.0
    g = noise((11, 16))
    assert nrmse(*(xg.gyrator(g, alpha, method=m, route=route) for m in ("lcc", "direct"))) < 1e-11


@pytest.mark.parametrize("alpha", [1.0, PI / 2, 2.0])
def test_a_forced_sum_is_of_second_order_on_uneven_input_and_output(alpha):
    t = np.linspace(-1, 1, 300)
    x, out = 8 * t + t**3, np.array([-2.0, -1.7, 0.1, 0.2, 1.5, 3.0])
    result = xg.gyrator(BEAM.field(x, x[::-1]), alpha, method="direct", route="plain", out_grid={"x": out, "y": out})
    # The weights are central differences, which overstate dx/dt by h²·x‴/6 along each axis.
    assert BEAM.error(result, alpha) == pytest.approx(2 * (t[1] - t[0]) ** 2 / 8, rel=0.05)


def test_direct_at_zero_returns_uneven_samples_as_they_are():
    x = np.array([-3.0, -2.5, 0.0, 0.4, 3.0])
    field = labelled(noise((5, 5)), x, x)
    assert nrmse(xg.gyrator(field, 0, method="direct"), field) < 1e-15
