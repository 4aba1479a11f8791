"""Embeds marks in the middle-energy coefficients of a host, and finds them again."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xgyrator.errors import GyratorError, GyratorWarning, _warn
from xgyrator.labelled._frames import Image, one_angle, require_choice, require_finite, to_domain
from xgyrator.watermark._key import Key

DOMAINS = ("gyrator", "frft", "frft-x", "frft-y")
#: Steps of the iteration that finds a real change with the wanted coefficients.
_REAL_STEPS = 8
_STRENGTH = 0.15


def embed(
    host: ArrayLike,
    marks: Any,
    alpha: float,
    *,
    strength: float | tuple[float, float] | None = None,
    offset: int = 8000,
    real: bool = False,
    domain: str = "gyrator",
    method: str = "ccc",
    dims: Sequence[str] | None = None,
) -> tuple[xr.DataArray, Key]:
    """Hide one or two marks in a host, and return the marked image and the key.

    The host's coefficients at `alpha` are sorted by modulus. After the `offset` weakest, each gets
    strength·(W₁ + j·W₂) for one pixel of the marks. Every frame and colour channel is marked.

    Parameters
    ----------
    host
        An image or a stack.
    marks
        One image, or two of one shape.
    alpha
        The angle, which is part of the secret.
    strength
        One factor, or one for each mark. By default 0.15 for marks of the host's range. A binary mark, or a
        mark or a host within [0, 1], gets the factor that has the same effect.
    offset
        How many of the weakest coefficients are passed over.
    real
        Give a real image, at about twice the squared error. For a host of integers it holds whole
        numbers within that type's range, ready to be saved as a picture.
    domain
        "gyrator", or for comparison the fractional Fourier domain: "frft", or "frft-x" or "frft-y"
        along one axis.
    method
        In the gyrator domain: "ccc" as in the paper, "auto" or "dhgf".
    dims
        The two image dims, as (x, y).

    Raises
    ------
    GyratorError
        If the marks do not fit into the host after the offset, or rounding would erase them.

    Examples
    --------
    >>> import numpy as np, xgyrator as xg
    >>> rng = np.random.default_rng(0)
    >>> host, mark = rng.integers(0, 256, (128, 128)), rng.integers(0, 256, (32, 32))
    >>> marked, key = xg.watermark.embed(host, mark, 0.7)
    >>> np.allclose(xg.watermark.extract(marked, key)[0], mark)
    True
    """
    require_choice("domain", domain, DOMAINS)
    require_choice("method", method, ("ccc", "auto", "dhgf"))
    image, marks = Image.of(host, dims), _as_marks(marks)
    factors = np.asarray(_default_strength(image.values, marks) if strength is None else strength).ravel()
    if (
        factors.size not in (1, 2)
        or factors.dtype.kind not in "iuf"
        or not (np.isfinite(factors) & (factors > 0)).all()
    ):
        raise GyratorError(f"strength={strength!r} is not valid. Pass a number above zero, or one for each mark.")
    if not isinstance(offset, numbers.Integral) or offset < 0:
        raise GyratorError(f"offset={offset!r} is no number of coefficients. Pass a whole number, 0 or more.")
    length, (ny, nx) = marks[0].size, image.values.shape[-2:]
    if offset + length > ny * nx:
        fix = f"Pass an offset of at most {ny * nx - length}, or use" if length <= ny * nx else "Use"
        raise GyratorError(
            f"The marks are too large for the host: {length} pixels after an offset of {offset} need "
            f"{offset + length} coefficients, and a {ny}×{nx} host has {ny * nx}. {fix} smaller marks."
        )

    alpha = one_angle(alpha)
    coefficients = _flat(to_domain(image.values, alpha, domain, method))
    positions = np.argsort(np.abs(coefficients), axis=-1, kind="stable")[..., offset : offset + length].copy()
    key = Key(
        alpha=alpha,
        domain=domain,
        method=method,
        shape=image.values.shape,
        mark_shape=marks.shape,
        strength=tuple(np.resize(factors, 2).astype(float).tolist()),
        real=bool(real),
        positions=positions,
        coefficients=np.take_along_axis(coefficients, positions, axis=-1),
    )
    if real and image.field.dtype.kind == "c":
        raise GyratorError("real=True needs a real host, and this one is complex. Leave real out.")
    marked = image.values + _change(key, marks)
    if real and image.field.dtype.kind in "iu":
        limits = np.iinfo(image.field.dtype)
        marked = np.clip(np.rint(marked), limits.min, limits.max)
    _require_effect(image.values, marked, key, marks)
    return image.labelled(marked), key


def _default_strength(host: np.ndarray, marks: np.ndarray) -> list[float]:
    """The paper's, which is for 8-bit marks in an 8-bit host, scaled where the two ranges are far apart."""
    reach = float(np.abs(host).max())
    peaks = (float(np.abs(mark).max()) for mark in marks)
    return [
        _STRENGTH * reach / peak if reach and peak and (peak > 4 * reach or 4 * peak < min(reach, 128)) else _STRENGTH
        for peak in peaks
    ]


def _require_effect(host: np.ndarray, marked: np.ndarray, key: Key, marks: np.ndarray) -> None:
    """The marks must survive rounding and clipping, and the host must survive the marks."""
    if not marks.any():
        raise GyratorError("The marks are zero everywhere, so they would change nothing. Pass a picture.")
    strength = ", ".join(f"{factor:.3g}" for factor in key.strength[: len(marks)])
    wanted = marks.reshape(len(marks), -1)
    found = _parts(_at_positions(marked, key, key.domain) - key.coefficients, key)
    found, wanted = np.broadcast_arrays(found, wanted)
    if np.ptp(wanted, axis=-1).any():
        found, wanted = _standardised(found), _standardised(wanted)
    else:
        found = found / np.sum(marks**2)
    if np.sum(found * wanted, axis=(-2, -1)).max() < 0.5:
        raise GyratorError(
            f"At strength={strength}, the marks are lost when the image is made real and rounded to the host's type. "
            "Pass a larger strength, another angle, or leave real out."
        )
    change, size = np.linalg.norm(marked - host), np.linalg.norm(host)
    if change > size / 2 > 0:
        _warn(
            GyratorWarning(
                f"At strength={strength}, the marks change the host by {change / size:.0%} of its values, which "
                f"wrecks it. Pass a strength below {max(key.strength) * size / change / 20:.2g}, or smaller marks."
            )
        )


def extract(image: ArrayLike, key: Key, *, dims: Sequence[str] | None = None) -> xr.DataArray:
    """The marks in an image, along the first dim `mark`. A stack gives them for each of its frames.

    Parameters
    ----------
    image
        The marked image, or a stack.
    key
        From `embed`.
    dims
        The two image dims, as (x, y).

    Raises
    ------
    GyratorError
        If the image has another size than the host had, or holds NaN.

    Examples
    --------
    >>> import numpy as np, xgyrator as xg
    >>> host, mark = (np.random.default_rng(n).integers(0, 256, (n, n)) for n in (128, 32))
    >>> marked, key = xg.watermark.embed(host, mark, 0.7)
    >>> np.allclose(xg.watermark.extract(marked, key)[0], mark)
    True
    """
    found = _fitting(image, key, dims)
    parts = _parts(_added(found, key, key.domain), key)
    values = np.moveaxis(parts, -2, 0).reshape(key.mark_shape[0], *key.shape[:-2], *key.mark_shape[1:])
    return xr.DataArray(values, _stack_coords(found), ("mark", *found.dims))


def remove(image: ArrayLike, key: Key, marks: Any, *, dims: Sequence[str] | None = None) -> xr.DataArray:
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

    Raises
    ------
    GyratorError
        As `extract` does, and if the marks have another shape than the key's.

    Examples
    --------
    >>> import numpy as np, xgyrator as xg
    >>> host, mark = (np.random.default_rng(n).integers(0, 256, (n, n)) for n in (128, 32))
    >>> marked, key = xg.watermark.embed(host, mark, 0.7)
    >>> np.allclose(xg.watermark.remove(marked, key, mark), host)
    True
    """
    found, marks = _fitting(image, key, dims), _as_marks(marks)
    if marks.shape != key.mark_shape:
        raise GyratorError(
            f"The key is for marks of shape {key.mark_shape}, not {marks.shape}. Pass those that were embedded."
        )
    return found.labelled(found.values - _change(key, marks))


def detect(
    image: ArrayLike, key: Key, candidates: Any, *, domain: str | None = None, dims: Sequence[str] | None = None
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

    Raises
    ------
    GyratorError
        As `extract` does, and if a candidate has another shape than the marks.

    Examples
    --------
    >>> import numpy as np, xgyrator as xg
    >>> host, mark = (np.random.default_rng(n).integers(0, 256, (n, n)) for n in (128, 32))
    >>> marked, key = xg.watermark.embed(host, mark, 0.7)
    >>> xg.watermark.detect(marked, key, [mark[::-1], mark]).round().values + 0
    array([0., 1.])
    """
    found = _fitting(image, key, dims)
    require_choice("domain", domain or key.domain, DOMAINS)
    sets = [_as_marks(marks) for marks in candidates]
    if not sets or {marks.shape for marks in sets} != {key.mark_shape}:
        raise GyratorError(
            f"Each candidate must be a set of marks of shape {key.mark_shape}, and these have "
            f"{sorted({marks.shape for marks in sets})}. Pass a list of such sets."
        )
    added = _added(found, key, domain or key.domain)
    # In an unmarked host only rounding is left, which must not be scaled up into a response.
    added *= np.abs(added).max(axis=-1, keepdims=True) > 1e-9 * np.abs(found.values).max()
    responses = np.tensordot(
        _standardised(np.reshape(sets, (len(sets), key.mark_shape[0], -1))),
        _standardised(_parts(added, key)),
        axes=([-2, -1], [-2, -1]),
    )
    return xr.DataArray(responses, _stack_coords(found), ("candidate", *found.dims[:-2]), "response")


def _as_marks(marks: Any) -> np.ndarray:
    """Marks as (count, rows, columns)."""
    try:
        array = np.asarray(marks)
    except ValueError:
        raise GyratorError("The two marks differ in shape. Crop or pad them to one shape.") from None
    array = array[None] if array.ndim == 2 else array
    if array.ndim != 3 or len(array) > 2 or array.size == 0 or array.dtype.kind not in "biuf":
        raise GyratorError(f"Marks are one or two real grey images, not {array.dtype} of shape {array.shape}.")
    return require_finite(array.astype(float), "mark")


def _fitting(image: Any, key: Key, dims: Any) -> Image:
    if not isinstance(key, Key):
        raise GyratorError("This is no watermark key. Pass the one from embed, or from xg.watermark.Key.load.")
    found = Image.of(image, dims)
    if found.values.shape != key.shape:
        raise GyratorError(
            f"The key is for an image of shape {key.shape}, and this one has {found.values.shape}. "
            "Use the key that was made with it, on the whole image."
        )
    return found


def _flat(frames: np.ndarray) -> np.ndarray:
    return frames.reshape(*frames.shape[:-2], -1)


def _at_positions(values: np.ndarray, key: Key, domain: str) -> np.ndarray:
    return np.take_along_axis(_flat(to_domain(values, key.alpha, domain, key.method)), key.positions, axis=-1)


def _added(image: Image, key: Key, domain: str) -> np.ndarray:
    return _at_positions(image.values, key, domain) - key.coefficients


def _parts(added: np.ndarray, key: Key) -> np.ndarray:
    """The marks that these changes of the coefficients stand for, as (..., count, pixels)."""
    return np.stack([added.real / key.strength[0], added.imag / key.strength[1]][: key.mark_shape[0]], axis=-2)


def _change(key: Key, marks: np.ndarray) -> np.ndarray:
    """What the marks add to the host."""

    def image_of(values: np.ndarray) -> np.ndarray:
        coefficients = np.zeros((*key.shape[:-2], math.prod(key.shape[-2:])), complex)
        np.put_along_axis(coefficients, key.positions, values, axis=-1)
        return to_domain(coefficients.reshape(key.shape), -key.alpha, key.domain, key.method)

    wanted = sum(unit * k * mark.ravel() for unit, k, mark in zip((1, 1j), key.strength, marks, strict=False))
    if not key.real:
        return image_of(np.asarray(wanted))
    # The real part alone would halve the marks and mix them up. Landweber's iteration corrects that. It is
    # stopped early, so it stays bounded at angles where no real image has those coefficients.
    change = np.zeros(key.shape)
    for _ in range(_REAL_STEPS):
        missing = wanted - _at_positions(change, key, key.domain)
        change += 1.5 * image_of(missing if len(marks) == 2 else missing.real).real
    return change


def _standardised(sets: np.ndarray) -> np.ndarray:
    """Each mark without its mean, and each set with unit norm."""
    centred = sets - sets.mean(axis=-1, keepdims=True)
    return centred / np.maximum(np.linalg.norm(centred, axis=(-2, -1), keepdims=True), 1e-300)


def _stack_coords(image: Image) -> dict:
    return {
        name: coord.variable for name, coord in image.field.coords.items() if set(coord.dims) <= set(image.dims[:-2])
    }
