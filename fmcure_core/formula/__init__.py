"""Formulas: parsed once, checked as trees, and coded as columns."""
