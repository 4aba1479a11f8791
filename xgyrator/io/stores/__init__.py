"""Places, the zarr stores that xgyrator writes, and their markers."""
