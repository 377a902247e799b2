"""Plans and results on disk."""
