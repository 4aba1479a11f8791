import numpy as np
import pytest
import xarray as xr
from exact import PI, Gaussian, labelled, natural, noise, nrmse

import xgyrator as xg
from xgyrator.sampling import best_angle, reconstruct

COARSE = 0.666 * np.arange(-50, 50)
FINE = np.linspace(-25, 20, 211)


def compact_at(alpha, y, x):
    """Two small spots in the gyrator domain alpha, as a field on rows y and columns x."""
    width = abs(np.sin(alpha)) / 5
    spots = [Gaussian(((width**-2, 0), (0, 1.2 * width**-2)), (b / width, -b / width)) for b in (1.0, -0.8 + 0.3j)]
    return labelled(sum(spot(y, x, -alpha) for spot in spots), y, x)


@pytest.mark.parametrize("degrees", [15, 10, 23.7, 40, 75, 120, 165])
def test_the_papers_case_and_other_angles(degrees):
    alpha = np.deg2rad(degrees)
    samples, truth = compact_at(alpha, COARSE, COARSE), compact_at(alpha, FINE, FINE)
    found = best_angle(samples)
    assert np.rad2deg(found) == pytest.approx(degrees, abs=0.5)
    assert nrmse(reconstruct(samples, found, truth), truth) < 1e-6
    if not 45 < degrees < 135:
        assert nrmse(reconstruct(samples, PI / 2, truth), truth) > 0.1


@pytest.mark.parametrize("method", ["auto", "dhgf"])
@pytest.mark.parametrize("degrees", [0, 3, 37, 90, 151])
def test_stepping_finds_the_focus_of_a_well_sampled_field(degrees, method):
    x = natural(96)
    field = labelled(Gaussian(((4, 0), (0, 4)), (1, 0))(x, x, -np.deg2rad(degrees)), x, x)
    assert np.rad2deg(best_angle(field, method=method)) == pytest.approx(degrees, abs=0.05)


def test_a_lazy_noisy_stack_in_physical_units(no_compute):
    angles, y = np.deg2rad([15, 140]), COARSE[::-1] + 1
    stack = xr.concat([compact_at(alpha, y, COARSE[5:]) for alpha in angles], "t")
    stack = (stack / abs(stack).max(("y", "x")) + 0.01 * noise(stack.shape)).chunk(t=1)
    stack = stack.assign_coords({dim: (dim, 10 * stack[dim].values, {"units": "um"}) for dim in "xy"})
    with no_compute():
        found = best_angle(stack, scale="10um")
    np.testing.assert_allclose(found, angles, atol=np.deg2rad(0.5))

    out = {"y": 10 * FINE[::-1], "x": 10 * FINE}
    wide, narrow = (reconstruct(stack, found, out, scale="10um", cutoff=cutoff)[0] for cutoff in (None, "3um"))
    truth = compact_at(angles[0], FINE[::-1], FINE) / abs(compact_at(angles[0], y, COARSE[5:])).max()
    assert wide.x.units == "um"
    assert nrmse(narrow, truth) < nrmse(wide, truth) / 2 < 0.05


def test_beyond_the_window_there_are_no_copies():
    wide = np.linspace(-90, 90, 181)
    truth = compact_at(0.3, wide, wide)
    assert nrmse(reconstruct(compact_at(0.3, COARSE, COARSE), 0.3, truth), truth) < 1e-6


def test_bad_input():
    with pytest.raises(xg.GyratorError, match="multiple of π"):
        reconstruct(np.eye(8), 0, xg.grid((8, 8)))
    with pytest.raises(xg.GyratorError, match="zero everywhere"):
        best_angle(np.zeros((8, 8)))
    with pytest.raises(xg.GyratorError, match="NaN"):
        best_angle(np.full((8, 8), np.nan))


@pytest.mark.parametrize("degrees", [3, 9, 175])
def test_small_angles_are_found_under_noise(degrees):
    x = natural(96)
    spot = Gaussian(((4, 0), (0, 4)), (0, 0))(x, x, -np.deg2rad(degrees))
    field = labelled(spot + 0.02 * abs(spot).max() * noise(spot.shape), x, x)
    assert np.rad2deg(best_angle(field)) == pytest.approx(degrees, abs=0.75)


@pytest.mark.parametrize(("width", "degrees"), [(0.3, 15), (0.3, 160), (0.25, 12), (0.15, 15), (0.4, 25)])
def test_a_small_undersampled_spot(width, degrees):
    spot = Gaussian(((width**-2, 0), (0, width**-2)), (0, 0))(COARSE, COARSE, -np.deg2rad(degrees))
    assert np.rad2deg(best_angle(labelled(spot, COARSE, COARSE))) == pytest.approx(degrees, abs=0.25)
