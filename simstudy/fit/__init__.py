"""Applies methods to one replication's data."""
