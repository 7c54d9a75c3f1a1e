"""Which parts changed: fold changes, their errors and the calls."""
