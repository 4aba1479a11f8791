"""Systems with masks between their lenses. The grids at the masks are chosen for each frame."""
