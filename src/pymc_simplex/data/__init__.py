"""Reading tables, checking them, zeros and public data sets."""
