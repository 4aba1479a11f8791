"""A result of `xg.beam.retrieve`: measured frames beside fitted ones, as panels or as an animation."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import xarray as xr

from xgyrator.errors import GyratorError
from xgyrator.plotting import _crop, _layout
from xgyrator.plotting._frames import Frames
from xgyrator.plotting._panel import PlotOptions, aspect_of, colorbar, draw, peak_of

_COLUMNS, _PLANES, _GIF_FRAMES = 8, 23, 200
#: A frame, its title, its look, and the top of its colour scale.
_Panel = tuple[xr.DataArray, str, PlotOptions, float]


def is_fit(field: Any) -> bool:
    return isinstance(field, xr.Dataset) and {"field", "model", "measured", "residual"} <= set(field.data_vars)


def _pairs(fit: xr.Dataset, options: PlotOptions, most: int) -> list[tuple[_Panel, _Panel]]:
    """One for each plane, on a scale of its own because exposures differ, and last the field or its components."""
    if stack := [dim for dim in fit["field"].dims[:-2] if dim in fit["residual"].dims]:
        raise GyratorError(f"This is a stack of fits. Select one, as in fit.isel({stack[0]}=0).")
    fit, dims = fit.compute(), [str(dim) for dim in fit["field"].dims[:-3:-1]]
    measured, fitted = (
        Frames(fit[name].assign_coords(residual=fit.residual), dims, most) for name in ("measured", "model")
    )
    planes = [(seen, title, model) for (seen, title), (model, _) in zip(measured, fitted, strict=True)]
    boxes = (_crop.box_of(model.values**0.75) for *_, model in planes if options.crop)
    options = replace(options, box=_crop.common_box(boxes, fit["field"].shape[-2:]))
    # The frames are intensities already, so they are drawn as they are.
    plain, pairs = replace(options, kind="log" if options.kind == "log" else "magnitude"), []
    for seen, title, model in planes:
        peak = peak_of(model) or 1
        caption = f"fitted, residual {float(model.residual):.2g}"
        pairs.append(((seen, title if len(planes) > 1 else "measured", plain, peak), (model, caption, plain, peak)))
    for field, name, caption in _fields(fit):
        peak = peak_of(field) or 1
        phase = (field, f"{name}: phase", replace(options, kind="complex", cmap=None), peak)
        pairs.append(((abs(field) ** 2, f"{name}: {caption}", plain, peak**2), phase))
    return pairs


def _fields(fit: xr.Dataset) -> list[tuple[xr.DataArray, str, str]]:
    """The field or each component that has light, its name, and a caption for its intensity."""
    if fit["field"].ndim == 2:
        return [(fit["field"], "field", "intensity")]
    powers = (abs(fit["field"]) ** 2).sum(fit["field"].dims[1:]).values
    return [(fit["field"][i], f"component {i}", f"{one / powers.sum():.1%}") for i, one in enumerate(powers) if one]


def _intensity_bar(axes: list[Any], panel: _Panel) -> None:
    colorbar(axes, panel[0], panel[2], 1.0).set_label("intensity ÷ the fitted peak")


def panels(fit: xr.Dataset, options: PlotOptions, ax: Any, interactive: bool) -> Any:
    if ax is not None:
        raise GyratorError("A fit needs a figure of its own. Leave ax out, or plot fit.field.")
    pairs = _pairs(fit, options, _PLANES)
    bands = math.ceil(len(pairs) / _COLUMNS)
    columns, first = math.ceil(len(pairs) / bands), pairs[0][0]
    figure = _layout.new_figure(2 * bands, columns, interactive=interactive, aspect=aspect_of(first[0], first[2]))
    placed = {(i // columns * 2 + k, i % columns): pair[k] for i, pair in enumerate(pairs) for k in (0, 1)}
    axes = _layout.add_panels(figure, list(placed))
    for at, panel in placed.items():
        draw(axes[at], *panel)
    _layout.label_outer(axes)
    _intensity_bar([ax for (row, _), ax in axes.items() if row < bands], first)
    colorbar([ax for (row, _), ax in axes.items() if row >= bands], fit["field"], PlotOptions("complex"), 1.0)
    shown, total = len(pairs) - len(_fields(fit)), fit.residual.size
    figure.suptitle("Measured frames above fitted ones" + f" ({shown} of {total})" * (shown < total))
    return figure


def animation(fit: xr.Dataset, options: PlotOptions) -> Iterator[Any]:
    pairs = _pairs(fit, options, _GIF_FRAMES)[: -len(_fields(fit))]
    figure = _layout.new_figure(1, 2)
    axes = _layout.add_panels(figure, [(0, 0), (0, 1)])
    _intensity_bar(list(axes.values()), pairs[0][0])
    for pair in pairs:
        for ax, panel in zip(axes.values(), pair, strict=True):
            ax.clear()
            draw(ax, *panel)
        _layout.label_outer(axes)
        yield figure
