"""Figures of a result. Each function returns a Matplotlib figure."""
