"""A figure with a grid of panels that share their axis labels."""

import functools
import math
from typing import Any

from xgyrator._system import optional


def wrapped(count: int) -> tuple[int, int]:
    """Rows and columns for so many panels, a little wider than high."""
    rows = 1 if count <= 4 else max(2, round(math.sqrt(count / 1.4)))
    return rows, math.ceil(count / rows)


def new_figure(rows: int, columns: int, *, interactive: bool = False, aspect: float = 1) -> Any:
    """`aspect` is a panel's height over its width. Only an `interactive` figure touches pyplot and its backend."""
    optional("matplotlib", "Plotting")
    width = 2.6 if columns <= 3 else 2.2 if columns <= 5 else 1.9
    height = width * min(max(aspect, 0.3), 1.5) + 0.3
    size = (6, 4.8) if rows * columns == 1 else (width * columns + 1.5, height * rows + 0.6)
    module, name = ("matplotlib.pyplot", "figure") if interactive else ("matplotlib.figure", "Figure")
    figure = getattr(optional(module, "Plotting"), name)(figsize=size, layout="compressed")
    if interactive and "inline" in optional("matplotlib", "Plotting").get_backend():
        figure._ipython_display_ = functools.partial(_display_once, figure)
    return figure


def _display_once(figure: Any) -> None:
    """A notebook shows a cell's value, and then every figure that pyplot still has open. So the first closes it."""
    del figure._ipython_display_
    optional("matplotlib.pyplot", "Plotting").close(figure)
    optional("IPython.display", "Plotting in a notebook").display(figure)


def add_panels(figure: Any, places: list[tuple[int, int]]) -> dict[tuple[int, int], Any]:
    """Axes at these rows and columns."""
    grid = figure.add_gridspec(*(max(indices) + 1 for indices in zip(*places, strict=True)))
    return {at: figure.add_subplot(grid[at]) for at in places}


def label_outer(panels: dict[tuple[int, int], Any]) -> None:
    """Keep y's label in the first column, and x's where no panel lies below. So too the numbers, if they agree."""
    differ = len({(ax.get_xlim(), ax.get_ylim()) for ax in panels.values()}) > 1
    for (row, column), ax in panels.items():
        if column:
            ax.set_ylabel("")
            ax.tick_params(labelleft=differ)
        if (row + 1, column) in panels:
            ax.set_xlabel("")
            ax.tick_params(labelbottom=differ)
