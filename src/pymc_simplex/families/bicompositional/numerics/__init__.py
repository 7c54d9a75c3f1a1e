"""The bicompositional density on arrays: its normaliser, moments and draws."""
