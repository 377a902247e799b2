"""Studies from Python: `run_study` and `Results`."""
