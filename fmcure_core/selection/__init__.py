"""Choosing terms, on arrays: by the paper's least squares approximation, by averaging, or directly."""
