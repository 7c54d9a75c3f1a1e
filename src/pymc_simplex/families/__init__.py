"""One folder a paper: its distributions, builders, numerics and classical methods."""
