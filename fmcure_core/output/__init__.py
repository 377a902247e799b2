"""Fits as text, tables and figures."""
