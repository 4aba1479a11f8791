"""Fields whose values or coordinates are pint or astropy quantities."""

from typing import Any, TypeVar

import xarray as xr

from xgyrator import _units

_Holder = TypeVar("_Holder", xr.DataArray, xr.Dataset)


def _quantity(variable: xr.Variable) -> Any:
    """The variable's quantity, or None. Asking for its `data` would load a file."""
    data = getattr(variable, "_data", None)
    return data if _units.is_quantity(data) else None


def _bare(variable: xr.Variable) -> xr.Variable:
    values, unit = _units.split(_quantity(variable))
    return xr.Variable(variable.dims, values, variable.attrs | ({"units": unit} if unit else {}))


def plain(holder: _Holder) -> _Holder:
    """The same with plain numbers, and their units in attrs["units"]."""
    coords = {name: _bare(one) for name, one in holder.coords.variables.items() if _quantity(one) is not None}
    if coords:
        holder = holder.drop_vars(coords).assign_coords(coords)
    if isinstance(holder, xr.Dataset):
        held = {name: one.variable for name, one in holder.data_vars.items() if _quantity(one.variable) is not None}
        return holder.assign({name: _bare(one) for name, one in held.items()}) if held else holder
    if _quantity(holder.variable) is None:
        return holder
    bare = _bare(holder.variable)
    return holder.copy(deep=False, data=bare.data).assign_attrs(bare.attrs)


def like(result: Any, original: Any) -> Any:
    """The result with quantities, if the original had them."""
    if not isinstance(original, xr.DataArray | xr.Dataset):
        return _with_unit(result, original) if _units.is_quantity(original) else result
    has_pint = any(hasattr(_quantity(one), "magnitude") for one in original.coords.variables.values())
    if has_pint and hasattr(result, "pint"):
        held = (_quantity(one) for one in original.coords.variables.values())
        return result.pint.quantify(unit_registry=next(one for one in held if hasattr(one, "magnitude"))._REGISTRY)
    if isinstance(original, xr.DataArray):
        return _with_unit(result, _quantity(original.variable))
    held_by = {
        name: one for name, variable in original.data_vars.items() if (one := _quantity(variable.variable)) is not None
    }
    return result.assign({name: _with_unit(result[name], one) for name, one in held_by.items()}) if held_by else result


def _with_unit(result: xr.DataArray, model: Any) -> xr.DataArray:
    if model is None:
        return result
    data = type(model)(result.data, model.units) if hasattr(model, "magnitude") else result.data << model.unit
    wrapped = result.copy(deep=False, data=data)
    if _quantity(wrapped.variable) is None:
        return result  # This xarray does not hold such quantities, so the attribute has to do.
    if hasattr(model, "magnitude") and result.chunks is not None:
        # xarray cannot compute lazy quantities together with lazy plain numbers.
        for name, one in result.coords.variables.items():
            if one.chunks is not None and _quantity(one) is None and one.dtype.kind in "iuf":
                attrs = dict(one.attrs)
                wrapped.coords[name] = one.dims, type(model)(one.data, attrs.pop("units", "")), attrs
    wrapped.attrs = {key: value for key, value in result.attrs.items() if key != "units"}
    return wrapped
