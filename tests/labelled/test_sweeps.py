import numpy as np
import pytest
import xarray as xr
from exact import BEAM, natural, noise, nrmse

import xgyrator as xg

ANGLES = [0.0, 0.3, 1.2, 2.0, 3.0, -1.0]
FIELD = BEAM.field(natural(190), natural(200)[::-1])
METHODS = ["auto", "ccc", "dft", "lcc", "dhgf", "direct"]


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_a_sequence_adds_a_leading_dim_and_selections_still_invert(method, lazy):
    sweep = xg.gyrator(FIELD.chunk(x=50) if lazy else FIELD, ANGLES, method=method)
    assert sweep.dims == ("alpha", "y", "x")
    assert sweep.alpha.values.tolist() == ANGLES
    for alpha in ANGLES:
        assert BEAM.error(sweep.sel(alpha=alpha), alpha) < 1e-8
    for part in (sweep, sweep[2], sweep[[4, 1]]):
        back = xg.igyrator(part)
        np.testing.assert_array_equal(back.x, FIELD.x)
        assert abs(back - FIELD).max() < 1e-7


def test_a_dft_sweep_has_a_grid_for_each_angle():
    field = BEAM.field(natural(96), natural(96))
    sweep = xg.gyrator(field, ANGLES, method="dft")
    assert (sweep.u.dims, sweep.v.dims) == (("alpha", "x"), ("alpha", "y"))
    assert "x" not in sweep.coords
    np.testing.assert_array_equal(sweep.u[2], xg.gyrator(field, 1.2, method="dft").x)
    assert BEAM.error(xg.gyrator(sweep[2], 0.4), 1.6) < 1e-10
    assert nrmse(xg.igyrator(xg.igyrator(xg.gyrator(sweep[2], 0.4))), field) < 1e-12
    with pytest.raises(xg.GyratorError, match="Select one frame"):
        xg.gyrator(sweep, 0.4)


@pytest.mark.filterwarnings("ignore::xgyrator.AliasingWarning")
def test_a_dft_sweep_of_oblong_noise_inverts_exactly():
    g = noise((10, 17))
    assert abs(xg.igyrator(xg.gyrator(g, ANGLES, method="dft")) - g).max() < 1e-12


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("method", ["auto", "dft", "dhgf"])
def test_one_angle_for_each_frame_in_degrees(method, lazy):
    stack = FIELD.expand_dims(c=2, t=[10, 20, 30])
    degrees = xr.DataArray([15, 100, -170], {"t": stack.t}, attrs={"units": "degrees"})
    result = xg.gyrator(stack.chunk(t=2) if lazy else stack, degrees, method=method)
    assert result.dims == stack.dims
    for t, angle in enumerate(np.deg2rad(degrees.values)):
        assert BEAM.error(result[1, t], angle) < 1e-10
    back = xg.igyrator(result.isel(t=[2, 0]))
    assert set(back.coords) == {"t", "y", "x"}
    assert abs(back - FIELD).max() < 1e-12


def test_angles_with_a_new_dim_and_a_frame_dim():
    angles = xr.DataArray([[0.1, 0.2, 0.3], [1.1, 1.2, 1.3]], {"trial": ["a", "b"]}, ("trial", "t")).T
    result = xg.gyrator(FIELD.expand_dims(t=3), angles)
    assert result.dims == ("trial", "t", "y", "x")
    assert BEAM.error(result.sel(trial="b")[2], 1.3) < 1e-11


def test_a_second_sweep_keeps_the_first_ones_angles():
    first = xg.gyrator(FIELD, [0.1, 0.2])
    second = xg.gyrator(first, [1.0, 2.0, 3.0])
    assert second.dims == ("alpha_2", "alpha", "y", "x")
    assert BEAM.error(second[1, 0], 2.1) < 1e-11
    assert abs(xg.gyrator(first, -first.alpha) - FIELD).max() < 1e-12
    assert abs(xg.igyrator(xg.igyrator(second)) - FIELD).max() < 1e-12


def test_dropping_the_angles_is_noticed():
    with pytest.raises(xg.GyratorError, match="'alpha', which is gone"):
        xg.igyrator(xg.gyrator(FIELD, ANGLES).isel(alpha=1, drop=True))


def test_an_empty_stack_gives_an_empty_result():
    assert xg.gyrator(np.ones((0, 8, 8)), [1, 2]).shape == (2, 0, 8, 8)
