"""The flexible Dirichlet family, for proportions and for counts (Ascari, 2019)."""

from pymc_simplex.families.flexible import rules  # noqa: F401  (Importing registers them.)
