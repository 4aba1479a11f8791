"""MATLAB 7.3, which is HDF5 with every array's axes reversed."""

from functools import partial
from typing import Any

from xgyrator.io.formats import _hdf5
from xgyrator.io.formats._contents import Contents
from xgyrator.io.formats.conventions import _hdf
from xgyrator.io.formats.conventions._complex import as_complex
from xgyrator.io.formats.matlab._workspace import NUMERIC, Workspace
from xgyrator.io.stores._attrs import plain
from xgyrator.io.stores._place import Place


def contents(place: Place, file: Any) -> Contents:
    def lazily(node: Any) -> tuple[tuple[int, ...], Any]:
        return node.shape[::-1], partial(_hdf5.Dataset, place, node.name, node, reverse=True)

    found = Workspace()
    for path, node in _hdf.walk(file):
        name = path.replace("/", ".")
        if path.startswith("#") or not hasattr(node, "attrs") or "MATLAB_sparse" in node.parent.attrs:
            continue
        if "MATLAB_sparse" in node.attrs:
            shape = int(node.attrs["MATLAB_sparse"]), node["jc"].size - 1
            found.add(name, shape, partial(_sparse, node, shape), is_sparse=True)
        elif path.endswith("/Lumerical_dataset"):
            found.lumerical.add(name.rpartition(".")[0])
        elif _is_numbers(node):
            found.add(name, *lazily(node), is_lazy=True)
        elif getattr(node, "shape", None) is not None and node.dtype.hasobject and _kind(node, "cell") == "cell":
            cells = [file[reference] for reference in node[()].ravel()]
            found.add_cells(name, [lazily(cell) for cell in cells if _is_numbers(cell)], len(cells))
    return found.contents()


def _kind(node: Any, default: str) -> str:
    return plain(node.attrs.get("MATLAB_class", default))


def _is_numbers(node: Any) -> bool:
    is_empty = "MATLAB_empty" in node.attrs
    return _hdf5.holds_numbers(node) and bool(NUMERIC.fullmatch(_kind(node, "double"))) and not is_empty


def _sparse(group: Any, shape: tuple[int, int]) -> Any:
    import scipy.sparse

    if "data" not in group:
        return scipy.sparse.csc_array(shape)
    return scipy.sparse.csc_array((as_complex(group["data"][()]), group["ir"][()], group["jc"][()]), shape)
