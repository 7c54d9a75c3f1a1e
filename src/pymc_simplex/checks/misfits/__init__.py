"""The ways in which a model misses its table, named and ranked by size."""
