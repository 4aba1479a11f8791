"""What an engine makes of a list of steps."""

from abc import ABC, abstractmethod

import numpy as np

SMALLER_FRAMES = 'Crop or bin the frames, ask for a smaller out_grid, or use method="ccc" and dtype="complex64".'


class Kernel(ABC):
    """One direction of a transform, ready to run. It is immutable, and safe to share between threads."""

    dtype: np.dtype
    nbytes: int
    #: What users should be warned of whenever they run this kernel.
    caution: str | None = None

    @abstractmethod
    def run(self, frames: np.ndarray, out: np.ndarray, workers: int) -> None:
        """Transform `frames` (count, y, x) of any number type into `out`. Both may have any strides."""
