"""OME-Zarr 0.4 and 0.5 metadata: the levels of a pyramid, and where their samples lie."""

from collections.abc import Mapping

from xgyrator import _units
from xgyrator.io.formats._contents import Spacing


def levels(attrs: Mapping) -> list[tuple[str, dict, dict]]:
    """For each array of a group's pyramids: its path, its pyramid and its entry there. Finest come first."""
    pyramids = attrs.get("ome", attrs).get("multiscales", [])
    if not isinstance(pyramids, list):
        return []
    return [(level["path"], pyramid, level) for pyramid in pyramids for level in pyramid.get("datasets", [])]


def axes(pyramid: Mapping, level: Mapping, ndim: int) -> tuple[list[str], dict[str, Spacing]]:
    """The dims of a level, and the spacing of those that have a unit."""
    # Before version 0.3 the axes were always these five, and in 0.3 they were bare names.
    listed = [axis if isinstance(axis, dict) else {"name": axis} for axis in pyramid.get("axes", "tczyx"[-ndim:])]
    steps, origins = [1.0] * ndim, [0.0] * ndim
    # If any level is translated, the others start at zero. Centring them would tear the pyramid apart.
    parts = (*pyramid["datasets"], pyramid)
    has_origin = any("translation" in change for part in parts for change in part.get("coordinateTransformations", []))
    # Transformations apply in order: the level's own, then those of the whole pyramid.
    for change in (*level.get("coordinateTransformations", []), *pyramid.get("coordinateTransformations", [])):
        if "scale" in change:
            steps = [step * factor for step, factor in zip(steps, change["scale"], strict=True)]
            origins = [origin * factor for origin, factor in zip(origins, change["scale"], strict=True)]
        elif "translation" in change:
            origins = [origin + shift for origin, shift in zip(origins, change["translation"], strict=True)]
        elif change.get("type") != "identity":
            return [axis["name"] for axis in listed], {}

    spacings = {}
    for axis, step, origin in zip(listed, steps, origins, strict=True):
        unit, in_image = _units.clean(axis.get("unit")), axis["name"].lower() in ("x", "y")
        if step and (_units.is_length(unit) if in_image else unit):
            spacings[axis["name"]] = Spacing(step, unit, origin if has_origin or not in_image else None)
    return [axis["name"] for axis in listed], spacings
