"""Encryption from file to file. Every target is checked before any is written."""

from typing import Any

import numpy as np

from xgyrator.encryption import _cipher
from xgyrator.encryption._key import Key
from xgyrator.errors import GyratorError
from xgyrator.io._open import open_field
from xgyrator.io._outputs import check_targets, require_new_key, save_image
from xgyrator.io._pictures import open_picture
from xgyrator.io._save import save_field
from xgyrator.io.formats._table import is_picture_file
from xgyrator.io.stores._place import Place
from xgyrator.io.stores._sameness import holds
from xgyrator.labelled.record import _record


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
        secret = Key.load(key)
    else:
        require_new_key(key, overwrite_key)
        secret = Key.generate(**new_key)
    check_targets([target], [source, key], overwrite, png=False)
    if holds(Place.of(source), Place.of(key)):
        raise GyratorError(f"The key {key} would replace the source, or lie within it. Choose another name.")
    cipher = _cipher.encrypt(open_picture(source, **opening), secret, **options)
    if new_key is not None:
        secret.save(key, overwrite=overwrite_key)
    save_field(cipher, target, overwrite=overwrite)


def decrypt(source: str, target: str, key: str, overwrite: bool) -> None:
    """An image of whole numbers gets its type back."""
    check_targets([target], [source, key], overwrite)
    cipher = open_field(source)
    image = _cipher.decrypt(cipher, Key.load(key))
    header = _record.read(cipher.attrs).get("cipher")
    dtype = np.dtype(header["dtype"] if header else "uint8" if is_picture_file(Place.of(target)) else image.dtype)
    if dtype.kind in "iu":
        image = image.round().clip(np.iinfo(dtype).min, np.iinfo(dtype).max).astype(dtype)
    save_image(image, target, dtype, overwrite)
