"""The numbers in the names of a folder's files.

natsort must be told whether all hyphens are minus signs and all dots are decimal points. Here that is decided for
each number, by comparing the names with each other.
"""

import os
import re
from collections.abc import Sequence

from xgyrator import _units

#: A decimal mark may be a dot, a comma or a p. Three groups of digits are a date or a time.
_DECIMAL = re.compile(r"((?<![\d.,])\d+(?:[.,p]\d+)?(?:e[-+]\d{1,2})?(?![.,]?\d)|\d+)", re.ASCII)
_WHOLE = re.compile(r"(\d+)", re.ASCII)

#: The text before a number, its value, and the letters after it.
Part = tuple[str, float, str]


def parts_of(names: Sequence[str], pattern: re.Pattern = _DECIMAL) -> list[list[Part]]:
    """For each name its numbers, and last the text after them."""
    pieces = [pattern.split(os.path.splitext(name)[0]) for name in names]
    # A hyphen is a minus where another name has none before the same number.
    bare = {
        (i, text.removesuffix("+")) for one in pieces for i, text in enumerate(one[:-1:2]) if not text.endswith("-")
    }
    found = []
    for one in pieces:
        parts = []
        for i, (text, digits, after) in enumerate(zip(one[::2], one[1::2], one[2::2], strict=False)):
            is_negative = text.endswith("-") and (
                (i, text[:-1]) in bare or text[-2:-1] in ("_", "=", "/", "\\") or (i, text) == (0, "-")
            )
            value = int(digits) if digits.isdecimal() else float(re.sub("[,p]", ".", digits))
            unit = re.match(r"[^\W\d_]*", after)
            before = text[:-1] if is_negative else text.removesuffix("+")
            parts.append((before, -value if is_negative else value, unit[0] if unit else ""))
        found.append([*parts, (one[-1], float("-inf"), "")])
    return found


def in_order(names: Sequence[str]) -> list[str]:
    """frame2 before frame10, z_-1 before z_0.25, and 500um before 1mm."""

    def keys(pattern: re.Pattern) -> list[list]:
        return [_key(parts) for parts in parts_of(names, pattern)]

    found, whole = keys(_DECIMAL), keys(_WHOLE)
    # Where 1.1 and 1.10 are two files, the dot stands between two counts.
    found = whole if len(set(map(repr, found))) < len(set(map(repr, whole))) else found
    return [name for _, name in sorted(zip(found, names, strict=True))]


def _key(parts: list[Part]) -> list[tuple[str, float]]:
    key, length = [], ""
    for text, value, unit in parts:
        ratio = _units.factor(unit, "m") if unit != "in" else None
        key.append((text.removeprefix(length).lower(), value * (ratio or 1)))
        length = unit if ratio else ""
    return key
