"""OME-Zarr 0.4 and 0.5 metadata: the levels of a pyramid, and where their samples lie."""

from collections.abc import Mapping

import xarray as xr

from xgyrator import _units
from xgyrator.errors import GyratorError, _warn
from xgyrator.io.formats._contents import Spacing
from xgyrator.labelled import _fields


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


def with_metadata(dataset: xr.Dataset, target: str) -> xr.Dataset:
    """The Dataset, with OME-Zarr 0.5 metadata for its images if the target's name asks for that."""
    if not target.lower().endswith(".ome.zarr"):
        return dataset
    pyramids = []
    for name, field in dataset.data_vars.items():
        try:
            pyramids += [_pyramid(str(name), field)] if field.ndim > 1 else []
        except GyratorError as error:
            _warn(f"{target} gets no OME-Zarr metadata for {name}, so viewers will not show it. {error._draft}")
    return dataset.assign_attrs(ome={"version": "0.5", "multiscales": pyramids}) if pyramids else dataset


def _pyramid(name: str, field: xr.DataArray) -> dict:
    if field.dtype.kind == "c":
        raise GyratorError("They need real values. Store abs(field)**2 or the phase for them.")
    stack = [str(dim) for dim in field.dims[:-2]]
    if field.dims[-2:] != _fields.dims_of(field) or len(stack) > 3:
        raise GyratorError("They need y and x last, after at most three other dims. Transpose or select first.")
    # The order of the kinds is fixed: at most one time, then one channel or other axis, and then two or three lengths.
    lengths = 2 + (len(stack) == 3 or stack[-1:] == ["z"])
    kinds: list[str | None] = ["time", None][lengths + 2 - field.ndim :] + ["space"] * lengths
    if kinds[0] is None and stack[0] in ("t", "time"):
        kinds[0] = "time"
    listed, steps, origins = list[dict](), list[float](), list[float]()
    for dim, kind in zip(map(str, field.dims), kinds, strict=True):
        axis, step, origin = {"name": dim, "type": kind or ("channel" if dim == "channel" else "other")}, 1.0, 0.0
        if kind == "space" and dim in field.coords and field[dim].dtype.kind in "iuf" and field.sizes[dim] > 1:
            (ruler,) = _fields.rulers_of(field, [dim])
            if dim not in stack:
                ruler.require_even()
            if ruler.is_even:
                ratio = _units.factor(ruler.unit, "um")
                axis |= {"unit": "micrometer"} if ratio else {}
                step, origin = ruler.step * (ratio or 1), float(ruler.values[0]) * (ratio or 1)
        listed, steps, origins = [*listed, axis], [*steps, float(step)], [*origins, origin]
    changes = [{"type": "scale", "scale": steps}, {"type": "translation", "translation": origins}]
    return {"name": name, "axes": listed, "datasets": [{"path": name, "coordinateTransformations": changes}]}
