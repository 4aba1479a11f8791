"""A field or a stack, as panels or as an animation."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from xgyrator.errors import GyratorError
from xgyrator.plotting import _crop, _layout
from xgyrator.plotting._frames import Frames
from xgyrator.plotting._panel import PlotOptions, aspect_of, colorbar, common_peak, draw, is_picture, peak_of, top_of

_PANELS, _GIF_FRAMES = 24, 200


def _frames(field: Any, options: PlotOptions, most: int, is_table: bool) -> Frames:
    joins_colours = options.kind in ("magnitude", "intensity") and options.cmap is None
    return Frames(field, options.dims, most, joins_colours=joins_colours, is_table=is_table)


def _common_scale(frames: Any, options: PlotOptions) -> tuple[PlotOptions, float, bool]:
    """The options with their box and colours, the top of the colour scale, and whether a frame exceeds it."""
    peaks, tops, boxes = [], [], []
    for frame, _ in frames:
        peaks.append(peak_of(frame))
        tops.append(top_of(frame, options.kind))
        boxes.append(
            _crop.box_of(abs(frame.values).sum(axis=2) if frame.ndim == 3 else frame.values) if options.crop else None
        )
    peak = 255 if frame.ndim == 3 and frame.dtype == "uint8" else common_peak(tops, options.kind)
    is_grey = options.cmap is None and options.kind in ("magnitude", "intensity", "log") and is_picture(frame)
    options = replace(options, cmap="gray") if is_grey else options
    return replace(options, box=_crop.common_box(boxes, frame.shape[:2])), peak, max(peaks) > peak


def panels(field: Any, options: PlotOptions, ax: Any, interactive: bool) -> Any:
    frames = _frames(field, options, _PANELS, is_table=True)
    if ax is not None and len(frames) > 1:
        raise GyratorError(f"One ax shows one frame, and this stack has {frames.total}. Select one, or leave ax out.")
    shown = list(frames)
    options, peak, saturates = _common_scale(shown, options)
    axes = {(0, 0): ax}
    if ax is None:
        rows, columns = (
            (len(shown) // frames.columns, frames.columns) if frames.columns else _layout.wrapped(len(shown))
        )
        figure = _layout.new_figure(rows, columns, interactive=interactive, aspect=aspect_of(shown[0][0], options))
        axes = _layout.add_panels(figure, [divmod(i, columns) for i in range(len(shown))])
        if frames.total > len(shown):
            figure.suptitle(f"{len(shown)} of {frames.total} frames")
    for axis, (frame, title) in zip(axes.values(), shown, strict=True):
        draw(axis, frame, title, options, peak)
    _layout.label_outer(axes)
    if shown[0][0].ndim == 2:
        colorbar(list(axes.values()), shown[0][0], options, peak, saturates)
    return axes[0, 0].figure


def animation(field: Any, options: PlotOptions) -> Iterator[Any]:
    frames = _frames(field, options, _GIF_FRAMES, is_table=False)
    options, peak, saturates = _common_scale(frames, options)
    figure = _layout.new_figure(1, 1)
    ax = figure.add_subplot()
    if (first := next(iter(frames))[0]).ndim == 2:
        colorbar([ax], first, options, peak, saturates)
    for frame, title in frames:
        ax.clear()
        draw(ax, frame, title, options, peak)
        yield figure
