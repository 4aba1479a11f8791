import numpy as np
import pytest
import xarray as xr

import xgyrator as xg

GRID = xg.grid((240, 320), "5um")


def spot(center=(0, 0)):
    x, y = GRID["x"] - center[0], GRID["y"] - center[1]
    intensity = np.exp(-2 * y**2 / 60**2) * x**2 * np.exp(-2 * x**2 / 60**2)
    return (intensity / intensity.sum() / 5**2).drop_attrs(deep=False)


def filmed(light, peak=3000):
    counts = 150 + 0.1 * GRID["y"] + peak * light / light.max() + np.random.default_rng(0).normal(0, 4, light.shape)
    return counts.clip(0, 4095).round().astype(np.uint16)


def test_it_removes_a_tilted_background_a_ghost_and_a_hot_pixel():
    raw = filmed(spot(center=(100, 50)) + 0.1 * spot(center=(-400, -350)))
    raw[200, 30] = 4000
    frame = xg.beam.prepare(raw)
    true = spot(center=(100, 50)).sel(x=frame.x, y=frame.y)
    assert frame.size < raw.size / 5
    assert np.linalg.norm(frame - true) < 0.01 * np.linalg.norm(true)
    assert float(xg.beam.measure(frame, intensity=True).diameter_y) == pytest.approx(120, rel=0.02)


def test_saturated_pixels_are_not_measured():
    raw = filmed(spot(), 6000)
    frame = xg.beam.prepare(raw)
    assert (frame.isnull() == (raw == 4095)).all()
    assert frame.isnull().sum() > 50


def test_a_dark_frame_takes_away_a_pattern():
    stripes = 200 * (1 + np.cos(GRID["x"] / 20)) + 0 * GRID["y"]
    frame = xg.beam.prepare(spot() * 1e7 + stripes, dark=stripes)
    assert abs(frame - spot()).max() < 1e-3 * spot().max()


def test_recentring_goes_to_a_fraction_of_a_pixel():
    raw = xr.concat([filmed(spot(center=at)) for at in ((101.3, 48), (-207, 12.4))], "z").assign_coords(z=[1, 2])
    frames = raw.xg.prepare(recenter=True)
    true = spot().sel(x=frames.x, y=frames.y)
    assert list(frames.z) == [1, 2]
    assert np.linalg.norm(frames - true) < 0.02 * np.linalg.norm(true)


@pytest.mark.parametrize(
    ("raw", "options", "words"),
    [
        (spot() * 1j, {}, "complex"),
        (-spot(), {}, "mostly negative"),
        (xr.concat([spot(), 0 * spot()], "z"), {}, "index 1 is empty"),
        (filmed(spot(), 0), {}, "no beam stands out"),
        (spot(), {"dark": np.zeros((3, 3))}, "dark frame has the shape"),
    ],
)
def test_bad_frames(raw, options, words):
    with pytest.raises(xg.GyratorError, match=words):
        xg.beam.prepare(raw, **options)


def test_a_beam_that_the_sensor_cuts_off():
    with pytest.warns(xg.GyratorWarning, match="cuts it off"):
        xg.beam.prepare(filmed(spot())[115:])
