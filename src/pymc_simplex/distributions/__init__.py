"""PyMC distributions on the simplex."""
