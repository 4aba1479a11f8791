"""The error of a route, from the share of the light that passes its gates in each plane.

error² = the power that arrives in a wrong place + the power that is missing from its right place.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from xgyrator.kernels._grid import Grid
from xgyrator.kernels.accuracy._line_spectra import LineSpectra
from xgyrator.kernels.methods._aliasing_model import Limit, in_band, in_window
from xgyrator.kernels.methods._method import IntegralMethod, Spec

_ALL, _NONE = Limit(0.0, 1.0, 0.0, math.inf), Limit(0.0, 1.0, 0.0, 0.0)
#: A window that truly holds less of the power than this is taken to be dark.
_DARK = 1e-9
#: The outer share of a window or a band.
_EDGE = 0.08
#: The most gates that a route has.
_LIMITS_PER_ROUTE = 3


class PowerShares:
    """Frames that have been looked at, each with an angle. A frame may come several times."""

    def __init__(self, spectra: Sequence[LineSpectra], grid: Grid, frames: np.ndarray, angles: np.ndarray) -> None:
        self._spectra, self._grid, self._frames = spectra, grid, frames
        is_one = angles.min() == angles.max()
        distinct, which = (angles[:1], np.zeros(1, int)) if is_one else np.unique(angles, return_inverse=True)
        self._which: np.ndarray = which
        self._angles: list[float] = distinct.tolist()

    @property
    def _displacement(self) -> np.ndarray:
        """From 0 to 1, how far the result's samples have moved off the input's, or off those of its FFT."""
        return np.minimum(8 * np.abs(np.sin(2 * np.array(self._angles))), 1)[self._which]

    def errors(self, spec: Spec) -> np.ndarray:
        """The NRMSE of each pair."""
        true = right = arrived = np.ones(1)
        for plane in (0, 1):
            limits, whole_copies = zip(*(_limits(spec.at(angle), plane) for angle in self._angles), strict=True)
            shares = self._shares(plane, limits, together=1 + _LIMITS_PER_ROUTE)
            true, right = true * shares[:, 1], right * shares[:, 2]
            arrived = arrived * (np.array(whole_copies)[self._which] * shares[:, 0] + shares[:, 3:].sum(axis=1))
        errors = np.sqrt(np.maximum(arrived + true - 2 * right + self._ringing(spec), 0) / np.maximum(true, _DARK))
        return np.minimum(errors, self._below_fourier_rate(spec))

    def bounds(self, spec: Spec) -> np.ndarray:
        """The most that the NRMSE can be, for a method that is right within its gates."""
        specs = [spec.at(angle) for angle in self._angles]
        shares = [
            self._shares(i, [[_ALL, *spec.method.aliasing_model(one, i).limits] for one in specs]) for i in (0, 1)
        ]
        return 2 * np.sqrt(np.maximum(sum(share[:, 0] - share[:, 1] for share in shares), 0))

    def lost(self, spec: Spec) -> np.ndarray:
        """The share of the field, as a norm, that lies beyond the result's window or band."""
        out = spec.result_grid
        kept = [[[in_window(a, out[i]), in_band(a, out[1 - i].band)] for a in self._angles] for i in (0, 1)]
        # Light in the last bins of the band rings beyond any window.
        inner = [[[in_band(0.0, axis.band * (1 - 2 / axis.size))]] * len(self._angles) for axis in self._grid.swapped()]
        return np.hypot(self._outside(kept), self._outside(inner) * self._displacement / 2)

    def at_edges(self) -> np.ndarray:
        """The share of the field, as a norm, at the edges of its own window and band."""
        grid, inner = self._grid, 1 - _EDGE
        boxes = [
            [Limit(1.0, 0.0, grid[i].middle, inner * grid[i].length / 2), in_band(0.0, inner * grid[1 - i].band)]
            for i in (0, 1)
        ]
        return self._outside([[box] * len(self._angles) for box in boxes])

    def _outside(self, limits: list[list[list[Limit]]]) -> np.ndarray:
        y, x = (self._shares(i, [[_ALL, *some] for some in limits[i]]) for i in (0, 1))
        return np.sqrt(np.maximum(y[:, 0] * x[:, 0] - y[:, 1] * x[:, 1], 0))

    def _ringing(self, spec: Spec) -> np.ndarray | float:
        """Light in the band's last bins spreads beyond its lines, and in a sum it meets the next copy's."""
        if not isinstance(spec.method, IntegralMethod):
            return 0.0
        power = np.zeros(1)
        for plane in (0, 1):
            other, method = self._grid[1 - plane], spec.method.without_margins()
            inner = in_band(0.0, other.band * (1 - 2 / other.size))
            windows = [in_window(angle, method.result_grid(spec.at(angle))[plane]) for angle in self._angles]
            shares = [self._shares(plane, [[limit, w, limit] for w in windows]) for limit in (_ALL, inner)]
            anywhere, in_sight = (shares[0] - shares[1]).T
            power = power + (in_sight / 8 + anywhere / other.size / 4) * self._displacement
        return power

    def _below_fourier_rate(self, spec: Spec) -> np.ndarray | float:
        """A forced plain sum also serves samples that fill the band, of a field that is compact at this angle.

        Its error is then what lies at the edges of the one period.
        """
        method = spec.method
        if not (isinstance(method, IntegralMethod) and method.route == "plain"):
            return math.inf
        inner, fills = np.ones(1), np.zeros(1, bool)
        for plane in (0, 1):
            sets = []
            for one in map(spec.at, self._angles):
                period, out = method.period(one, plane), method.without_margins().result_grid(one)[plane]
                own, sin, cos = spec.grid[plane], math.sin(one.angle), math.cos(one.angle)
                copies = math.ceil((abs(cos) * own.length / 2 + abs(cos * own.middle - out.middle)) / period + 0.5)
                if out.length > period * (1 + 1e-6) or copies > 100:
                    return math.inf
                middles = (out.middle + k * period for k in range(-copies, copies + 1))
                band = in_band(0.0, 0.8 * spec.grid[1 - plane].band)
                sets.append([_ALL, band, *(Limit(cos, sin, middle, 0.4 * period) for middle in middles)])
            shares = self._shares(plane, sets, together=0)
            inner, fills = inner * shares[:, 2:].sum(axis=1), fills | (shares[:, 1] < 0.99)
        return np.where(fills & (inner > 0.98), np.sqrt(np.maximum(1 - inner, 0)), math.inf)

    def _shares(self, plane: int, limits: Sequence[Sequence[Limit]], together: int | None = None) -> np.ndarray:
        """The power that passes each gate, as (pair, gate). `limits` has a list for each angle.

        With `together`, that many gates after the second count as one, which light passes if it passes them all.
        By default all after the first do.
        """
        longest = max(map(len, limits))
        table = np.array([[*some, *[_NONE] * (longest - len(some))] for some in limits])[self._which, ..., None]
        a, b, middle, half = table.transpose(2, 0, 1, 3)
        axis, seen = self._grid[plane], self._spectra[plane]
        positions = axis.start + axis.step * seen.index[self._frames, None]
        slope = np.where(np.abs(b) < 1e-100, 1e-100, b) * self._grid[1 - plane].band
        # Light that lies on a gate, as it does on the natural grid at a quarter turn, passes.
        centre, reach = (middle - a * positions) / slope, half * (1 + 1e-13) / np.abs(slope)
        low, high = centre - reach, centre + reach
        if together != 0:
            first, stop = (1, longest) if together is None else (2, 2 + together)
            low, high = (
                np.concatenate([end[:, :first], join(end[:, first:stop], axis=1, keepdims=True), end[:, stop:]], axis=1)
                for end, join in ((low, np.max), (high, np.min))
            )
        return seen.between(self._frames, low, high)


@functools.lru_cache(maxsize=256)
def _limits(spec: Spec, plane: int) -> tuple[list[Limit], float]:
    """All light, the output's window, that and the route's gates, and then the arrivals."""
    aliasing_model = spec.method.aliasing_model(spec, plane)
    window = in_window(spec.angle, spec.method.without_margins().result_grid(spec)[plane])
    route = [*aliasing_model.limits, *[_ALL] * (_LIMITS_PER_ROUTE - len(aliasing_model.limits))]
    return [_ALL, window, window, *route, *aliasing_model.copies], aliasing_model.whole_copies
