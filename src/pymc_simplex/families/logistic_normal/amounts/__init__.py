"""Independent lognormal amounts, closed or counted."""
