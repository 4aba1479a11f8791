"""Private layer: one module for each file format, behind `open_field` and `save_field`."""
