"""From the rows of a table to checked gaps."""
