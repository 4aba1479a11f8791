"""Blocks of frames: their transform, in memory or in dask, and the warnings about it."""
