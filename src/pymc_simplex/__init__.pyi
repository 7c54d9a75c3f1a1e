from . import datasets as datasets
from . import geometry as geometry
from .data.reading import read_table as read_table
from .errors import DataError as DataError
from .errors import DataNotice as DataNotice
from .errors import DataWarning as DataWarning
from .errors import FitWarning as FitWarning

__version__: str
