"""A study's findings and design, in words."""
