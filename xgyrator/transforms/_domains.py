"""The domains that watermarks and ciphers take images into."""

import numpy as np

from xgyrator.transforms._frft import frft
from xgyrator.transforms._gyrator import gyrator


def to_domain(values: np.ndarray, alpha: float, domain: str, method: str) -> np.ndarray:
    """The unitary transform of frames on their natural grid. Its inverse is the same at −alpha."""
    if domain == "gyrator":
        return gyrator(values, alpha, method=method, tolerance=None).values
    return frft(values, alpha, dims={"frft": None, "frft-x": "x", "frft-y": "y"}[domain], tolerance=None).values
