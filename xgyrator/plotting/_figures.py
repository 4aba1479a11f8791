"""Picks the kind of figure for what is to be shown."""

from pathlib import Path
from typing import Any

from xgyrator.errors import GyratorError
from xgyrator.plotting import _caustics, _fits, _saving, _stacks
from xgyrator.plotting._panel import PlotOptions


def plot(field: Any, options: PlotOptions, ax: Any = None, *, interactive: bool = False) -> Any:
    if _caustics.is_caustic(field):
        return _caustics.curves(field, ax, interactive)
    return (_fits if _fits.is_fit(field) else _stacks).panels(field, options, ax, interactive)


def save_plot(field: Any, path: Path, options: PlotOptions) -> None:
    """Save panels, or an animation if the name ends in .gif."""
    if not _saving.is_animation(path):
        _saving.save(plot(field, options), path)
    elif _caustics.is_caustic(field):
        raise GyratorError("A caustic is one picture and no animation. End its name in .png, .pdf, .svg or .jpg.")
    elif _fits.is_fit(field):
        _saving.save_animation(_fits.animation(field, options), path, 600)
    else:
        _saving.save_animation(_stacks.animation(field, options), path, 200)
