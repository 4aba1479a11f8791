"""The domains that watermarks and ciphers take images into."""

from typing import Any, Literal

import numpy as np

from xgyrator.transforms._frft import frft
from xgyrator.transforms._gyrator import gyrator

Domain = Literal["gyrator", "frft", "frft-x", "frft-y"]


def to_domain(values: np.ndarray, alpha: float, domain: str, method: Any) -> np.ndarray:
    """The unitary transform of frames on their natural grid. Its inverse is the same at −alpha."""
    if domain == "gyrator":
        return gyrator(values, alpha, method=method, tolerance=None).values
    return frft(values, alpha, dims={"frft": None, "frft-x": "x", "frft-y": "y"}[domain], tolerance=None).values
