"""Computes what a store lacks, on any engine."""
