"""The commands for real optics: propagate and lenses."""

import math
from typing import Any

import click

from xgyrator.cli import _options
from xgyrator.cli._transform import start_job
from xgyrator.jobs import _stores
from xgyrator.optics import three_lens_gyrator
from xgyrator.optics._measures import in_degrees, in_mm


def _system(text: str) -> str | list[str]:
    is_distances = text.lstrip(" +-.")[:1].isdigit() and any(mark in text for mark in ",:")
    return _options.parse_lengths(text) if is_distances else text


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
@_options.wavelength(required=True)
@_options.together(_options.out_grid, _options.center, _options.dtype, _options.nan_policy, _options.tolerance)
@_options.opening
@_options.running
def propagate(source: str, target: str, **options: Any) -> None:
    """Send a field or a stack through lenses and free space.

    The elements are: space DISTANCE [INDEX], lens FOCAL_LENGTH, cylinder FOCAL_LENGTH ANGLE, rotation ANGLE, and
    matrix with 4 or 16 numbers. --out-grid auto picks a grid that holds the light.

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
    scale = 0.0
    for angle in alpha if isinstance(alpha, list) else [alpha]:
        system = three_lens_gyrator(angle, distance)
        _, scale = system.as_gyrator(wavelength) or (angle, scale)
        click.echo(f"alpha = {in_degrees(angle)}\n{system}\n")
    click.echo("Angles run from x toward y. A cylinder's own axis is at right angles to the direction that it focuses.")
    click.echo(f"scale          {in_mm(scale)}\nmatched waist  {in_mm(math.sqrt(2) * scale)}, at the first lenses")


COMMANDS = (propagate, lenses)
