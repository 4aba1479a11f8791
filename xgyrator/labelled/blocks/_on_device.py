"""The transform of a block whose frames stay in their own library."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from xgyrator.diagnosis._judge import Verdict
from xgyrator.errors import GyratorError
from xgyrator.kernels import _devices
from xgyrator.labelled.blocks._blocks import BlockTransform, Orientation, Pairing
from xgyrator.labelled.blocks._nan import screened


def _ascending(xp: Any, frames: Any, orientation: Orientation) -> Any:
    axes = tuple(axis - 2 for axis in (0, 1) if orientation.descending[axis])
    return xp.flip(frames, axis=axes) if axes else frames


def transform_on_device(
    transform: BlockTransform, block: Any, angles: np.ndarray, origin: Sequence[int]
) -> tuple[Any, Verdict]:
    """As calling `transform`. Only a flag for each frame, and what the error estimate reads, leave the device."""
    if transform.spec.method.is_adaptive:
        raise GyratorError(
            "A system with masks chooses its grids from the values, so it needs a NumPy array. Convert the field, or "
            "multiply by the mask between two calls."
        )
    xp, device = _devices.namespace(block), _devices.device(block)
    on_device = replace(transform, spec=replace(transform.spec, engine="array"))
    own = tuple(block.shape[:-2])
    pairing = Pairing.of(own, angles, origin)
    frames = xp.reshape(xp.astype(block, getattr(xp, transform.spec.dtype)), (math.prod(own), *block.shape[-2:]))
    frames = _ascending(xp, frames, transform.source)
    frames, is_void = screened(
        frames, transform.nan_policy, lambda i: transform.frame(np.unravel_index(i, own), origin)
    )

    held, distinct = _devices.DeviceFrames(frames), np.unique(pairing.angles).tolist()
    pairs = [np.flatnonzero(pairing.angles == angle) for angle in distinct]
    parts = []
    for angle, some in zip(distinct, pairs, strict=True):
        kernel: Any = on_device.kernel(angle, keep=len(distinct) == 1)
        parts.append(kernel.bound(frames)(held.some(pairing.which[some]).array))
    out = _devices.DeviceFrames(xp.concat(parts)).some(np.argsort(np.concatenate(pairs))).array
    if not _devices.to_host(xp.all(xp.isfinite(out[:, 0, 0]))):
        raise transform.overflow("the field")
    if is_void.any():
        factors = np.where(is_void[pairing.which], np.nan, 1).astype(transform.spec.dtype)
        out = out * xp.asarray(factors[:, None, None], device=device)
    out = xp.reshape(_ascending(xp, out, transform.result), (*pairing.stack, *transform.result.shape))

    # The estimate's own small transforms run on the host.
    on_host = replace(transform, spec=replace(transform.spec, engine="scipy"))
    return out, on_host.verdict(held, pairing, 1, is_void)
