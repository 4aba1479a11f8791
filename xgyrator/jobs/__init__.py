"""Private layer: store-to-store runs, with blocks, resuming and progress."""
