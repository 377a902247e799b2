"""What every result offers: its tables, its predictions and its saved form."""
