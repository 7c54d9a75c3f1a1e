from . import datasets as datasets
from . import geometry as geometry
from . import models as models
from .data.reading import read_table as read_table
from .distributions.flexible import DFD as DFD
from .distributions.flexible import DFDM as DFDM
from .distributions.flexible import EDFD as EDFD
from .distributions.flexible import EDFDM as EDFDM
from .distributions.flexible import EFD as EFD
from .distributions.flexible import EFDM as EFDM
from .distributions.flexible import FD as FD
from .distributions.flexible import FDM as FDM
from .distributions.flexible import DoubleFlexibleDirichlet as DoubleFlexibleDirichlet
from .distributions.flexible import (
    DoubleFlexibleDirichletMultinomial as DoubleFlexibleDirichletMultinomial,
)
from .distributions.flexible import (
    ExtendedDoubleFlexibleDirichlet as ExtendedDoubleFlexibleDirichlet,
)
from .distributions.flexible import (
    ExtendedDoubleFlexibleDirichletMultinomial as ExtendedDoubleFlexibleDirichletMultinomial,
)
from .distributions.flexible import ExtendedFlexibleDirichlet as ExtendedFlexibleDirichlet
from .distributions.flexible import (
    ExtendedFlexibleDirichletMultinomial as ExtendedFlexibleDirichletMultinomial,
)
from .distributions.flexible import FlexibleDirichlet as FlexibleDirichlet
from .distributions.flexible import FlexibleDirichletMultinomial as FlexibleDirichletMultinomial
from .errors import DataError as DataError
from .errors import DataNotice as DataNotice
from .errors import DataWarning as DataWarning
from .errors import FitWarning as FitWarning

__version__: str
