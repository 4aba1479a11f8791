"""Applies a function of one field to whatever holds fields: an array, a Dataset or a DataTree."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xgyrator._wording import keyword
from xgyrator.errors import GyratorError
from xgyrator.labelled._chunks import chunked_alike
from xgyrator.labelled._fields import SWEEP_COORDS, rulers_of
from xgyrator.labelled.coordinates import _errors, _quantities
from xgyrator.labelled.record import _backup, _parameters, _record, _stamps

#: Takes a field, its image dims as (x, y) if its container determines them, and its name there.
Transform = Callable[[Any, Sequence[str] | None, str | None], xr.DataArray]
#: Finds the image dims of a Dataset, as (y, x).
Finder = Callable[[xr.Dataset], Sequence[str]]
#: Picks the variables of a Dataset that are meant, or None for all that have the image dims.
Picker = Callable[[xr.Dataset], list[Hashable] | None]


def map_fields(
    holder: Any, find_dims: Finder, transform: Transform, variables: Any = None, is_inverse: bool = False
) -> Any:
    """`variables` names those to transform. Without it, an inverse leaves out what its transform has copied."""
    by_default = not_copied(holder) if is_inverse else None
    names = None if variables is None else names_in(holder, variables)

    def picked(dataset: xr.Dataset, prefix: str) -> list[Hashable] | None:
        if names is None:
            return by_default(dataset) if by_default else None
        return [name for name in dataset.data_vars if name in names or f"{prefix}{name}" in names]

    if isinstance(holder, xr.DataTree):
        return _map_nodes(holder, find_dims, transform, picked, is_inverse)
    if isinstance(holder, xr.Dataset):
        holder = _backup.repaired_variables(holder)
        chosen = picked(holder, "")
        return _map_variables(
            holder, find_dims(holder if chosen is None else holder[chosen]), transform, "", chosen, is_inverse
        )
    return _quantities.like(chunked_alike(transform(holder, None, None)), holder)


def variables_of(holder: Any) -> list[xr.DataArray]:
    """Those of a Dataset or a tree. Anything else has none."""
    nodes: Any = holder.subtree if isinstance(holder, xr.DataTree) else [holder] * isinstance(holder, xr.Dataset)
    return [one for node in nodes for one in node.data_vars.values()]


def not_copied(holder: Any) -> Picker | None:
    """If the forward transform copied some variables, what picks the others."""
    copied = {name for one in variables_of(holder) for name in _stamps.copied_beside(one.attrs)}
    if not copied:
        return None

    def picked(dataset: xr.Dataset) -> list[Hashable] | None:
        made = [name for name, one in dataset.data_vars.items() if _stamps.copied_beside(one.attrs)]
        dims = {dim for name in made for dim in _record.read_within(dataset[name].attrs).get("dims", ())}
        others = [name for name, one in dataset.data_vars.items() if str(name) not in copied and name not in made]
        if not made and others:
            return None
        return made + [name for name in others if dims & set(dataset[name].dims)]

    return picked


def names_in(holder: Any, variables: Any) -> set[Hashable]:
    """The argument `variables`, checked. In a tree, a name counts in every node, and a path in one."""
    if isinstance(holder, xr.DataTree):
        paths = (f"{node.path.rstrip('/')}/{name}" for node in holder.subtree for name in node.data_vars)
        known: list[Hashable] = [*dict.fromkeys(name for node in holder.subtree for name in node.data_vars), *paths]
    elif isinstance(holder, xr.Dataset):
        known = list(holder.data_vars)
    else:
        raise GyratorError("variables= picks from a Dataset or a DataTree, and this is a single field. Leave it out.")
    given = (
        list(variables)
        if isinstance(variables, Iterable) and not isinstance(variables, str | xr.DataArray)
        else [variables]
    )
    given = [one.name if isinstance(one, xr.DataArray) else one for one in given]
    names = [name if name in known else f"/{name}" for name in given]
    if not names or any(name not in known for name in names):
        raise GyratorError(f"variables={variables!r} must name some of these: {', '.join(map(str, known))}.")
    return set(names)


def _map_nodes(
    tree: xr.DataTree,
    find_dims: Finder,
    transform: Transform,
    picked: Callable[[xr.Dataset, str], list | None],
    is_inverse: bool,
) -> xr.DataTree:
    """Transform the nodes that hold images. The others pass through, without the coordinates that have changed."""
    results, stale, problem = {}, set[Any](), None
    for path, node in tree.subtree_with_keys:
        dataset, prefix = _backup.repaired_variables(node.to_dataset()), node.path.rstrip("/") + "/"
        chosen = picked(dataset, prefix)
        meant = dataset if chosen is None else dataset[chosen]
        if not chosen and not any(variable.ndim > 1 for variable in meant.data_vars.values()):
            continue
        try:
            dims = find_dims(meant)
        except GyratorError as error:
            if chosen or any(variable.ndim > 2 for variable in meant.data_vars.values()):
                raise error._between(f"In the node {node.path}: ") from None
            problem = error
            continue
        if not chosen and not any(set(dims) <= set(variable.dims) for variable in meant.data_vars.values()):
            continue
        try:
            results[path] = result = _map_variables(dataset, dims, transform, prefix, chosen, is_inverse)
        except GyratorError as error:
            raise error._between(f"In the node {node.path}: ") from None
        stale |= {dim for dim in dims if dim not in result.coords or not result[dim].equals(dataset[dim])}
    if not results:
        cause = problem._draft if problem else ""
        raise GyratorError(f"No node of this DataTree holds a field to transform. {cause}".strip())
    passing = (node for path, node in tree.subtree_with_keys if path not in results and not is_inverse)
    copied = [name for node in passing if picked(node.to_dataset(), "") is not None for name in node.data_vars]

    def passed(node: xr.DataTree) -> xr.Dataset:
        dataset = node.to_dataset(inherit=node is tree or node.is_leaf)
        used = {dim for variable in dataset.data_vars.values() for dim in variable.dims}
        return dataset.drop_dims(stale & set(dataset.dims) - used)

    nodes = {
        path: with_copied(results[path], results[path].data_vars, copied) if path in results else passed(node)
        for path, node in tree.subtree_with_keys
    }
    try:
        return xr.DataTree.from_dict(nodes, name=tree.name)
    except ValueError as error:
        raise GyratorError(
            "The nodes of this DataTree end up on grids that differ from their parents'. Transform them one by one."
        ) from error


def _map_variables(
    dataset: xr.Dataset,
    dims: Sequence[str],
    transform: Transform,
    prefix: str,
    chosen: list[Hashable] | None,
    is_inverse: bool,
) -> xr.Dataset:
    """Transform the `chosen` variables, or else those that have any of `dims`, and copy the others."""
    given, dataset = dataset, _quantities.plain(dataset)
    stated = {dim: (dataset[dim].encoding | dataset[dim].attrs).get("bounds") for dim in dims}
    bounds = {dim: dataset[name] for dim, name in stated.items() if name in dataset.variables}
    dataset = dataset.drop_vars([one.name for one in bounds.values()])
    on_grid = [name for name, variable in dataset.data_vars.items() if set(dims) & set(variable.dims)]
    chosen = on_grid if chosen is None else chosen
    for name in chosen:
        if not set(dims) <= set(dataset[name].dims):
            how_many = "only one" if name in on_grid else "none"
            raise GyratorError(
                f"The variable {name!r} has {how_many} of the dims {tuple(dims)}, so it cannot be transformed. "
                f"Drop it first, with drop_vars({name!r}), or name the others in variables=."
            )
    if not chosen:
        raise GyratorError(
            f"No variable of this Dataset has the dims {tuple(dims)}. Name others with {keyword('dims')}."
        )
    results = {name: transform(dataset[name], dims[::-1], f"{prefix}{name}") for name in chosen}
    copied = [name for name in on_grid if name not in chosen]
    for name in copied:
        require_same_grid(dataset[name], results[chosen[0]], dims)
    merged = _merged(dataset, results, dims, copied)
    # The bounds of the cells hold for as long as the positions do.
    for dim, cells in bounds.items():
        if merged[dim].variable.equals(dataset[dim].variable):
            (merged.coords if cells.name in given.coords else merged)[cells.name] = cells.variable
        else:
            merged[dim].attrs.pop("bounds", None)
    merged = merged if is_inverse else with_copied(merged, chosen, copied)
    return _quantities.like(chunked_alike(merged, results.values()), given)


def _merged(
    dataset: xr.Dataset, results: Mapping[Hashable, xr.DataArray], dims: Sequence[str], copied: list[Hashable]
) -> xr.Dataset:
    """The Dataset with the results in place of their variables."""
    gained = {name for key, result in results.items() for name in result.coords if name not in dataset[key].coords}
    for taken in gained & set(dataset.data_vars):
        raise GyratorError(f"The result has a coordinate called {taken}, as a variable is. Rename that first.")
    stale = {name for key, result in results.items() for name in dataset[key].coords if name not in result.coords}
    stale -= {name for key in copied for name in _parameters.named_in(dataset[key].attrs)}
    stale |= set(_errors.among(dataset.coords.variables))
    kept = dataset.drop_dims(dims).assign({name: dataset.variables[name] for name in copied})
    kept = kept.drop_vars(stale, errors="ignore")
    try:
        merged = xr.merge([kept, *results.values()], join="exact", compat="equals", combine_attrs="override")
    except ValueError as error:
        raise GyratorError(
            "The variables of this Dataset end up on different grids, because their records differ. "
            f"Pass {keyword('scale')} and {keyword('center')}, or transform them one by one."
        ) from error
    merged.encoding = {}
    return merged[[*dataset.data_vars, *merged.coords]]


def require_same_grid(copied: xr.DataArray, result: xr.DataArray, dims: Sequence[str]) -> None:
    """A variable that is copied shares its dims with the results, so it must still lie at their positions."""
    shared = [dim for dim in dims if dim in copied.dims]
    before, after = ([ruler.values for ruler in rulers_of(one, shared)] for one in (copied, result))
    is_swept = any(name in result.coords and name not in copied.coords for name in SWEEP_COORDS)
    if is_swept or not all(
        a.shape == b.shape and np.allclose(a, b, 1e-9, 0) for a, b in zip(before, after, strict=True)
    ):
        raise GyratorError(
            f"The result lies on another grid, so the variable {copied.name!r} cannot be copied beside it. Drop it "
            f"first, with drop_vars({copied.name!r}), or transform it too."
        )


def with_copied(dataset: xr.Dataset, results: Iterable[Hashable], copied: Sequence[Hashable]) -> xr.Dataset:
    """Note in the results which variables were copied, so that an inverse copies them too."""
    if not copied:
        return dataset
    dataset = dataset.copy()
    for name in results:
        variable = dataset.variables[name]
        variable.attrs = _stamps.with_copied(variable.attrs, map(str, copied))
    return dataset
