"""Encrypts and decrypts images. These are research schemes, and no substitute for real cryptography."""

import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xgyrator import _units
from xgyrator._wording import as_given, keyword
from xgyrator.encryption import _chaos
from xgyrator.encryption._bit_planes import BitPlaneCipher
from xgyrator.encryption._key import Key
from xgyrator.errors import GyratorError, _warn
from xgyrator.labelled._frames import Image
from xgyrator.labelled._types import Dims, Field
from xgyrator.labelled.record import _record
from xgyrator.transforms._domains import to_domain

#: The coordinate that holds, for each frame, the power of two that bounds its coefficients.
_RANGE = "cipher_range"


def encrypt(
    image: Field, key: Key, *, region: int | tuple[int, int] | Mapping[str, int] | None = None, dims: Dims | None = None
) -> xr.DataArray:
    """A complex cipher image. It carries all that decryption needs except the key, and nothing of the key.

    Store it without loss, with `xg.save_field`. This is a research scheme, and no substitute for real cryptography.

    Parameters
    ----------
    image
        Frames and colour channels are encrypted one by one.
    key
        From `Key.generate`.
    region
        Encipher only the central coefficients: one side, or (rows, columns).
    dims
        The two image dims, as (x, y).

    Returns
    -------
    xarray.DataArray
        The complex cipher, with the image's shape and labels.

    Raises
    ------
    GyratorError
        If the image holds NaN, or the region does not fit it or the key's scheme.

    See Also
    --------
    xgyrator.encryption.decrypt : Get the image back.

    Examples
    --------
    >>> import numpy as np, xgyrator as xg
    >>> image = np.random.default_rng(0).integers(0, 256, (64, 64))
    >>> key = xg.encryption.Key.generate(np.deg2rad(40))
    >>> np.allclose(xg.encryption.decrypt(xg.encryption.encrypt(image, key), key), image)
    True
    """
    _require_key(key)
    plain = Image.of(image, dims)
    sides = _sides(_units.pair(region, plain.dims[-2:], "region"), plain.values.shape[-2:], key)
    header = {"scheme": key.scheme, "dims": plain.dims[:-3:-1], "shape": plain.values.shape[-2:], "region": sides}
    header["dtype"] = plain.field.dtype.name
    if key.scheme == "phase":
        values = plain.values
        for angle, mask in _stages(key, values.shape[-2:]):
            values = to_domain(values * mask, angle, key.domain, "dhgf")
        cipher = plain.labelled(values)
    else:
        bounds = np.empty(plain.values.shape[:-2])

        def encipher(coder: BitPlaneCipher, rows: np.ndarray) -> np.ndarray:
            # The bound is stored openly. Rounded to a power of two, it reveals almost nothing about the angle.
            bounds[...] = 2.0 ** np.frexp(1.001 * np.abs(rows.view(float)).max(axis=-1))[1]
            return coder.encipher(rows / bounds[..., None]) * bounds[..., None]

        values = _in_domain(plain.values, key, sides, encipher)
        cipher = plain.labelled(values).assign_coords({_RANGE: (plain.dims[:-2], bounds)})
    cipher.attrs[_record.KEY] = _record.write({"cipher": header})
    return cipher


def decrypt(cipher: Field, key: Key) -> xr.DataArray:
    """The image, in floating point, and real if it was. A wrong key gives noise, not an error.

    Parameters
    ----------
    cipher
        From `encrypt`, also after it was saved and opened. Its bare values serve too, unless it was made with
        `region`. The result is then real if its imaginary part is no more than noise.
    key
        The one that it was encrypted with.

    Returns
    -------
    xarray.DataArray
        The image, with its labels.

    Raises
    ------
    GyratorError
        If it is not a cipher, has been cropped, or is of another scheme than the key.

    See Also
    --------
    xgyrator.encryption.encrypt : Make a cipher.

    Examples
    --------
    >>> import numpy as np, xgyrator as xg
    >>> key = xg.encryption.Key.generate([0.4, 1.1])
    >>> np.allclose(xg.encryption.decrypt(xg.encryption.encrypt(np.eye(16), key), key), np.eye(16))
    True
    """
    _require_key(key)
    if "cipher" not in _record.read(getattr(cipher, "attrs", {})) and np.iscomplexobj(cipher):
        return _decrypt_bare(Image.of(cipher), key)
    header = header_of(cipher)
    assert isinstance(cipher, xr.DataArray)
    image = Image.of(cipher, header["dims"])
    if header["scheme"] != key.scheme:
        raise GyratorError(
            f'The cipher is of the scheme "{header["scheme"]}", and the key of "{key.scheme}". Use its own key.'
        )
    if list(image.values.shape[-2:]) != header["shape"] or (key.scheme == "chaos" and _RANGE not in cipher.coords):
        raise GyratorError(
            f"This cipher is not whole: it needs frames of shape {tuple(header['shape'])} and all its coordinates. "
            "Decrypt it as it was made, and crop afterwards."
        )
    if key.scheme == "phase":
        values = _unmasked(image.values, key)
    else:
        stack = dict(zip(image.dims[:-2], image.values.shape, strict=False))
        bounds = cipher[_RANGE].variable.set_dims(stack).values[..., None]
        values = _in_domain(
            image.values, key, header["region"], lambda coder, rows: coder.decipher(rows / bounds) * bounds
        )
    return image.labelled(values if header["dtype"].startswith("complex") else values.real).drop_vars(
        _RANGE, errors="ignore"
    )


def _unmasked(values: np.ndarray, key: Key) -> np.ndarray:
    for angle, mask in reversed(_stages(key, values.shape[-2:])):
        values = to_domain(values, -angle, key.domain, "dhgf") * mask.conj()
    return values


def _decrypt_bare(image: Image, key: Key) -> xr.DataArray:
    """For a cipher that has lost its record, as it does on its way through NumPy."""

    def decipher(coder: BitPlaneCipher, rows: np.ndarray) -> np.ndarray:
        # Enciphered coefficients fill their range evenly, so the largest tells it.
        bounds = 2.0 ** np.frexp(np.abs(rows.view(float)).max(axis=-1, keepdims=True))[1]
        if not coder.could_have_made(rows / bounds):
            _warn(
                "These values are not a whole cipher of this key, so the result is noise. If it was made with "
                f"{keyword('region')}, pass what encrypt returned, or what xg.save_field stored of it."
            )
        return coder.decipher(rows / bounds) * bounds

    is_phase, sides = key.scheme == "phase", image.values.shape[-2:]
    values = _unmasked(image.values, key) if is_phase else _in_domain(image.values, key, sides, decipher)
    # What damage to a real picture's cipher adds is white noise, and no stronger than it is in the real part.
    imaginary = values.imag
    power, real_power = np.sum(imaginary**2), np.sum(values.real**2)
    is_white = abs(np.sum(imaginary[..., 1:] * imaginary[..., :-1])) < 0.2 * power
    is_real = power < 1e-10 * real_power or (is_white and power < 0.8 * real_power)
    return image.labelled(values.real if is_real else values).drop_vars(_RANGE, errors="ignore")


def header_of(cipher: Any) -> dict[str, Any]:
    header = _record.read(getattr(cipher, "attrs", {})).get("cipher")
    if header is None:
        raise GyratorError(
            "This is not a cipher image, or it has lost its record. Pass what encrypt returned, or what "
            "xg.save_field stored of it."
        )
    return header


def _require_key(key: Key) -> None:
    if not isinstance(key, Key):
        raise GyratorError("This is not an encryption key. Make one with xg.encryption.Key.generate or Key.load.")


def _sides(region: Any, shape: tuple[int, ...], key: Key) -> tuple[int, ...]:
    if region is None:
        return shape
    if key.scheme == "phase":
        raise GyratorError(
            'Random phase encoding always covers the whole image. Leave region out, or use scheme="chaos".'
        )
    sides = (region, region) if np.ndim(region) == 0 else tuple(region)
    if len(sides) != 2 or not all(isinstance(side, numbers.Integral) and int(side) > 0 for side in sides):
        raise GyratorError(
            f"{as_given('region', region)} is not valid. Pass a whole number above zero, or (rows, columns)."
        )
    if sides[0] > shape[0] or sides[1] > shape[1]:
        raise GyratorError(
            f"The region {sides[0]}×{sides[1]} is larger than the image, which is {shape[0]}×{shape[1]}. "
            "Pass a smaller one, or leave region out to encrypt all of it."
        )
    return int(sides[0]), int(sides[1])


def _in_domain(values: np.ndarray, key: Key, sides: Sequence[int], change: Callable) -> np.ndarray:
    """Transform, `change` the central coefficients of each frame as one row, and transform back."""
    assert isinstance(key.alpha, float)
    coefficients = to_domain(values, key.alpha, key.domain, "dhgf")
    starts = [size // 2 - side // 2 for size, side in zip(values.shape[-2:], sides, strict=True)]
    centre = coefficients[..., starts[0] : starts[0] + sides[0], starts[1] : starts[1] + sides[1]]
    rows = np.ascontiguousarray(centre).reshape(*values.shape[:-2], -1)
    centre[...] = change(BitPlaneCipher(key.initial_conditions, math.prod(sides)), rows).reshape(centre.shape)
    return to_domain(coefficients, -key.alpha, key.domain, "dhgf")


def _stages(key: Key, shape: tuple[int, ...]) -> list[tuple[float, np.ndarray]]:
    """Each angle, with the random phase mask that comes before it."""
    angles = np.atleast_1d(key.alpha).tolist()
    count = len(angles) * math.prod(shape)
    cycles = _chaos.fractions(_chaos.words(key.initial_conditions, math.ceil(count / key.bits)))[:count]
    return list(zip(angles, np.exp(2j * np.pi * cycles).reshape(-1, *shape), strict=True))
