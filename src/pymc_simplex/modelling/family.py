"""``Family``: a model's own priors, and the distribution of a row."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any

import cloudpickle
from pytensor.tensor import TensorVariable as Tensor

from pymc_simplex._help.docstrings import as_parameters
from pymc_simplex._help.options import ModelOptions
from pymc_simplex.tables.columns.parts import MAX_PARTS
from pymc_simplex.tables.table import Kind

if TYPE_CHECKING:
    from pymc_simplex.modelling.specification import Specification

MEAN_SHARE = "mean_share"
"""It is no variable of a posterior, but a family that has none for it may list it as an answer."""


@dataclass(frozen=True)
class Traits:
    """What must be known of one of the library's families before there is a table.

    Attributes
    ----------
    doc
        The docstring of its builder in ``pms.models``.
    meanings, answers
        What each of its own variables means, in a line, and those that a summary starts with.
    refusals
        For each shared option that it cannot take, the mathematical reason. ``"gaps"`` stands for
        censored, absent and missing cells.
    has_clusters
        Whether it is a mixture by itself, so that ``weights`` needs no ``clusters``.
    has_spread_per_part
        Whether each part has a dispersion of its own, so that no other model is the remedy for
        intervals that are too narrow.
    has_group_spread_per_part
        Whether the group effects of its location and of presence have a spread for each part.
    has_free_covariance
        Whether its log-ratios may have any covariance.
    precision_follows_formula
        Whether the precision has the formula's fixed terms by default.
    no_fold_changes
        Why its coefficients are no log fold changes, if they are none.
    choose
        For a posterior, the values of those of its own options that were left to the table.
    """

    doc: str = ""
    refusals: Mapping[str, str] = field(default_factory=dict)
    takes_zeros: bool = False
    max_parts: int = MAX_PARTS
    has_clusters: bool = False
    has_spread_per_part: bool = False
    has_group_spread_per_part: bool = False
    has_free_covariance: bool = False
    precision_follows_formula: bool = False
    no_fold_changes: str = ""
    meanings: Mapping[str, str] = field(default_factory=dict)
    answers: tuple[str, ...] = ("mu",)
    choose: "Callable[[Specification], dict[str, Any]] | None" = None


@dataclass(frozen=True, eq=False, repr=False)
class Family:
    """A model of your own that takes formulas, groups, gaps and clusters as the library's do.

    It goes wherever a model's name does: ``fit``, ``mle``, ``simulate``, ``prior_predictive``,
    ``explore`` and the studies.

    Parameters
    ----------
    name : str
        What results call it.
    likelihood : callable
        From ``terms``, the distribution of a row, as a PyMC ``.dist``. ``terms.shares`` is each
        row's location, with the parts on the last axis; ``terms.precision`` is each row's factor,
        or one; and ``terms.totals`` has the totals of counts. ``terms.prior(name, distribution)``
        makes a variable with that PreliZ distribution as its default prior, and ``dims="part"``
        gives it an element for each part. Under ``clusters=`` all of these gain a batch axis. Any
        keyword-only arguments of the function become options of the model.
    kind : {"proportions", "counts"}
        What its rows are.

    Examples
    --------
    >>> def likelihood(terms):
    ...     phi = terms.prior("phi", pz.LogNormal(4, 2))
    ...     return pm.Dirichlet.dist((phi * terms.precision)[..., None] * terms.shares)
    >>> mine = pms.Family("mine", likelihood, kind="proportions")
    >>> oils = pms.datasets.load("olive_oil")
    >>> pms.mle(oils, mine, parts=["stearic", "linoleic"], rest=True).params["mu"].round(2)
    array([0.02, 0.1 , 0.88])
    """

    name: str
    likelihood: Callable[..., Tensor]
    _: KW_ONLY
    kind: Kind
    _traits: Traits = field(default_factory=Traits)

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name and callable(self.likelihood)):
            raise TypeError(
                'A family takes a name and a function, as in pms.Family("mine", likelihood, '
                'kind="counts").'
            )
        if self.kind not in ("proportions", "counts") and not is_built_in(self):
            raise ValueError(f'kind must be "proportions" or "counts", not {self.kind!r}.')

    def __repr__(self) -> str:
        return f"<Family {self.name!r}, for {self.kind}>"

    def __getstate__(self) -> bytes:
        """A function from a notebook goes to a worker by value."""
        return cloudpickle.dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))


def is_built_in(family: Family) -> bool:
    return bool(family._traits.doc)


def own_options(family: Family) -> list[inspect.Parameter]:
    parameters = inspect.signature(family.likelihood).parameters.values()
    return [each for each in parameters if each.kind is each.KEYWORD_ONLY]


def refusal(family: Family, option: str) -> str | None:
    """Why the family cannot take one of the shared options, if it cannot."""
    refusals = family._traits.refusals
    if option == "presence":
        return refusal(family, "gaps")
    if option == "gaps" and family.kind == "counts":
        return "A count of zero has a probability like any other, and a row's total needs them all."
    if option == "weights" and not family._traits.has_clusters:
        return refusals.get("clusters")
    return refusals.get(option)


def takes_of(family: Family) -> dict[str, Any]:
    """What ``prepare`` asks about a model."""
    return {"takes_zeros": family._traits.takes_zeros, "takes_gaps": not refusal(family, "gaps")}


_SHARED = ("formula", "precision", "weights", "presence", "clusters")


def options_of(family: Family) -> list[inspect.Parameter]:
    shared = [
        each
        for each in as_parameters(ModelOptions)
        if each.name in _SHARED and refusal(family, each.name) is None
    ]
    return [*shared, *own_options(family)]
