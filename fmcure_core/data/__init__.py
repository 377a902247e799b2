"""From files, tables and formulas to checked arrays."""
