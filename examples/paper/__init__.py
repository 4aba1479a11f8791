"""The paper's experiments. Each returns its figure, and rows of (what, the paper's result, ours)."""
