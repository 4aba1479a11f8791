"""How a caller wants a file to be read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

from numpy.typing import ArrayLike
from typing_extensions import TypeAliasType

from xgyrator._units import Length
from xgyrator._wording import keyword
from xgyrator.errors import GyratorError
from xgyrator.io.stores._place import PathLike

PixelSize = TypeAliasType("PixelSize", Length | tuple[Length, Length] | Mapping[str, Length])
Coords = TypeAliasType("Coords", Mapping[str, str | Sequence[Length] | ArrayLike])
Chunks = TypeAliasType("Chunks", int | str | Mapping[str, int | str | tuple[int, ...] | None] | None)
StorageOptions = TypeAliasType("StorageOptions", Mapping[str, object])


class OpenOptions(TypedDict, total=False):
    """The keywords of `xg.open_field` besides `variable`, for the functions that pass them on."""

    axes: str | Sequence[str] | None
    pixel_size: PixelSize | None
    coords: Coords | None
    imag: PathLike | None
    phase: PathLike | None
    intensity: bool
    storage_options: StorageOptions | None
    chunks: Chunks


@dataclass(frozen=True, eq=False, repr=False)
class Opening:
    variable: str | None = None
    axes: Any = None
    pixel_size: Any = None
    coords: Mapping[str, Any] | None = None
    imag: PathLike | None = None
    phase: PathLike | None = None
    intensity: bool = False
    storage_options: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        if self.imag is not None and (self.phase is not None or self.intensity):
            raise GyratorError(
                f"{keyword('imag')} goes with a real part, and {keyword('phase')} with a modulus or an intensity. Pass "
                "one kind."
            )
        if self.coords is not None and not isinstance(self.coords, Mapping):
            raise GyratorError(
                'coords must be a dict such as {"x": "xs", "y": "ys"}, with names in the file or values.'
            )
        if self.pixel_size is not None and {"x", "y"} <= set(self.coords or ()):
            raise GyratorError("pixel_size and coords both say where x and y lie. Pass one of them.")

    @property
    def part(self) -> PathLike | None:
        """The other half of a complex field."""
        return self.phase if self.imag is None else self.imag
