"""One folder a paper: its distributions, families, numerics and classical methods."""
