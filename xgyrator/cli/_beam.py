"""The commands for camera frames and beams: retrieve, caustic and measure."""

import importlib.util
from pathlib import Path
from typing import Any

import click
import numpy as np
import xarray as xr

from xgyrator import beam
from xgyrator._units import parse_angles, parse_lengths
from xgyrator.beam._prepare import FIGURES
from xgyrator.cli import _options, _output, _scans, _tables
from xgyrator.errors import GyratorError
from xgyrator.io._open import open_field
from xgyrator.io._outputs import check_targets
from xgyrator.io._save import save_field
from xgyrator.io.stores._disk import require_new_file
from xgyrator.io.stores._place import Place
from xgyrator.plotting import _figures, _saving
from xgyrator.plotting._panel import PlotOptions


def _or_names(parse: Any) -> Any:
    return _options.parsed(lambda text: _scans.Names.of(text) or parse(text))


def _components(text: str) -> int | str:
    if text != "auto" and not text.isdecimal():
        raise ValueError("write a whole number, or auto")
    return text if text == "auto" else int(text)


_preparing = _options.together(
    click.option("--dark", metavar="PATH", help="A frame without the beam, or a number. By default, it is fitted."),
    click.option(
        "--ghosts",
        type=click.Choice(["auto", "remove", "keep"]),
        default="auto",
        help="For faint patches apart from the beam. By default they are removed with a warning.",
    ),
    click.option("--channel", type=int, metavar="N", help="Of a colour frame, from 0. By default, the brightest."),
)
_z = click.option(
    "--z",
    metavar="LENGTHS",
    callback=_or_names(parse_lengths),
    help="Each frame's distance: 247,251,259mm or 0:50:10mm. Or names, or names:mm if they state no unit.",
)


@click.command()
@click.argument("source")
@click.argument("target")
@_z
@click.option(
    "--alpha",
    metavar="ANGLES",
    callback=_or_names(parse_angles),
    help="Each frame's gyrator angle: 0:150:30deg. Or names, or names:deg if they state no unit.",
)
@click.option("--system", "systems", multiple=True, metavar="TEXT", help="The optics before a frame. Once for each.")
@_options.wavelength()
@_options.together(_options.scale, _options.center, _preparing)
@click.option(
    "--recenter/--no-recenter",
    default=None,
    help="Whether the camera was moved sideways between frames. By default, the beam's path along z tells.",
)
@click.option(
    "--components",
    default="1",
    metavar="N",
    callback=_options.parsed(_components),
    help="For partly coherent light: how many fields, or auto.",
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
    _check_picture(picture, source, overwrite)
    raw = _scans.placed(_opened(source, options), options).compute()
    frames, scale, center = _scans.prepared(raw, _preparation(options), options)
    fit = beam.retrieve(
        frames,
        wavelength=options["wavelength"],
        systems=options["systems"] or None,
        scale=scale,
        center=center,
        components=options["components"],
        seed=options["seed"],
        progress=not quiet,
        dims=options["dims"],
    )
    save_field(fit["field"], target, overwrite=overwrite)
    first = fit.isel({dim: 0 for dim in fit["field"].dims[:-2] if dim in fit.residual.dims})
    if picture:
        _figures.save_plot(first, picture, PlotOptions(crop=True))
    if _output.current().is_json:
        _output.add(target=str(place), picture=picture and str(picture))
        _tables.add_figures(fit[[name for name in ("residual", "share") if name in fit]])
        _tables.add_figures(_measured(fit["field"], False, options).drop_vars("power"))
        return
    if quiet:
        return
    click.echo("residual of each frame")
    for index in np.ndindex(fit.residual.shape):
        click.echo(f"  {_tables.title(fit.residual, index):<20} {float(fit.residual[index]):.3g}")
    click.echo(f"  {'mean':<20} {float(fit.residual.mean()):.3g}")
    if "share" in fit:
        click.echo(f"shares of the components: {', '.join(f'{one:.3f}' for one in first['share'].values if one)}")
    _tables.print_figures(_measured(fit["field"], False, options).drop_vars("power"))
    click.echo(f"Wrote {place} and {picture}" if picture else f"Wrote {place}. The picture needs the plot extra.")


@click.command()
@click.argument("source")
@_options.wavelength(help="Adds the waists and where they lie.")
@_preparing
@_options.opening
def measure(source: str, **options: Any) -> None:
    """Print a beam's size, M², orbital angular momentum and matched scale.

    With --intensity, SOURCE holds camera frames. Their background and stray light are removed first, and they tell
    only the centre, the diameters and the azimuth. Fields along a dim called component add as intensities.

    \b
    Examples:
      xgyrator measure beam.zarr --wavelength 632.8nm
      xgyrator measure frame.pgm --intensity --pixel-size 3.75um --json
    """
    field, is_intensity = _opened(source, options), options["intensity"] and not options["phase"]
    if is_intensity:
        # A single frame without a beam is then an error, and no table of NaN.
        field = beam.prepare(field.compute() if field.ndim == 2 else field, **_preparation(options))
    elif options["dark"]:
        raise click.UsageError("--dark is for camera frames. Add --intensity.")
    figures = _measured(field, is_intensity, options).drop_vars(["power"] * is_intensity)
    (_tables.add_figures if _output.current().is_json else _tables.print_figures)(
        figures.reset_coords(list(FIGURES) * is_intensity)
    )


@click.command()
@click.argument("source")
@_z
@_options.wavelength(required=True)
@_preparing
@click.option("--picture", type=click.Path(path_type=Path), help="A .png, .pdf or .svg. By default, caustic.png.")
@_options.together(_options.opening, _options.overwrite)
def caustic(source: str, picture: Path | None, overwrite: bool, **options: Any) -> None:
    """Fit M² and the waists to camera frames along z, as in ISO 11146.

    SOURCE holds raw frames. The command prints each plane's diameters and the figures with their standard errors, and
    draws the diameters against z.

    \b
    Examples:
      xgyrator caustic "scan/*.png" --z names --wavelength 632.8nm --pixel-size 3.75um
    """
    if picture is None and importlib.util.find_spec("matplotlib"):
        picture = _scans.free_name("caustic", source, overwrite)
    _check_picture(picture, source, overwrite)
    raw = _opened(source, options)
    if options["z"] is None and "z" not in raw.coords:
        raise GyratorError("Say where the frames were taken, with --z.")
    frames = beam.prepare(_scans.placed(raw, options).compute(), **_preparation(options))
    fit = beam.caustic(frames, options["wavelength"], dims=options["dims"])
    if picture:
        _figures.save_plot(fit.isel(dict.fromkeys(fit["azimuth"].dims, 0)), picture, PlotOptions())
    if _output.current().is_json:
        _tables.add_figures(fit, "z")
        _output.add(picture=picture and str(picture))
        return
    _tables.print_caustic(fit)
    click.echo(f"Wrote {picture}" if picture else "The picture needs the plot extra.")


def _check_picture(picture: Path | None, source: str, overwrite: bool) -> None:
    if picture:
        _saving.is_animation(picture)
        _scans.require_apart(picture, source)
        require_new_file(picture, overwrite)


def _measured(field: xr.DataArray, is_intensity: bool, options: dict[str, Any]) -> xr.Dataset:
    incoherent = "component" if "component" in field.dims and not is_intensity else None
    arguments = {name: options[name] for name in ("wavelength", "dims")}
    return beam.measure(field, intensity=is_intensity, incoherent=incoherent, **arguments).compute()


def _preparation(options: dict[str, Any]) -> dict[str, Any]:
    """The keywords of `prepare`."""
    channel = "brightest" if options["channel"] is None else options["channel"]
    return {"dark": _dark_of(options), "ghosts": options["ghosts"], "channel": channel, "dims": options["dims"]}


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


COMMANDS = (retrieve, caustic, measure)
