"""How wrong a result is."""
