"""Draws one frame, and the colour scale that frames share."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
import xarray as xr

from xgyrator import _units
from xgyrator._system import optional
from xgyrator._wording import as_given
from xgyrator.errors import GyratorError, _require_choice
from xgyrator.labelled import _fields
from xgyrator.labelled._types import Dims
from xgyrator.labelled.coordinates._ruler import Ruler
from xgyrator.labelled.record import _record
from xgyrator.plotting._crop import Box

Kind = Literal["magnitude", "intensity", "log", "phase", "complex"]
Origin = Literal["lower", "upper"]
KINDS = get_args(Kind)
#: How far below the peak the logarithmic scale reaches.
_RANGE = 1e-4


@dataclass(frozen=True, eq=False)
class PlotOptions:
    """What the user chose, and the `box` that cropping has found."""

    kind: str = "magnitude"
    dims: Dims | None = None
    origin: str | None = None
    crop: bool = False
    cmap: Any = None
    box: Box | None = None

    def __post_init__(self) -> None:
        _require_choice("kind of plot", self.kind, KINDS)
        if isinstance(self.cmap, str) and self.cmap not in optional("matplotlib", "Plotting").colormaps:
            raise GyratorError(f"matplotlib has no colour map {self.cmap!r}. Pass one such as gray or viridis.")
        if self.origin not in (None, "lower", "upper"):
            raise GyratorError(
                f'{as_given("origin", self.origin)} is not known. Pass "lower" for y upwards, or "upper" for y '
                "downwards."
            )


def peak_of(frame: xr.DataArray) -> float:
    magnitude = np.abs(frame.values.astype(complex))
    return float(magnitude[np.isfinite(magnitude)].max(initial=0))


def is_picture(frame: xr.DataArray) -> bool:
    """Whether a frame (y, x) has no coordinates, or is the transform of one that had none."""
    dim = frame.dims[0]
    return not (
        dim in frame.coords and _record.read_within(frame.attrs).get("input", {}).get(dim, {}).get("given", True)
    )


def top_of(frame: xr.DataArray, kind: str) -> float:
    """The peak, unless that would leave the wide, faint rest of a picture's spectrum black."""
    peak = peak_of(frame)
    if kind == "log" or not peak or (frame.dtype.kind != "c" and frame.dims[0] not in frame.coords):
        return peak
    magnitude = np.abs(frame.values.astype(complex))
    magnitude = magnitude[np.isfinite(magnitude)]
    middle, high = np.quantile(magnitude, [0.7, 0.97])
    is_wide = middle > high / 100 and (is_picture(frame) or frame.dtype.kind == "c")
    # A beam's focus is what one wants to see, and a picture's is not.
    contrast = 8 if is_picture(frame) else 20
    return float(high) if is_wide and 1e-6 * peak < high < peak / contrast else peak


def common_peak(peaks: Sequence[float], kind: str) -> float:
    """The top of a scale for several frames. One focus, as at π/2, may saturate rather than darken all the rest."""
    nonzero = [peak for peak in peaks if peak] or [1.0]
    typical = (1.8 if kind == "intensity" else 3) * statistics.median_low(nonzero)
    return max(nonzero) if kind == "log" else min(max(nonzero), typical)


def colours_of(options: PlotOptions, peak: float) -> Any:
    """The colour scale of one kind of picture."""
    matplotlib, kind = optional("matplotlib", "Plotting"), options.kind
    if kind in ("phase", "complex"):
        # Brightness shows the magnitude in a complex picture, so the hue alone must show the phase.
        norm, name = matplotlib.colors.Normalize(-np.pi, np.pi), "hsv"
    elif kind == "log":
        norm, name = matplotlib.colors.LogNorm(peak * _RANGE, peak), "inferno"
    else:
        norm, name = matplotlib.colors.Normalize(0, peak**2 if kind == "intensity" else peak), "inferno"
    cmap = matplotlib.colormaps.get_cmap(options.cmap or name)
    # Blank pixels are white, unless white is one of the map's own colours.
    has_white = (cmap(np.linspace(0, 1, 64))[:, :3].min(axis=1) > 0.85).any()
    return optional("matplotlib.cm", "Plotting").ScalarMappable(
        norm, cmap.with_extremes(bad="skyblue" if has_white else "white")
    )


def draw(ax: Any, frame: xr.DataArray, title: str, options: PlotOptions, peak: float) -> None:
    """One frame (y, x) or (y, x, colour), with true aspect and physical axes. `peak` is the top of the scale."""
    kind = options.kind
    colours, values = colours_of(options, peak), frame.values.astype(complex)
    magnitude = np.abs(values)
    style: dict[str, Any] = {"cmap": colours.cmap, "norm": colours.norm}
    if frame.ndim == 3:
        shares = np.minimum(magnitude[..., :3] / peak, 1) ** (1 + (kind == "intensity"))
        picture, style = np.where(np.isfinite(shares).all(axis=-1, keepdims=True), shares, 1), {}
    elif kind == "complex":
        picture, style = colours.to_rgba(np.angle(values)), {}
        picture[..., :3] *= np.nan_to_num(np.minimum(magnitude / peak, 1), nan=1)[..., None]
    elif kind == "phase":
        # Where the magnitude vanishes, the phase is only that of the rounding errors.
        picture = np.ma.masked_where(magnitude <= 1e-6 * peak_of(frame), np.angle(values))
    elif kind == "log":
        picture = np.maximum(magnitude, peak * _RANGE)
    else:
        picture = magnitude**2 if kind == "intensity" else magnitude

    y, x = _fields.rulers_of(frame, [str(dim) for dim in frame.dims[:2]])
    if y.is_even and x.is_even:
        stage = "rgba" if kind in ("phase", "complex") or frame.ndim == 3 else "data"
        ax.imshow(picture, origin="lower", extent=(*_edges(x), *_edges(y)), interpolation_stage=stage, **style)
    else:
        ax.pcolormesh(x.values, y.values, picture, **style)
    y_limits, x_limits = _limits(y, x, options.box)
    ax.set_xlim(x_limits)
    # A picture's first row belongs at the top.
    ax.set_ylim(sorted(y_limits, reverse=(options.origin or ("upper" if is_picture(frame) else "lower")) == "upper"))
    ax.set_aspect(_units.factor(y.unit, x.unit) or 1)
    for ruler, set_label in ((x, ax.set_xlabel), (y, ax.set_ylabel)):
        unit = ruler.unit if ruler.given else "pixel"
        set_label(f"{ruler.dim} ({'µm' if unit == 'um' else unit})" if unit else ruler.dim, parse_math=False)
    ax.set_title(title, parse_math=False, fontsize="medium")


def aspect_of(frame: xr.DataArray, options: PlotOptions) -> float:
    """A panel's height over its width."""
    y, x = _fields.rulers_of(frame, [str(dim) for dim in frame.dims[:2]])
    height, width = np.ptp(_limits(y, x, options.box), axis=1)
    return float(height / width * (_units.factor(y.unit, x.unit) or 1)) if width else 1


def _limits(y: Ruler, x: Ruler, box: Box | None) -> list[list[float]]:
    if box is None:
        return [sorted(_edges(ruler)) for ruler in (y, x)]
    ends = (ruler.values[at] if ruler.given else at for ruler, at in zip((y, x), box, strict=True))
    return [sorted(map(float, one)) if one[0] != one[1] else [one[0] - 0.5, one[0] + 0.5] for one in ends]


def _edges(ruler: Ruler) -> tuple[float, float]:
    if not ruler.given:
        return -0.5, ruler.size - 0.5
    return ruler.start - ruler.step / 2, ruler.start + ruler.step * (ruler.size - 0.5)


def colorbar(
    axes: Sequence[Any], frame: xr.DataArray, options: PlotOptions, peak: float, saturates: bool = False
) -> Any:
    kind = options.kind
    extend = "max" if saturates and kind in ("magnitude", "intensity") else "neither"
    bar = axes[0].figure.colorbar(colours_of(options, peak), ax=list(axes), shrink=0.85, extend=extend)
    if kind in ("phase", "complex"):
        bar.set_ticks([-np.pi, 0, np.pi], labels=["−π", "0", "π"])
        bar.set_label("phase")
    else:
        unit = _units.clean(frame.attrs.get("units"))
        name, unit = ("intensity", unit and f"({unit})²") if kind == "intensity" else ("magnitude", unit)
        bar.set_label(f"{name} ({unit})" if unit else name, parse_math=False)
    return bar
