import math

import numpy as np
import pytest
from exact import PI, hermite, labelled, natural, noise, nrmse
from hypothesis import given
from hypothesis import strategies as st

import xgyrator as xg
from xgyrator.kernels._grid import Axis
from xgyrator.kernels.hermite import _basis, _wigner

pytestmark = pytest.mark.filterwarnings("ignore::xgyrator.AliasingWarning")


def dhgf(field, alpha):
    return xg.gyrator(field, alpha, method="dhgf")


def flipped(values):
    """g(−x, −y) with zero at sample n//2. The first sample of an even axis is its own mirror image."""
    return np.roll(values[::-1, ::-1], [1 - n % 2 for n in values.shape], (0, 1))


@given(
    shape=st.tuples(st.integers(2, 40), st.integers(2, 40)),
    q=st.sampled_from([0.3, 1.0, 2.5]),
    a=st.floats(-7, 7),
    b=st.floats(-7, 7),
)
def test_unitary_additive_and_pi_is_the_flip(shape, q, a, b):
    g = labelled(noise(shape), natural(shape[0], q), natural(shape[1], q))
    assert np.linalg.norm(dhgf(g, a)) == pytest.approx(np.linalg.norm(g), rel=1e-11)
    assert nrmse(dhgf(dhgf(g, a), b), dhgf(g, a + b)) < 1e-11
    assert nrmse(dhgf(g, PI), flipped(g.values)) < 1e-11


@pytest.mark.parametrize("shape", [(128, 128), (101, 101), (96, 131)])
def test_the_same_at_the_papers_sizes(shape):
    g = noise(shape)
    assert nrmse(dhgf(dhgf(g, 0.4), 1.3), dhgf(g, 1.7)) < 1e-11
    assert nrmse(dhgf(g, PI), flipped(g)) < 1e-11


def wigner_d(j, m1, m2):
    """dʲ at π/2, by Wigner's sum of factorials."""

    def f(value):
        return math.factorial(round(value))

    terms = range(max(0, round(m2 - m1)), round(min(j + m2, j - m1)) + 1)
    total = sum((-1) ** round(m1 - m2 + s) / (f(j + m2 - s) * f(s) * f(m1 - m2 + s) * f(j - m1 - s)) for s in terms)
    return math.sqrt(f(j + m1) * f(j - m1) * f(j + m2) * f(j - m2)) * total / 2**j


@pytest.mark.parametrize("n", [6, 7])
def test_it_equals_the_papers_expansion_in_discrete_rhgfs(n):
    x = (np.arange(n) - (n - 1) / 2) * math.sqrt(2 * PI / n)
    fourier = np.exp(-1j * np.outer(x, x)) / math.sqrt(n)
    energy = (np.diag(x**2) + fourier.conj().T @ np.diag(x**2) @ fourier).real
    # The eigenvalue (−j)ᵏ of the DFT tells the order k modulo 4, and the energy the rest.
    vectors = np.linalg.eigh(energy)[1].T
    h = [[v for v in vectors if np.allclose(fourier @ v, (-1j) ** k * v)][k // 4] for k in range(n)]
    h = [v * np.sign(v @ hermite(k, x)) for k, v in enumerate(h)]

    g, alpha, expected = noise((n, n)), 0.83, 0
    for k, l in np.ndindex(n, n):
        level = k + l
        first = max(0, level - n + 1)
        j = level / 2 - first
        terms = range(first, level - first + 1)
        mode = sum(wigner_d(j, (l - k) / 2, level / 2 - s) * np.outer(h[level - s], h[s]) for s in terms)
        expected = expected + np.exp(-1j * alpha * (k - l)) * np.sum(mode * g) * mode
    assert nrmse(dhgf(labelled(g, x, x), alpha), expected) < 1e-11


def test_the_basis_does_not_depend_on_the_signs_that_lapack_picks(monkeypatch):
    expected, eigh = _basis._solve(64, 0.3, 32), np.linalg.eigh
    rng = np.random.default_rng(1)
    monkeypatch.setattr(np.linalg, "eigh", lambda a: (None, eigh(a)[1] * rng.choice([-1, 1], len(a))))
    np.testing.assert_allclose(_basis._solve(64, 0.3, 32), expected, atol=1e-14)


@pytest.mark.parametrize("zero", [64, 63.5, 63])
def test_the_lower_half_of_the_basis_is_the_sampled_hermite_functions(zero):
    step = math.sqrt(2 * PI / 128)
    axis = Axis(128, step, -zero * step)
    for k in (0, 1, 2, 17, 50):
        assert nrmse(_basis.basis(axis, step)[:, k], hermite(k, axis.points) * math.sqrt(step)) < 1e-11


def test_recomputed_tables_give_the_same_as_kept_ones(monkeypatch):
    g = noise((41, 50))
    kept = dhgf(g, 0.9)
    monkeypatch.setattr(_wigner, "TABLE_BUDGET", 0)
    np.testing.assert_array_equal(dhgf(g, 0.9), kept)


def test_a_sweep_analyses_each_frame_once(monkeypatch):
    from xgyrator.kernels.engines._hermite import HermiteKernel

    calls, analyse = [], HermiteKernel._analyse
    monkeypatch.setattr(HermiteKernel, "_analyse", lambda *args: calls.append(1) or analyse(*args))
    g, angles = noise((2, 24, 30)), [0.1, 0.9, 2.0, -4.0]
    sweep = xg.gyrator(g, angles, method="dhgf", tolerance=None)
    assert len(calls) == 1
    assert nrmse(sweep, [dhgf(g, alpha) for alpha in angles]) < 1e-13


def test_an_axis_off_the_middle_is_refused():
    with pytest.raises(xg.GyratorError, match='center="middle"'):
        dhgf(labelled(noise((32, 32)), natural(32) + 0.9, natural(32)), 0.3)
