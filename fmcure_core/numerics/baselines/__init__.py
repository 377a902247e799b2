"""The kinds of baseline hazard. Nothing outside this folder knows which kind a model has."""
