"""Helpers for the tests of files and jobs."""

import hashlib
from pathlib import Path

import numpy as np
import xarray as xr
from exact import BEAM, natural


def beams(count, n=64, dtype=complex):
    """A stack whose frame t is (t + 1) times the general Gaussian, in µm at a scale of 10 µm."""
    y = natural(n)
    values = np.arange(1, count + 1)[:, None, None] * BEAM(y, y)
    coords = {"t": np.arange(count) * 0.5, "y": ("y", 10 * y, {"units": "um"}), "x": ("x", 10 * y, {"units": "um"})}
    return xr.DataArray(values.astype(dtype), coords, ("t", "y", "x"), "beam")


def beams_error(result, alpha):
    """The largest error of any frame of the transform of `beams`."""
    result = result.compute()
    return max(BEAM.error(result.isel(t=t) / (t + 1), alpha, scale=10) for t in range(result.sizes["t"]))


def write(field, path, **options):
    field.to_dataset().to_zarr(path, consolidated=False, **options)
    return path


def snapshot(folder):
    """The content and age of every file."""
    return {
        path: (hashlib.sha1(path.read_bytes()).hexdigest(), path.stat().st_mtime_ns)
        for path in Path(folder).rglob("*")
        if path.is_file()
    }


def chunk_files(store):
    return {path: path.stat().st_mtime_ns for path in Path(store).glob("beam/c/*/0/0")}
