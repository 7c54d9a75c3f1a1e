"""The errors and warnings that users may catch or filter."""

import sys
import warnings
from pathlib import Path

_PACKAGE = str(Path(__file__).parent)


class DataError(ValueError):
    """The data cannot be used as given. The message names the place, the cause and the remedy."""


class DataWarning(UserWarning):
    """The data were used, but something in them looks wrong."""


class DataNotice(UserWarning):
    """The library made a choice about the data, such as which columns are parts."""


class FitWarning(UserWarning):
    """A result should not be trusted as it stands."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
