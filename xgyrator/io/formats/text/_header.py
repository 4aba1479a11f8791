"""The sampling that the lines around a matrix state."""

import re
from collections.abc import Sequence
from dataclasses import replace

from xgyrator import _units
from xgyrator.io.formats._contents import Spacing, length_spacings

_UNIT = r"[^\W\d_]+"
#: As in "pixel size=3.7e-007 m", "Pixel pitch X (µm): 5,5" or "Pixel size: 4.4 x 4.4 um".
_PIXEL_SIZE = re.compile(
    rf"(?:\b(?P<before>[xy])[ _-]?)?pixel[ _-]?(?P<kind>size|pitch|spacing|width|height)[ _]*(?P<after>[xy]\b)?\s*"
    rf"(?:[(\[](?P<early>{_UNIT})[)\]])?[\s=:;,\"]*(?P<value>{_units.NUMBER})"
    rf"(?:\s*(?P<middle>{_UNIT})?\s*[x×]\s*(?P<second>{_units.NUMBER}))?[\s;,\"(\[]*(?P<late>{_UNIT})?",
    re.IGNORECASE,
)
_GAP = r"[\s=:;,\"]*"
#: Zemax: "Data spacing is 0.5 µm." and "Point spacing (X by Y): 0.1 by 0.2 Millimeters".
_ZEMAX = re.compile(
    rf"(?:data|point) spacing[^\d]{{0,20}}?(?P<x>{_units.NUMBER})"
    rf"(?:\s*by\s*(?P<y>{_units.NUMBER}))?{_GAP}(?P<unit>{_UNIT})",
    re.IGNORECASE,
)
_ZEMAX_CENTER = re.compile(r"center point is\W*(?:row\s*)?(\d+)\W+(?:column\s*)?(\d+)", re.IGNORECASE)
#: Gwyddion: "# Width: 10.00 µm", for the whole image.
_EXTENT = re.compile(rf"\W*(?:image )?(width|height){_GAP}({_units.NUMBER}){_GAP}({_UNIT})\W*", re.IGNORECASE)
_LENGTH_UNIT = re.compile(rf"length unit{_GAP}({_UNIT})", re.IGNORECASE)


def unit_in(label: str) -> str | None:
    """The length unit of a label such as "x (um)", "y/x [mm]" or "x_nm"."""
    words = re.findall(_UNIT, label)
    is_marked = len(words) > 1 and (words[-1] != "in" or label.rstrip()[-1] in ")]")
    return words[-1] if words and _units.is_length(words[-1]) and (is_marked or len(words[-1]) > 1) else None


def length_unit(header: Sequence[str]) -> str | None:
    """COMSOL's, for all the positions in a file."""
    return next((found[1] for line in header if (found := _LENGTH_UNIT.search(line))), None)


def spacings(header: Sequence[str], shape: Sequence[int]) -> dict[str, Spacing]:
    found, extents, center = dict[str, tuple](), {}, None
    for line in header:
        if ";" in line or "\t" in line or line.count(",") == 1:
            line = re.sub(r"(?<=\d),(?=\d)", ".", line)
        line = line[:500]
        if zemax := _ZEMAX.search(line):
            found = {dim: (zemax[dim] or zemax["x"], zemax["unit"]) for dim in "xy"}
        if extent := _EXTENT.fullmatch(line):
            dim, size = ("x", shape[-1]) if extent[1].lower() == "width" else ("y", shape[-2])
            extents[dim] = float(extent[2]) / size, extent[3]
        center = _ZEMAX_CENTER.search(line) or center
        for match in _PIXEL_SIZE.finditer(line):
            unit = match["early"] or match["late"] or match["middle"]
            dims = (match["before"] or match["after"] or "").lower()
            dims = dims or {"width": "x", "height": "y"}.get(match["kind"].lower(), "xy")
            for dim, value in zip(dims, (match["value"], match["second"] or match["value"]), strict=False):
                found[dim] = value, unit
    found = found if len(found) == 2 else extents
    if len(found) < 2:
        return {}
    steps = length_spacings(found["y"][0], found["x"][0], found["y"][1], found["x"][1])
    if center is None:
        return steps
    return {dim: replace(step, origin=(1 - int(center[1 + (dim == "x")])) * step.step) for dim, step in steps.items()}
