"""A nested Laplace approximation, for models whose parts are independent given the rows' offsets.

Each part is then a small mixed model (``regressions``). Its coefficients and group effects get a
normal approximation (``mixed``), whose moments are matched by expectation propagation
(``propagation``). That is nested in an approximation of the part's spreads (``nested``), which a
prior pools over the parts (``pooling``). ``importance`` sampling gives a ``correction`` of the
most skewed parts, and a ``comparison`` for the ``findings`` of the verdict.
"""
