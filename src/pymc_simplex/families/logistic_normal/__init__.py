"""The logistic normal, and basis independence (Aitchison, 1981)."""

from pymc_simplex.families.logistic_normal import rules  # noqa: F401  (Importing registers them.)
