"""How to run a list of steps."""
