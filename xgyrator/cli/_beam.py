"""The commands for camera frames and beams: retrieve and measure."""

import importlib.util
import json
import math
from pathlib import Path
from typing import Any

import click
import numpy as np
import xarray as xr

from xgyrator import _units, beam
from xgyrator.cli import _options, _scans
from xgyrator.io._outputs import check_targets
from xgyrator.io._save import save_field
from xgyrator.io._source import open_field
from xgyrator.io.stores._disk import require_new_file
from xgyrator.io.stores._place import Place
from xgyrator.plotting import _figures, _saving
from xgyrator.plotting._frames import title_of
from xgyrator.plotting._panel import PlotOptions

_dark = click.option("--dark", metavar="PATH", help="A frame without the beam, or a number. By default, it is fitted.")


def _or_names(parse: Any) -> Any:
    return _options.parsed(lambda text: _scans.Names.of(text) or parse(text))


@click.command()
@click.argument("source")
@click.argument("target")
@click.option(
    "--z",
    metavar="LENGTHS",
    callback=_or_names(_options.parse_lengths),
    help="Each frame's distance: 247,251,259mm or 0:50:10mm. Or names, or names:mm if they state no unit.",
)
@click.option(
    "--alpha",
    metavar="ANGLES",
    callback=_or_names(_options.parse_angles),
    help="Each frame's gyrator angle: 0:150:30deg. Or names, or names:deg if they state no unit.",
)
@click.option("--system", "systems", multiple=True, metavar="TEXT", help="The optics before a frame. Once for each.")
@_options.wavelength()
@_options.together(_options.scale, _options.center, _dark)
@click.option(
    "--recenter/--no-recenter",
    default=None,
    help="Whether the camera was moved sideways between frames. By default, the beam's path along z tells.",
)
@click.option("--seed", type=int, default=0, metavar="N", help="Of the random starts.")
@click.option("--picture", type=click.Path(path_type=Path), help="A .png, .pdf or .gif. By default, beside TARGET.")
@_options.together(_options.opening, _options.overwrite, _options.quiet)
def retrieve(source: str, target: str, picture: Path | None, overwrite: bool, quiet: bool, **options: Any) -> None:
    """Find the complex field behind camera frames.

    SOURCE holds raw frames, taken at several distances or gyrator angles, or behind several systems. The command saves
    the field and a picture of measured beside fitted frames, and prints each residual and the beam's figures.

    \b
    Examples:
      xgyrator retrieve "scan/*.pgm" beam.zarr --z names --wavelength 632.8nm --pixel-size 3.75um
      xgyrator retrieve frames.tif beam.zarr --alpha 0:150:30deg --scale 0.2mm --pixel-size 5um
    """
    place = Place.of(target)
    if picture is None and importlib.util.find_spec("matplotlib"):
        picture = (Path(place.leaf) if place.is_url else place.path).with_suffix(".png")
    check_targets([target], [source], overwrite, png=False)
    if picture:
        _saving.is_animation(picture)
        _scans.require_apart(picture, source)
        require_new_file(picture, overwrite)
    raw = _scans.placed(_opened(source, options), options)
    frames, scale, center = _scans.prepared(raw, _dark_of(options), options)
    fit = beam.retrieve(
        frames,
        wavelength=options["wavelength"],
        systems=options["systems"] or None,
        scale=scale,
        center=center,
        seed=options["seed"],
        progress=not quiet,
        dims=options["dims"],
    )
    save_field(fit["field"], target, overwrite=overwrite)
    first = fit.isel(dict.fromkeys(fit["field"].dims[:-2], 0))
    if picture:
        _figures.save_plot(first, picture, PlotOptions(crop=True))
    if quiet:
        return
    click.echo("residual of each frame")
    for index in np.ndindex(fit.residual.shape):
        click.echo(f"  {_title(fit.residual, index):<20} {float(fit.residual[index]):.3g}")
    click.echo(f"  {'mean':<20} {float(fit.residual.mean()):.3g}")
    _print(beam.measure(fit["field"], wavelength=options["wavelength"], dims=options["dims"]).drop_vars("power"))
    click.echo(f"Wrote {place} and {picture}" if picture else f"Wrote {place}. The picture needs the plot extra.")


@click.command()
@click.argument("source")
@_options.wavelength(help="Adds the waists and where they lie.")
@_dark
@click.option("--json", "as_json", is_flag=True, help="Print JSON, for scripts.")
@_options.opening
def measure(source: str, as_json: bool, **options: Any) -> None:
    """Print a beam's size, M², orbital angular momentum and matched scale.

    With --intensity, SOURCE holds camera frames. Their background and stray light are removed first, and they tell
    only the centre, the diameters and the azimuth.

    \b
    Examples:
      xgyrator measure beam.zarr --wavelength 632.8nm
      xgyrator measure frame.pgm --intensity --pixel-size 3.75um --json
    """
    field, dims = _opened(source, options), options["dims"]
    is_intensity = options["intensity"] and not options["phase"]
    if is_intensity:
        field = beam.prepare(field, dark=_dark_of(options), dims=dims)
    elif options["dark"]:
        raise click.UsageError("--dark is for camera frames. Add --intensity.")
    figures = beam.measure(field, wavelength=options["wavelength"], intensity=is_intensity, dims=dims).compute()
    figures = figures.drop_vars(["power"] * is_intensity)
    if not as_json:
        _print(figures)
        return
    found = {
        name: {"dims": one.dims, "value": _listed(one.values), "unit": one.attrs["units"]}
        for name, one in figures.items()
    }
    click.echo(json.dumps(found, indent=2))


def _opened(source: str, options: dict[str, Any]) -> xr.DataArray:
    """Intensities stay as they are, unless a phase makes a field of them."""
    opening = _options.take_opening(dict(options))
    opening["intensity"] &= bool(opening["phase"])
    return open_field(source, **opening)


def _dark_of(options: dict[str, Any]) -> Any:
    if (dark := options["dark"]) is None:
        return None
    try:
        return float(dark)
    except ValueError:
        frames = open_field(dark, axes=options["axes"] and "".join(c for c in options["axes"] if c in "xy"))
        return frames.mean(frames.dims[:-2]).values


def _listed(values: np.ndarray) -> Any:
    """JSON has no NaN."""
    return np.where(np.isfinite(values), values, np.array(None)).tolist()


def _title(values: xr.DataArray, index: tuple[int, ...]) -> str:
    return title_of(values, dict(zip(values.dims, index, strict=True)))


def _print(figures: xr.Dataset) -> None:
    for index in np.ndindex(figures["azimuth"].shape):
        click.echo(_title(figures["azimuth"], index) or "the beam")
        for name, one in figures.drop_vars("moments", errors="ignore").items():
            value, unit = float(one[index]), one.attrs["units"]
            if str(name).startswith("waist_z"):
                value, unit = value * (_units.factor(unit, "mm") or 1), "mm"
            # Rounding errors would print as large exponents.
            value = value if name == "power" else round(value, 12) + 0.0
            text = _units.describe(value, None if unit == "1" else unit)
            click.echo(f"  {name!s:<20} {f'{math.degrees(value):.4g}°' if unit == 'rad' else text}")


COMMANDS = (retrieve, measure)
