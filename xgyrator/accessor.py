"""`.xg` on DataArray and Dataset. Importing xgyrator registers it."""

from collections.abc import Sequence
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from xgyrator.labelled._transforms import gyrator, igyrator
from xgyrator.plotting import _figures

__all__: list[str] = []


@xr.register_dataarray_accessor("xg")
@xr.register_dataset_accessor("xg")
class _Accessor:
    def __init__(self, field: Any) -> None:
        self._field = field

    def gyrator(self, alpha: ArrayLike, **options: Any) -> Any:
        """The same as `xg.gyrator(field, alpha, **options)`."""
        return gyrator(self._field, alpha, **options)

    def igyrator(self, **options: Any) -> Any:
        """The same as `xg.igyrator(field, **options)`."""
        return igyrator(self._field, **options)

    def plot(
        self, kind: str = "magnitude", *, dims: Sequence[str] | None = None, ax: Any = None, origin: str | None = None
    ) -> Any:
        """Draw the field with true aspect and physical axes, and return the matplotlib figure.

        `kind` is "magnitude", "log", "phase", or "complex" for phase as hue and magnitude as brightness.
        A stack gives a panel for each of up to 24 frames, on one colour scale. y points up, except for a
        picture without coordinates and its transform. `origin`, "lower" or "upper", overrides that.
        """
        field = self._field
        if isinstance(field, xr.Dataset) and len(field.data_vars) == 1:
            (field,) = field.data_vars.values()
        return _figures.plot(field, kind, dims, ax, origin, interactive=True)
