"""Gives the raw frames of a scan their planes, and prepares them."""

import fnmatch
import itertools
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import numpy as np
import xarray as xr

from xgyrator import _units, beam
from xgyrator.errors import GyratorError, GyratorWarning
from xgyrator.io._names import parts_of
from xgyrator.io.stores._place import Place
from xgyrator.io.stores._sameness import holds
from xgyrator.labelled import _fields
from xgyrator.labelled.coordinates import _geometry


@dataclass(frozen=True)
class Names:
    """The planes stand in the file names, perhaps without this unit."""

    unit: str

    @classmethod
    def of(cls, text: str) -> "Names | None":
        word, _, unit = text.partition(":")
        return cls(unit) if word.lower() == "names" else None

    def read(self, names: list[str], flag: str) -> tuple[list[float], str]:
        """The one number that differs between the names and has a fitting unit, or else the only one that differs."""
        parts = [one[:-1] for one in parts_of(names)]
        columns = list(zip(*parts, strict=True)) if len(set(map(len, parts))) == 1 else []
        varying = [column for column in columns if len({part[1:] for part in column}) > 1]

        def ratio(unit: str, to: str) -> float | None:
            if flag == "alpha":
                return _units.in_radians(unit)
            return _units.factor(unit, to) if _units.is_length(unit) and unit != "in" else None

        stated = [column for column in varying if all(ratio(part[2], "m") for part in column)]
        if len(stated) == 1:
            unit = "rad" if flag == "alpha" else stated[0][-1][2]
            return [value * (ratio(own, unit) or 1) for _, value, own in stated[0]], unit
        if stated or len(varying) != 1:
            raise GyratorError(
                f"The names, such as {names[0]}, do not hold one number that tells {flag}. List the values in the "
                f"order of the files: {', '.join(names[:3])} and so on."
            )
        if not (factor := ratio(self.unit, self.unit)):
            example = "deg" if flag == "alpha" else "mm"
            raise GyratorError(f"The names, such as {names[0]}, state no unit. Write --{flag} names:{example}.")
        return [value * factor for _, value, _ in varying[0]], "rad" if flag == "alpha" else self.unit


def _is_among(picture: Path, source: str) -> bool:
    is_matched = fnmatch.fnmatch(str(picture.absolute()), str(Path(source).absolute()))
    return is_matched or holds(Place.of(source), Place.of(picture))


def free_name(stem: str, source: str, overwrite: bool) -> Path:
    """A name for a picture in the working folder that is not taken, and that no pattern of PNG frames matches."""
    suffix = ".svg" if _is_among(Path(f"{stem}.png"), source) else ".png"
    names = (Path(f"{stem}{f'-{number}' * (number > 1)}{suffix}") for number in itertools.count(1))
    return next(name for name in names if overwrite or not name.exists())


def require_apart(picture: Path, source: str) -> None:
    if _is_among(picture, source):
        raise GyratorError(f"The picture {picture} would lie among the frames. Name another place with --picture.")


def placed(raw: xr.DataArray, options: dict[str, Any]) -> xr.DataArray:
    """The frames with the coordinate that --z or --alpha gives."""
    flags = [flag for flag in ("z", "alpha", "systems") if options.get(flag) not in (None, ())]
    if len(flags) > 1 or not (flags or {"z", "alpha"} & set(raw.coords)):
        raise GyratorError("Say where the frames were taken, with one of --z, --alpha and --system.")
    if flags in ([], ["systems"]):
        return raw
    (flag,), stack = flags, [dim for dim in raw.dims if dim not in _fields.dims_of(raw, options["dims"])]
    if isinstance(given := options[flag], Names):
        if "filename" not in raw.coords:
            raise GyratorError(f"--{flag} names needs a folder or a pattern of several files. List the values instead.")
        values, unit = given.read([str(name) for name in raw["filename"].values], flag)
        dims = list(raw["filename"].dims)
    else:
        pairs = [_units.parse(one, flag) for one in given] if flag == "z" else [(one, "rad") for one in np.ravel(given)]
        values, unit = [value for value, _ in pairs], pairs[0][1] or ""
        dims = [dim for dim in stack if raw.sizes[dim] == len(values)]
        dims = [flag] if flag in dims else dims
    if not unit:
        raise GyratorError("--z needs a unit, as in --z 247,251,259mm.")
    raw = raw.drop_vars(["z", "alpha"], errors="ignore")
    if not stack and len(values) == 1:
        return raw.assign_coords({flag: ((), values[0], {"units": unit})})
    if len(dims) != 1:
        sizes = " × ".join(str(raw.sizes[dim]) for dim in stack) or "1"
        raise GyratorError(
            f"--{flag} has {len(values)} values, and there are {sizes} frames. Give one for each frame. A range "
            "includes both its ends."
        )
    return raw.assign_coords({flag: (dims, values, {"units": unit})})


def prepared(raw: xr.DataArray, preparation: dict[str, Any], options: dict[str, Any]) -> tuple[xr.DataArray, Any, Any]:
    """The frames, and the scale and the centre as they were meant for the whole sensor."""
    dims, recenter, scale, center = (options[name] for name in ("dims", "recenter", "scale", "center"))
    is_scan = "alpha" not in raw.coords and not options["systems"]
    if not is_scan:
        _, rulers, recalled = _fields.locate(raw, dims)
        geometry = _geometry.resolve(rulers, "natural" if options["systems"] else scale, center, recalled, central=True)
        scale, center = geometry.scale, (0, 0) if recenter else geometry.centers[::-1]
    if recenter is None and is_scan and (recenter := _was_moved(raw, preparation)):
        click.echo("The beam's path is not straight, so the camera was moved. Each frame is recentred.", err=True)
    return beam.prepare(raw, recenter=bool(recenter), **preparation), scale, center


def _was_moved(raw: xr.DataArray, preparation: dict[str, Any]) -> bool:
    """In free space a beam's centroid keeps to a straight line. Here it strays by a tenth of the beam's σ."""
    if raw["z"].ndim != 1 or raw["z"].size < 3:
        return False
    with warnings.catch_warnings(action="ignore", category=GyratorWarning):
        figures = beam.measure(beam.prepare(raw, **preparation), intensity=True, dims=preparation["dims"])
    figures = figures.transpose(*raw["z"].dims, ...).dropna(raw["z"].dims[0])
    line = np.vander(figures["z"].values.astype(float), 2)
    for name in ("center_x", "center_y"):
        path = figures[name].values.reshape(len(line), -1)
        miss = path - line @ np.linalg.lstsq(line, path)[0]
        if np.sqrt(np.mean((miss / figures["diameter_x"].values.reshape(path.shape)) ** 2)) > 0.1 / 4:
            return True
    return False
