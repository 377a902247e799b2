"""The simstudy command."""
