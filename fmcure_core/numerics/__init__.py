"""Array-level estimators. Nothing here sees a table, a formula or a column name."""
