"""The positions at which a caller wants a result."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from xgyrator import _units
from xgyrator.errors import GyratorError
from xgyrator.labelled.coordinates._ruler import Ruler, measure


def out_rulers_of(out_grid: Any, rulers: Sequence[Ruler]) -> tuple[Ruler, ...]:
    """Where to evaluate, in the input's units. A dim that `out_grid` leaves out keeps its positions."""
    dims = [ruler.dim for ruler in rulers]
    coords = getattr(out_grid, "coords", out_grid)
    names = set(coords) if isinstance(coords, Mapping) else set()
    if not names & set(dims) or (isinstance(out_grid, dict) and names - set(dims)):
        raise GyratorError(
            f"out_grid must give coordinates for the dims {tuple(dims)}, and it has {sorted(map(str, names))}. "
            f'Pass {{"{dims[1]}": ..., "{dims[0]}": ...}}, or a field or xg.grid with such coordinates.'
        )
    return tuple(_out_ruler(coords[ruler.dim], ruler) if ruler.dim in names else ruler for ruler in rulers)


def _out_ruler(coordinate: Any, ruler: Ruler) -> Ruler:
    values, unit = _units.numbers_of(coordinate, "out_grid")
    values = np.atleast_1d(values)
    if values.ndim != 1:
        raise GyratorError(f"out_grid gives {ruler.dim} the shape {values.shape}. Pass one list of positions.")
    ratio = 1.0 if unit is None else _units.factor(unit, ruler.unit)
    if ratio is None:
        raise GyratorError(
            f"out_grid gives {ruler.dim} in {unit}, and the field's {ruler.dim} has "
            f"{ruler.unit or 'no unit'}. Give both the same kind of unit."
        )
    try:
        return measure(ruler.dim, values if ratio == 1 else values * ratio, ruler.unit, fewest=1)
    except GyratorError as error:
        raise error._between("In out_grid: ") from None
