"""What MATLAB's variables mean as fields, in either version of its files."""

import math
import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from xgyrator.io.formats._contents import Contents, Entry, Raw

NUMERIC = re.compile(r"double|single|logical|u?int\d+")

Shape = tuple[int, ...]


def _whole(data: Any) -> np.ndarray:
    return data.toarray() if hasattr(data, "toarray") else data[(slice(None),) * len(data.shape)]


class Workspace:
    """Gathers arrays, each with a function that gives its values or a lazy stand-in."""

    def __init__(self) -> None:
        self._dense: dict[str, Entry] = {}
        self._single_cells: dict[str, Entry] = {}
        self._sparse: dict[str, Entry] = {}
        #: The structs that are Lumerical's datasets.
        self.lumerical: set[str] = set()

    def add(
        self, name: str, shape: Shape, load: Callable[[], Any], *, is_sparse: bool = False, is_lazy: bool = False
    ) -> None:
        def read() -> Raw:
            data: Any = load()
            data = _whole(data) if hasattr(data, "toarray") else data
            return Raw(data, name.rpartition(".")[2], stack_last=True, chunks=getattr(data, "chunks", None))

        (self._sparse if is_sparse else self._dense)[name] = Entry(shape, read, 0 if is_lazy else 8)

    def add_cells(self, name: str, cells: Sequence[tuple[Shape, Callable[[], Any]]], count: int) -> None:
        """Cells of one shape are a stack. Each can also be had alone, as in shots{2}."""
        if len(cells) != count or len({shape for shape, _ in cells}) != 1 or len(cells[0][0]) != 2:
            for i, (shape, load) in enumerate(cells, start=1):
                self.add(f"{name}{{{i}}}", shape, load)
            return
        for i, (shape, load) in enumerate(cells, start=1):
            self.add(f"{name}{{{i}}}", shape, load)
            self._single_cells[f"{name}{{{i}}}"] = self._dense.pop(f"{name}{{{i}}}")

        def read() -> Raw:
            return Raw(np.stack([_whole(load()) for _, load in cells]), name.rpartition(".")[2], ("frame", "y", "x"))

        if min(cells[0][0]) > 1:
            self._dense[name] = Entry((count, *cells[0][0]), read, 16)

    def contents(self) -> Contents:
        arrays = dict(self._dense)
        for struct in self.lumerical:
            axes = {dim: arrays[f"{struct}.{dim}"] for dim in "xyz" if f"{struct}.{dim}" in arrays}
            points = math.prod(math.prod(axis.shape) for axis in axes.values())
            for name, entry in list(arrays.items()):
                if name.startswith(f"{struct}.") and entry.shape[0] == points and entry not in axes.values():
                    shape = (*(math.prod(axis.shape) for axis in axes.values()), *entry.shape[1:])
                    arrays[name] = Entry(shape, partial(_on_its_grid, entry, axes, shape), 16)
        # A sparse matrix is rarely the field, so it is taken only by name or for want of another.
        has_image = any(sum(size > 1 for size in entry.shape) > 1 for entry in arrays.values())
        return Contents(arrays if has_image else arrays | self._sparse, helpers=self._single_cells | self._sparse)


def _on_its_grid(entry: Entry, axes: dict[str, Entry], shape: Shape) -> Raw:
    """Lumerical lists its points with x running fastest, then a vector's components, and then parameters."""
    raw = entry.read()
    dims = [*axes, "component", *(f"frame_{i}" for i in range(len(shape)))][: len(shape)]
    kept = [dim for dim, size in zip(dims, shape, strict=True) if size > 1]
    coords = {dim: (dim, _whole(axes[dim].read().data).ravel(), {"units": "m"}) for dim in kept if dim in axes}
    return Raw(_whole(raw.data).reshape(shape, order="F").squeeze(), raw.name, kept, coords=coords)
