"""Lengths and angles of the bench."""

import math
from typing import Any

from xgyrator import _units
from xgyrator._wording import keyword
from xgyrator.errors import GyratorError

#: From hard X-rays to microwaves. A number outside is in another unit.
_SHORTEST, _LONGEST = 1e-12, 0.1


def metres(length: Any, what: str, *, may_be_infinite: bool = False) -> float:
    value, unit = _units.parse(length, what)
    ratio = _units.factor(unit or "m", "m")
    if ratio is None or math.isnan(value) or (math.isinf(value) and not may_be_infinite):
        raise GyratorError(f'{what} must be a length in metres, or text such as "150mm", not {length!r}.')
    return value * ratio


def wavelength_of(wavelength: Any) -> float:
    if wavelength is None:
        raise GyratorError(f"This needs the wavelength. Pass it, as in {keyword(wavelength='632.8nm')}.")
    value = metres(wavelength, "wavelength")
    if not _SHORTEST <= value <= _LONGEST:
        raise GyratorError(
            f"A wavelength of {value:g} metres is not that of light. A bare number is in metres, so give the unit, as "
            f"in {keyword(wavelength='632.8nm')}."
        )
    return value


def in_mm(length: float) -> str:
    return f"{1e3 * length:.6g} mm"


def in_degrees(angle: float) -> str:
    return f"{round(math.degrees(angle), 4) + 0.0:g}°"
