"""What a fitted model says of rows: cure, survival, scores and new outcomes."""
