"""Applies a function of one field to whatever holds fields: an array, a Dataset or a DataTree."""

from collections.abc import Callable, Sequence
from typing import Any

import xarray as xr

from xgyrator._wording import keyword
from xgyrator.errors import GyratorError
from xgyrator.labelled.coordinates import _errors, _quantities

#: Takes a field, its image dims as (x, y) if its container determines them, and its name there.
Transform = Callable[[Any, Sequence[str] | None, str | None], xr.DataArray]
#: Finds the image dims of a Dataset, as (y, x).
Finder = Callable[[xr.Dataset], Sequence[str]]


def map_fields(holder: Any, find_dims: Finder, transform: Transform) -> Any:
    if isinstance(holder, xr.DataTree):
        return _map_nodes(holder, find_dims, transform)
    if isinstance(holder, xr.Dataset):
        return _map_variables(holder, find_dims(holder), transform, "")
    return _quantities.like(transform(holder, None, None), holder)


def _map_nodes(tree: xr.DataTree, find_dims: Finder, transform: Transform) -> xr.DataTree:
    """Transform the nodes that hold images. The others pass through, without the coordinates that have changed."""
    results, stale, problem = {}, set[Any](), None
    for path, node in tree.subtree_with_keys:
        dataset = node.to_dataset()
        if not any(variable.ndim > 1 for variable in dataset.data_vars.values()):
            continue
        try:
            dims = find_dims(dataset)
        except GyratorError as error:
            if any(variable.ndim > 2 for variable in dataset.data_vars.values()):
                raise error._between(f"In the node {node.path}: ") from None
            problem = error
            continue
        if not any(set(dims) <= set(variable.dims) for variable in dataset.data_vars.values()):
            continue
        try:
            results[path] = result = _map_variables(dataset, dims, transform, node.path.rstrip("/") + "/")
        except GyratorError as error:
            raise error._between(f"In the node {node.path}: ") from None
        stale |= {dim for dim in dims if dim not in result.coords or not result[dim].equals(dataset[dim])}
    if not results:
        raise GyratorError(f"No node of this DataTree holds a field to transform. {problem or ''}".strip())

    def passed(node: xr.DataTree) -> xr.Dataset:
        dataset = node.to_dataset(inherit=node is tree or node.is_leaf)
        used = {dim for variable in dataset.data_vars.values() for dim in variable.dims}
        return dataset.drop_dims(stale & set(dataset.dims) - used)

    nodes = {path: results[path] if path in results else passed(node) for path, node in tree.subtree_with_keys}
    try:
        return xr.DataTree.from_dict(nodes, name=tree.name)
    except ValueError as error:
        raise GyratorError(
            "The nodes of this DataTree end up on grids that differ from their parents'. Transform them one by one."
        ) from error


def _map_variables(dataset: xr.Dataset, dims: Sequence[str], transform: Transform, prefix: str) -> xr.Dataset:
    """Transform the variables that have all of `dims`, and pass through those that have none."""
    given, dataset = dataset, _quantities.plain(dataset)
    stated = {dim: (dataset[dim].encoding | dataset[dim].attrs).get("bounds") for dim in dims}
    bounds = {dim: dataset[name] for dim, name in stated.items() if name in dataset.variables}
    dataset = dataset.drop_vars([one.name for one in bounds.values()])
    chosen = [name for name, variable in dataset.data_vars.items() if set(dims) & set(variable.dims)]
    for name in chosen:
        if not set(dims) <= set(dataset[name].dims):
            raise GyratorError(
                f"The variable {name!r} has only one of the dims {tuple(dims)}, so it can be neither transformed "
                f"nor kept. Drop it first, with drop_vars({name!r})."
            )
    if not chosen:
        raise GyratorError(
            f"No variable of this Dataset has the dims {tuple(dims)}. Name others with {keyword('dims')}."
        )
    results = {name: transform(dataset[name], dims[::-1], f"{prefix}{name}") for name in chosen}
    for name, result in results.items():
        for taken in set(_errors.among(result.coords.variables)) & set(dataset.data_vars):
            raise GyratorError(f"The error of {name} would be called {taken}, as a variable is. Rename that first.")
    stale = {name for key, result in results.items() for name in dataset[key].coords if name not in result.coords}
    stale |= set(_errors.among(dataset.coords.variables))
    kept = dataset.drop_dims(dims).drop_vars(stale, errors="ignore")
    try:
        merged = xr.merge([kept, *results.values()], join="exact", compat="equals", combine_attrs="override")
    except ValueError as error:
        raise GyratorError(
            "The variables of this Dataset end up on different grids, because their records differ. Pass "
            f"{keyword('scale')} and {keyword('center')}, or transform them one by one."
        ) from error
    merged.encoding = {}
    merged = merged[[*dataset.data_vars, *merged.coords]]
    # The bounds of the cells hold for as long as the positions do.
    for dim, cells in bounds.items():
        if merged[dim].variable.equals(dataset[dim].variable):
            (merged.coords if cells.name in given.coords else merged)[cells.name] = cells.variable
        else:
            merged[dim].attrs.pop("bounds", None)
    return _quantities.like(merged, given)
