"""Priors as plain data, and the variables that carry them."""
