"""Watermarking from file to file. Every target is checked before any is written."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from xgyrator.errors import GyratorError
from xgyrator.io._outputs import check_targets, for_png, require_new_key, save_image
from xgyrator.io._pictures import open_picture
from xgyrator.io.formats._table import is_picture_file
from xgyrator.io.stores._place import Place
from xgyrator.io.stores._sameness import holds
from xgyrator.watermark import _embed, _find
from xgyrator.watermark._key import Key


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
    require_new_key(key, overwrite_key)
    check_targets([target], [host, *marks, key], overwrite)
    if any(holds(Place.of(path), Place.of(key)) for path in (host, *marks)):
        raise GyratorError(f"The key {key} would replace an input. Choose another name.")
    image = open_picture(host, **opening).compute()
    is_png = is_picture_file(Place.of(target))
    options["real"] = options["real"] or is_png
    marked, secret = _embed.embed(image, [open_picture(mark, is_grey=True).values for mark in marks], **options)
    if is_png:
        for_png(marked, image.dtype, target)
    # The key goes first: an image without its key would be of no use.
    secret.save(key, overwrite=overwrite_key)
    save_image(marked, target, image.dtype, overwrite)
    peak = np.iinfo(image.dtype).max if image.dtype.kind == "u" else float(abs(image).max())
    with np.errstate(divide="ignore"):
        return float(10 * np.log10(peak**2 / np.mean(np.abs(marked.values - image.values) ** 2)))


def extract(image: str, target: str, key: str, opening: dict, overwrite: bool, dims: Any) -> list[str]:
    """Returns the files written. Two marks give two PNGs, each averaged over the frames and channels."""
    marks = _find.extract(open_picture(image, **opening), Key.load(key), dims=dims)
    path = Place.of(target).path
    results = {target: marks}
    if is_picture_file(Place.of(target)):
        names = [target] if len(marks) == 1 else [str(path.with_stem(f"{path.stem}-{i}")) for i in (1, 2)]
        results = dict(zip(names, marks.mean(marks.dims[1:-2]), strict=True))
    check_targets(list(results), [image, key], overwrite)
    for name, result in results.items():
        save_image(result, name, np.uint8, overwrite)
    return list(results)


def detect(image: str, key: str, candidates: Sequence[str], opening: dict, dims: Any) -> list[float]:
    """A response for each candidate, averaged over frames and channels. "a.png,b.png" is a set of two."""

    def marks(candidate: str) -> np.ndarray | list[np.ndarray]:
        if "," in candidate and not Place.of(candidate).path.exists():
            return [open_picture(name, is_grey=True).values for name in candidate.split(",")]
        return open_picture(candidate, is_grey=True).values

    secret = Key.load(key)
    responses = _find.detect(open_picture(image, **opening), secret, map(marks, candidates), dims=dims)
    return responses.values.reshape(len(candidates), -1).mean(axis=1).tolist()
