from . import datasets as datasets
from . import geometry as geometry
from . import models as models
from . import plots as plots
from .checks.diagnosis import Diagnosis as Diagnosis
from .checks.marginals import marginal_ks as marginal_ks
from .errors import DataError as DataError
from .errors import DataNotice as DataNotice
from .errors import DataWarning as DataWarning
from .errors import FitWarning as FitWarning
from .families.bicompositional.dependence import pair_independence_test as pair_independence_test
from .families.bicompositional.distribution import (
    BicompositionalDirichlet as BicompositionalDirichlet,
)
from .families.bicompositional.numerics.moments import joint_correlation as joint_correlation
from .families.bicompositional.properties import (
    BicompositionalProperties as BicompositionalProperties,
)
from .families.flexible.distributions import DFD as DFD
from .families.flexible.distributions import DFDM as DFDM
from .families.flexible.distributions import EDFD as EDFD
from .families.flexible.distributions import EDFDM as EDFDM
from .families.flexible.distributions import EFD as EFD
from .families.flexible.distributions import EFDM as EFDM
from .families.flexible.distributions import FD as FD
from .families.flexible.distributions import FDM as FDM
from .families.flexible.distributions import DoubleFlexibleDirichlet as DoubleFlexibleDirichlet
from .families.flexible.distributions import (
    DoubleFlexibleDirichletMultinomial as DoubleFlexibleDirichletMultinomial,
)
from .families.flexible.distributions import (
    ExtendedDoubleFlexibleDirichlet as ExtendedDoubleFlexibleDirichlet,
)
from .families.flexible.distributions import (
    ExtendedDoubleFlexibleDirichletMultinomial as ExtendedDoubleFlexibleDirichletMultinomial,
)
from .families.flexible.distributions import ExtendedFlexibleDirichlet as ExtendedFlexibleDirichlet
from .families.flexible.distributions import (
    ExtendedFlexibleDirichletMultinomial as ExtendedFlexibleDirichletMultinomial,
)
from .families.flexible.distributions import FlexibleDirichlet as FlexibleDirichlet
from .families.flexible.distributions import (
    FlexibleDirichletMultinomial as FlexibleDirichletMultinomial,
)
from .families.flexible.properties import FlexibleProperties as FlexibleProperties
from .families.hybrid.distributions import Hybrid as Hybrid
from .families.hybrid.distributions import HybridMultinomial as HybridMultinomial
from .families.hybrid.properties import HybridProperties as HybridProperties
from .families.hybrid.score_matching.estimate import ScoreMatch as ScoreMatch
from .families.hybrid.score_matching.estimate import score_matching as score_matching
from .families.hybrid.truncated_normal import SimplexTruncatedNormal as SimplexTruncatedNormal
from .families.logistic_normal.amounts.distributions import ClosedLognormal as ClosedLognormal
from .families.logistic_normal.amounts.distributions import (
    LognormalMultinomial as LognormalMultinomial,
)
from .families.logistic_normal.basis_dirichlet import (
    logistic_normal_approximation as logistic_normal_approximation,
)
from .families.logistic_normal.basis_independence import (
    basis_independence_test as basis_independence_test,
)
from .families.logistic_normal.distribution import LogisticNormal as LogisticNormal
from .families.logistic_normal.properties import (
    LogisticNormalMixtureProperties as LogisticNormalMixtureProperties,
)
from .families.logistic_normal.properties import (
    LogisticNormalProperties as LogisticNormalProperties,
)
from .families.logistic_normal.properties import LogisticTProperties as LogisticTProperties
from .families.logistic_normal.student.distribution import LogisticT as LogisticT
from .families.scaled.distributions import ScaledDirichlet as ScaledDirichlet
from .families.scaled.distributions import ScaledDirichletMultinomial as ScaledDirichletMultinomial
from .fitting.estimation import mle as mle
from .fitting.result import Fit as Fit
from .fitting.result import load as load
from .fitting.sampling import fit as fit
from .fitting.sampling import sample as sample
from .fitting.simulation import prior_predictive as prior_predictive
from .fitting.simulation import properties as properties
from .fitting.simulation import simulate as simulate
from .inference.likelihood import MLE as MLE
from .inspection import Inspection as Inspection
from .inspection import inspect as inspect
from .modelling.family import Family as Family
from .reading.read_table import read_table as read_table
from .reading.tabulating import tabulate as tabulate
from .results.intervals import intervals as intervals
from .studies.calibration import Calibration as Calibration
from .studies.calibration import calibrate as calibrate
from .studies.comparison import compare as compare
from .studies.exploration import Exploration as Exploration
from .studies.exploration import explore as explore
from .studies.recovery import Study as Study
from .studies.recovery import simulation_study as simulation_study
from .studies.sensitivity.study import prior_sensitivity as prior_sensitivity
from .studies.sensitivity.study import prior_sweep as prior_sweep

__version__: str
