"""Lays frames out as panels or as an animation, and saves them."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from xgyrator._system import optional
from xgyrator.errors import GyratorError
from xgyrator.io.stores._failures import writing
from xgyrator.io.stores._place import whole_file
from xgyrator.plotting._frames import Frames
from xgyrator.plotting._panel import colorbar, colours_of, common_peak, draw, peak_of

_PANELS, _COLUMNS, _GIF_FRAMES = 24, 6, 200


def new_figure(rows: int, columns: int, *, interactive: bool = False) -> Any:
    """A figure for a grid of panels. Only an `interactive` one touches pyplot and its backend."""
    optional("matplotlib", "Plotting")
    size = (6, 4.8) if rows * columns == 1 else (3 * columns + 1, 2.9 * rows + 0.2)
    make = (
        optional("matplotlib.pyplot", "Plotting").figure
        if interactive
        else optional("matplotlib.figure", "Plotting").Figure
    )
    return make(figsize=size, layout="compressed")


def plot(field: Any, kind: str, dims: Any, ax: Any, origin: str | None, *, interactive: bool) -> Any:
    frames = Frames(field, dims, _PANELS)
    colours_of(kind, 1.0)
    if origin not in (None, "lower", "upper"):
        raise GyratorError(f'origin={origin!r} is not known. Pass "lower" for y upwards, or "upper" for y downwards.')
    if ax is not None and len(frames) > 1:
        raise GyratorError(f"One ax shows one frame, and this stack has {frames.total}. Select one, or leave ax out.")
    panels = [frames[i] for i in range(len(frames))]
    peaks = [peak_of(frame) for frame, _ in panels]
    peak = common_peak(peaks, kind)
    axes = [ax]
    if ax is None:
        rows = 1 if len(frames) <= 9 else math.ceil(len(frames) / _COLUMNS)
        columns = math.ceil(len(frames) / rows)
        figure = new_figure(rows, columns, interactive=interactive)
        axes = [figure.add_subplot(rows, columns, i + 1) for i in range(len(frames))]
        if frames.total > len(frames):
            figure.suptitle(f"{len(frames)} of {frames.total} frames")
    for axis, (frame, title) in zip(axes, panels, strict=True):
        draw(axis, frame, title, kind, peak, origin)
    colorbar(axes, panels[0][0], kind, peak, max(peaks) > peak)
    return axes[0].figure


def save(figure: Any, path: Path) -> None:
    form = path.suffix.lower().lstrip(".")
    if form not in figure.canvas.get_supported_filetypes():
        raise GyratorError(f"{path} names no picture format. End it in .png, .pdf, .svg, .jpg or .gif.")
    with writing(path), whole_file(path) as partial:
        figure.savefig(partial, format=form, dpi=110, bbox_inches="tight")


def save_plot(field: Any, path: Path, kind: str, dims: Any, origin: str | None) -> None:
    """Save panels, or an animation if the name ends in .gif."""
    if path.suffix.lower() != ".gif":
        save(plot(field, kind, dims, None, origin, interactive=False), path)
        return
    frames = Frames(field, dims, _GIF_FRAMES)
    peaks = [peak_of(frames[i][0]) for i in range(len(frames))]
    peak = common_peak(peaks, kind)
    figure = new_figure(1, 1)
    canvas = optional("matplotlib.backends.backend_agg", "Plotting").FigureCanvasAgg(figure)
    ax, pictures = figure.add_subplot(), []
    colorbar([ax], frames[0][0], kind, peak, max(peaks) > peak)
    for i in range(len(frames)):
        ax.clear()
        draw(ax, *frames[i], kind, peak, origin)
        canvas.draw()
        # The first frame sets the layout, so that the axes stand still.
        figure.set_layout_engine("none")
        pictures.append(optional("PIL.Image", "Plotting").fromarray(np.array(canvas.buffer_rgba())[..., :3]))
    with writing(path), whole_file(path) as partial:
        pictures[0].save(partial, "GIF", save_all=True, append_images=pictures[1:], duration=200, loop=0)
