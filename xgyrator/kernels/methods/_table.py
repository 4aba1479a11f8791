"""The table of methods, and the check that a request suits the one it names."""

from typing import Any

import numpy as np

from xgyrator._system import require_memory
from xgyrator.errors import GyratorError
from xgyrator.kernels._cache import cached
from xgyrator.kernels._grid import Axis, Spec
from xgyrator.kernels.engines._kernel import SMALLER_FRAMES, Kernel
from xgyrator.kernels.methods._antialias import Antialias
from xgyrator.kernels.methods._auto import Auto
from xgyrator.kernels.methods._ccc import Ccc
from xgyrator.kernels.methods._dft import Dft
from xgyrator.kernels.methods._dhgf import Dhgf
from xgyrator.kernels.methods._direct import Direct
from xgyrator.kernels.methods._frft import Frft
from xgyrator.kernels.methods._lcc import Lcc
from xgyrator.kernels.methods._method import Method

METHODS: dict[str, Method] = {
    "auto": Auto(),
    "ccc": Ccc(),
    "dft": Dft(),
    "lcc": Lcc(),
    "dhgf": Dhgf(),
    "direct": Direct(),
}
ROUTES = ("auto", "plain", "turned")


def named(name: str) -> Method:
    if not isinstance(name, str) or name not in METHODS:
        raise GyratorError(f"There is no method {name!r}. Choose one of: {', '.join(METHODS)}.")
    return METHODS[name]


def method_of(spec: Spec) -> Method:
    """The algorithm that serves a request."""
    if spec.antialias or (spec.method == "auto" and spec.out_grid is not None):
        return Antialias()
    return Frft() if spec.method == "frft" else METHODS[spec.method]


def kernel(spec: Spec, inverse: bool = False) -> Kernel:
    return cached((spec, inverse), lambda: method_of(spec).build(spec, inverse))


def result_dtype(dtype: Any) -> str:
    """complex64 for single precision and complex128 for everything else."""
    return "complex64" if np.dtype(dtype).char in "fF" else "complex128"


def requested_dtype(dtype: Any) -> str:
    try:
        known = np.dtype(dtype).char in "fFdD"
    except TypeError:
        known = False
    if not known:
        raise GyratorError(f'dtype={dtype!r} is no precision of the transform. Pass "complex64" or "complex128".')
    return result_dtype(dtype)


def holds_axis(axis: Axis) -> bool:
    """Whether the optical axis lies within the middle half of the window."""
    return abs(axis.middle) <= axis.length / 4 * (1 + 1e-9)


def check_options(spec: Spec) -> None:
    """Refuse options that contradict each other or the grid, whatever the angle."""
    method, name = named(spec.method), f'method="{spec.method}"'

    def those_with(ability: str) -> str:
        return "method=" + " or ".join(f'"{key}"' for key, value in METHODS.items() if getattr(value, ability))

    if spec.route not in ROUTES:
        raise GyratorError(f"There is no route {spec.route!r}. Choose one of: {', '.join(ROUTES)}.")
    for given, option, ability in (
        (spec.route != "auto", f'route="{spec.route}"', "has_routes"),
        (spec.out_grid is not None, "out_grid", "takes_out_grid"),
        (spec.antialias, "antialias=True", "takes_antialias"),
        (spec.full, "full=True", "takes_full"),
        (not spec.grid.is_even, "unevenly spaced input", "takes_uneven_input"),
    ):
        if given and not getattr(method, ability):
            raise GyratorError(f"{name} does not work with {option}. Leave that out, or pass {those_with(ability)}.")
    if spec.out_grid is not None and not spec.out_grid.is_even and not method.takes_uneven_output:
        raise GyratorError(f"{name} needs an evenly spaced out_grid. Pass {those_with('takes_uneven_output')}.")
    for given, option in (
        (spec.route != "auto", f'route="{spec.route}"'),
        (spec.full, "full=True"),
        (not spec.grid.is_even, "unevenly spaced input"),
    ):
        if given and spec.antialias:
            raise GyratorError(f"antialias=True does not work with {option}. Leave one of the two out.")
    for ny, nx in {spec.grid.shape, (spec.out_grid or spec.grid).shape}:
        require_memory(4 * ny * nx * np.dtype(spec.dtype).itemsize, f"A plan for {ny}×{nx} frames", SMALLER_FRAMES)
