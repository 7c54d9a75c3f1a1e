"""The flexible Dirichlet family, for proportions and for counts (Ascari, 2019)."""
