"""What a fit offers: tables, predictions, the bootstrap and diagnostics."""
