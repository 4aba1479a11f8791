"""The demo: Hermite-Gauss beams in a store become Laguerre-Gauss beams in another."""

import importlib.util
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from xgyrator.errors import GyratorError
from xgyrator.io._save import save_field
from xgyrator.io.stores import _marker, _store
from xgyrator.io.stores._place import Place
from xgyrator.jobs._stores import transform_store
from xgyrator.modes._beams import hermite_gauss, laguerre_gauss
from xgyrator.plotting import _layout, _panel, _saving
from xgyrator.transforms._grid import grid

_ORDERS = [(0, 1), (1, 1), (0, 3), (3, 1), (2, 5)]
_TITLE = "xgyrator demo"


@dataclass(frozen=True)
class Outcome:
    source: Path
    target: Path
    picture: Path | None
    #: The NRMSE against the exact Laguerre-Gauss beams, phase included.
    error: float


def demo(directory: Path) -> Outcome:
    source, target, picture = (directory / name for name in ("modes.zarr", "converted.zarr", "modes.png"))
    is_rerun = _require_own(source)
    _require_own(target)

    coords = grid((256, 256), "2.5um")
    modes = xr.concat([hermite_gauss(k, l, coords, waist="50um") for k, l in _ORDERS], "mode")
    modes = modes.assign_coords(mode=[f"HG({k},{l})" for k, l in _ORDERS]).assign_attrs(title=_TITLE)
    save_field(modes.rename("field"), source, overwrite=True)
    result = transform_store(source, target, math.pi / 4, overwrite=True, progress=True).compute()
    assert isinstance(result, xr.DataArray)

    exact = [
        (-1) ** min(k, l) * (-1j) ** l * laguerre_gauss(min(k, l), l - k, coords, waist="50um") for k, l in _ORDERS
    ]
    error = float(np.linalg.norm(result.values - np.array(exact)) / np.linalg.norm(exact))
    if importlib.util.find_spec("matplotlib") is None or (picture.exists() and not is_rerun):
        return Outcome(source, target, None, error)
    _draw(modes, result, picture)
    return Outcome(source, target, picture, error)


def _require_own(path: Path) -> bool:
    """Whether an earlier demo wrote this store. Anything else there is left alone."""
    place = Place.of(path)
    if _store.is_vacant(place):
        return False
    is_started = (_marker.read_marker(place) or {}).get("state") == "creating"
    if not is_started and _marker.group_attrs(place / "field").get("title") != _TITLE:
        raise GyratorError(f"{path} exists and is not from the demo. Give the demo another directory.")
    return True


def _draw(before: xr.DataArray, after: xr.DataArray, path: Path) -> None:
    figure = _layout.new_figure(2, len(_ORDERS))
    axes = figure.subplots(2, len(_ORDERS), sharex=True, sharey=True)
    for i, (k, l) in enumerate(_ORDERS):
        for ax, frame, title in zip(
            axes[:, i], (before[i], after[i]), (f"HG({k},{l})", f"at 45°: LG({min(k, l)},{l - k})"), strict=True
        ):
            _panel.draw(ax, frame, title, _panel.PlotOptions("complex"), float(abs(frame).max()))
            ax.label_outer()
    _panel.colorbar(axes.ravel(), after[0], _panel.PlotOptions("complex"), 1.0)
    _saving.save(figure, path)
