"""Finds one order of an off-axis hologram, and takes it out. Frequencies are in cycles per pixel, as (y, x)."""

import math
from typing import NamedTuple

import numpy as np
import scipy

#: The filter fades over this share of its radius, to either side of it.
_SOFTNESS = 0.15
_ROUNDS = 4


class Order(NamedTuple):
    #: The frequency of the reference wave. The field's own order lies at minus that.
    carrier: np.ndarray
    radius: float
    #: The share of the order's power, beyond the noise, that lies at the filter's rim.
    rim: float


def _distances(shape: tuple[int, ...], centre: np.ndarray, aspect: np.ndarray) -> np.ndarray:
    """From each frequency of an FFT to `centre`, the short way round. `aspect` makes them true for oblong pixels."""
    y, x = ((scipy.fft.fftfreq(size) - at + 0.5) % 1 - 0.5 for size, at in zip(shape, centre, strict=True))
    return np.hypot(aspect[0] * y[:, None], aspect[1] * x)


def _power(frame: np.ndarray) -> np.ndarray:
    window = np.outer(*(np.hanning(size + 2)[1:-1] for size in frame.shape))
    return np.abs(scipy.fft.fft2((frame - np.average(frame, weights=window)) * window)) ** 2


def _room(carrier: np.ndarray, aspect: np.ndarray) -> float:
    """The distance from the order to the nearest other one. Its twin may be aliased to lie closer than zero does."""
    return min(float(np.hypot(*(aspect * ((times * carrier + 0.5) % 1 - 0.5)))) for times in (1, 2))


def order_of(frame: np.ndarray, aspect: np.ndarray, carrier: np.ndarray | None, radius: float | None) -> Order | None:
    """With whatever was not given. None if there are no fringes."""
    power = _power(frame)
    noise, is_given = float(np.median(power)) / math.log(2), carrier is not None
    if carrier is None:
        # The light without fringes falls off from zero, and the order is what stands out again beyond it.
        distance = _distances(frame.shape, np.zeros(2), aspect)
        smooth = scipy.ndimage.gaussian_filter(power, 1.5, mode="wrap")
        is_peak = smooth == scipy.ndimage.maximum_filter(smooth, 5, mode="wrap")
        score = np.where(
            is_peak & (distance > 4 / min(frame.shape)), (smooth - noise) * np.minimum(distance, 0.15) ** 3, 0
        )
        index = np.unravel_index(score.argmax(), frame.shape)
        if not (score[index] > 0 and smooth[index] > 8 * noise + 1e-20 * smooth.max()):
            return None
        carrier = np.array([scipy.fft.fftfreq(size)[i] for size, i in zip(frame.shape, index, strict=True)])
    room, distance = _room(carrier, aspect), _distances(frame.shape, carrier, aspect)

    def rim(at: float) -> float:
        excess = power - noise
        ring = excess[np.abs(distance - at) < _SOFTNESS * at]
        return max(float(ring.sum() - 3 * noise * math.sqrt(4 * ring.size)), 0) / max(
            float(excess[distance < at].sum()), 1e-300
        )

    if radius is None:
        # A third of the way is the textbook's choice. A field with finer detail gets more, while that helps.
        radius = room / 3 if rim(room / 3) < 2e-4 else min(room * np.array([1 / 3, 0.4, 0.47, 0.55]), key=rim)
    found = Order(carrier, float(radius), rim(radius))
    return found if is_given else found._replace(carrier=_refined(frame, found, power - noise, distance, aspect))


def _refined(
    frame: np.ndarray, order: Order, power: np.ndarray, distance: np.ndarray, aspect: np.ndarray
) -> np.ndarray:
    """The carrier to a fraction of a sample: that of the field's plane background, or else its mean frequency."""
    inside = np.where(distance < order.radius, power, 0)
    core = np.where(distance < 2.5 * np.max(aspect / frame.shape), inside, 0)
    is_plane = core.sum() > 0.3 * inside.sum()
    weights = core if is_plane else inside
    offsets = (
        (scipy.fft.fftfreq(size) - at + 0.5) % 1 - 0.5 for size, at in zip(frame.shape, order.carrier, strict=True)
    )
    carrier = order.carrier + [weights.sum(axis=1 - i) @ one / weights.sum() for i, one in enumerate(offsets)]
    if is_plane:
        step = max(1, min(frame.shape) // 64)
        field = field_of(frame, order._replace(carrier=carrier), aspect)[::step, ::step].ravel()
        design = np.column_stack(
            [np.ones(field.size), *(step * one.ravel() for one in np.indices(frame[::step, ::step].shape))]
        )
        fit, weights = np.array([np.angle(field.sum()), 0, 0]), np.abs(field) ** 2
        for _ in range(12):
            misses = np.angle(field * np.exp(-1j * design @ fit))
            # An object on the background is an outlier, and gets no weight.
            spread = 3 * np.quantile(np.abs(misses), 0.4, weights=weights, method="inverted_cdf") + 1e-9
            root = np.sqrt(weights) * np.maximum(1 - (misses / spread) ** 2, 0)
            fit += np.linalg.lstsq(design * root[:, None], misses * root)[0]
        carrier -= fit[1:] / math.tau
    return carrier


def field_of(frame: np.ndarray, order: Order, aspect: np.ndarray) -> np.ndarray:
    """O in the hologram a + O·R* + O*·R, with R = exp(2πj·carrier·r) and r counted from sample n//2.

    At the frame's edge the three terms leak into each other. So each round filters what the last has not explained.
    """
    shape = tuple(scipy.fft.next_fast_len(size + math.ceil(min(3 / order.radius, size))) for size in frame.shape)
    distance, ny, nx = _distances(shape, np.zeros(2), aspect), *frame.shape
    passed = scipy.special.ndtr((order.radius - distance) / (_SOFTNESS / 2.5 * order.radius))
    wide = scipy.special.ndtr(
        (_room(order.carrier, aspect) - order.radius - distance) / (_SOFTNESS / 2.5 * order.radius)
    )
    wave = np.outer(
        *(np.exp(2j * np.pi * f * (np.arange(n) - n // 2)) for f, n in zip(order.carrier, frame.shape, strict=True))
    )

    def filtered(values: np.ndarray, by: np.ndarray) -> np.ndarray:
        return scipy.fft.ifft2(scipy.fft.fft2(values, shape) * by, overwrite_x=True)[:ny, :nx]

    # Dividing by the filtered window keeps a constant constant up to the edge.
    weight, wide_weight = (filtered(np.ones(frame.shape), by).real for by in (passed, wide))
    field = np.zeros(frame.shape, complex)
    for _ in range(_ROUNDS):
        fringes = 2 * (field * wave.conj()).real
        rest = frame - filtered(frame - fringes, wide).real / wide_weight - field.conj() * wave
        field = filtered(rest * wave, passed) / weight
    return field
