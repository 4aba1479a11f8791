"""The commands for real optics: propagate, demodulate and lenses."""

import functools
import math
import os
from typing import Any, get_args

import click

from xgyrator import beam
from xgyrator._units import parse_lengths
from xgyrator.cli import _options, _output
from xgyrator.cli._transform import start_job
from xgyrator.io._open import open_field
from xgyrator.jobs import _stores
from xgyrator.optics import three_lens_gyrator
from xgyrator.optics._measures import in_degrees, in_mm
from xgyrator.transforms._propagate import Model, Outside


def _wavelengths(text: str) -> str | list[str]:
    return parse_lengths(text) if any(mark in text for mark in ",:") else text


def _system(text: str) -> str | list[str]:
    is_distances = text.lstrip(" +-.")[:1].isdigit() and any(mark in text for mark in ",:")
    return parse_lengths(text) if is_distances else text


@click.command()
@click.argument("source")
@click.argument("target")
@click.option(
    "--system",
    required=True,
    metavar="TEXT",
    callback=_options.parsed(_system),
    help="Elements with commas between them, a distance, or a sweep such as 0:100:10mm.",
)
@_options.wavelength(required=True, callback=_options.parsed(_wavelengths), help="Such as 632.8nm, or 532nm,633nm.")
@click.option("--model", type=click.Choice(get_args(Model)), default="paraxial", help="exact is for spaces and masks.")
@click.option("--outside", type=click.Choice(get_args(Outside)), default="dark", help="What lies beyond the frame.")
@_options.together(_options.out_grid, _options.center, _options.dtype, _options.nan_policy, _options.tolerance)
@_options.together(_options.strict, _options.keep)
@_options.opening
@_options.running
def propagate(source: str, target: str, **options: Any) -> None:
    """Send a field or a stack through lenses and free space.

    The elements are: space DISTANCE [INDEX], lens FOCAL_LENGTH, cylinder FOCAL_LENGTH ANGLE, rotation ANGLE, iris
    DIAMETER, stop DIAMETER, slit WIDTH [HEIGHT [ANGLE]], bar likewise, spiral CHARGE, mask FILE, and matrix with 4 or
    16 numbers. A space such as 90:110:5mm is a sweep. --out-grid auto picks a grid that holds the light.

    \b
    Example:
      xgyrator propagate beam.zarr out.zarr --wavelength 632.8nm --system "space 100mm, cylinder 150mm 45deg"
    """
    start_job(source, target, _stores.propagation, **options)


@click.command()
@_options.alpha("The gyrator's angle, such as 135deg. A list gives a table for each.")
@click.option("--distance", required=True, metavar="LENGTH", help="Between the pairs of lenses, such as 250mm.")
@_options.wavelength(required=True)
def lenses(alpha: float | list[float], distance: str, wavelength: str) -> None:
    """Say how to set the lenses of a gyrator on the bench.

    \b
    Example:
      xgyrator lenses --alpha 135deg --distance 250mm --wavelength 632.8nm
    """
    scale, systems = 0.0, []
    for angle in alpha if isinstance(alpha, list) else [alpha]:
        system = three_lens_gyrator(angle, distance)
        _, scale = system.as_gyrator(wavelength) or (angle, scale)
        click.echo(f"alpha = {in_degrees(angle)}\n{system}\n")
        systems.append({"alpha": angle, "elements": list(map(str, system.elements))})
    _output.add(systems=systems, scale={"value": scale, "unit": "m"})
    click.echo("Angles run from x toward y. A cylinder's own axis is at right angles to the direction that it focuses.")
    click.echo(f"scale          {in_mm(scale)}\nmatched waist  {in_mm(math.sqrt(2) * scale)}, at the first lenses")


def _pair(text: str) -> list[float]:
    if len(parts := text.strip("()").split(",")) != 2:
        raise ValueError("write two numbers with a comma between them, such as 0.21,-0.13")
    return list(map(float, parts))


@click.command()
@click.argument("source")
@click.argument("target")
@click.option("--reference", metavar="PATH", help="A hologram without the object. The field is divided by its field.")
@click.option("--carrier", metavar="FX,FY", callback=_options.parsed(_pair), help="In cycles per unit of x and y.")
@click.option("--radius", type=float, help="Of the filter around the order, in the same unit.")
@_options.together(_options.dtype, _options.opening, _options.job)
def demodulate(source: str, target: str, reference: str | None, **options: Any) -> None:
    """Find the complex field of off-axis holograms, as a job.

    The result's coordinates carrier_x and carrier_y say which carrier was used. If the field comes out conjugated, pass
    that carrier with the other sign. The reference may also be a variable of SOURCE.

    \b
    Example:
      xgyrator demodulate "holograms/*.tif" fields.zarr --reference empty.tif --pixel-size 3.45um
    """
    own = {name: options.pop(name) for name in ("carrier", "radius", "dtype")} | {"dims": options["dims"]}
    if reference is not None:
        is_variable = (
            "://" not in reference and not os.path.exists(reference) and not any(mark in reference for mark in "*?.")
        )
        frames = open_field(source, variable=reference) if is_variable else open_field(reference)
        own["reference"] = frames.values
    function = functools.update_wrapper(functools.partial(beam.demodulate, **own), beam.demodulate, ["__name__"], [])
    start_job(source, target, _stores.mapping, function=function, **options)


COMMANDS = (propagate, demodulate, lenses)
