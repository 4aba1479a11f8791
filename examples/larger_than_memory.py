"""A stack that never sits in memory

It is written lazily, transformed as a job, and reduced lazily. Run `python larger_than_memory.py FRAMES` with as many
frames as your disk holds, at 0.8 MB each. Interrupt it and run it again, and it goes on where it stopped.
"""

import sys
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr

import xgyrator as xg

frames = int(sys.argv[1]) if len(sys.argv) > 1 else 100
source, target = f"camera-{frames}.zarr", f"transformed-{frames}.zarr"

if not Path(source).exists():
    beam = xg.modes.hermite_gauss(1, 2, xg.grid((256, 256), "5um"), waist="150um")
    fading = xr.DataArray(da.linspace(1, 0.5, frames, chunks=32), dims="time")
    xg.save_field((fading * beam).astype("float32").rename("field"), source)

result = xg.transform_store(source, target, np.pi / 4, scale="106.066um", progress=True)
power = (abs(result) ** 2).sum(("y", "x")) * 5**2
print("Power of the first and the last frame:", power[[0, -1]].values.round(4))
