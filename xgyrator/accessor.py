"""`.xg` on DataArray, Dataset and DataTree. Importing xgyrator registers it."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, Unpack, cast

import xarray as xr

from xgyrator import beam, quaternion
from xgyrator._units import Angle, Length
from xgyrator.beam._demodulate import DemodulateOptions
from xgyrator.beam._prepare import PrepareOptions
from xgyrator.beam._retrieve import RetrieveOptions
from xgyrator.io.stores._disk import require_new_file
from xgyrator.io.stores._place import JobTarget, PathLike
from xgyrator.jobs._to_store import ToStoreOptions, to_store
from xgyrator.labelled._keywords import forwards_keywords
from xgyrator.labelled._request import FrftOptions, GyratorOptions, InverseOptions
from xgyrator.labelled._types import Angles, Dims, Labelled
from xgyrator.labelled.coordinates._systems import Optics, Wavelengths
from xgyrator.plotting import _figures
from xgyrator.plotting._panel import Kind, Origin, PlotOptions
from xgyrator.quaternion._transform import QuaternionOptions
from xgyrator.transforms._frft import frft
from xgyrator.transforms._gyrator import gyrator
from xgyrator.transforms._inverse import igyrator
from xgyrator.transforms._propagate import PropagateOptions, propagate
from xgyrator.transforms._resample import ResampleOptions, resample

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap
    from matplotlib.figure import Figure

__all__: list[str] = []


@xr.register_dataarray_accessor("xg")
@xr.register_dataset_accessor("xg")
@xr.register_datatree_accessor("xg")
class _Accessor(Generic[Labelled]):
    def __init__(self, field: Labelled) -> None:
        self._field: Labelled = field

    @forwards_keywords(gyrator)
    def gyrator(self, alpha: Angles, **options: Unpack[GyratorOptions]) -> Labelled:
        """The same as `xg.gyrator(field, alpha, **options)`."""
        return gyrator(self._field, alpha, **options)

    @forwards_keywords(igyrator)
    def igyrator(self, **options: Unpack[InverseOptions]) -> Labelled:
        """The same as `xg.igyrator(field, **options)`."""
        return igyrator(self._field, **options)

    @forwards_keywords(frft)
    def frft(self, alpha: Angles | Mapping[str, Angle], **options: Unpack[FrftOptions]) -> Labelled:
        """The same as `xg.frft(field, alpha, **options)`."""
        return frft(self._field, alpha, **options)

    @forwards_keywords(resample)
    def resample(self, upsample: float = 1, pad: float = 1, **options: Unpack[ResampleOptions]) -> Labelled:
        """The same as `xg.resample(field, upsample, pad, **options)`."""
        return resample(self._field, upsample, pad, **options)

    @forwards_keywords(to_store)
    def to_store(self, target: JobTarget, **options: Unpack[ToStoreOptions]) -> Labelled:
        """The same as `xg.to_store(field, target, **options)`."""
        return to_store(self._field, target, **options)

    @forwards_keywords(propagate)
    def propagate(self, system: Optics, wavelength: Wavelengths, **options: Unpack[PropagateOptions]) -> Labelled:
        """The same as `xg.propagate(field, system, wavelength, **options)`."""
        return propagate(self._field, system, wavelength, **options)

    @forwards_keywords(quaternion.gyrator)
    def quaternion_gyrator(self, alpha: Angles, **options: Unpack[QuaternionOptions]) -> Labelled:
        """The same as `xg.quaternion.gyrator(picture, alpha, **options)`."""
        return cast(Labelled, quaternion.gyrator(self._field, alpha, **options))

    @forwards_keywords(quaternion.igyrator)
    def quaternion_igyrator(self, **options: Unpack[InverseOptions]) -> Labelled:
        """The same as `xg.quaternion.igyrator(field, **options)`."""
        return quaternion.igyrator(self._field, **options)

    def measure(
        self,
        *,
        wavelength: Length | None = None,
        intensity: bool = False,
        incoherent: str | None = None,
        dims: Dims | None = None,
    ) -> xr.Dataset:
        """The same as `xg.beam.measure(field)`."""
        return beam.measure(self._one(), wavelength=wavelength, intensity=intensity, incoherent=incoherent, dims=dims)

    @forwards_keywords(beam.prepare)
    def prepare(self, **options: Unpack[PrepareOptions]) -> xr.DataArray:
        """The same as `xg.beam.prepare(raw, **options)`."""
        return beam.prepare(self._one(), **options)

    @forwards_keywords(beam.demodulate)
    def demodulate(self, **options: Unpack[DemodulateOptions]) -> xr.DataArray:
        """The same as `xg.beam.demodulate(hologram, **options)`."""
        return beam.demodulate(self._one(), **options)

    def caustic(self, wavelength: Length, *, dims: Dims | None = None) -> xr.Dataset:
        """The same as `xg.beam.caustic(frames, wavelength)`."""
        return beam.caustic(self._one(), wavelength, dims=dims)

    @forwards_keywords(beam.retrieve)
    def retrieve(self, **options: Unpack[RetrieveOptions]) -> xr.Dataset:
        """The same as `xg.beam.retrieve(frames, **options)`."""
        return beam.retrieve(self._one(), **options)

    def plot(
        self,
        kind: Kind = "magnitude",
        *,
        dims: Dims | None = None,
        ax: "Axes | None" = None,
        origin: Origin | None = None,
        crop: bool = False,
        cmap: "str | Colormap | None" = None,
    ) -> "Figure":
        """Draw the field with true aspect and physical axes, and return the matplotlib figure.

        A stack gives a grid of up to 24 panels on one colour scale. A result of `xg.beam.retrieve` gives its measured
        frames above the fitted ones, and then the field. One of `xg.beam.caustic` gives its diameters against z.

        Parameters
        ----------
        kind
            "magnitude", "intensity" for its square, "log", "phase", or "complex" for phase as hue and magnitude as
            brightness. Camera frames are intensities already, and "magnitude" shows them as they are.
        dims
            The two image dims, as (x, y).
        ax
            Matplotlib axes to draw one frame into.
        origin
            "lower" for y upwards, or "upper". By default y points up, except for a picture without coordinates and
            its transform.
        crop
            Show only the part that holds the beam, which is the same in all panels.
        cmap
            A matplotlib colour map. By default a picture is grey, or one panel in its own colours.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which can be changed further or saved.

        Raises
        ------
        GyratorError
            If matplotlib is missing, the kind is not known, or `ax` comes with a stack.

        See Also
        --------
        save_plot : Write a picture or an animation without a display.

        Examples
        --------
        >>> import xgyrator as xg
        >>> sweep = xg.modes.hermite_gauss(1, 0, xg.grid((64, 64))).xg.gyrator([0, 0.4, 0.8])
        >>> sweep.xg.plot("intensity", crop=True).savefig("sweep.png")
        """
        return _figures.plot(self._one(), PlotOptions(kind, dims, origin, crop, cmap), ax, interactive=True)

    def save_plot(
        self,
        path: PathLike,
        kind: Kind = "magnitude",
        *,
        dims: Dims | None = None,
        origin: Origin | None = None,
        crop: bool = False,
        cmap: "str | Colormap | None" = None,
        overwrite: bool = False,
    ) -> None:
        """Save what `plot` draws, or an animation of up to 200 frames. It needs no display.

        Parameters
        ----------
        path
            It ends in .png, .pdf, .svg or .jpg for panels, or in .gif for an animation.
        kind, dims, origin, crop, cmap
            As for `plot`.
        overwrite
            Replace an existing file.

        Raises
        ------
        GyratorError
            If the file exists or cannot be written, or its name is that of no picture format.

        Examples
        --------
        >>> import xgyrator as xg
        >>> sweep = xg.modes.hermite_gauss(1, 0, xg.grid((64, 64))).xg.gyrator([0, 0.4, 0.8])
        >>> sweep.xg.save_plot("sweep.gif", "complex")
        """
        require_new_file(Path(path), overwrite)
        _figures.save_plot(self._one(), Path(path), PlotOptions(kind, dims, origin, crop, cmap))

    def _one(self) -> Any:
        """A Dataset of one variable stands for that."""
        field: Any = self._field
        is_single = isinstance(field, xr.Dataset) and len(field.data_vars) == 1
        return next(iter(field.data_vars.values())) if is_single else field
