"""Finds, removes and detects the marks in an image."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from xgyrator.errors import GyratorError, _require_choice
from xgyrator.labelled._frames import Image
from xgyrator.labelled._types import Dims, Field
from xgyrator.transforms._domains import Domain
from xgyrator.watermark._key import Key
from xgyrator.watermark._marks import DOMAINS, Marks, as_marks, at_positions, change_of, parts_of, standardised


def extract(image: Field, key: Key, *, dims: Dims | None = None) -> xr.DataArray:
    """The marks in an image, along the first dim `mark`. A stack gives them for each of its frames.

    Parameters
    ----------
    image
        The marked image, or a stack.
    key
        From `embed`.
    dims
        The two image dims, as (x, y).

    Returns
    -------
    xarray.DataArray
        The marks, in floating point.

    Raises
    ------
    GyratorError
        If the image has another size than the host had, or holds NaN.

    See Also
    --------
    xgyrator.watermark.embed : Hide marks.
    xgyrator.watermark.remove : Take them out again.

    Examples
    --------
    >>> import numpy as np, xgyrator as xg
    >>> host, mark = (np.random.default_rng(n).integers(0, 256, (n, n)) for n in (128, 32))
    >>> marked, key = xg.watermark.embed(host, mark, 0.7)
    >>> np.allclose(xg.watermark.extract(marked, key)[0], mark)
    True
    """
    found = _checked_image(image, key, dims)
    parts = parts_of(_added(found, key, key.domain), key)
    values = np.moveaxis(parts, -2, 0).reshape(key.mark_shape[0], *key.shape[:-2], *key.mark_shape[1:])
    return xr.DataArray(values, _stack_coords(found), ("mark", *found.dims))


def remove(image: Field, key: Key, marks: Marks, *, dims: Dims | None = None) -> xr.DataArray:
    """The image with these marks taken out again.

    Parameters
    ----------
    image
        The marked image, or a stack.
    key
        From `embed`.
    marks
        Those that were embedded, or what `extract` found.
    dims
        The two image dims, as (x, y).

    Returns
    -------
    xarray.DataArray
        The host, with the image's labels.

    Raises
    ------
    GyratorError
        As `extract` does, and if the marks have another shape than the key's.

    See Also
    --------
    xgyrator.watermark.extract : Find the marks first.

    Examples
    --------
    >>> import numpy as np, xgyrator as xg
    >>> host, mark = (np.random.default_rng(n).integers(0, 256, (n, n)) for n in (128, 32))
    >>> marked, key = xg.watermark.embed(host, mark, 0.7)
    >>> np.allclose(xg.watermark.remove(marked, key, mark), host)
    True
    """
    found, marks = _checked_image(image, key, dims), as_marks(marks)
    if marks.shape != key.mark_shape:
        raise GyratorError(
            f"The key is for marks of shape {key.mark_shape}, not {marks.shape}. Pass those that were embedded."
        )
    return found.labelled(found.values - change_of(key, marks) / _gain(found, key))


def detect(
    image: Field, key: Key, candidates: Iterable[Marks], *, domain: Domain | None = None, dims: Dims | None = None
) -> xr.DataArray:
    """A response from −1 to 1 for each candidate set of marks, along the first dim `candidate`.

    It is the correlation coefficient between the candidate and what was added to the host. A wrong set gives about
    1/√(pixels), whatever its brightness.

    Parameters
    ----------
    image
        The marked image, or a stack.
    key
        From `embed`.
    candidates
        A sequence of marks, or of pairs if two were embedded.
    domain
        Look in another domain than the key's.
    dims
        The two image dims, as (x, y).

    Returns
    -------
    xarray.DataArray
        The responses, along `candidate` and the dims of the stack.

    Raises
    ------
    GyratorError
        As `extract` does, and if a candidate has another shape than the marks.

    See Also
    --------
    xgyrator.watermark.extract : Recover the marks without candidates.

    Examples
    --------
    >>> import numpy as np, xgyrator as xg
    >>> host, mark = (np.random.default_rng(n).integers(0, 256, (n, n)) for n in (128, 32))
    >>> marked, key = xg.watermark.embed(host, mark, 0.7)
    >>> xg.watermark.detect(marked, key, [mark[::-1], mark]).round().values + 0
    array([0., 1.])
    """
    found = _checked_image(image, key, dims)
    _require_choice("domain", domain or key.domain, DOMAINS)
    sets = [as_marks(marks) for marks in candidates]
    if not sets or {marks.shape for marks in sets} != {key.mark_shape}:
        raise GyratorError(
            f"Each candidate must be a set of marks of shape {key.mark_shape}, and these have "
            f"{sorted({marks.shape for marks in sets})}. Pass a list of such sets."
        )
    added = _added(found, key, domain or key.domain)
    # In an unmarked host only rounding is left, which must not be scaled up into a response.
    added *= np.abs(added).max(axis=-1, keepdims=True) > 1e-9 * _gain(found, key) * np.abs(found.values).max()
    responses = np.tensordot(
        standardised(np.reshape(sets, (len(sets), key.mark_shape[0], -1))),
        standardised(parts_of(added, key)),
        axes=([-2, -1], [-2, -1]),
    )
    return xr.DataArray(responses, _stack_coords(found), ("candidate", *found.dims[:-2]), "response")


def _checked_image(image: Any, key: Key, dims: Any) -> Image:
    if not isinstance(key, Key):
        raise GyratorError("This is not a watermark key. Pass the one from embed, or from xg.watermark.Key.load.")
    found = Image.of(image, dims)
    if found.values.shape != key.shape:
        raise GyratorError(
            f"The key is for an image of shape {key.shape}, and this one has {found.values.shape}. "
            "Use the key that was made with it, on the whole image."
        )
    return found


def _added(image: Image, key: Key, domain: str) -> np.ndarray:
    return _gain(image, key) * at_positions(image.values, key, domain) - key.coefficients


def _gain(image: Image, key: Key) -> float:
    """What restores the host's range to a picture that was rescaled to [0, 1]. Otherwise 1.

    The marked coefficients still hold the host's, which the key knows. So their share in them tells the scale.
    """
    power = np.vdot(key.coefficients, key.coefficients).real
    if not power or not 0 < np.abs(image.values).max() < 4:
        return 1.0
    found = at_positions(image.values, key, key.domain)
    share = np.vdot(key.coefficients, found).real / power
    error = np.linalg.norm(found - share * key.coefficients) / np.sqrt(power * found.size)
    # A blur lowers the share too, but leaves the marks' part of the error.
    if 1 - share < 50 * error or share > 0.02:
        return 1.0
    return 255.0 if abs(share) + 3 * error > 1 / 4000 else 65535.0


def _stack_coords(image: Image) -> dict:
    return {
        name: coord.variable for name, coord in image.field.coords.items() if set(coord.dims) <= set(image.dims[:-2])
    }
