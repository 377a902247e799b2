"""The kinds of frailty. Nothing outside this folder knows which kind a model has."""
