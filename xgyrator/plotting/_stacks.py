"""A field or a stack, as panels or as an animation."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from xgyrator.errors import GyratorError
from xgyrator.plotting import _crop, _layout
from xgyrator.plotting._frames import Frames
from xgyrator.plotting._panel import PlotOptions, aspect_of, colorbar, common_peak, draw, peak_of

_PANELS, _GIF_FRAMES = 24, 200


def _common_scale(frames: Any, options: PlotOptions) -> tuple[PlotOptions, float, bool]:
    """The look with its box, the top of the colour scale, and whether a frame exceeds it."""
    peaks, boxes = [], []
    for frame, _ in frames:
        peaks.append(peak_of(frame))
        boxes.append(_crop.box_of(frame.values) if options.crop else None)
    peak = common_peak(peaks, options.kind)
    return replace(options, box=_crop.common_box(boxes, frame.shape)), peak, max(peaks) > peak


def panels(field: Any, options: PlotOptions, ax: Any, interactive: bool) -> Any:
    frames = Frames(field, options.dims, _PANELS)
    if ax is not None and len(frames) > 1:
        raise GyratorError(f"One ax shows one frame, and this stack has {frames.total}. Select one, or leave ax out.")
    shown = list(frames)
    options, peak, saturates = _common_scale(shown, options)
    axes = {(0, 0): ax}
    if ax is None:
        rows, columns = _layout.wrapped(len(shown))
        figure = _layout.new_figure(rows, columns, interactive=interactive, aspect=aspect_of(shown[0][0], options))
        axes = _layout.add_panels(figure, [divmod(i, columns) for i in range(len(shown))])
        if frames.total > len(shown):
            figure.suptitle(f"{len(shown)} of {frames.total} frames")
    for axis, (frame, title) in zip(axes.values(), shown, strict=True):
        draw(axis, frame, title, options, peak)
    _layout.label_outer(axes)
    colorbar(list(axes.values()), shown[0][0], options.kind, peak, saturates)
    return axes[0, 0].figure


def animation(field: Any, options: PlotOptions) -> Iterator[Any]:
    frames = Frames(field, options.dims, _GIF_FRAMES)
    options, peak, saturates = _common_scale(frames, options)
    figure = _layout.new_figure(1, 1)
    ax = figure.add_subplot()
    colorbar([ax], next(iter(frames))[0], options.kind, peak, saturates)
    for frame, title in frames:
        ax.clear()
        draw(ax, frame, title, options, peak)
        yield figure
