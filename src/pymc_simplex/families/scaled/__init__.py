"""The scaled Dirichlet: closed Gamma amounts, each with a shape and a scale of its own."""

from pymc_simplex.families.scaled import rules  # noqa: F401  (Importing registers them.)
