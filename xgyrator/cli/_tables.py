"""Prints a beam's figures, for people or as JSON."""

import math

import click
import numpy as np
import xarray as xr

from xgyrator import _units
from xgyrator.cli import _output
from xgyrator.plotting._frames import title_of


def title(values: xr.DataArray, index: tuple[int, ...]) -> str:
    return title_of(values, dict(zip(values.dims, index, strict=True)))


def print_figures(figures: xr.Dataset) -> None:
    for index in np.ndindex(figures["azimuth"].shape):
        click.echo(title(figures["azimuth"], index) or "the beam")
        for name, one in figures.drop_vars("moments", errors="ignore").items():
            value, unit = float(one[index]), one.attrs.get("units", "1")
            if str(name).startswith("waist_z"):
                value, unit = value * (_units.factor(unit, "mm") or 1), "mm"
            # Rounding errors would print as large exponents.
            value = value if name == "power" else round(value, 12) + 0.0
            text = _units.describe(value, None if unit == "1" else unit)
            click.echo(f"  {name!s:<20} {f'{math.degrees(value):.4g}°' if unit == 'rad' else text}")


def add_figures(figures: xr.Dataset, *coords: str) -> None:
    """Add them to the command's JSON object."""
    for name in (*figures, *coords):
        one = figures[name]
        _output.add(
            **{str(name): {"dims": one.dims, "value": one.values.tolist(), "unit": one.attrs.get("units", "1")}}
        )


def print_caustic(fits: xr.Dataset) -> None:
    for index in np.ndindex(fits["azimuth"].shape):
        fit = fits.isel(dict(zip(fits["azimuth"].dims, index, strict=True)))
        click.echo(f"{title(fits['azimuth'], index)}\n" * bool(index) + f"{'diameters':<22} {'along x':<24} along y")
        for z, x, y, used in zip(
            *(fit[name].values for name in ("z", "diameter_x", "diameter_y", "used")), strict=True
        ):
            plane, sizes = f"z = {z:g} {fit['z'].units}", [f"{one:.4g} {fit['diameter_x'].units}" for one in (x, y)]
            click.echo(f"  {plane:<20} {sizes[0]:<24} {sizes[1]:<24}{'' if used else 'left out'}".rstrip())
        click.echo(f"the beam, with its x at {math.degrees(fit['azimuth']):.1f}°")
        for name in ("m2", "waist", "waist_z", "rayleigh", "divergence"):
            unit, factor = {"m2": ("", 1), "divergence": ("mrad", 1e3)}.get(name, (fit[f"{name}_x"].units, 1))
            x, y = (
                f"{factor * fit[one].item():.4g} ± {factor * fit[f'{one}_error'].item():.2g} {unit}"
                for one in (f"{name}_x", f"{name}_y")
            )
            click.echo(f"  {name:<20} {x:<24} {y}".rstrip())
