"""The bicompositional Dirichlet (Bergman, 2010)."""
