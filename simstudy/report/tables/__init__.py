"""A study's tables, laid out."""
