"""Private layer: xarray and dask. Coordinates and units go in, the record and coordinates come out."""
