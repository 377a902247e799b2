"""Users' own methods and generators, in Python and in R."""
