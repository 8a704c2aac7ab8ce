"""Optimal transport, and the bracket's kernels that rest on it."""
