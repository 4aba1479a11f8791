"""The table of methods, and the check that a request suits the one it names."""

import math
from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike
from typing_extensions import TypeAliasType

from xgyrator._system import require_memory
from xgyrator._wording import either, keyword
from xgyrator.errors import GyratorError, _require_choice
from xgyrator.kernels._grid import Grid
from xgyrator.kernels.methods._antialias import Antialias
from xgyrator.kernels.methods._auto import Auto
from xgyrator.kernels.methods._ccc import Ccc
from xgyrator.kernels.methods._dft import Dft
from xgyrator.kernels.methods._dhgf import Dhgf
from xgyrator.kernels.methods._direct import Direct
from xgyrator.kernels.methods._frft import FRACTIONAL, Fractional
from xgyrator.kernels.methods._frft_integral import FrftIntegral
from xgyrator.kernels.methods._lcc import Lcc
from xgyrator.kernels.methods._method import ROUTES, Method, Spec
from xgyrator.kernels.methods._whole import Whole

MethodName = TypeAliasType("MethodName", Literal["auto", "ccc", "dft", "lcc", "dhgf", "direct"])
Precision = TypeAliasType("Precision", Literal["complex64", "complex128"] | DTypeLike)
_GYRATORS: tuple[type[Method], ...] = (Auto, Ccc, Dft, Lcc, Dhgf, Direct)
METHODS = {kind.label: kind for kind in _GYRATORS}
#: Every transform that a record may name.
TRANSFORMS = METHODS | {kind.label: kind for kind in FRACTIONAL.values()}
#: Every method's options, with their defaults. At its default, any method accepts an option.
DEFAULTS = {option.name: option.default for kind in TRANSFORMS.values() for option in fields(kind)} | {"whole": None}


def choose(name: Any, options: Mapping[str, Any], table: Mapping[str, type[Method]] = METHODS) -> Method:
    """The method of that name, with these options."""
    _require_choice("method", name, table)
    _require_choice("route", options.get("route", "auto"), ROUTES)
    if options.get("whole"):
        return Whole(tuple(options["whole"]))
    given = changed({key: bool(value) if DEFAULTS[key] is False else value for key, value in options.items()})
    for key, value in given.items():
        _require(table[name], keyword(**{key: value}), lambda kind, key=key: hasattr(kind, key))  # type: ignore[misc]
    if given.get("antialias"):
        for key in given.keys() - {"antialias"}:
            _refuse_with_antialias(keyword(**{key: given[key]}))
    return table[name](**given)


def changed(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that are not at their defaults."""
    return {key: value for key, value in options.items() if value != DEFAULTS[key]}


def whole(method: Method, grid: Grid, angles: np.ndarray) -> tuple[Method, Grid]:
    """The method and the grid for out_grid="whole"."""
    _require(type(method), f"{keyword(out_grid='whole')}", lambda kind: kind is Auto)
    chosen = Whole.holding(grid, np.unique(angles).tolist())
    out = chosen.grid_for(grid)
    require_memory(
        2 * 8 * math.prod(out.shape),
        f"The whole transform of this grid has {out.y.size}×{out.x.size} samples, and",
        f"Pass {keyword(antialias=True)}, or the part that you need as {keyword('out_grid')}.",
    )
    return chosen, out


def specify(method: Method, alpha: float, grid: Grid, dtype: str, out_grid: Grid | None = None) -> Spec:
    """The request, with the algorithm that serves it. Options that contradict the grids are refused."""
    kind, antialias = type(method), method.options.get("antialias")
    if out_grid is not None:
        _require(kind, "out_grid", lambda kind: kind.takes_out_grid)
        if not out_grid.is_even and not method.takes_uneven_output:
            others = _those(lambda kind: kind.takes_uneven_output)
            raise GyratorError(f"{keyword(method=method.label)} needs an evenly spaced out_grid. Pass {others}.")
    if not grid.is_even:
        _require(kind, "unevenly spaced input", lambda kind: kind.takes_uneven_input)
        if antialias:
            _refuse_with_antialias("unevenly spaced input")
    is_antialiased = antialias or (kind is Auto and out_grid is not None)
    return Spec(Antialias(method) if is_antialiased else method, alpha, grid, dtype, out_grid)


def for_angles(spec: Spec, angles: np.ndarray) -> Spec:
    """The request, checked at all of these angles."""
    method = spec.method.checked_at(spec, np.unique(angles).tolist() if angles.ndim else [float(angles)])
    return spec if method is spec.method else replace(spec, method=method)


def reference(spec: Spec) -> Spec:
    """A slower transform onto the same points, which is right for any band-limited frame."""
    if isinstance(spec.method, Fractional):
        return replace(spec, method=FrftIntegral(spec.method.alpha_y))
    return replace(spec, method=Antialias(Auto()), out_grid=spec.result_grid)


def _require(kind: type[Method], option: str, has: Callable[[type[Method]], bool]) -> None:
    if not has(kind):
        raise GyratorError(
            f"{keyword(method=kind.label)} does not work with {option}. Leave that out, or pass {_those(has)}."
        )


def _those(has: Callable[[type[Method]], bool]) -> str:
    first, *others = (name for name, kind in METHODS.items() if has(kind))
    return " or ".join([keyword(method=first), *(either(f'"{name}"', name) for name in others)])


def _refuse_with_antialias(option: str) -> None:
    raise GyratorError(f"{keyword(antialias=True)} does not work with {option}. Leave one of the two out.")


def result_dtype(dtype: Any) -> str:
    """complex64 for single precision and complex128 for everything else."""
    return "complex64" if np.dtype(dtype).char in "fF" else "complex128"


def requested_dtype(dtype: Any) -> str:
    try:
        known = np.dtype(dtype).char in "fFdD"
    except TypeError:
        known = False
    if not known:
        raise GyratorError(f'dtype must be "complex64" or "complex128", not {dtype!r}.')
    return result_dtype(dtype)
