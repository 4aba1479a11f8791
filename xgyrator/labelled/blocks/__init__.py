"""Blocks of frames: their transform, in memory or in dask, and what the user is told of it."""
