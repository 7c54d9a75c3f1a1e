"""The library's models by name: where each is defined, and which to suggest for what.

No other module outside ``families`` names one. This one imports nothing, so any may use it.
"""

# Each one's module below ``pymc_simplex.families``, which is imported only when it is asked for.
MODULES = {
    **dict.fromkeys(("dirichlet", "fd", "efd", "dfd", "edfd"), "flexible.families"),
    **dict.fromkeys(("logistic_normal", "basis_independent"), "logistic_normal.families"),
    "bicompositional": "bicompositional.families",
    **dict.fromkeys(("hybrid", "truncated_normal"), "hybrid.families"),
    "scaled_dirichlet": "scaled.families",
    **dict.fromkeys(("multinomial", "dm", "fdm", "efdm", "dfdm", "edfdm"), "flexible.families"),
    "scaled_dm": "scaled.families",
    "hybrid_multinomial": "hybrid.families",
    "logistic_normal_multinomial": "logistic_normal.families",
    **dict.fromkeys(("lognormal", "lognormal_multinomial"), "logistic_normal.amounts.families"),
    "logistic_t": "logistic_normal.families",
}
NAMES = tuple(MODULES)

# By the kind of table.
SIMPLEST = {"proportions": "dirichlet", "counts": "dm"}
FLEXIBLE = {"proportions": "efd", "counts": "efdm"}
FREE_COVARIANCE = {"proportions": "logistic_normal", "counts": "logistic_normal_multinomial"}
SPREAD_PER_PART = {"proportions": "lognormal", "counts": "lognormal_multinomial"}
HEAVY_TAILED = {"proportions": "logistic_t"}

TAKES_ZEROS = "hybrid"
TAKE_GAPS = (
    *("dirichlet", "scaled_dirichlet", "fd", "efd", "dfd", "edfd"),
    *("logistic_normal", "logistic_t", "basis_independent", "lognormal"),
)
MOST_PARTS = 5000
"""What the models of ``SPREAD_PER_PART`` take."""

CLUSTERS = " clusters"
"""After a model's name, in ``explore``: that model with ``clusters="auto"``."""

EXPLORED: dict[str, int | None] = {
    "logistic_normal clusters": 15,
    "logistic_normal_multinomial": 12,
    "dirichlet clusters": 200,
    "dm clusters": 200,
    **dict.fromkeys(("edfd", "edfdm", "dfd", "dfdm"), 6),
    **dict.fromkeys(("efd", "efdm", "fd", "fdm"), 30),
    "logistic_t": 30,
    "logistic_normal": 50,
    "basis_independent": 100,
    **dict.fromkeys(("lognormal_multinomial", "lognormal")),
    **dict.fromkeys(("scaled_dirichlet", "dirichlet", "multinomial", "scaled_dm", "dm")),
}
"""The most parts with which ``explore`` tries each by default, if fewer than it takes. The slowest
come first, to be started first."""

LISTING = """\
  proportions  dirichlet fd efd dfd edfd logistic_normal basis_independent
               hybrid truncated_normal scaled_dirichlet lognormal logistic_t
  counts       multinomial dm fdm efdm dfdm edfdm logistic_normal_multinomial
               hybrid_multinomial scaled_dm lognormal_multinomial
  pairs        bicompositional
"""
