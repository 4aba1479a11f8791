"""Units of coordinates. Lengths convert into each other, and any other unit only equals itself."""

import re
from typing import Any

from xgyrator.errors import GyratorError

_PREFIXES = {"k": 3, "": 0, "d": -1, "c": -2, "m": -3, "u": -6, "µ": -6, "μ": -6, "n": -9, "p": -12, "f": -15}
_WORDS = {"kilo": 3, "": 0, "deci": -1, "centi": -2, "milli": -3, "micro": -6, "nano": -9, "pico": -12}
#: A length unit in metres, as a factor and a power of ten, so that µm to nm is exactly 1000.
_SYMBOLS = {f"{prefix}m": (1.0, power) for prefix, power in _PREFIXES.items()} | dict.fromkeys("\xc5\u212b", (1.0, -10))
_NAMES = {f"{word}{metre}": (1.0, power) for word, power in _WORDS.items() for metre in ("meter", "metre")}
_NAMES |= {"micron": (1.0, -6), "angstrom": (1.0, -10)} | dict.fromkeys(("in", "inch", "inche"), (254.0, -4))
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
    """What turns a value in the old unit into one in the new unit, or None if they do not fit."""
    a, b = _length(old), _length(new)
    if a is None or b is None:
        return 1.0 if old == new else None
    return a[0] / b[0] * 10.0 ** (a[1] - b[1])


def parse(value: Any, what: str) -> tuple[float, str | None]:
    """A number, or text such as "40um", as a value and its unit."""
    if isinstance(value, str):
        if match := re.fullmatch(rf"\s*({NUMBER})\s*([^\W\d].*?)?\s*", value):
            return float(match[1]), clean(match[2])
    elif not isinstance(value, bool):
        try:
            return float(value), clean(getattr(value, "attrs", {}).get("units"))
        except (TypeError, ValueError):
            pass
    raise GyratorError(f'{what}={value!r} is not understood. Pass a number, or text with a unit such as "40um".')


def describe(value: float, unit: str | None) -> str:
    return f"{value:.6g}" if unit is None else f"{value:.6g} {unit}"
