"""Each cell of the paper's Table I, including those that say a property fails."""

import numpy as np
import pytest
import scipy.fft
from exact import BEAM, PI, labelled, natural, noise, nrmse

import xgyrator as xg

pytestmark = pytest.mark.filterwarnings("ignore::xgyrator.AliasingWarning")
METHODS = ["lcc", "dft", "ccc", "dhgf"]
G = labelled(noise((32, 32)), natural(32), natural(32))


def plain(field, alpha, method, **options):
    return xg.gyrator(field, alpha, method=method, route="auto" if method == "dhgf" else "plain", **options)


@pytest.mark.parametrize("method", METHODS)
def test_zero_is_the_identity(method):
    result = xg.gyrator(G, 0, method=method)
    assert nrmse(result, G) < 1e-13
    np.testing.assert_array_equal(result.x, G.x)


@pytest.mark.parametrize("method", METHODS)
def test_an_inverse_exists(method):
    assert nrmse(xg.igyrator(plain(G, 1.1, method, full=method == "lcc")), G) < 1e-9


@pytest.mark.parametrize("method", METHODS)
def test_the_inverse_is_the_negative_angle_except_for_lcc(method):
    error = nrmse(plain(plain(G, 1.1, method), -1.1, method), G)
    assert error > 0.1 if method == "lcc" else error < 1e-12


@pytest.mark.parametrize("alpha", [0.4, 2.0, PI, -2.9])
@pytest.mark.parametrize("method", ["ccc", "auto"])
def test_that_holds_on_every_route_and_grid(method, alpha):
    g = labelled(noise((20, 26)), natural(20) + 0.37, natural(26) - 0.5)
    assert nrmse(xg.gyrator(xg.gyrator(g, alpha, method=method), -alpha, method=method), g) < 1e-12


def additivity(field, method):
    return nrmse(plain(plain(field, 0.7, method), 0.6, method), plain(field, 1.3, method))


def test_lcc_is_not_additive():
    assert additivity(G, "lcc") > 0.1


def test_dft_is_not_additive_because_the_grids_differ():
    steps, once = plain(plain(G, 0.7, "dft"), 0.6, "dft"), plain(G, 1.3, "dft")
    assert abs(steps.x[0] / once.x[0] - 1) > 0.05


def test_ccc_is_additive_only_in_the_limit_of_fine_wide_grids():
    assert additivity(G, "ccc") > 0.1
    assert additivity(xg.resample(G, 2, 2), "ccc") < additivity(G, "ccc") / 5
    assert additivity(BEAM.field(natural(128), natural(128)), "ccc") < 1e-12


def test_dhgf_is_additive():
    assert additivity(G, "dhgf") < 1e-12


@pytest.mark.parametrize("turns", [-1, 0, 1, 2])
@pytest.mark.parametrize("method", METHODS)
def test_singular_angles_and_the_way_round_them(method, turns):
    field, alpha = BEAM.field(natural(96), natural(96)), turns * PI
    if method in ("lcc", "dft") or (method == "ccc" and turns % 2):
        with pytest.raises(xg.GyratorError, match='singular.*route="auto"'):
            plain(field, alpha, method)
    else:
        assert BEAM.error(plain(field, alpha, method), alpha) < 1e-10
    assert BEAM.error(xg.gyrator(field, alpha, method=method), alpha) < 1e-10


def test_sampling_intervals():
    out = {"x": 0.123 * np.arange(-5, 6), "y": 0.234 * np.arange(-4, 4)}
    np.testing.assert_array_equal(plain(G, 1.0, "lcc", out_grid=out).x, out["x"])
    step = float(G.x[1] - G.x[0])
    assert np.diff(plain(G, 1.0, "dft").y) * step == pytest.approx(2 * PI * np.sin(1.0) / 32)
    for method in ("ccc", "dhgf"):
        np.testing.assert_array_equal(plain(G, 1.0, method).x, G.x)
    for method in ("dft", "ccc", "dhgf"):
        with pytest.raises(xg.GyratorError, match="out_grid"):
            plain(G, 1.0, method, out_grid=out)


class Counting:
    """A scipy.fft backend that counts 1-D passes and leaves the work to SciPy's own."""

    __ua_domain__ = "numpy.scipy.fft"
    passes = 0

    def __ua_function__(self, method, args, kwargs):
        self.passes += 1
        return NotImplemented


@pytest.mark.parametrize(
    ("method", "route", "ffts"),
    # The third FFT of lcc, that of its chirp, is part of the plan. The detour costs one more, except for ccc.
    [
        ("lcc", "plain", 2),
        ("lcc", "turned", 3),
        ("dft", "plain", 1),
        ("dft", "turned", 2),
        ("ccc", "plain", 2),
        ("ccc", "turned", 2),
        ("dhgf", "auto", 0),
    ],
)
def test_number_of_two_dimensional_ffts(method, route, ffts):
    plan, backend = xg.plan(G.shape, 1.1, method=method, route=route), Counting()
    with scipy.fft.set_backend(backend):
        plan(G.values)
    assert backend.passes == 2 * ffts


def test_dhgf_takes_four_matrix_products_each_split_by_parity(monkeypatch):
    plan, shapes, matmul = xg.plan(G.shape, 1.1, method="dhgf"), [], np.matmul
    monkeypatch.setattr(np, "matmul", lambda a, b, **options: shapes.append(a.shape) or matmul(a, b, **options))
    plan(G.values)
    assert shapes == [(17, 17), (15, 15)] * 4
