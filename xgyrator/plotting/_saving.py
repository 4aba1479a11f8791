"""Writes figures and animations, whole or not at all."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from xgyrator._system import optional
from xgyrator.errors import GyratorError
from xgyrator.io.stores._disk import whole_file
from xgyrator.io.stores._failures import writing


def is_animation(path: Path) -> bool:
    """Refuses a name that is neither an animation's nor a picture's."""
    forms = optional("matplotlib.backend_bases", "Plotting").FigureCanvasBase.get_supported_filetypes()
    if path.suffix.lower()[1:] not in ("gif", *forms):
        raise GyratorError(f"{path} names no picture format. End it in .png, .pdf, .svg, .jpg or .gif.")
    return path.suffix.lower() == ".gif"


def save(figure: Any, path: Path) -> None:
    with writing(path), whole_file(path) as partial:
        figure.savefig(partial, format=path.suffix.lower()[1:], dpi=110, bbox_inches="tight")


def save_animation(states: Iterable[Any], path: Path, milliseconds: int) -> None:
    """`states` yields one figure again and again, each time drawn anew."""
    pictures = []
    for figure in states:
        canvas = optional("matplotlib.backends.backend_agg", "Plotting").FigureCanvasAgg(figure)
        canvas.draw()
        # The first frame sets the layout, so that the axes stand still.
        figure.set_layout_engine("none")
        pictures.append(optional("PIL.Image", "Plotting").fromarray(np.array(canvas.buffer_rgba())[..., :3]))
    with writing(path), whole_file(path) as partial:
        pictures[0].save(partial, "GIF", save_all=True, append_images=pictures[1:], duration=milliseconds, loop=0)
