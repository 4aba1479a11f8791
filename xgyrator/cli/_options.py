"""Options that several commands share, and the parsers of their values."""

import dataclasses
import functools
import json
import re
from collections.abc import Callable
from typing import Any

import click
import numpy as np

from xgyrator._units import NUMBER, inclusive_range, parse_angles, parse_lengths
from xgyrator.io._opening import Opening
from xgyrator.kernels.engines._choice import ENGINES
from xgyrator.kernels.methods._method import ROUTES
from xgyrator.kernels.methods._table import METHODS
from xgyrator.labelled._request import KEEPABLE, NAN_POLICIES


def _center(text: str) -> Any:
    return tuple(text.strip("()").split(",")) if "," in text else text


def _assignments(text: str) -> dict[str, str]:
    pairs = [part.partition("=") for part in re.split(r",(?!\d[^,=]*(?:,|$))", text)]
    if not all(name and value for name, _, value in pairs):
        raise ValueError("write DIM=VALUE, with commas between several")
    return {name.strip(): value for name, _, value in pairs}


def _pixel_size(text: str) -> Any:
    if "=" not in text and re.search(r"\D,|,\D|\..*,|,.*\.", text):
        raise ValueError("write one size such as 3.75um, or name the axes as in x=0.5um,y=0.25um")
    return _assignments(text) if "=" in text else text


def _coords(texts: Any) -> dict[str, Any] | None:
    coords: dict[str, Any] = {}
    for text in texts:
        if re.fullmatch(rf"\w+={NUMBER}[^=]*[,:][^=]*", text):
            coords[text.partition("=")[0]] = parse_lengths(text.partition("=")[2])
        else:
            coords |= _assignments(text)
    return coords or None


def _tolerance(text: str) -> float | str | None:
    if text.lower() in ("off", "auto"):
        return None if text.lower() == "off" else "auto"
    if not re.fullmatch(f"{NUMBER}%?", text := text.replace(",", ".")):
        raise ValueError("write a relative error such as 0.02 or 2%, or off")
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


def _number(text: str) -> float:
    if not re.fullmatch(NUMBER, text.strip()):
        raise ValueError(f"{text!r} is no number. Write it with a decimal point, in the unit of the coordinates")
    return float(text)


def _out_grid(text: str) -> dict[str, np.ndarray] | str:
    if text in ("auto", "whole"):
        return text
    return {
        dim: inclusive_range([_number(part) for part in spec.split(":")], spec)
        for dim, spec in _assignments(text).items()
    }


def _json_object(text: str) -> dict[str, Any]:
    if not isinstance(found := json.loads(text), dict):
        raise ValueError('write a JSON object, such as {"anon": true}')
    return found


def parse_selection(text: str) -> dict[str, int | str]:
    """A whole number is an index, and anything else a value of the coordinate."""
    return {dim: int(one) if re.fullmatch(r"\s*[-+]?\d+\s*", one) else one for dim, one in _assignments(text).items()}


def _tell_list(name: str, text: str, value: Any) -> None:
    """Say how a list was read if one of its commas could be a decimal mark."""
    values = value.get(text.partition("=")[0]) if isinstance(value, dict) else value
    text = text.rpartition("=")[2].replace(" ", "")
    is_alike = re.fullmatch(r"[-+]?\d+,\d+\D*", text) or re.search(r"(?:^|[^\d.,],)[-+]?\d+,\d+[^\d.,:]+(?:,|$)", text)
    if isinstance(values, list) and is_alike:
        click.echo(
            f"Note: {name} {text} is read as the {len(values)} values {' and '.join(text.split(','))}. "
            "For a decimal mark, write a point.",
            err=True,
        )


def parsed(parse: Callable[[str], Any]) -> Callable:
    """A click callback that reports a parser's ValueError as a bad parameter."""

    def callback(_context: click.Context, parameter: click.Parameter, text: str | None) -> Any:
        if text is None:
            return None
        try:
            value = parse(text)
        except ValueError as error:
            raise click.BadParameter(f"{text!r}: {str(error).rstrip('.')}.") from error
        for one in [text] if isinstance(text, str) else text:
            _tell_list(parameter.opts[0], one, value)
        return value

    return callback


def together(*options: Callable) -> Callable:
    def decorate(command: Callable) -> Callable:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def take_opening(options: dict[str, Any]) -> dict[str, Any]:
    """Remove the arguments of `open_field` from a command's options."""
    return {name: options.pop(name) for name in (option.name for option in dataclasses.fields(Opening))}


def alpha(text: str, required: bool = True) -> Callable:
    return click.option("--alpha", required=required, metavar="ANGLE", callback=parsed(parse_angles), help=text)


variable = click.option("--variable", metavar="NAME", help="Which array to read, if the file holds several.")
storage_options = click.option(
    "--storage-options", metavar="JSON", callback=parsed(_json_object), help='For a URL, such as {"anon": true}.'
)
memory = click.option("--memory", metavar="SIZE", help="The most that one process may use, such as 2GB.")
opening = together(
    variable,
    click.option("--axes", metavar="LETTERS", help="The file's axes in order, such as yxt."),
    click.option("--pixel-size", metavar="SIZE", callback=parsed(_pixel_size), help="Such as 3.75um, or 4.8x5.2um."),
    click.option(
        "--coord",
        "coords",
        multiple=True,
        metavar="DIM=NAME",
        callback=parsed(_coords),
        help="A vector of the file, or a list such as z=1,2,5mm.",
    ),
    click.option("--imag", metavar="PART", help="The imaginary part: a variable of SOURCE, or a path."),
    click.option("--phase", metavar="PART", help="The phase: a variable of SOURCE, or a path."),
    click.option("--intensity", is_flag=True, help="The values are intensities."),
    storage_options,
    click.option("--dims", nargs=2, metavar="X Y", help="The two image dims, if they are not called x and y."),
)
overwrite = click.option("--overwrite", is_flag=True, help="Replace an existing target.")
dtype = click.option("--dtype", metavar="TYPE", help="complex64 or complex128. By default, as precise as the source.")
tolerance = click.option(
    "--tolerance",
    default="auto",
    metavar="ERROR",
    callback=parsed(_tolerance),
    help="Warn of a larger error, such as 0.02. Or off.",
)
strict = click.option("--strict", is_flag=True, help="Stop with status 3 at an error above the tolerance.")
keep = click.option(
    "--keep", multiple=True, type=click.Choice(KEEPABLE), help="Store this for each frame, as a coordinate."
)
scale = click.option("--scale", metavar="LENGTH", help="The length taken as 1: such as 40um, a number, or natural.")
quiet = click.option("--quiet", is_flag=True, help="Print only warnings and errors.")
center = click.option("--center", metavar="X0,Y0", callback=parsed(_center), help="The optical axis, or middle.")
out_grid = click.option(
    "--out-grid",
    metavar="RANGES",
    callback=parsed(_out_grid),
    help="Such as x=-50:50:0.5,y=-20:20:0.5. Or whole, or for optics auto.",
)
nan_policy = click.option(
    "--nan-policy", type=click.Choice(NAN_POLICIES), default="raise", help="For frames with NaN or inf."
)
wavelength = functools.partial(click.option, "--wavelength", metavar="LENGTH", help="Such as 632.8nm.")
transforming = together(
    alpha("45deg, pi/4 or radians. 0:180:15deg (ends included) or 15deg,60deg is a sweep."),
    click.option("--method", default="auto", show_default=True, metavar="NAME", help=f"{', '.join(METHODS)}."),
    scale,
    center,
    click.option("--antialias", is_flag=True, help="No wrap-around. What leaves the window is lost."),
    out_grid,
    click.option("--route", type=click.Choice(ROUTES), default="auto", help="For ccc, dft, lcc and direct."),
    click.option("--full", is_flag=True, help="For lcc: keep the whole convolution, for a lossless inverse."),
    dtype,
    nan_policy,
    tolerance,
    strict,
)
job = together(
    overwrite,
    click.option("--workers", type=int, metavar="N", help="Threads. By default, all cores."),
    click.option(
        "--scheduler", metavar="ADDRESS", help="Run on the dask cluster at this address, or on threads or synchronous."
    ),
    click.option(
        "--encoding",
        metavar="JSON",
        callback=parsed(_json_object),
        help="Chunks, shards, compressors or packing, by variable, as for to_zarr.",
    ),
    click.option("--zarr-format", type=click.IntRange(2, 3), help="2 or 3, which is the default."),
    click.option("--group", metavar="PATH", help="Write to this group of the target."),
    memory,
    quiet,
)
running = together(
    click.option("--engine", type=click.Choice(ENGINES), default="auto", help="What computes the FFTs."), job
)
