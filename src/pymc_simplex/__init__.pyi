from . import geometry as geometry
from .errors import DataError as DataError
from .errors import DataNotice as DataNotice
from .errors import DataWarning as DataWarning
from .errors import FitWarning as FitWarning

__version__: str
