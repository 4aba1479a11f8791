"""`.xg` on DataArray, Dataset and DataTree. Importing xgyrator registers it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Generic, TypeVar, Unpack

import xarray as xr
from numpy.typing import ArrayLike

from xgyrator.labelled._keywords import passes_on
from xgyrator.labelled._request import GyratorOptions, InverseOptions
from xgyrator.labelled._transforms import gyrator, igyrator
from xgyrator.labelled.propagation._propagate import PropagateOptions, propagate
from xgyrator.plotting import _figures

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__: list[str] = []

_Field = TypeVar("_Field", xr.DataArray, xr.Dataset, xr.DataTree)


@xr.register_dataarray_accessor("xg")
@xr.register_dataset_accessor("xg")
@xr.register_datatree_accessor("xg")
class _Accessor(Generic[_Field]):
    def __init__(self, field: _Field) -> None:
        self._field: _Field = field

    @passes_on(gyrator)
    def gyrator(self, alpha: ArrayLike, **options: Unpack[GyratorOptions]) -> _Field:
        """The same as `xg.gyrator(field, alpha, **options)`."""
        return gyrator(self._field, alpha, **options)

    @passes_on(igyrator)
    def igyrator(self, **options: Unpack[InverseOptions]) -> _Field:
        """The same as `xg.igyrator(field, **options)`."""
        return igyrator(self._field, **options)

    @passes_on(propagate)
    def propagate(self, system: Any, wavelength: Any, **options: Unpack[PropagateOptions]) -> _Field:
        """The same as `xg.propagate(field, system, wavelength, **options)`."""
        return propagate(self._field, system, wavelength, **options)

    def plot(
        self, kind: str = "magnitude", *, dims: Sequence[str] | None = None, ax: Any = None, origin: str | None = None
    ) -> "Figure":
        """Draw the field with true aspect and physical axes, and return the matplotlib figure.

        `kind` is "magnitude", "log", "phase", or "complex" for phase as hue and magnitude as brightness.
        A stack gives a panel for each of up to 24 frames, on one colour scale. y points up, except for a
        picture without coordinates and its transform. `origin`, "lower" or "upper", overrides that.
        """
        field: Any = self._field
        if isinstance(field, xr.Dataset) and len(field.data_vars) == 1:
            (field,) = field.data_vars.values()
        return _figures.plot(field, kind, dims, ax, origin, interactive=True)
