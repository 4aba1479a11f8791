"""Complex numbers stored as a compound of their parts."""

import numpy as np


def as_complex(values: np.ndarray) -> np.ndarray:
    """Join a compound of real and imaginary parts, as HDF5 writers store complex numbers."""
    if values.dtype.names is None:
        return values
    real, imaginary = complex_parts(values.dtype) or ("", "")
    joined = np.empty(values.shape, np.result_type(values.dtype[real], np.complex64))
    joined.real, joined.imag = values[real], values[imaginary]
    return joined


def complex_parts(dtype: np.dtype) -> tuple[str, str] | None:
    names = {name.lower(): name for name in dtype.names or ()}
    for real, imaginary in (("r", "i"), ("re", "im"), ("real", "imag"), ("real", "imaginary")):
        if set(names) == {real, imaginary}:
            return names[real], names[imaginary]
    return None


def is_numeric(dtype: np.dtype) -> bool:
    return dtype.kind in "biufc" or complex_parts(dtype) is not None
