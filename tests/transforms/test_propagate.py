"""Fields through optical systems, against Gaussians that are pushed through the elements one by one."""

import numpy as np
import pytest
import scipy.special
import xarray as xr
from exact import nrmse
from hypothesis import given, settings
from hypothesis import strategies as st

import xgyrator as xg
from xgyrator.optics import Cylinder, Lens, Matrix, Rotation, Space, System, three_lens_gyrator

WAVELENGTH, WIDTH = 632.8e-9, 1e-4
K = 2 * np.pi / WAVELENGTH
Z = K * WIDTH**2
Q, B = np.array([[1.0 + 0.1j, 0.1 - 0.15j], [0.1 - 0.15j, 1.3]]) / WIDTH**2, np.array([0.5 + 0.4j, -0.3 + 0.6j]) / WIDTH


def beam(y, x, elements=()):
    """exp(−rᵀQr/2 + Bᵀr) behind the elements, on positions in metres."""
    q, b, factor = Q, B, 1
    for element in elements:
        m = element.matrix
        total = m[:2, :2] + 1j * m[:2, 2:] @ q / K
        inverse = np.linalg.inv(total)
        root = np.prod(np.sqrt(np.linalg.eigvals(total))) if isinstance(element, Space) else 1
        factor *= np.exp(0.5j * b @ inverse @ m[:2, 2:] @ b / K) / root
        q, b = (m[2:, 2:] @ q - 1j * K * m[2:, :2]) @ inverse, inverse.T @ b
    r = np.stack(np.meshgrid(x, y), axis=-1)
    values = factor * np.exp(-np.sum(r @ q * r, axis=-1) / 2 + r @ b)
    return xr.DataArray(values, {"y": ("y", y * 1e3, {"units": "mm"}), "x": ("x", x * 1e6, {"units": "um"})})


def error(result, elements):
    return nrmse(result, beam(result.y.values / 1e3, result.x.values / 1e6, elements))


def axis(n, offset=0.0):
    return (np.arange(n) - n // 2 + offset) * WIDTH * 20 / n


FIELD = beam(axis(96), axis(96))
STRENGTHS = st.floats(0.5, 5).flatmap(lambda size: st.sampled_from([size * Z, -size * Z]))
ANGLES = st.floats(-4, 4) | st.sampled_from([0, np.pi / 2, np.pi])
ELEMENTS = st.one_of(
    st.builds(Space, st.floats(-1.5 * Z, 1.5 * Z) | st.sampled_from([0, 1e-12, -1e-7, Z])),
    st.builds(Lens, STRENGTHS),
    st.builds(Cylinder, STRENGTHS, ANGLES),
    st.builds(Rotation, ANGLES),
)


@settings(max_examples=250)
@given(
    elements=st.lists(ELEMENTS, min_size=1, max_size=6),
    shape=st.sampled_from([(96, 96), (101, 87), (130, 141)]),
    direction=st.sampled_from([1, -1]),
    out_grid=st.sampled_from([None, {"x": np.linspace(400, -500, 37), "y": np.linspace(-0.3, 0.6, 50)}]),
)
def test_random_systems(elements, shape, direction, out_grid):
    field = beam(axis(shape[0], 3.3)[::direction], axis(shape[1], -1))
    assert error(xg.propagate(field, elements, WAVELENGTH, out_grid=out_grid, tolerance=None), elements) < 1e-9


@pytest.mark.parametrize("nudge", [0, 5e-324, 1e-45, 1e-13, -1e-8, 1e-4])
@pytest.mark.parametrize(
    "make",
    [
        lambda d: [Space(d)],
        lambda d: [Lens(Z), Space(d)],
        lambda d: [Space(2 * Z + d), Lens(Z), Space(2 * Z)],
        lambda d: [Cylinder(Z, 0.4), Space(Z + d)],
        lambda d: [Space(2 * Z), Cylinder(Z, 0), Space(2 * Z + d)],
        lambda d: [Space(Z), Lens(Z), Space(2 * Z + d), Lens(Z), Space(Z)],
        lambda d: [Space(1e4 * Z + d)],
    ],
)
def test_singular_systems_and_their_neighbours_there_and_back(make, nudge):
    system = System(make(nudge))
    if abs(system.matrix[0, 2]) > 100 * Z:
        assert error(xg.propagate(FIELD, system, WAVELENGTH, tolerance=None), system.elements) < 1e-9
        return
    result = xg.propagate(FIELD, system, WAVELENGTH, out_grid="auto")
    assert error(result, system.elements) < 1e-9
    assert nrmse(result.xg.propagate(system.inverse(), WAVELENGTH, out_grid=FIELD), FIELD) < 1e-5
    matrix = Matrix(system.matrix)
    alike = xg.propagate(FIELD, matrix, WAVELENGTH, out_grid=result)
    assert min(nrmse(alike, sign * result) for sign in (1, -1)) < 1e-6
    assert nrmse(xg.propagate(alike, matrix.inverse(), WAVELENGTH, out_grid=FIELD), FIELD) < 1e-5


@pytest.mark.parametrize("distance", [0.02, 0.3])
def test_a_square_aperture_against_the_fresnel_integrals(distance):
    def edge(x):
        (s1, c1), (s2, c2) = (
            scipy.special.fresnel((side * 201e-6 - x) * np.sqrt(2 / WAVELENGTH / distance)) for side in (-1, 1)
        )
        return (c2 - c1 + 1j * (s2 - s1)) / np.sqrt(2j)

    grid = xg.grid((512, 512), 2e-6, "m")
    x = grid["x"].values
    aperture = xr.DataArray(np.outer(abs(x) < 201e-6, abs(x) < 201e-6), grid)
    assert nrmse(xg.propagate(aperture, distance, WAVELENGTH, tolerance=None), np.outer(edge(x), edge(x))) < 1e-3


@pytest.mark.xdist_group("vector")
@pytest.mark.parametrize(("dtype", "limit"), [("complex128", 1e-9), ("complex64", 3e-6)])
@pytest.mark.parametrize("engine", ["scipy", "vector"])
def test_both_engines_and_precisions(engine, dtype, limit):
    field = beam(axis(160), axis(144))
    for elements in (
        [Space(Z / 3)],
        [Space(2 * Z)],
        [Cylinder(Z, 0.5), Space(Z / 2), Rotation(1)],
        [Rotation(np.pi / 2)],
    ):
        result = xg.propagate(field, elements, WAVELENGTH, engine=engine, dtype=dtype, tolerance=None)
        assert (result.dtype, error(result, elements) < limit) == (dtype, True)


def test_sweeps_stacks_and_labels(no_compute):
    stack = xg.gyrator(FIELD.expand_dims(t=[1, 2]).assign_attrs(note="kept"), 0, scale="natural").T.chunk(t=1)
    with no_compute():
        sweep = xg.propagate(stack, ["10mm", "2cm"], "632.8nm")
    assert (sweep.dims, sweep.z.values.tolist(), sweep.z.units, sweep.attrs) == (
        ("z", "x", "y", "t"),
        [10, 20],
        "mm",
        {"note": "kept"},
    )
    assert error(sweep.isel(z=1, t=0).T, [Space(0.02)]) < 1e-9
    each = xg.propagate(stack, xr.DataArray([0.01, 0.03], dims="t"), WAVELENGTH)
    assert error(each.isel(t=1).T, [Space(0.03)]) < 1e-9
    systems = xg.propagate(
        FIELD.to_dataset(name="E"), [System([Lens(1)]), System.parse("space 1 cm")], WAVELENGTH, out_grid="auto"
    )
    assert error(systems.E.isel(system=1), [Space(0.01)]) < 1e-9
    moved = xg.propagate(FIELD.assign_coords(x=FIELD.x + 5000), Lens(0.5), WAVELENGTH, center=("5mm", 0))
    assert nrmse(xg.propagate(moved, Lens(-0.5), WAVELENGTH), FIELD) < 1e-9


@pytest.mark.parametrize("degrees", [135, 90, 180, 200, 270, 30, 0, -45])
def test_the_bench_gyrator_is_one(degrees):
    system = three_lens_gyrator(f"{degrees}deg", "250mm")
    alpha, scale = system.as_gyrator(WAVELENGTH)
    assert (np.exp(1j * alpha), scale) == pytest.approx((np.exp(1j * np.deg2rad(degrees)), np.sqrt(0.25 / K)))
    grid = xg.grid((128, 128), "30um")
    mode = xg.modes.hermite_gauss(1, 3, grid, waist=f"{2**0.5 * scale}m")
    result = xg.propagate(mode, system, WAVELENGTH)
    expected = (
        xg.modes.laguerre_gauss(1, -2, grid, waist=f"{2**0.5 * scale}m") if degrees == 135 else xg.gyrator(mode, alpha)
    )
    overlap = np.vdot(expected, result)
    assert nrmse(result, expected * overlap / abs(overlap)) < 1e-9
    assert System([system, Space("1mm")]).as_gyrator(WAVELENGTH) is None


@pytest.mark.parametrize(
    ("elements", "words"), [([Space(8 * Z)], "misses the output's window"), ([Lens(Z / 15)], "cannot resolve")]
)
def test_light_that_the_grid_does_not_hold_is_told(elements, words):
    with pytest.warns(xg.AliasingWarning, match=f'{words}.*out_grid="auto"'):
        xg.propagate(FIELD, elements, WAVELENGTH)
    assert error(xg.propagate(FIELD, elements, WAVELENGTH, out_grid="auto"), elements) < 1e-9


def test_steep_light_within_a_system_is_told():
    with pytest.warns(xg.GyratorWarning, match="too steep"):
        xg.propagate(FIELD, [Lens("0.3mm"), Space("0.6mm"), Lens("0.3mm")], WAVELENGTH)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Matrix([[1, 0.1], [0.5, 1]]), "not symplectic"),
        (lambda: Matrix(np.eye(3)), "ray matrix must be"),
        (lambda: Lens(0), "zero"),
        (lambda: Space("3deg"), "must be a length"),
        (lambda: System.parse("space 1mm, cilinder 1m 0"), "do you mean cylinder"),
        (lambda: System.parse("cylinder 1m"), "FOCAL_LENGTH ANGLE"),
        (lambda: System([Lens(1), 0.1]), "not an optical element"),
        (lambda: xg.propagate(FIELD, 0.1, 633), "633 metres"),
        (lambda: xg.propagate(FIELD.values, 0.1, WAVELENGTH), "in a length"),
        (lambda: xg.propagate(FIELD, np.eye(4), WAVELENGTH), "optics.Matrix"),
        (lambda: xg.propagate(FIELD.where(FIELD.x != 0), 5, WAVELENGTH), "NaN"),
        (lambda: xg.propagate(FIELD.chunk(), 1, WAVELENGTH, out_grid={d: np.arange(3e5) for d in "xy"}), "memory"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(xg.GyratorError, match=words):
        call()


def test_a_matrix_typed_to_four_digits_is_taken():
    exact = System([Space(0.07), Cylinder(0.13, 0.4), Space(0.02)]).matrix
    typed = Matrix(np.vectorize(lambda value: float(f"{value:.4g}"))(exact)).matrix
    form = np.kron([[0, 1], [-1, 0]], np.eye(2))
    np.testing.assert_allclose(typed.T @ form @ typed, form, atol=1e-13)
    np.testing.assert_allclose(typed, exact, rtol=2e-3, atol=1e-4)


def test_jobs_and_commands(cli):
    xg.save_field(FIELD.expand_dims(t=2), "in.zarr")
    command = ["propagate", "in.zarr", "out.zarr", "--wavelength", "632.8nm", "--out-grid", "auto", "--system"]
    cli(*command, "space 100mm, cylinder 150mm 45deg")
    assert error(xg.open_field("out.zarr")[1], [Space(0.1), Cylinder(0.15, np.pi / 4)]) < 1e-9
    assert "nothing to do" in cli(*command, "space 100mm, cylinder 150mm 45deg")
    assert "another system" in cli(*command, "space 100mm, cylinder 150mm 46deg", code=1)
    cli(*command, "0:20:10mm", "--overwrite")
    assert error(xg.open_field("out.zarr").sel(z=20)[0], [Space(0.02)]) < 1e-9
    said = cli("lenses --alpha 135deg --distance 250mm --wavelength 632.8nm")
    assert ("-12.2349°" in said, "0.224403 mm" in said) == (True, True)
