"""Picks one array from what a file holds."""

from collections.abc import Mapping, Sequence

from xgyrator.errors import GyratorError
from xgyrator.io.formats._contents import Contents, Entry, Raw
from xgyrator.io.formats._table import Reader, reader_of
from xgyrator.io.stores._failures import reading, require_room
from xgyrator.io.stores._place import Place

Shapes = Mapping[str, tuple[int, ...]]


class AmbiguousVariable(GyratorError):
    """The file holds several candidates, and none was picked."""

    def __init__(self, message: str, variables: Shapes | None = None) -> None:
        super().__init__(message)
        self.variables = variables or {}


def is_image(shape: Sequence[int]) -> bool:
    return sum(size > 1 for size in shape) >= 2


def read(place: Place, variable: str | None, reader: Reader | None = None) -> tuple[Raw, Shapes]:
    """The array that `variable` names or the only image, and the shape of every candidate."""
    with reading(place), (reader or reader_of(place))(place) as contents:
        return _choose(place, contents, variable)


def _choose(path: object, contents: Contents, variable: str | None) -> tuple[Raw, Shapes]:
    name = None if variable is None else str(variable).strip("/")
    main, names = contents.main, contents.main_names
    if main is not None and (name is None or names is None or name in names):
        if len(main.shape) < 2 or not (is_image(main.shape) or main.may_be_thin):
            raise _no_image(path, {"an array": main.shape})
        raw = _read(path, main)
        raw.name = raw.name or (name if names is None else None)
        return raw, {}
    if main is not None and not contents.arrays:
        raise GyratorError(f"{path} holds one unnamed field, and none called {variable!r}. Leave variable= out.")

    entries = dict(contents.arrays)
    if name is not None and name not in entries:
        name = contents.aliases.get(name, name)
        entries |= {name: contents.helpers[name]} if name in contents.helpers else {}
    if name in contents.refusals or (contents.refusals and not entries):
        raise GyratorError(contents.refusals.get(name or "") or next(iter(contents.refusals.values())))
    images = {key: entry.shape for key, entry in entries.items() if is_image(entry.shape)}
    if name in images or (name is None and len(images) == 1):
        return _read(path, entries[name or next(iter(images))]), images
    if not images:
        raise _no_image(path, {key: entry.shape for key, entry in entries.items()})
    if name is None:
        raise AmbiguousVariable(f"{path} holds several fields: {_listing(images)}. Pick one with variable=.", images)
    raise GyratorError(f"{path} holds no field called {name!r}. Pick one of {_listing(images)} with variable=.")


def _read(path: object, entry: Entry) -> Raw:
    require_room(path, entry.shape, entry.sample_bytes)
    return entry.read()


def _no_image(path: object, arrays: Shapes) -> GyratorError:
    return GyratorError(
        f"{path} holds no image: an array of numbers with at least 2 samples along two axes. "
        f"It holds {_listing(arrays) or 'no numeric array'}."
    )


def _listing(arrays: Shapes) -> str:
    shown = [f"{key} ({'×'.join(map(str, shape)) or 'scalar'})" for key, shape in arrays.items()]
    return ", ".join(shown[:25]) + (f" and {len(shown) - 25} more" if len(shown) > 25 else "")
