"""What `nan_policy` does to frames of any array library."""

from collections.abc import Callable
from typing import Any

import numpy as np

from xgyrator._wording import keyword
from xgyrator.errors import GyratorError
from xgyrator.kernels import _devices


def screened(frames: Any, policy: str, name_of: Callable[[int], object]) -> tuple[Any, np.ndarray]:
    """Frames (count, y, x) without NaN or inf, and for each whether its result must be NaN. Such a frame is dark.

    `name_of` gives the words for the frame at an index.
    """
    xp = np if isinstance(frames, np.ndarray) else _devices.namespace(frames)
    is_finite = xp.isfinite(frames)
    is_whole = xp.all(is_finite, axis=(-2, -1), keepdims=True)
    has_gaps = ~_devices.to_host(is_whole).ravel()
    if not has_gaps.any():
        return frames, has_gaps
    if policy == "raise":
        first = int(has_gaps.argmax())
        gaps = ~_devices.to_host(is_finite[first, ...])
        raise GyratorError(
            f"There is NaN or inf in {name_of(first)} ({gaps.sum()} of {gaps.size} samples), which would spread over "
            f"its whole result. Correct the data, or pass {keyword(nan_policy='zero')} or "
            f"{keyword(nan_policy='propagate')}."
        )
    is_kept = is_finite if policy == "zero" else is_whole
    return xp.where(is_kept, frames, xp.zeros_like(frames)), has_gaps & (policy == "propagate")
