"""The `fmcure` command."""
