import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import xgyrator as xg
from xgyrator.cli import main

Y, X = np.mgrid[-96:96, -110:110]
PHASE = 2.5 * np.exp(-((X - 30) ** 2 + Y**2) / 600)


def hologram(fx=0.21, fy=0.13, phase=PHASE, seed=0):
    clean = abs(np.exp(1j * phase) + np.exp(2j * np.pi * (fx * X + fy * Y))) ** 2
    return xr.DataArray(np.random.default_rng(seed).poisson(500 * clean), dims=("y", "x"))


def phase_error(field, phase=PHASE):
    return np.sqrt(np.mean(np.angle(field.values * np.exp(-1j * phase)) ** 2))


@pytest.mark.parametrize("carrier", [(0.21, 0.13), (0.3, -0.27), (0, 0.25)])
def test_the_phase_and_the_carrier_are_found_under_photon_noise(carrier):
    field = xg.beam.demodulate(hologram(*carrier))
    assert phase_error(field) < 0.02
    assert (field.carrier_x, field.carrier_y) == pytest.approx(carrier, abs=1e-4)


def test_a_reference_removes_the_aberrations():
    bent = 3 * (X**2 + Y**2) / 1e4
    field = xg.beam.demodulate(hologram(phase=PHASE + bent), reference=hologram(phase=bent, seed=1))
    assert phase_error(field) < 0.02


def test_the_other_sign_of_the_carrier_gives_the_conjugate_in_the_unit_of_the_coordinates():
    frame = hologram().assign_coords(y=("y", 2.0 * Y[:, 0], {"units": "um"}), x=("x", 2.0 * X[0], {"units": "um"}))
    field = xg.beam.demodulate(frame, carrier=(-0.105, -0.065))
    assert phase_error(field, -PHASE) < 0.02
    assert field.radius.units == "1/um"


def test_orders_that_overlap_are_told():
    with pytest.warns(xg.GyratorWarning, match="overlap"):
        xg.beam.demodulate(hologram(0.04, 0.02))


def test_a_frame_without_fringes_is_refused_alone_and_nan_in_a_lazy_stack():
    blank = xr.DataArray(np.random.default_rng(0).poisson(500, X.shape), dims=("y", "x"))
    with pytest.raises(xg.GyratorError, match="No fringes"):
        xg.beam.demodulate(blank)
    lazy = xg.beam.demodulate(xr.concat([hologram(), blank], "shot").chunk(shot=1))
    with pytest.warns(xg.GyratorWarning, match="NaN"):
        found = lazy.compute()
    assert phase_error(found[0]) < 0.02
    assert found[1].isnull().all()


def test_the_command_writes_the_field(tmp_path):
    np.save(tmp_path / "in.npy", hologram().values)
    result = CliRunner().invoke(main, ["demodulate", str(tmp_path / "in.npy"), str(tmp_path / "out.zarr")])
    assert result.exit_code == 0, result.output
    assert phase_error(xg.open_field(tmp_path / "out.zarr")) < 0.02


@pytest.mark.filterwarnings("ignore:The orders")
def test_a_real_cell_stands_out_from_a_flat_background(samples):
    data = np.load(samples / "hologram_cell.npz")
    field = xg.beam.demodulate(data["data"], reference=data["bg_data"]).values
    line = np.unwrap(np.angle(field[100]))
    assert np.angle(field[:25] / field[:25].mean()).std() < 0.05 * abs(line[100] - line[10])
    assert 2.5 < abs(line[100] - line[10]) < 4.5
