import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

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
    with pytest.warns(xg.GyratorWarning, match=r'ghost.*%.*ghosts="keep"'):
        frame = xg.beam.prepare(raw)
    assert float(frame.ghost_share) == pytest.approx(0.1 / 1.1, rel=0.1)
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
        (spot(), {"ghosts": "drop"}, "way to treat ghosts"),
        (spot(), {"channel": 1}, "one of the 0 colour channels"),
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


def gaussian(diameter, shape=(480, 640), center=(0, 0)):
    grid = xg.grid(shape, "1um")
    return np.exp(-8 * ((grid["y"] - center[1]) ** 2 + (grid["x"] - center[0]) ** 2) / diameter**2)


def counted(light, peak=3000, noise=2, seed=0, top=4095):
    counts = 0.025 * top + peak * light + np.random.default_rng(seed).normal(0, noise, light.shape)
    return counts.clip(0, top).round().astype(np.uint16)


def diameters(frames):
    figures = xg.beam.measure(frames, intensity=True)
    return [float(figures.diameter_x), float(figures.diameter_y)]


@settings(max_examples=12)
@given(st.floats(8, 300), st.floats(-0.2, 0.2), st.integers(0, 100))
def test_a_gaussian_of_any_size_keeps_its_diameter_on_a_tilted_background(diameter, tilt, seed):
    light = gaussian(diameter, center=(20.3, -7.7))
    raw = counted(light + tilt * light.x / 3000, seed=seed)
    assert diameters(xg.beam.prepare(raw)) == pytest.approx([diameter] * 2, rel=0.02)


def test_a_halo_counts():
    # The halo holds 0.01 · 4² times the core's power.
    exact = np.sqrt((40**2 + 0.16 * 160**2) / 1.16)
    raw = counted(gaussian(40) + 0.01 * gaussian(160), noise=1)
    assert diameters(xg.beam.prepare(raw)) == pytest.approx([exact] * 2, rel=0.03)


def test_a_dome_of_stray_light_does_not_count():
    raw = counted(gaussian(60) + 0.02 * gaussian(1500, center=(200, 100)))
    assert diameters(xg.beam.prepare(raw)) == pytest.approx([60, 60], rel=0.02)


@pytest.mark.parametrize(("ratio", "options"), [(0.6, {}), (0.1, {"ghosts": "keep"})])
def test_a_second_lobe_is_kept_if_it_is_bright_or_asked_for(ratio, options):
    raw = counted(gaussian(30, center=(-50, 0)) + ratio * gaussian(30, center=(50, 0)))
    exact = np.sqrt(30**2 + 16 * 100**2 * ratio / (1 + ratio) ** 2)
    assert diameters(xg.beam.prepare(raw, **options)) == pytest.approx([exact, 30], rel=0.02)


@pytest.mark.parametrize("order", [1, 4])
def test_a_clipped_peak_is_extrapolated(order):
    light = np.exp(-((-np.log(gaussian(100) + 1e-300)) ** order))
    assert diameters(xg.beam.prepare(counted(light, 4700))) == pytest.approx(diameters(light), rel=0.01)


def test_a_dim_frame_has_no_saturated_pixels():
    assert not any(xg.beam.prepare(counted(gaussian(150), 30, 0.5, seed, 255)).isnull().any() for seed in range(4))


def test_a_red_laser_on_a_colour_sensor():
    colours = gaussian(60, (200, 240)) * xr.DataArray([200, 20, 0], dims="channel")
    raw = colours.round().astype(np.uint8)
    assert diameters(xg.beam.prepare(raw)) == pytest.approx([60, 60], rel=0.02)
    assert diameters(xg.beam.prepare(raw.chunk(), channel="brightest")) == pytest.approx([60, 60], rel=0.02)


@pytest.mark.parametrize("is_lazy", [False, True])
def test_blank_shots_give_nan_and_one_warning(is_lazy):
    raw = xr.concat([counted(gaussian(30, (96, 96)), peak, seed=i) for i, peak in enumerate([900, 0, 2000, 0])], "shot")
    with pytest.warns(xg.GyratorWarning, match="No beam stands out") as said:
        frames = xg.beam.prepare(raw.chunk(shot=1) if is_lazy else raw).compute()
    assert len(said) == 1
    np.testing.assert_allclose(xg.beam.measure(frames, intensity=True).diameter_x, [30, np.nan] * 2, rtol=0.02)


def test_a_lazy_stack_stays_lazy_and_is_read_once(no_compute):
    raw, reads = counted(gaussian(30, (96, 96)).expand_dims(shot=12)).chunk(shot=6), []

    def read(block):
        reads.append(block.size)
        return block

    with no_compute():
        frames = xg.beam.prepare(raw.copy(data=raw.data.map_blocks(read, meta=raw.data._meta)))
    figures = xg.beam.measure(frames, intensity=True).compute()
    assert sum(reads) == raw.size
    np.testing.assert_allclose(figures.diameter_y, 30, rtol=0.02)
