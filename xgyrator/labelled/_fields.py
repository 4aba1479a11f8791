"""From what users pass to a DataArray, its two image dims and their rulers."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xgyrator import _units
from xgyrator._wording import as_given, either
from xgyrator.errors import GyratorError
from xgyrator.kernels import _devices
from xgyrator.labelled.coordinates import _quantities
from xgyrator.labelled.coordinates._geometry import Recalled
from xgyrator.labelled.coordinates._ruler import Ruler, measure
from xgyrator.labelled.record import _backup, _stamps
from xgyrator.labelled.record._recall import recall

#: The 2-D coordinates of a dft sweep, along y and along x.
SWEEP_COORDS = ("v", "u")
#: With fewer rows or columns, a last axis of 3 or 4 is not taken for colours.
_SMALLEST_PICTURE = 8


def kept(field: Any, engine: str) -> Any:
    """A bare array that is to stay in its own library, within a DataArray. Anything else stays as it is."""
    if not _devices.stays(field, engine):
        return field
    if not hasattr(field, "__array_namespace__"):
        raise GyratorError(
            f"xarray cannot hold a {type(field).__name__}, so it has no labelled result of its own kind. Use the "
            "functions of xg.arrays, or convert it to NumPy."
        )
    return as_field(field, allows_one_dim=True, is_kept=True)


def as_field(field: Any, allows_one_dim: bool = False, is_kept: bool = False) -> xr.DataArray:
    """A DataArray of numbers. A plain array's last two axes are y and x, unless colours follow them."""
    if isinstance(field, xr.Dataset):
        raise GyratorError(f"Pass one variable of this Dataset, not all of it. It has: {list(field.data_vars)}.")
    if isinstance(field, xr.DataTree):
        raise GyratorError("Pass one variable of this DataTree, as in tree['node/name'], not all of it.")
    if not isinstance(field, xr.DataArray):
        if isinstance(field, str) or hasattr(field, "__fspath__"):
            raise GyratorError(f"{str(field)!r} is a path, not a field. Open it first, with xg.open_field.")
        field, unit = _units.split(field) if _units.is_quantity(field) else (field, None)
        array: Any = field if is_kept or hasattr(field, "rechunk") else np.asanyarray(field)
        if array.ndim < 2 - allows_one_dim:
            raise GyratorError(f"A field needs two axes (y, x), and this array has shape {array.shape}.")
        is_colour = array.ndim > 2 and array.shape[-1] in (1, 3, 4) and min(array.shape[-3:-1]) >= _SMALLEST_PICTURE
        core = ["y", "x", "channel"][array.ndim == 1 : 2 + is_colour]
        field = xr.DataArray(
            array, dims=[*stack_names(array.ndim - len(core)), *core], attrs={"units": unit} if unit else None
        )
        field.name = None
    field = _backup.repaired(_quantities.plain(field))
    if _devices.numpy_dtype(field.variable._data).kind not in "biufc":
        raise GyratorError(f"The field holds {field.dtype}, not numbers. Convert it with astype, or pick another.")
    return field


def stack_names(count: int) -> list[str]:
    """Names for unnamed stack axes."""
    return ["frame"] if count == 1 else [f"frame_{i}" for i in range(count)]


def named_dims(available: Sequence[Hashable]) -> tuple[str, str] | None:
    """The dims called y and x in any letter case, if there are such."""
    found = [[str(d) for d in available if d == name or (name not in available and d == name.upper())] for name in "yx"]
    return (found[0][0], found[1][0]) if all(found) else None


def image_dims(available: Sequence[Hashable], dims: Any = None, record: Mapping | None = None) -> tuple[str, str]:
    """The names of (y, x). `dims` is (x, y), unless the names themselves say otherwise."""
    if isinstance(dims, Mapping):
        x, y = _units.pair(dims, "xy", "dims")
        return image_dims(available, (x, y))
    if dims is not None:
        if isinstance(dims, str) or not isinstance(dims, Sequence) or len(dims) != 2 or dims[0] == dims[1]:
            raise GyratorError(
                f'{as_given("dims", dims)} does not name two different dims. Pass a pair such as ("x", "y").'
            )
        require_dims(available, dims)
        x, y = dims
    elif found := named_dims(available):
        return found
    elif record and len(record.get("dims", ())) == 2 and set(record["dims"]) <= set(available):
        x, y = record["dims"]
    elif len(available) == 2:
        y, x = available
    else:
        raise GyratorError(
            f"The field has the dims {tuple(available)}, and no pair called x and y. Name the two to transform with "
            f"{either('dims=', '--dims X Y')}."
        )
    return (x, y) if str(x).lower() == "y" or str(y).lower() == "x" else (y, x)


def dims_of(field: xr.DataArray, dims: Any = None) -> tuple[str, str]:
    """The names of (y, x) in a field, which its record may state."""
    if dims is None and not named_dims(field.dims):
        return image_dims(field.dims, dims, next(iter(_stamps.read(field.attrs)), None))
    return image_dims(field.dims, dims)


def require_dims(available: Sequence[Hashable], dims: Sequence[Hashable]) -> None:
    for dim in dims:
        if dim not in available:
            raise GyratorError(f"The field has no dim {dim!r}. Choose dims from {tuple(available)}.")


def with_positions(field: xr.DataArray, dims: Sequence[str]) -> xr.DataArray:
    """The field with each dim's positions as its coordinate, where they were kept under another name."""
    for dim in dims:
        if dim in field.coords:
            continue
        for name in (*SWEEP_COORDS, "y", "x"):
            if name in field.coords and dim in field[name].dims:
                if field[name].ndim > 1:
                    others = [other for other in field[name].dims if other != dim]
                    raise GyratorError(
                        f"The positions {name} along {dim} differ along {others}, so the frames share no grid. "
                        f"Select one frame first, as in field.isel({others[0]}=0)."
                    )
                field = field.assign_coords({dim: field[name].variable})
                field = field.drop_vars(name) if name in SWEEP_COORDS else field
                break
    return field


def rulers_of(field: xr.DataArray, dims: Sequence[str]) -> tuple[Ruler, ...]:
    variables = field.coords.variables
    rulers = []
    for dim in dims:
        if dim in variables:
            rulers.append(measure(dim, variables[dim].values, _units.clean(variables[dim].attrs.get("units"))))
        elif field.sizes[dim] < 2:
            rulers.append(measure(dim, np.zeros(field.sizes[dim]), None))
        else:
            rulers.append(Ruler.natural(dim, field.sizes[dim]))
    return tuple(rulers)


def one_or_two_dims(holder: xr.Dataset | xr.DataArray, dims: Any) -> tuple[str, ...]:
    """The names of (y, x), or of x alone if `dims` names one dim or there is only one."""
    dims = [dims] if isinstance(dims, str) else dims
    if isinstance(dims, Sequence) and len(dims) == 1:
        require_dims(list(holder.dims), dims)
        return (dims[0],)
    if dims is None and len(holder.dims) == 1:
        return tuple(map(str, holder.dims))
    return dataset_dims(holder, dims) if isinstance(holder, xr.Dataset) else dims_of(holder, dims)


def locate(
    field: Any, dims: Any = None, *, allows_one_dim: bool = False
) -> tuple[xr.DataArray, tuple[Ruler, ...], Recalled]:
    """A field, the rulers of its (y, x) and its recorded scale and centre."""
    field = as_field(field, allows_one_dim)
    core = one_or_two_dims(field, dims) if allows_one_dim else dims_of(field, dims)
    field = with_positions(field, core)
    rulers = rulers_of(field, core)
    return field, rulers, recall(field, rulers)


def locate_even(field: Any, dims: Any = None, **options: bool) -> tuple[xr.DataArray, tuple[Ruler, ...], Recalled]:
    """The same, for an operation that needs evenly spaced samples."""
    found = locate(field, dims, **options)
    for ruler in found[1]:
        ruler.require_even()
    return found


def dataset_dims(dataset: xr.Dataset, dims: Any) -> tuple[str, str]:
    """The names of (y, x) in a Dataset. Without `dims` or those names, they are its largest variable's."""
    if dims is not None or named_dims(list(dataset.dims)) or not dataset.data_vars:
        return image_dims(list(dataset.dims), dims)
    largest = max(dataset.data_vars.values(), key=lambda variable: variable.ndim)
    return dims_of(largest)
