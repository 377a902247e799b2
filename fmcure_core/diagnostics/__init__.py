"""The checks that give cautions, and their one runner."""
