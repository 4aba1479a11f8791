"""The options of a transform, grouped by the part of the code that needs them."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, TypedDict, TypeVar, get_args

import numpy as np
import xarray as xr

from xgyrator._wording import keyword
from xgyrator.errors import GyratorError, _require_choice
from xgyrator.kernels import _devices
from xgyrator.kernels.engines._choice import ENGINES, Engine
from xgyrator.kernels.methods import _table
from xgyrator.kernels.methods._method import Method, Route
from xgyrator.kernels.methods._table import MethodName, Precision
from xgyrator.labelled._types import Angles, Center, Dims, Keep, NanPolicy, OutGrid, Scale, Tolerance, Variables

NAN_POLICIES = get_args(NanPolicy.__value__)
#: What a result can keep as coordinates.
KEEPABLE = ("error", "parameters")

_Part = TypeVar("_Part")


class GyratorOptions(TypedDict, total=False):
    """The keywords of `xg.gyrator`, for the functions that pass them on."""

    method: MethodName
    dims: Dims | None
    scale: Scale | None
    center: Center | None
    out_grid: OutGrid
    antialias: bool
    route: Route
    full: bool
    dtype: Precision | None
    nan_policy: NanPolicy
    workers: int | None
    tolerance: Tolerance
    engine: Engine
    keep: Keep
    strict: bool
    variables: Variables


class InverseOptions(TypedDict, total=False):
    """The keywords of `xg.igyrator`."""

    alpha: Angles | None
    dtype: Precision | None
    nan_policy: NanPolicy | None
    workers: int | None
    tolerance: Tolerance
    engine: Engine
    keep: Keep
    strict: bool
    variables: Variables


class FrftOptions(TypedDict, total=False):
    """The keywords of `xg.frft`."""

    method: Literal["dhgf", "ccc"]
    dims: Dims | None
    scale: Scale | None
    center: Center | None
    dtype: Precision | None
    nan_policy: NanPolicy
    workers: int | None
    tolerance: Tolerance
    engine: Engine
    keep: Keep
    strict: bool
    variables: Variables


@dataclass(frozen=True, eq=False)
class Placement:
    """Where the field lies, and where the result is wanted."""

    dims: Any = None
    scale: Any = None
    center: Any = None
    out_grid: Any = None


@dataclass(frozen=True)
class Handling:
    """How the values are treated, whatever the method and the direction."""

    dtype: Any = None
    #: With None, an inverse uses the policy in the record.
    nan_policy: str | None = None
    workers: int | None = None
    tolerance: Tolerance = "auto"
    engine: str = "auto"
    #: It becomes a sorted tuple.
    keep: Any = None
    strict: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "keep", _kept(self.keep))
        if not isinstance(self.strict, bool | np.bool_):
            raise GyratorError(
                f"strict must be True or False, not {self.strict!r}. Pass a limit as {keyword('tolerance')}."
            )
        _require_choice("engine", self.engine, ENGINES)
        limit = self.tolerance
        is_number = isinstance(limit, numbers.Real) and not isinstance(limit, bool) and float(limit) > 0
        if not (is_number or limit is None or (isinstance(limit, str) and limit == "auto")):
            raise GyratorError(
                f"tolerance must be a number above zero, such as 0.02 for 2%, not {limit!r}. To skip the estimate, "
                f"pass {keyword(tolerance=None)}."
            )
        if self.nan_policy is not None:
            _require_choice("nan_policy", self.nan_policy, NAN_POLICIES)

    def precision(self, field: xr.DataArray) -> str:
        return (
            _table.result_dtype(_devices.numpy_dtype(field.variable._data))
            if self.dtype is None
            else _table.requested_dtype(self.dtype)
        )


def _kept(keep: Any) -> tuple[str, ...]:
    if keep is None:
        return ()
    names = keep if isinstance(keep, list | tuple | set | frozenset) else [keep]
    for name in names:
        _require_choice("coordinate to keep called", name, KEEPABLE)
    return tuple(sorted(set(names)))


@dataclass(frozen=True, eq=False)
class Request:
    alpha: Any
    method: Method
    placement: Placement
    handling: Handling

    @classmethod
    def of(cls, alpha: Any, options: Mapping[str, Any]) -> "Request":
        """Sort the keywords of `xg.gyrator`. Those that no other part takes are the method's."""
        rest = {name: value for name, value in options.items() if name != "variables"}
        placement, handling = take(Placement, rest), take(Handling, rest)
        return cls(alpha, _table.choose(rest.pop("method", "auto"), rest), placement, handling)

    def along(self, dims: Sequence[str] | None) -> "Request":
        """The same request, for the dims (x, y) if they are given."""
        return self if dims is None else replace(self, placement=replace(self.placement, dims=dims))


def take(part: type[_Part], options: dict[str, Any]) -> _Part:
    """Make a dataclass from the keywords that are its fields, and remove them from `options`."""
    return part(**{field.name: options.pop(field.name) for field in fields(part) if field.name in options})  # type: ignore[arg-type]
