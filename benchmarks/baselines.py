"""The same transform as people would write it without xgyrator."""

import math
import warnings

import numpy as np
import xarray as xr


def textbook_ccc(frames: np.ndarray, alpha: float) -> np.ndarray:
    """The paper's five steps in plain NumPy, on the natural grid."""
    ny, nx = frames.shape[-2:]
    y, x = ((np.arange(n) - n // 2) * math.sqrt(math.tau / n) for n in (ny, nx))
    chirp = np.exp(-1j * math.tan(alpha / 2) * np.outer(y, x))
    axes = (-2, -1)
    spectrum = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(chirp * frames, axes)), axes)
    spectrum = spectrum * np.exp(-1j * math.sin(alpha) * np.outer(y, x))
    return chirp * np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(spectrum, axes)), axes)


def textbook_job(source: str, target: str, alpha: float) -> None:
    field = xr.open_zarr(source, consolidated=False)["field"]
    result = xr.apply_ufunc(
        textbook_ccc,
        field,
        alpha,
        input_core_dims=[["y", "x"], []],
        output_core_dims=[["y", "x"]],
        dask="parallelized",
        output_dtypes=[complex],
    )
    result.drop_encoding().to_zarr(target, consolidated=False)


def xrft_ccc(field: xr.DataArray, alpha: float) -> xr.DataArray:
    import xrft

    warnings.filterwarnings("ignore", category=FutureWarning, module="xrft")
    chirp = np.exp(-1j * math.tan(alpha / 2) * field.y * field.x)
    spectrum = xrft.fft(field * chirp, dim=["y", "x"])
    spectrum = spectrum * np.exp(-1j * math.sin(alpha) * math.tau**2 * spectrum.freq_y * spectrum.freq_x)
    back = xrft.ifft(spectrum, dim=["freq_y", "freq_x"], lag=[0, 0])
    return back.assign_coords(y=field.y, x=field.x) * chirp
