"""The logistic normal, and basis independence (Aitchison, 1981)."""

# Importing the rules registers them.
from pymc_simplex.families.logistic_normal import rules  # noqa: F401
from pymc_simplex.families.logistic_normal.amounts import rules as _of_amounts  # noqa: F401
from pymc_simplex.families.logistic_normal.student import rules as _of_student  # noqa: F401
