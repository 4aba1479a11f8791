"""One body of tests for every array library. Those of torch and JAX are skipped where they are not installed."""

import subprocess
import sys

import array_api_strict as strict
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xgyrator as xg
from xgyrator.kernels import _devices
from xgyrator.optics import Cylinder, Iris, Rotation, Space

FRAMES = np.random.default_rng(0).normal(size=(2, 3, 12, 9, 2)).view(complex)[..., 0]
OPTIONS = [
    *({"method": name} for name in ("auto", "ccc", "dft", "lcc", "dhgf", "direct")),
    {"method": "auto", "antialias": True},
    {"method": "auto", "out_grid": "whole"},
    {"method": "auto", "out_grid": (np.linspace(-1, 2, 5), np.array([-1, 0, 0.3, 2]))},
]


@pytest.fixture(params=["numpy", "strict", "torch", "jax"])
def convert(request):
    """NumPy cannot read the strict library's second device, so no data can have left it."""
    if request.param == "jax":
        with pytest.importorskip("jax").enable_x64():
            yield sys.modules["jax"].numpy.asarray
    elif request.param == "strict":
        yield lambda values: strict.asarray(values, device=strict.Device("device1"))
    else:
        yield pytest.importorskip(request.param).asarray


def check(found, like, true, tolerance=1e-12):
    assert type(found) is type(like)
    assert found.device == like.device
    assert _devices.numpy_dtype(found) == true.dtype
    np.testing.assert_allclose(_devices.to_host(found), true, atol=tolerance * abs(true).max(), rtol=0)


@pytest.mark.filterwarnings("ignore::xgyrator.GyratorWarning")
@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_every_list_of_steps_runs_in_both_directions(convert, options):
    given, plan = convert(FRAMES), xg.plan((12, 9), -2.1, **options)
    check(xg.arrays.gyrator(given, -2.1, **options), given, result := plan(FRAMES))
    check(xg.plan((12, 9), -2.1, engine="array", **options).adjoint(convert(result)), given, plan.adjoint(result))


def test_a_mode_becomes_a_vortex_in_single_precision(convert):
    on = xg.grid((48, 48))
    given = convert(xg.modes.hermite_gauss(0, 2, on).values.real.astype("float32"))
    true = -xg.modes.laguerre_gauss(0, 2, on).values.astype("complex64")
    for alpha in ("45deg", convert(np.array(np.pi / 4))):
        check(xg.arrays.gyrator(given, alpha), given, true, 1e-5)


def test_an_angle_for_each_channel(convert):
    given, angles = convert(FRAMES), np.array([0.4, 2.5, -8.5])
    true = np.stack([xg.plan((12, 9), one, method="ccc")(FRAMES[:, i]) for i, one in enumerate(angles)], axis=1)
    check(xg.arrays.gyrator(given, convert(angles)), given, true)


@settings(max_examples=40)
@given(st.floats(-7, 7), st.integers(2, 9), st.integers(2, 9), st.sampled_from([0, -1, (1, 0)]))
def test_an_array_of_angles_gives_the_values_of_a_number(alpha, ny, nx, axis):
    frame = FRAMES[0, 0, :ny, :nx]
    check(xg.arrays.gyrator(frame, [alpha])[0], frame, xg.arrays.gyrator(frame, alpha))
    found = xg.arrays.frft(frame, [[alpha]], axis=axis).reshape(frame.shape)
    check(found, frame, xg.arrays.frft(frame, alpha, axis=axis))


@pytest.mark.parametrize("method", ["ccc", "dhgf"])
def test_hermite_functions_gain_their_phase(convert, method):
    mode = xg.modes.hermite_gauss(2, 1, xg.grid((64, 56))).values[:, None, :]
    for axis, order in ((0, 1), (-1, 2), ((0, 2), 3)):
        found = xg.arrays.frft(given := convert(mode), 2.2, axis=axis, method=method)
        check(found, given, mode * np.exp(-2.2j * order), 1e-8)


@pytest.mark.parametrize(
    ("system", "options"),
    [
        ("2mm", {}),
        ("space 0.1mm", {"model": "exact"}),
        (0.002, {"outside": "uniform"}),
        ([Cylinder("3mm", 0.5), Space("1mm"), Rotation(1)], {}),
    ],
)
def test_propagation_has_the_values_of_the_labelled_call(convert, system, options):
    field = xr.DataArray(FRAMES[0, 0], xg.grid((12, 9), ("5um", "4um")))
    true = xg.propagate(field, system, "633nm", tolerance=None, **options).values
    check(
        xg.arrays.propagate(given := convert(field.values), system, "633nm", (5e-6, 4e-6), **options), given, true, 1e-9
    )


@pytest.mark.skipif("no_float64" not in str(strict.__array_namespace_info__().devices()), reason="needs that device")
def test_a_device_without_double_precision():
    given = strict.asarray(FRAMES.astype("complex64"), device=strict.Device("no_float64"))
    for alpha in (0.5, [0.5]):
        check(xg.arrays.gyrator(given, alpha), given, xg.arrays.gyrator(FRAMES, 0.5).astype("complex64"), 1e-5)
    with pytest.raises(xg.GyratorError, match='dtype="complex64"'):
        xg.plan((12, 9), 0.5)(given)


def test_labelled_fields_stay_on_their_device_and_only_lines_are_copied(monkeypatch):
    beam = xg.modes.hermite_gauss(1, 2, xg.grid((256, 200))).isel(y=slice(None, None, -1)).transpose("x", "y")
    device, copied, to_host = strict.Device("device1"), [], _devices.to_host
    monkeypatch.setattr(_devices, "to_host", lambda array: copied.append(array.size) or to_host(array))
    found = xg.gyrator(beam.copy(data=strict.asarray(beam.values, device=device)), [0.7, -0.2])
    assert 0 < sum(copied) < beam.size / 4
    assert found.data.device == device
    np.testing.assert_allclose(to_host(found.data), xg.gyrator(beam, [0.7, -0.2]), atol=1e-12)
    np.testing.assert_allclose(to_host(xg.igyrator(found).data)[1], beam, atol=1e-12)


def test_frames_on_a_device_get_the_warning_and_the_nan_policy():
    def held(values):
        return strict.asarray(values, device=strict.Device("device1"))

    with pytest.warns(xg.AliasingWarning):
        xg.gyrator(held(FRAMES[0]), 0.7, tolerance=0.02)
    spoiled = FRAMES[0].copy()
    spoiled[1, 2, 3] = np.nan
    with pytest.raises(xg.GyratorError, match="frame=1"):
        xg.gyrator(held(spoiled), 0.7)
    for policy in ("zero", "propagate"):
        found, true = (xg.gyrator(one, 0.7, nan_policy=policy, tolerance=None) for one in (held(spoiled), spoiled))
        np.testing.assert_allclose(_devices.to_host(found.data), true, atol=1e-12)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: xg.arrays.gyrator([[1, 2], [3, 4]], 1), "not a list"),
        (lambda: xg.arrays.gyrator(xr.DataArray(FRAMES), 1), "Use xg.gyrator"),
        (lambda: xg.arrays.gyrator(np.ma.masked_equal(np.eye(4), 1), 1), "filled"),
        (lambda: xg.arrays.gyrator(np.ones(8), 1), "2 or more axes"),
        (lambda: xg.arrays.gyrator(FRAMES, [1, 2, 3], method="dft"), "Python number"),
        (lambda: xg.arrays.gyrator(FRAMES, [1, 2]), "does not broadcast"),
        (lambda: xg.arrays.gyrator(FRAMES, strict.asarray(1.0)), "same library"),
        (lambda: xg.arrays.frft(FRAMES, 1, axis=(3, -1)), "two different"),
        (lambda: xg.arrays.propagate(FRAMES, [Iris(1), Space(1)], 1e-6, 1e-5), "between two calls"),
    ],
)
def test_wrong_input_says_what_to_pass(call, words):
    with pytest.raises(xg.GyratorError, match=words):
        call()


def test_importing_and_using_it_loads_neither_torch_nor_jax():
    code = "import sys, numpy, xgyrator as xg; xg.arrays.gyrator(numpy.eye(4), 1)\n"
    code += "assert not {'torch', 'jax'} & {*sys.modules}"
    subprocess.run([sys.executable, "-c", code], check=True)
