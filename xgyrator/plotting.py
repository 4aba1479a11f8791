"""Pictures of fields, behind `field.xg.plot()` and `xgyrator plot`. Nothing here is public by itself."""

import math
import statistics
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xgyrator._system import optional
from xgyrator.errors import GyratorError
from xgyrator.io.stores._place import whole_file, writing
from xgyrator.labelled import _fields, _record
from xgyrator.labelled.coordinates import _units
from xgyrator.labelled.coordinates._ruler import Ruler

__all__: list[str] = []

KINDS = ("magnitude", "log", "phase", "complex")
_PANELS, _COLUMNS, _GIF_FRAMES = 24, 6, 200
#: How far below the peak the logarithmic scale reaches.
_RANGE = 1e-4


class _Frames:
    """Up to `most` frames spread evenly over a stack, read one at a time."""

    def __init__(self, field: Any, dims: Any, most: int) -> None:
        self._field = _fields.as_field(field)
        self._dims = _fields.dims_of(self._field, dims)
        self._stack = {dim: size for dim, size in self._field.sizes.items() if dim not in self._dims}
        self.total = math.prod(self._stack.values())
        if not self.total:
            raise GyratorError("This stack has no frames to plot. Check the selection.")
        self._chosen = np.linspace(0, self.total - 1, min(most, self.total)).round().astype(int)

    def __len__(self) -> int:
        return len(self._chosen)

    def __getitem__(self, i: int) -> tuple[xr.DataArray, str]:
        at = np.unravel_index(self._chosen[i], tuple(self._stack.values())) if self._stack else ()
        index = dict(zip(self._stack, at, strict=True))
        frame = _fields.with_positions(self._field.isel(index), self._dims).transpose(*self._dims).compute()
        shown = [dim for dim, size in self._stack.items() if size > 1]
        return frame, ", ".join(_position(frame, dim, index[dim]) for dim in shown) or str(frame.name or "")


def _position(frame: xr.DataArray, dim: Any, index: Any) -> str:
    if dim not in frame.coords:
        return f"{dim} = {index}"
    value, unit = frame[dim].values[()], _units.clean(frame[dim].attrs.get("units"))
    if str(dim).startswith("alpha") and unit == "rad":
        return f"α = {math.degrees(value):.4g}°"
    return f"{dim} = {_units.describe(float(value), unit) if frame[dim].dtype.kind in 'iuf' else value}"


def _peak(frame: xr.DataArray) -> float:
    magnitude = np.abs(frame.values.astype(complex))
    return float(magnitude[np.isfinite(magnitude)].max(initial=0))


def _common_peak(peaks: Sequence[float], kind: str) -> float:
    """The top of a scale for several frames. One focus, as at π/2, may saturate rather than darken all the rest."""
    lit = [peak for peak in peaks if peak] or [1.0]
    return max(lit) if kind == "log" else min(max(lit), 3 * statistics.median_low(lit))


def _colours(kind: str, peak: float) -> Any:
    """The colour scale of one kind of picture."""
    matplotlib = optional("matplotlib", "Plotting")
    if kind not in KINDS:
        raise GyratorError(f"There is no kind of plot {kind!r}. Choose one of: {', '.join(KINDS)}.")
    if kind in ("phase", "complex"):
        # Brightness shows the magnitude in a complex picture, so there the hue alone must show the phase.
        norm, name = matplotlib.colors.Normalize(-np.pi, np.pi), "twilight" if kind == "phase" else "hsv"
    elif kind == "log":
        norm, name = matplotlib.colors.LogNorm(peak * _RANGE, peak), "inferno"
    else:
        norm, name = matplotlib.colors.Normalize(0, peak), "inferno"
    return optional("matplotlib.cm", "Plotting").ScalarMappable(norm, name)


def draw(ax: Any, frame: xr.DataArray, title: str, kind: str, peak: float, origin: str | None = None) -> None:
    """One frame (y, x), with true aspect and physical axes."""
    colours, values = _colours(kind, peak), frame.values.astype(complex)
    magnitude = np.abs(values)
    style: dict[str, Any] = {"cmap": colours.cmap, "norm": colours.norm}
    if kind == "complex":
        picture, style = colours.to_rgba(np.angle(values)), {}
        picture[..., :3] *= np.nan_to_num(np.minimum(magnitude / peak, 1))[..., None]
    elif kind == "phase":
        # Where there is no light, the phase is only that of the rounding errors.
        picture = np.ma.masked_where(magnitude <= 1e-6 * _peak(frame), np.angle(values))
    else:
        picture = np.maximum(magnitude, peak * _RANGE) if kind == "log" else magnitude

    y, x = _fields.rulers_of(frame, [str(dim) for dim in frame.dims])
    if y.is_even and x.is_even:
        stage = "rgba" if kind in ("phase", "complex") else "data"
        ax.imshow(picture, origin="lower", extent=(*_edges(x), *_edges(y)), interpolation_stage=stage, **style)
    else:
        ax.pcolormesh(x.values, y.values, picture, **style)
    ax.set_xlim(sorted(_edges(x)))
    # Without coordinates it is a picture, whose first row belongs at the top. So is a picture's transform.
    is_picture = not (y.given and _record.read(frame.attrs).get("input", {}).get(y.dim, {}).get("given", True))
    ax.set_ylim(sorted(_edges(y), reverse=(origin or ("upper" if is_picture else "lower")) == "upper"))
    ax.set_aspect(_units.factor(y.unit, x.unit) or 1)
    for ruler, set_label in ((x, ax.set_xlabel), (y, ax.set_ylabel)):
        unit = ruler.unit if ruler.given else "pixel"
        set_label(f"{ruler.dim} ({'µm' if unit == 'um' else unit})" if unit else ruler.dim, parse_math=False)
    ax.set_title(title, parse_math=False, fontsize="medium")


def _edges(ruler: Ruler) -> tuple[float, float]:
    if not ruler.given:
        return -0.5, ruler.size - 0.5
    return ruler.start - ruler.step / 2, ruler.start + ruler.step * (ruler.size - 0.5)


def colorbar(axes: Sequence[Any], frame: xr.DataArray, kind: str, peak: float, saturates: bool = False) -> None:
    extend = "max" if saturates and kind == "magnitude" else "neither"
    bar = axes[0].figure.colorbar(_colours(kind, peak), ax=list(axes), shrink=0.85, extend=extend)
    if kind in ("phase", "complex"):
        bar.set_ticks([-np.pi, 0, np.pi], labels=["−π", "0", "π"])
        bar.set_label("phase")
    else:
        unit = _units.clean(frame.attrs.get("units"))
        bar.set_label(f"magnitude ({unit})" if unit else "magnitude", parse_math=False)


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
    frames = _Frames(field, dims, _PANELS)
    _colours(kind, 1.0)
    if origin not in (None, "lower", "upper"):
        raise GyratorError(f'origin={origin!r} is not known. Pass "lower" for y upwards, or "upper" for y downwards.')
    if ax is not None and len(frames) > 1:
        raise GyratorError(f"One ax shows one frame, and this stack has {frames.total}. Select one, or leave ax out.")
    panels = [frames[i] for i in range(len(frames))]
    peaks = [_peak(frame) for frame, _ in panels]
    peak = _common_peak(peaks, kind)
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
    frames = _Frames(field, dims, _GIF_FRAMES)
    peaks = [_peak(frames[i][0]) for i in range(len(frames))]
    peak = _common_peak(peaks, kind)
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
