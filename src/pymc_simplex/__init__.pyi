from . import datasets as datasets
from . import geometry as geometry
from . import models as models
from . import plots as plots
from .checks.diagnosis import Diagnosis as Diagnosis
from .checks.intervals import intervals as intervals
from .checks.marginals import marginal_ks as marginal_ks
from .data.reading import read_table as read_table
from .data.tabulating import tabulate as tabulate
from .distributions.bicompositional import BicompositionalDirichlet as BicompositionalDirichlet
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
from .distributions.hybrid import Hybrid as Hybrid
from .distributions.hybrid import HybridMultinomial as HybridMultinomial
from .distributions.logistic_normal import LogisticNormal as LogisticNormal
from .distributions.truncated_normal import SimplexTruncatedNormal as SimplexTruncatedNormal
from .errors import DataError as DataError
from .errors import DataNotice as DataNotice
from .errors import DataWarning as DataWarning
from .errors import FitWarning as FitWarning
from .fitting.result import Fit as Fit
from .fitting.result import load as load
from .fitting.sampling import fit as fit
from .fitting.simulation import prior_predictive as prior_predictive
from .fitting.simulation import properties as properties
from .fitting.simulation import simulate as simulate
from .inference.basis_dirichlet import (
    logistic_normal_approximation as logistic_normal_approximation,
)
from .inference.basis_independence import basis_independence_test as basis_independence_test
from .inference.likelihood import MLE as MLE
from .inference.likelihood import mle as mle
from .inference.pair_dependence import pair_independence_test as pair_independence_test
from .inference.score_matching import ScoreMatch as ScoreMatch
from .inference.score_matching import score_matching as score_matching
from .models.bicompositional_properties import (
    BicompositionalProperties as BicompositionalProperties,
)
from .models.flexible_properties import FlexibleProperties as FlexibleProperties
from .models.logistic_properties import LogisticNormalProperties as LogisticNormalProperties
from .numerics.pair_moments import joint_correlation as joint_correlation
from .studies.calibration import Calibration as Calibration
from .studies.calibration import calibrate as calibrate
from .studies.comparison import compare as compare
from .studies.recovery import Study as Study
from .studies.recovery import simulation_study as simulation_study
from .studies.sensitivity import prior_sensitivity as prior_sensitivity

__version__: str
