"""Variable selection by the least squares approximation (the paper's sections 3.3 and 3.4), on arrays."""
