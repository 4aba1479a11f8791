"""Watermarking and encryption from file to file. Every target is checked before any is written."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xgyrator.encryption import _cipher
from xgyrator.encryption import _key as _encryption_key
from xgyrator.errors import GyratorError
from xgyrator.io._save import require_target, save_field
from xgyrator.io._source import open_field
from xgyrator.io.formats import _picture
from xgyrator.io.stores._place import Place, require_new_file, whole_file, writing
from xgyrator.watermark import _key as _watermark_key
from xgyrator.watermark import _marks


def _check_targets(targets: Sequence[str], sources: Sequence[str], overwrite: bool, *, png: bool = True) -> None:
    places = [Place.of(path) for path in targets]
    for i, place in enumerate(places):
        for other in (*map(Place.of, sources), *places[:i]):
            if place.overlaps(other):
                raise GyratorError(f"The target {place} is, holds or lies within {other}. Choose another name.")
        if png and place.suffix == ".png":
            require_new_file(place.path, overwrite)
        else:
            require_target(place, overwrite)


def _require_new_key(path: str, overwrite_key: bool) -> None:
    if Place.of(path).path.exists() and not overwrite_key:
        raise GyratorError(
            f"The key {path} already exists, and what was made with it would be lost if it were replaced. "
            "Choose another name, or pass --overwrite-key."
        )


def _for_png(image: xr.DataArray, dtype: Any, path: str) -> np.ndarray:
    """The image as whole numbers, in the order that a PNG stores."""
    values = image.transpose(..., *["channel"] * ("channel" in image.dims)).values
    is_colour = values.ndim == 3 and "channel" in image.dims and values.shape[2] <= 4
    if np.dtype(dtype).name not in ("uint8", "uint16") or not (values.ndim == 2 or is_colour):
        raise GyratorError(
            f"{path} can hold one picture of 8 or 16 bits, not {np.dtype(dtype).name} with the dims "
            f"{image.dims}. End the name in .zarr, .nc or .mat."
        )
    return np.clip(np.rint(values), 0, np.iinfo(dtype).max).astype(dtype)


def _save(image: xr.DataArray, path: str, dtype: Any, overwrite: bool) -> None:
    place = Place.of(path)
    if place.suffix != ".png":
        save_field(image, path, overwrite=overwrite)
        return
    values = _for_png(image, dtype, path)
    with writing(place), whole_file(place.path) as partial:
        _picture.write_png(values, partial)


def embed(
    host: str,
    target: str,
    marks: Sequence[str],
    key: str,
    opening: dict,
    *,
    overwrite: bool,
    overwrite_key: bool,
    **options: Any,
) -> float:
    """Returns the PSNR of the marked image in dB. A PNG target gets a real image."""
    _require_new_key(key, overwrite_key)
    _check_targets([target], [host, *marks, key], overwrite)
    if any(Place.of(path).holds(Place.of(key)) for path in (host, *marks)):
        raise GyratorError(f"The key {key} would replace an input. Choose another name.")
    image = open_field(host, **opening).compute()
    is_png = Place.of(target).suffix == ".png"
    options["real"] = options["real"] or is_png
    marked, secret = _marks.embed(image, [open_field(mark).values for mark in marks], **options)
    if is_png:
        _for_png(marked, image.dtype, target)
    # The key goes first: an image without its key would be of no use.
    secret.save(key, overwrite=overwrite_key)
    _save(marked, target, image.dtype, overwrite)
    peak = np.iinfo(image.dtype).max if image.dtype.kind == "u" else float(abs(image).max())
    with np.errstate(divide="ignore"):
        return float(10 * np.log10(peak**2 / np.mean(np.abs(marked.values - image.values) ** 2)))


def extract(image: str, target: str, key: str, opening: dict, overwrite: bool, dims: Any) -> list[str]:
    """Returns the files written. Two marks give two PNGs, each averaged over the frames and channels."""
    marks = _marks.extract(open_field(image, **opening), _watermark_key.Key.load(key), dims=dims)
    path = Place.of(target).path
    results = {target: marks}
    if path.suffix.lower() == ".png":
        names = [target] if len(marks) == 1 else [str(path.with_stem(f"{path.stem}-{i}")) for i in (1, 2)]
        results = dict(zip(names, marks.mean(marks.dims[1:-2]), strict=True))
    _check_targets(list(results), [image, key], overwrite)
    for name, result in results.items():
        _save(result, name, np.uint8, overwrite)
    return list(results)


def detect(image: str, key: str, candidates: Sequence[str], opening: dict, dims: Any) -> list[float]:
    """A response for each candidate, averaged over frames and channels. "a.png,b.png" is a set of two."""

    def marks(candidate: str) -> np.ndarray | list[np.ndarray]:
        if "," in candidate and not Place.of(candidate).path.exists():
            return [open_field(name).values for name in candidate.split(",")]
        return open_field(candidate).values

    secret = _watermark_key.Key.load(key)
    responses = _marks.detect(open_field(image, **opening), secret, map(marks, candidates), dims=dims)
    return responses.values.reshape(len(candidates), -1).mean(axis=1).tolist()


def encrypt(
    source: str,
    target: str,
    key: str,
    opening: dict,
    new_key: dict | None,
    *,
    overwrite: bool,
    overwrite_key: bool,
    **options: Any,
) -> None:
    """With `new_key`, the arguments of Key.generate, it makes the key file. Otherwise it uses it."""
    if new_key is None:
        secret = _encryption_key.Key.load(key)
    else:
        _require_new_key(key, overwrite_key)
        secret = _encryption_key.Key.generate(**new_key)
    _check_targets([target], [source, key], overwrite, png=False)
    if Place.of(source).holds(Place.of(key)):
        raise GyratorError(f"The key {key} would replace the source, or lie within it. Choose another name.")
    cipher = _cipher.encrypt(open_field(source, **opening), secret, **options)
    if new_key is not None:
        secret.save(key, overwrite=overwrite_key)
    save_field(cipher, target, overwrite=overwrite)


def decrypt(source: str, target: str, key: str, overwrite: bool) -> None:
    """An image of whole numbers gets its type back."""
    _check_targets([target], [source, key], overwrite)
    cipher = open_field(source)
    image = _cipher.decrypt(cipher, _encryption_key.Key.load(key))
    dtype = np.dtype(_cipher.header_of(cipher)["dtype"])
    if dtype.kind in "iu":
        image = image.round().clip(np.iinfo(dtype).min, np.iinfo(dtype).max).astype(dtype)
    _save(image, target, dtype, overwrite)
