"""The user's arguments that say how to read a table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from pymc_simplex._common.remedies import argument
from pymc_simplex.errors import DataError


@dataclass(frozen=True)
class Request:
    """As ``docs/guide/files.md`` describes them.

    ``covariates`` are the columns that a formula uses. ``wants_counts`` is None while the kind of
    model is still open.
    """

    parts: Any = None
    rest: Any = False
    largest: int | None = None
    min_prevalence: float | None = None
    total: Any = None
    transpose: bool = False
    metadata: Any = None
    join: str | None = None
    rank: str | int | None = None
    missing: Any = None
    negative: str | None = None
    covariates: Sequence[str] = ()
    wants_counts: bool | None = None

    def __post_init__(self) -> None:
        if self.join not in (None, "inner"):
            raise DataError(
                f"There is no join {self.join!r}. Leave it out to require the same samples in "
                "both tables, or keep those that they share with " + argument(join="inner") + "."
            )
        if self.negative not in (None, "limit"):
            raise DataError(
                f"A negative cell cannot be read as {self.negative!r}. With "
                + argument(negative="limit")
                + ", -0.5 means <0.5."
            )
        if not all(isinstance(code, str | Real) for code in self.codes):
            raise DataError(
                "The codes for cells that were not measured are numbers or text, as in "
                + argument(missing=[-9999])
                + "."
            )

    @classmethod
    def of(
        cls, arguments: Mapping[str, Any], covariates: Sequence[str], wants_counts: bool | None
    ) -> "Request":
        """From those of a call's arguments that are about the table."""
        own = {each.name: arguments[each.name] for each in fields(cls) if each.name in arguments}
        return cls(**own, covariates=covariates, wants_counts=wants_counts)

    @property
    def codes(self) -> list[Any]:
        """Those in ``missing``, as plain values."""
        if self.missing is None:
            return []
        is_list = isinstance(self.missing, list | tuple | set | np.ndarray)
        codes = list(self.missing) if is_list else [self.missing]
        return [code.item() if isinstance(code, np.generic) else code for code in codes]

    @property
    def lists_rest(self) -> bool:
        return self.rest is not None and not isinstance(self.rest, bool | np.bool_)

    @property
    def pools_others(self) -> bool:
        """Whether the rest is to hold all the parts that are not named."""
        return not self.lists_rest and bool(self.rest) and self.total is None
