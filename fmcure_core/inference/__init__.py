"""Intervals and tests: the delta method, the bootstrap and score tests."""
