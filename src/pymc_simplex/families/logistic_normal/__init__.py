"""The logistic normal, and basis independence (Aitchison, 1981)."""
