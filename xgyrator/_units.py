"""Lengths and angles as numbers, text, or pint and astropy quantities. No other unit is converted."""

import math
import re
from typing import Any, SupportsFloat

import numpy as np
from typing_extensions import TypeAliasType

from xgyrator._wording import as_given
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
_OTHER_UNITS = {"px", "pix", "pixel", "sample", "lambda", "λ", "wave", "wavelength", "w0", "au", "a.u.", "arb", "urad"}
_LONGEST_RANGE = 10**6
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def clean(unit: Any) -> str | None:
    """A `units` attribute as text, or None for a pure number."""
    text = (unit.decode(errors="replace") if isinstance(unit, bytes) else str(unit)).strip()
    return None if text.lower() in ("", "1", "none", "dimensionless", "unitless") else text


def _length(unit: str | None) -> tuple[float, int] | None:
    return None if unit is None else _SYMBOLS.get(unit) or _NAMES.get(unit.lower().removesuffix("s"))


def spelled(unit: str) -> str:
    """The symbol of a length that was typed in capitals, or as a bare µ. Any other text stays."""
    lower = "um" if unit in ("µ", "μ") else unit.lower()
    return lower if unit not in _SYMBOLS and lower in _SYMBOLS else unit


def require_known(unit: str | None, value: object, what: str) -> None:
    """For typed text that gives coordinates their unit, where a slip would pass as a unit of the user's own."""
    word = (unit or "m").lower().removesuffix("s")
    if isinstance(value, str) and not (is_length(unit) or unit is None or is_angle(unit) or word in _OTHER_UNITS):
        raise GyratorError(
            f"{as_given(what, value)} has the unit {unit!r}, which is not known. Use a length such as um, mm or nm. "
            'For a unit of your own, pass a bare number, and set attrs["units"] of the coordinates.'
        )


def _with_point(text: str, what: str) -> str:
    """One number has no use for a comma but as its decimal mark, or between thousands."""
    if found := re.fullmatch(r"\s*([-+]?[1-9]\d{0,2}),(\d{3})\s*([^\W\d]*|°)\s*", text):
        whole, rest, unit = found.groups()
        raise GyratorError(
            f"{as_given(what, text)} may be {whole}.{rest}{unit} or {whole}{rest}{unit}. Write one of those."
        )
    return re.sub(r"^(\s*[-+]?\d+),(?=\d[^,]*$)", r"\1.", text)


def is_length(unit: str | None) -> bool:
    return _length(unit) is not None


def is_angle(unit: str | None) -> bool:
    return unit is not None and unit.lower().removesuffix("s") in _ANGLES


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
            raise GyratorError(f"{as_given(what, value)} mixes kinds of units. Give every value a length.")
        return np.array([number for number, _ in pairs]) * np.array(ratios), pairs[0][1]
    values, unit = split(value)
    return np.asarray(values), unit


def radians(alpha: Any, what: str = "alpha") -> np.ndarray:
    """Angles as finite radians. Bare numbers are radians already."""
    if isinstance(alpha, list | tuple) and any(isinstance(item, str) or is_quantity(item) for item in alpha):
        return np.array([radians(item, what) for item in alpha])
    text = _with_point(alpha, what) if isinstance(alpha, str) else None
    found = re.fullmatch(rf"\s*({NUMBER})\s*([^\W\d]+|°)\s*", text) if text else None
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
    return np.asarray(values * _true_ratio(alpha, values, ratio))


def _true_ratio(alpha: Any, values: np.ndarray, ratio: float) -> float:
    """xarray keeps `units` through np.deg2rad and np.rad2deg, so the label may be that of the angles before."""
    degree = _ANGLES["deg"]
    if not hasattr(alpha, "coords") or is_quantity(alpha.data) or ratio not in (1, degree) or not values.any():
        return ratio
    other = degree / ratio
    own = alpha.coords.get(alpha.name) if alpha.name is not None else None
    if own is not None and own.shape == values.shape and own.dtype.kind in "iuf" and split(own)[1] == split(alpha)[1]:
        # The coordinate that they were computed from is still there. A sign or an offset does not change the steps.
        before, after = (np.abs(np.diff(one.ravel()) if one.size > 1 else one) for one in (own.values * 1.0, values))
        if after.any() and np.allclose(after * other, before * ratio, rtol=1e-5, atol=0):
            return other
    is_round = [np.allclose(one, one.round(3), rtol=0, atol=1e-10) for one in (values / degree, values)]
    return other if ratio == degree and is_round == [True, False] else ratio


def parse(value: Any, what: str) -> tuple[float, str | None]:
    """A number, or text such as "40um", as a value and its unit."""
    if isinstance(value, str):
        if match := re.fullmatch(rf"\s*({NUMBER})\s*([^\W\d].*?)?\s*", _with_point(value, what)):
            if re.search(r"(?:^|[\s,;m])[x×*,;]\s*\.?\d|[,;]\s*\d", match[2] or ""):
                raise GyratorError(f"{as_given(what, value)} is more than one value. Pass a single one.")
            return float(match[1]), clean(match[2] and spelled(match[2]))
    elif not isinstance(value, bool):
        try:
            number, unit = split(value)
            return float(number), unit
        except (TypeError, ValueError):
            pass
    raise GyratorError(f'{as_given(what, value)} is not understood. Pass a number, or text with a unit such as "40um".')


def two_sizes(size: Any) -> tuple[Any, Any]:
    """(Δy, Δx) from one size, or from text such as "4.8x5.2um", which has x first."""
    pattern = r"([\d.,]+(?:e[-+]?\d+)?)\s*([^\W\dx]*)\s*[x×*]\s*([\d.,]+(?:e[-+]?\d+)?)\s*(\D*)"
    found = re.fullmatch(pattern, size.strip(), re.IGNORECASE) if isinstance(size, str) else None
    return (found[3] + (found[4] or found[2]), found[1] + (found[2] or found[4])) if found else (size, size)


def describe(value: float, unit: str | None) -> str:
    return f"{value:.6g}" if unit is None else f"{value:.6g} {unit}"


def one_angle(angle: Any, what: str = "alpha") -> float:
    values = radians(angle, what)
    if values.ndim:
        raise GyratorError(f'{as_given(what, angle)} is more than one angle. Pass a single one, such as "45deg".')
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
