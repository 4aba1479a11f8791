"""The groups above a target that is a group within a larger store."""

import json

from xgyrator._wording import as_given
from xgyrator.errors import GyratorError
from xgyrator.io.stores import _store
from xgyrator.io.stores._place import Place


def parts_of(group: str | None) -> list[str]:
    parts = [part for part in str(group or "").split("/") if part]
    if not isinstance(group, str | None) or any(part.startswith(".") or "\\" in part for part in parts):
        raise GyratorError(f'{as_given("group", group)} is no name of a group. Pass one such as "results/45deg".')
    return parts


def format_of(root: Place, parts: list[str], wanted: int | None) -> int | None:
    """The zarr format that the group must have. Refuse a place where there can be no such group."""
    if _store.is_vacant(root):
        return wanted
    if not _store.is_store(root):
        raise GyratorError(f"{root} exists and is not a zarr store, so it cannot take a group. Choose another name.")
    for depth in range(len(parts) + 1):
        if _store.is_array(place := root / "/".join(parts[:depth])):
            raise GyratorError(f"{place} is an array, so it cannot be or hold a group. Choose another name.")
    found = 2 if (root / "zarr.json").read() is None else 3
    if wanted not in (None, found):
        raise GyratorError(f"{root} is in zarr format {found}, and so must its groups be. Leave zarr_format out.")
    return found


def create(root: Place, parts: list[str], zarr_format: int | None) -> None:
    for depth in range(len(parts)):
        if not _store.is_store(place := root / "/".join(parts[:depth])):
            files: dict[str, dict] = {"zarr.json": {"zarr_format": 3, "node_type": "group", "attributes": {}}}
            if zarr_format == 2:
                files = {".zgroup": {"zarr_format": 2}}
            # xarray looks for consolidated metadata at the root, and warns without them.
            if zarr_format == 2 and not depth:
                files[".zmetadata"] = {"zarr_consolidated_format": 1, "metadata": dict(files)}
            elif not depth and not root.is_versioned:
                files["zarr.json"]["consolidated_metadata"] = {
                    "kind": "inline",
                    "must_understand": False,
                    "metadata": {},
                }
            for name, content in files.items():
                (place / name).write(json.dumps(content).encode())


def consolidate(root: Place, parts: list[str]) -> None:
    """Enter the group in the consolidated metadata of those above it that have such. Readers would not find it."""
    group = root / "/".join(parts)
    for depth in range(len(parts)):
        above, between = root / "/".join(parts[:depth]), parts[depth:]
        paths, is_old = (
            ["/".join(between[: count + 1]) for count in range(len(between))],
            (group / "zarr.json").read() is None,
        )
        file = above / (".zmetadata" if is_old else "zarr.json")
        content = file.read_json() or {}
        if not (holder := content if is_old else content.get("consolidated_metadata")):
            continue
        entries = {key: one for key, one in holder["metadata"].items() if not key.startswith(f"{paths[-1]}/")}
        if is_old:
            entries |= {f"{path}/.zgroup": {"zarr_format": 2} for path in paths}
            inner = ((group / ".zmetadata").read_json() or {}).get("metadata", {})
        else:
            own = (group / "zarr.json").read_json() or {}
            inner, empty = (
                (own.get("consolidated_metadata") or {}).get("metadata", {}),
                holder | {"metadata": dict[str, dict]()},
            )
            for path in paths:
                entries[path] = ((above / path / "zarr.json").read_json() or {}) | {"consolidated_metadata": empty}
        entries |= {f"{paths[-1]}/{key}": one for key, one in inner.items()}
        if entries != holder["metadata"]:
            holder["metadata"] = dict(sorted(entries.items()))
            file.write(json.dumps(content, indent=2).encode())
