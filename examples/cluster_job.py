"""A stack on a cluster

48 shots go from one store to another on two worker processes of this machine. The workers read and write the stores
themselves, and then measure each shot. To use a cluster of your own, run `python cluster_job.py ADDRESS`.
"""

import sys

import numpy as np
import xarray as xr
from distributed import Client

import xgyrator as xg

if __name__ == "__main__":
    grid = xg.grid((256, 256), "5um")
    beams = xr.concat([xg.modes.hermite_gauss(0, i % 6, grid, waist="120um") for i in range(48)], "shot")
    xg.save_field(beams, "shots.zarr", overwrite=True)

    local = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(sys.argv[1]) if len(sys.argv) > 1 else Client(**local):
        # The active client is found by itself. The workers read and write the stores.
        vortices = xg.transform_store("shots.zarr", "vortices.zarr", np.pi / 4, overwrite=True)
        charges = xg.beam.measure(vortices).oam.values.round().astype(int)
        print("Topological charges of the first shots:", charges[:6])
        vortices[:6].xg.save_plot("cluster_job.png", "complex", crop=True, overwrite=True)
