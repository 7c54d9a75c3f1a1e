"""All that a model is assembled from, as plain data that can be saved or sent to a worker."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex._common.arguments import whole
from pymc_simplex._common.remedies import argument
from pymc_simplex.errors import DataError
from pymc_simplex.formulas.design import shared_covariates
from pymc_simplex.formulas.formula import parse
from pymc_simplex.modelling.clusters.ties import warn_of_floors
from pymc_simplex.modelling.family import Family, own_options
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.priors.choices import is_weak
from pymc_simplex.modelling.priors.prior import Prior
from pymc_simplex.modelling.rows import Rows
from pymc_simplex.modelling.terms.groups import GroupEffect
from pymc_simplex.modelling.terms.predictors import Effect, Predictor, check_names
from pymc_simplex.modelling.terms.roles import LOCATION, PRECISION, PRESENCE, ROLES, WEIGHTS, Role
from pymc_simplex.modelling.terms.spreads import abundance_of
from pymc_simplex.tables.table import Cell, Table, covariates_of

MAX_CLUSTERS = 20
TOTALS = "x_totals"


@dataclass(frozen=True, eq=False)
class Specification:
    """A family with a table, priors and options.

    Attributes
    ----------
    full_table
        The table that fixes the designs and the default priors. ``table`` may be some of its rows.
    known_partition
        Labels of the sampled rows from an earlier fit, with as many free clusters or one fewer.
    automatic
        The options whose values the family chose for this table.
    """

    family: Family
    table: Table
    full_table: Table
    priors: Mapping[str, Prior | str]
    options: Mapping[str, Any]
    known_partition: np.ndarray | None = None
    automatic: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, family: Family, table: Table, priors: Mapping[str, Any], options: Mapping[str, Any]
    ) -> "Specification":
        """With the defaults filled in. The family takes all these options."""
        chosen = {k: v if is_weak(v) else Prior.given(k, v) for k, v in priors.items()}
        return cls(family, table, table, chosen, _settled(family, table, options))

    def for_posterior(self) -> "Specification":
        """With the options that were left to the table chosen. A maximum or a simulation needs no
        such choice."""
        if self.n_clusters:
            warn_of_floors(self.table)
        choose = self.family._traits.choose
        chosen = {} if choose is None else choose(self)
        if not chosen:
            return self
        return replace(self, options={**self.options, **chosen}, automatic=tuple(chosen))

    @property
    def n_clusters(self) -> int:
        """Of free clusters, or zero."""
        return self.options.get("clusters", 0)

    @property
    def has_absent(self) -> bool:
        return _has_absent(self.full_table)

    @cached_property
    def predictors(self) -> dict[Role, Predictor]:
        """The precision is a factor around that of some location, so it brings one."""
        texts = {role: self.options[role.option] for role in ROLES if role.option in self.options}
        if PRECISION in texts:
            texts = {LOCATION: "1"} | texts
        covariates = covariates_of(self.full_table)
        by_part = {}
        if self.family._traits.has_group_spread_per_part:
            by_part = dict.fromkeys((LOCATION, PRESENCE), abundance_of(self.full_table))
        predictors = {
            role: Predictor(role, text, covariates, by_part.get(role))
            for role, text in texts.items()
        }
        if WEIGHTS in predictors and not predictors[WEIGHTS].varies:
            raise DataError('The formula for the weights needs a covariate, as in "~ diet".')
        check_names(predictors)
        return predictors

    def check_cells(self, limit: int, remedy: str) -> None:
        """Refuse a table with more cells than this, counted once for each free cluster."""
        table = self.table
        each = table.n_parts * max(self.n_clusters, 1)
        if table.n_rows * each > limit:
            raise DataError(
                f"{table.n_rows:,} rows of {table.n_parts:,} parts are too many for the model "
                f"{self.family.name!r}: {limit // each:,} would fit. Sample the rows, or "
                + remedy
                + "."
            )

    def varying(self, role: Role) -> Predictor | None:
        """The role's predictor, if it differs between the rows."""
        predictor = self.predictors.get(role)
        return predictor if predictor is not None and predictor.varies else None

    @property
    def groups(self) -> list[GroupEffect]:
        return [group for each in self.predictors.values() for group in each.groups]

    @property
    def effects(self) -> list[Effect]:
        """The group effects and the smooths."""
        return [effect for each in self.predictors.values() for effect in each.effects]

    @property
    def has_smooths(self) -> bool:
        return any(each.smooths for each in self.predictors.values())

    @cached_property
    def covariates(self) -> pd.DataFrame:
        """The full table's, as the formulas see them."""
        designs = [each.design for each in self.predictors.values()]
        return shared_covariates(designs).set_axis(self.full_table.rows)

    def data_for(self, rows: Rows) -> Values:
        """The values of the model's ``pm.Data`` for these rows, their gaps aside."""
        data = {}
        if self.family.kind == "counts":
            totals = np.ones(rows.count) if rows.totals is None else rows.totals
            data[TOTALS] = np.asarray(totals, float)  # PyMC 5 would narrow integers to 32 bits.
        for predictor in self.predictors.values():
            data |= predictor.data(None if rows.are_average else rows.frame)
        return data


def _has_absent(table: Table) -> bool:
    return bool((table.cells == Cell.ABSENT).any())


def _settled(family: Family, table: Table, given: Mapping[str, Any]) -> dict[str, Any]:
    options = {name: value for name, value in given.items() if value is not None}
    formula = options.get("formula")
    if family._traits.precision_follows_formula and formula and parse(formula).fixed_columns:
        options.setdefault("precision", parse(formula).fixed)
    if formula is not None and _has_absent(table):
        options.setdefault("presence", formula)
    if "presence" in options and not _has_absent(table):
        raise DataError(
            argument(presence=...)
            + " is a formula for a part being there, and no cell is absent. Pass "
            + argument(zeros="absent")
            + " for a table with zeros, or leave out presence."
        )
    if isinstance(options.get("clusters"), str):
        raise ValueError(
            "clusters must be a number, or in pms.fit "
            + argument(clusters="auto")
            + f", not {given['clusters']!r}."
        )
    if "clusters" in options:
        options["clusters"] = whole("clusters", options["clusters"], 1, MAX_CLUSTERS)
        if options["clusters"] == 1:
            del options["clusters"]
    if "weights" in options and not ("clusters" in options or family._traits.has_clusters):
        raise ValueError(
            argument(weights=...)
            + f" is a formula for the weights of clusters, and the model {family.name!r} has "
            "one. Add " + argument(clusters=2) + " or more."
        )
    own = {each.name: each.default for each in own_options(family)}
    shared = ("formula", "precision", "clusters", "weights", "presence")
    settled = {name: options[name] for name in shared if name in options}
    return settled | {name: given.get(name, default) for name, default in own.items()}
