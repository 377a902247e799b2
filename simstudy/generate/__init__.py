"""Scenarios, and the data drawn from them."""
