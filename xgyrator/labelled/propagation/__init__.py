"""`xg.propagate`: a field through an optical system."""
