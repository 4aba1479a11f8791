"""A digest of a function and of the values that it captures."""

import functools
import hashlib
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

_INSTALLED = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
_PLAIN = (type(None), bool, int, float, complex, str, bytes, slice, range, np.generic, types.EllipsisType)


def fingerprint(function: Any) -> str:
    """It is the same in a new process, and wherever in its file the function stands. A pickle is neither."""
    return hashlib.sha256("\0".join(_parts(function, set())).encode(errors="replace")).hexdigest()[:32]


def _parts(value: Any, seen: set[int]) -> Iterator[str]:
    from dask.base import tokenize

    if isinstance(value, _PLAIN):
        yield repr(value)
    elif isinstance(value, np.ndarray | xr.DataArray | xr.Dataset):
        yield tokenize(value)
    elif isinstance(value, types.ModuleType):
        yield value.__name__
    elif isinstance(value, type | types.FunctionType | types.BuiltinFunctionType) and _is_installed(value):
        yield f"{value.__module__}.{value.__qualname__}"
    elif id(value) not in seen:
        yield type(value).__name__
        for member in _members(value):
            yield from _parts(member, seen | {id(value)})


def _is_installed(value: Any) -> bool:
    """Whether it is a library's, and so is known by its name. What a library makes for a caller is not."""
    module = sys.modules.get(value.__module__ or "")
    if module is None or module.__name__ == "__main__" or "<locals>" in value.__qualname__:
        return False
    file = getattr(module, "__file__", None)
    return file is None or file.startswith(_INSTALLED) or module.__name__.partition(".")[0] == "xgyrator"


def _members(value: Any) -> list:
    if isinstance(value, Mapping):
        return [part for pair in value.items() for part in pair]
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(map(fingerprint, value))
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, types.FunctionType):
        used = [value.__globals__[name] for name in _names(value.__code__) if name in value.__globals__]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, value.__closure__, *used]
    if isinstance(value, types.CellType):
        return [value.cell_contents] if value != types.CellType() else []
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, type):
        return [one for one in vars(value).values() if isinstance(one, (types.FunctionType, *_PLAIN))]
    if isinstance(value, np.ufunc):
        return [value.__name__]
    # A library's objects, such as locks and clients, hold a state that is new in each run.
    is_own = not _is_installed(type(value)) or type(value).__module__.startswith(
        ("xgyrator.optics", "types", "argparse")
    )
    return [type(value), getattr(value, "__dict__", None)] if is_own else [type(value)]


def _names(code: types.CodeType) -> list[str]:
    inner = (name for one in code.co_consts if isinstance(one, types.CodeType) for name in _names(one))
    return [*code.co_names, *inner]
