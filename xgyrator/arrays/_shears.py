"""The three shears of "ccc" for angles that are arrays, with no branch that looks at them.

A list of steps holds its angle as a number, so it has no derivative. This gives the same values from array operations.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from xgyrator.kernels import _devices
from xgyrator.kernels._cache import cached
from xgyrator.kernels._grid import Axis
from xgyrator.kernels.engines._array import Tables
from xgyrator.kernels.methods._method import TIE


def _tables(axes: Sequence[Axis], real: str) -> Tables:
    """What the rates multiply: x·y and ωx·ωy for two axes, and x²/2 and ω²/2 for one. Then each axis's reflection."""

    def form(lines: list[np.ndarray]) -> np.ndarray:
        return (np.outer(*lines) if len(lines) > 1 else lines[0] ** 2 / 2).astype(real)

    frequencies = [np.fft.ifftshift(axis.frequencies().points) for axis in axes]
    # Reflecting after the shears and not before them changes only the sign of the highest frequency of an even axis.
    reflected = [-np.roll(line[::-1], 1) for line in frequencies]
    mirrors = [((2 * (axis.size // 2) - np.arange(axis.size)) % axis.size).astype("int32") for axis in axes]
    return Tables([form([axis.points for axis in axes]), form(frequencies), form(reflected), *mirrors])


def shears(array: Any, axes: tuple[Axis, ...], dtype: str) -> Callable[..., Any]:
    """The gyrator along the last two axes, or the fractional transform along the last one, as f(array, alpha)."""
    xp, real = _devices.namespace(array), "float64" if _devices.has_double(array) else "float32"
    tables = cached(("shears", axes, real), lambda: _tables(axes, real)).beside(array)
    return functools.partial(_apply, xp, getattr(xp, dtype), tables)


def _apply(xp: Any, dtype: Any, tables: list, array: Any, alpha: Any) -> Any:
    positions, frequencies, reflected, *mirrors = tables
    axes = (-2, -1)[-len(mirrors) :]
    alpha = xp.reshape(xp.astype(alpha, positions.dtype), (*alpha.shape, *(1,) * len(axes)))
    alpha = alpha - math.tau * xp.round(alpha / math.tau)
    is_turned = xp.abs(alpha) > TIE * math.pi / 2
    angle = xp.where(is_turned, alpha - math.pi * xp.sign(alpha), alpha)

    def wave(phase: Any) -> Any:
        return xp.astype(xp.cos(phase), dtype) + 1j * xp.astype(xp.sin(phase), dtype)

    chirp = wave(-xp.tan(angle / 2) * positions)
    if len(axes) == 1:
        transfer = wave(angle / 2 - xp.sin(angle) * frequencies)
    else:
        transfer = wave(-xp.sin(angle) * xp.where(is_turned & (alpha > 0), reflected, frequencies))
    sheared = mirrored = xp.fft.ifftn(xp.fft.fftn(xp.astype(array, dtype) * chirp, axes=axes) * transfer, axes=axes)
    for i, axis in enumerate(axes):
        mirrored = xp.take(mirrored, mirrors[i], axis=axis)
    return xp.where(is_turned, mirrored, sheared) * chirp
