"""The paper's REML and ML estimators."""
