"""Lengths and angles as numbers, text, or pint and astropy quantities. No other unit is converted."""

import math
import re
from typing import Any, SupportsFloat

import numpy as np
from typing_extensions import TypeAliasType

from xgyrator.errors import GyratorError

#: A number, text such as "40um" or "45deg", or a pint or astropy quantity. help() shows these aliases by name.
Length = TypeAliasType("Length", SupportsFloat | str)
Angle = TypeAliasType("Angle", SupportsFloat | str)

_PREFIXES = {"k": 3, "": 0, "d": -1, "c": -2, "m": -3, "u": -6, "µ": -6, "μ": -6, "n": -9, "p": -12, "f": -15}
_WORDS = {"kilo": 3, "": 0, "deci": -1, "centi": -2, "milli": -3, "micro": -6, "nano": -9, "pico": -12}
#: A length unit in metres, as a factor and a power of ten, so that µm to nm is exactly 1000.
_SYMBOLS = {f"{prefix}m": (1.0, power) for prefix, power in _PREFIXES.items()} | dict.fromkeys("\xc5\u212b", (1.0, -10))
_NAMES = {f"{word}{metre}": (1.0, power) for word, power in _WORDS.items() for metre in ("meter", "metre")}
_NAMES |= {"micron": (1.0, -6), "angstrom": (1.0, -10)} | dict.fromkeys(("in", "inch", "inche"), (254.0, -4))
_ANGLES = dict.fromkeys(("deg", "degree", "°", "arc_degree"), math.pi / 180) | {"rad": 1.0, "radian": 1.0}
_ANGLES |= {"mrad": 1e-3, "milliradian": 1e-3, "turn": math.tau, "cycle": math.tau}
_ANGLES |= {
    f"arc{name}": math.pi / 180 / 60**power
    for power, names in enumerate(("min minute", "sec second"), 1)
    for name in names.split()
}
_LONGEST_RANGE = 10**6
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def clean(unit: Any) -> str | None:
    """A `units` attribute as text, or None for a pure number."""
    text = (unit.decode(errors="replace") if isinstance(unit, bytes) else str(unit)).strip()
    return None if text.lower() in ("", "1", "none", "dimensionless", "unitless") else text


def _length(unit: str | None) -> tuple[float, int] | None:
    return None if unit is None else _SYMBOLS.get(unit) or _NAMES.get(unit.lower().removesuffix("s"))


def is_length(unit: str | None) -> bool:
    return _length(unit) is not None


def factor(old: str | None, new: str | None) -> float | None:
    """The factor from the old unit to the new one, or None if they cannot be converted."""
    a, b = _length(old), _length(new)
    if a is None or b is None:
        return 1.0 if old == new else None
    return a[0] / b[0] * 10.0 ** (a[1] - b[1])


def is_quantity(value: Any) -> bool:
    kind = type(value)
    return (hasattr(kind, "magnitude") and hasattr(kind, "units")) or (
        hasattr(kind, "unit") and hasattr(kind, "to_value")
    )


def split(value: Any) -> tuple[Any, str | None]:
    """A quantity, a DataArray or anything else as its plain values and its unit."""
    data = value.data if hasattr(value, "dims") else value
    if not is_quantity(data):
        return value, clean(getattr(value, "attrs", {}).get("units"))
    if hasattr(data, "magnitude"):
        return data.magnitude, clean(f"{data.units:D}")
    return data.value, clean(data.unit.to_string())


def numbers_of(value: Any, what: str) -> tuple[np.ndarray, str | None]:
    """An array and its unit, also from a list of lengths that each have their own."""
    if isinstance(value, str):
        number, unit = parse(value, what)
        return np.array(number), unit
    if isinstance(value, list | tuple) and any(isinstance(item, str) or is_quantity(item) for item in value):
        pairs = [parse(item, what) for item in value]
        ratios = [factor(unit, pairs[0][1]) for _, unit in pairs]
        if None in ratios:
            raise GyratorError(f"{what}={value!r} mixes kinds of units. Give every value a length.")
        return np.array([number for number, _ in pairs]) * np.array(ratios), pairs[0][1]
    values, unit = split(value)
    return np.asarray(values), unit


def radians(alpha: Any, what: str = "alpha") -> np.ndarray:
    """Angles as finite radians. Bare numbers are radians already."""
    if isinstance(alpha, list | tuple) and any(isinstance(item, str) or is_quantity(item) for item in alpha):
        return np.array([radians(item, what) for item in alpha])
    found = re.fullmatch(rf"\s*({NUMBER})\s*([^\W\d]+|°)\s*", alpha) if isinstance(alpha, str) else None
    given, unit = (float(found[1]), found[2]) if found else split(alpha)
    values = np.asarray(given)
    if values.dtype.kind not in "iuf" or values.size == 0:
        raise GyratorError(
            f'{what} must be radians (a number, a sequence or a DataArray) or text such as "45deg", not {alpha!r}.'
        )
    values = values.astype(float)
    if not np.isfinite(values).all():
        where = f" at index {np.flatnonzero(~np.isfinite(values))[0]}" if values.ndim else ""
        raise GyratorError(f"{what} is NaN or infinite{where}. Pass finite angles, in radians.")
    ratio = 1.0 if unit is None else _ANGLES.get(unit.lower().removesuffix("s"))
    if ratio is None:
        raise GyratorError(f'{what} has the unit {unit!r}. Give it in "rad" or "degrees", as in attrs["units"].')
    return np.asarray(values * ratio)


def parse(value: Any, what: str) -> tuple[float, str | None]:
    """A number, or text such as "40um", as a value and its unit."""
    if isinstance(value, str):
        if match := re.fullmatch(rf"\s*({NUMBER})\s*([^\W\d].*?)?\s*", value):
            return float(match[1]), clean(match[2])
    elif not isinstance(value, bool):
        try:
            number, unit = split(value)
            return float(number), unit
        except (TypeError, ValueError):
            pass
    raise GyratorError(f'{what}={value!r} is not understood. Pass a number, or text with a unit such as "40um".')


def describe(value: float, unit: str | None) -> str:
    return f"{value:.6g}" if unit is None else f"{value:.6g} {unit}"


def one_angle(angle: Any, what: str = "alpha") -> float:
    values = radians(angle, what)
    if values.ndim:
        raise GyratorError(f'{what}={angle!r} is more than one angle. Pass a single one, such as "45deg".')
    return float(values)


def inclusive_range(numbers: list[float], text: str) -> np.ndarray:
    if (
        len(numbers) != 3
        or "," in text
        or not numbers[2]
        or not 0 <= (numbers[1] - numbers[0]) / numbers[2] < _LONGEST_RANGE
    ):
        raise ValueError("a range is START:STOP:STEP, with a step that leads from the start to the stop")
    start, stop, step = numbers
    if abs(step) > abs(stop - start) > 0:
        raise ValueError("its step is longer than the range. The order is START:STOP:STEP")
    return start + step * np.arange(math.floor((stop - start) / step + 1e-9) + 1)


def parse_lengths(text: str) -> list[str]:
    """A list with commas, or START:STOP:STEP. A unit at the end holds for all the parts that name none."""
    pairs = [parse(part, "a position") for part in re.split("[,:]", text)]
    last = pairs[-1][1]
    ratios = [factor(unit or last, last) for _, unit in pairs]
    if None in ratios:
        raise ValueError("its units do not fit each other")
    values = [value * (ratio or 1) for (value, _), ratio in zip(pairs, ratios, strict=True)]
    return [f"{value!r}{last or ''}" for value in (inclusive_range(values, text).tolist() if ":" in text else values)]
