"""The hybrid density on arrays: its normaliser, and exact draws."""
