"""The errors and warnings that users may catch or filter."""

import sys
import warnings
from pathlib import Path
from typing import Any

from pymc_simplex._common.remedies import Remedy, message_of, pieces_of

_PACKAGE = str(Path(__file__).parent)


class DataError(ValueError):
    """The data cannot be used as given. The message names the place, the cause and the remedy.

    Examples
    --------
    >>> try:
    ...     pms.fit(np.array([[0.5, 0.5, 0.0], [0.2, 0.3, 0.5]]), "dirichlet")
    ... except pms.DataError as error:
    ...     print({"zeros": "censored"} in error.remedies)
    True
    """

    @property
    def remedies(self) -> list[dict[str, Any]]:
        """The sets of arguments that the message names with their values."""
        pieces = pieces_of(message_of(self))
        return [dict(x.arguments) for x in pieces if isinstance(x, Remedy) and x.is_complete]


class DataWarning(UserWarning):
    """The data were used, but something in them looks wrong.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=pms.DataWarning):
    ...     model = pms.models.dirichlet(pms.datasets.load("arctic_lake"))
    """


class DataNotice(UserWarning):
    """The library made a choice about the data, such as which columns are parts.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=pms.DataNotice):
    ...     model = pms.models.dirichlet(pms.datasets.load("arctic_lake"))
    """


class FitWarning(UserWarning):
    """A result should not be trusted as it stands.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=pms.FitWarning):
    ...     fit = pms.fit(pms.datasets.load("arctic_lake"), "dirichlet", random_seed=1)
    """


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(category(message), stacklevel=level)
