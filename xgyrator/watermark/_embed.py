"""Hides marks in the middle-energy coefficients of a host."""

import numbers
from typing import Literal

import numpy as np
import xarray as xr

from xgyrator._units import Angle, one_angle
from xgyrator._wording import as_given, keyword
from xgyrator.errors import GyratorError, _require_choice, _warn
from xgyrator.labelled._frames import Image
from xgyrator.labelled._types import Dims, Field
from xgyrator.transforms._domains import Domain, to_domain
from xgyrator.watermark._key import Key
from xgyrator.watermark._marks import DOMAINS, Marks, as_marks, at_positions, change_of, flat, parts_of, standardised

_STRENGTH = 0.15


def embed(
    host: Field,
    marks: Marks,
    alpha: Angle,
    *,
    strength: float | tuple[float, float] | None = None,
    offset: int = 8000,
    real: bool = False,
    domain: Domain = "gyrator",
    method: Literal["ccc", "auto", "dhgf"] = "ccc",
    dims: Dims | None = None,
) -> tuple[xr.DataArray, Key]:
    """Hide one or two marks in a host, and return the marked image and the key.

    The host's coefficients at `alpha` are sorted by modulus. After the `offset` weakest, each gets
    strength·(W₁ + j·W₂) for one pixel of the marks, as in the paper's equation (95).
    Every frame and colour channel is marked.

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

    Returns
    -------
    marked : xarray.DataArray
        The marked image, with the host's labels. It is complex unless `real` is set.
    key : Key
        What is needed to find the marks again.

    Raises
    ------
    GyratorError
        If the marks do not fit into the host after the offset, or rounding would erase them.

    See Also
    --------
    xgyrator.watermark.extract : Recover the marks.
    xgyrator.watermark.detect : Test candidate marks.

    Examples
    --------
    >>> import numpy as np, xgyrator as xg
    >>> rng = np.random.default_rng(0)
    >>> host, mark = rng.integers(0, 256, (128, 128)), rng.integers(0, 256, (32, 32))
    >>> marked, key = xg.watermark.embed(host, mark, 0.7)
    >>> np.allclose(xg.watermark.extract(marked, key)[0], mark)
    True
    """
    _require_choice("domain", domain, DOMAINS)
    _require_choice("method", method, ("ccc", "auto", "dhgf"))
    image, marks = Image.of(host, dims), as_marks(marks)
    factors = np.asarray(_default_strength(image.values, marks) if strength is None else strength).ravel()
    if (
        factors.size not in (1, 2)
        or factors.dtype.kind not in "iuf"
        or not (np.isfinite(factors) & (factors > 0)).all()
    ):
        raise GyratorError(
            f"{as_given('strength', strength)} is not valid. Pass a number above zero, or one for each mark."
        )
    if not isinstance(offset, numbers.Integral) or offset < 0:
        raise GyratorError(f"offset must be a non-negative integer, not {offset!r}.")
    length, (ny, nx) = marks[0].size, image.values.shape[-2:]
    if offset + length > ny * nx:
        fix = f"Pass an offset of at most {ny * nx - length}, or use" if length <= ny * nx else "Use"
        raise GyratorError(
            f"The marks are too large for the host: {length} pixels after an offset of {offset} need "
            f"{offset + length} coefficients, and a {ny}×{nx} host has {ny * nx}. {fix} smaller marks."
        )

    alpha = one_angle(alpha)
    coefficients = flat(to_domain(image.values, alpha, domain, method))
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
        raise GyratorError(f"{keyword(real=True)} needs a real host, and this one is complex. Leave real out.")
    marked = image.values + change_of(key, marks)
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
    """Raise an error if rounding or clipping erases the marks, and warn if the marks ruin the host."""
    if not marks.any():
        raise GyratorError("The marks are zero everywhere, so they would change nothing. Pass a picture.")
    strength = ", ".join(f"{factor:.3g}" for factor in key.strength[: len(marks)])
    wanted = marks.reshape(len(marks), -1)
    found = parts_of(at_positions(marked, key, key.domain) - key.coefficients, key)
    found, wanted = np.broadcast_arrays(found, wanted)
    if np.ptp(wanted, axis=-1).any():
        found, wanted = standardised(found), standardised(wanted)
    else:
        found = found / np.sum(marks**2)
    if np.sum(found * wanted, axis=(-2, -1)).max() < 0.5:
        raise GyratorError(
            f"At {keyword(strength=strength)}, the marks are lost when the image is made real and rounded to the "
            "host's type. Pass a larger strength, another angle, or leave real out."
        )
    change, size = np.linalg.norm(marked - host), np.linalg.norm(host)
    if change > size / 2 > 0:
        _warn(
            f"At {keyword(strength=strength)}, the marks change the host by {change / size:.0%} of its values, which "
            f"ruins it. Pass a strength below {max(key.strength) * size / change / 20:.2g}, or smaller marks."
        )
