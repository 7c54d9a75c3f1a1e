"""The flexible family's ten models. Each docstring becomes that of the public builder."""

from pymc_simplex.families.flexible.base import FlexibleBuilder, LabelOption
from pymc_simplex.families.flexible.clusters import DirichletMixture
from pymc_simplex.families.flexible.mixture import FAMILIES


class Dirichlet(FlexibleBuilder):
    """The Dirichlet model, for proportions.

    Priors: the mean ``mu`` ~ Dirichlet(1) and the precision ``phi`` ~ Gamma(1e-4, 1e-4).
    A prior on ``alpha`` may stand in for both.

    ``formula`` adds covariates for the location, and ``precision`` for the precision.

    ``clusters`` mixes so many of these, and ``weights`` is a formula for their weights. Priors
    then: ``weights`` ~ Dirichlet(2). Each ``mu`` is the table's mean, moved by a normal
    ``log_shift`` that is twice as wide as the rows lie.
    Each ``phi`` is an exponential ``typical_phi`` times the cluster's
    ``precision_factor`` ~ Gamma(2, 2).
    """

    name = "dirichlet"
    kind = "proportions"
    family = FAMILIES["dirichlet"]


class FD(FlexibleBuilder):
    """The flexible Dirichlet model, for proportions.

    Priors: ``mu`` ~ Dirichlet(1), ``phi`` ~ Gamma(1e-4, 1e-4), ``w`` ~ Uniform(0, 1) and
    ``p`` ~ Dirichlet(1) (Ascari, 2019, section 3.3.2).
    Priors on ``alpha`` and ``tau`` may stand in for all but the weights'.

    ``formula`` adds covariates for the location, ``precision`` for the precision, and ``weights``
    for the clusters' weights.
    """

    name = "fd"
    kind = "proportions"
    family = FAMILIES["fd"]


class EFD(FlexibleBuilder):
    """The extended flexible Dirichlet model, for proportions.

    Priors: ``p``, ``alpha_share`` and ``tau_share`` ~ Dirichlet(1); ``alpha_total`` and
    ``tau_total`` ~ HalfCauchy(1000) (after Ascari, 2019, section 6.5).
    Priors on ``alpha`` and ``tau`` may stand in for all but the weights'.

    ``formula`` adds covariates for the location, ``precision`` for the precision, and ``weights``
    for the clusters' weights.
    """

    name = "efd"
    kind = "proportions"
    family = FAMILIES["efd"]


class DFD(LabelOption, FlexibleBuilder):
    """The double flexible Dirichlet model, for proportions.

    Priors: ``mu`` ~ Dirichlet(1), ``phi`` ~ Gamma(1e-4, 1e-4), ``w`` ~ Uniform(0, 1) and
    ``weights`` ~ Dirichlet(1) (Ascari, 2019, section 3.3.2).
    Priors on ``alpha`` and ``tau`` may stand in for all but the weights'.

    ``formula`` adds covariates for the location, ``precision`` for the precision, and ``weights``
    for the clusters' weights.
    ``independent=True`` takes ``p`` as the outer product of ``p_label`` with itself.
    """

    name = "dfd"
    kind = "proportions"
    family = FAMILIES["dfd"]


class EDFD(LabelOption, FlexibleBuilder):
    """The extended double flexible Dirichlet model, for proportions.

    Priors: ``weights``, ``alpha_share`` and ``tau_share`` ~ Dirichlet(1); ``alpha_total`` and
    ``tau_total`` ~ HalfCauchy(1000) (after Ascari, 2019, section 6.5).
    Priors on ``alpha`` and ``tau`` may stand in for all but the weights'.

    ``formula`` adds covariates for the location, ``precision`` for the precision, and ``weights``
    for the clusters' weights.
    ``independent=True`` takes ``p`` as the outer product of ``p_label`` with itself.
    """

    name = "edfd"
    kind = "proportions"
    family = FAMILIES["edfd"]


class DM(FlexibleBuilder):
    """The Dirichlet-multinomial model, for counts.

    Priors: the mean ``mu`` ~ Dirichlet(1) and the precision ``phi`` ~ Gamma(1e-4, 1e-4).
    A prior on ``alpha`` may stand in for both.

    ``formula`` adds covariates for the location, and ``precision`` for the precision.

    ``clusters`` mixes so many of these, and ``weights`` is a formula for their weights. Priors
    then: ``weights`` ~ Dirichlet(2). Each ``mu`` is the table's mean, moved by a normal
    ``log_shift`` that is twice as wide as the rows lie.
    Each ``phi`` is an exponential ``typical_phi`` times the cluster's
    ``precision_factor`` ~ Gamma(2, 2).
    """

    name = "dm"
    takes_many_parts = True
    kind = "counts"
    family = FAMILIES["dirichlet"]


class FDM(FlexibleBuilder):
    """The flexible Dirichlet-multinomial model, for counts.

    Priors: ``mu`` ~ Dirichlet(1), ``phi`` ~ Gamma(1e-4, 1e-4), ``w`` ~ Uniform(0, 1) and
    ``p`` ~ Dirichlet(1) (Ascari, 2019, section 3.3.2).
    Priors on ``alpha`` and ``tau`` may stand in for all but the weights'.

    ``formula`` adds covariates for the location, ``precision`` for the precision, and ``weights``
    for the clusters' weights.
    """

    name = "fdm"
    kind = "counts"
    family = FAMILIES["fd"]


class EFDM(FlexibleBuilder):
    """The extended flexible Dirichlet-multinomial model, for counts.

    Priors: ``p``, ``alpha_share`` and ``tau_share`` ~ Dirichlet(1); ``alpha_total`` and
    ``tau_total`` ~ HalfCauchy(1000) (after Ascari, 2019, section 6.5).
    Priors on ``alpha`` and ``tau`` may stand in for all but the weights'.

    ``formula`` adds covariates for the location, ``precision`` for the precision, and ``weights``
    for the clusters' weights.
    """

    name = "efdm"
    kind = "counts"
    family = FAMILIES["efd"]


class DFDM(LabelOption, FlexibleBuilder):
    """The double flexible Dirichlet-multinomial model, for counts.

    Priors: ``mu`` ~ Dirichlet(1), ``phi`` ~ Gamma(1e-4, 1e-4), ``w`` ~ Uniform(0, 1) and
    ``weights`` ~ Dirichlet(1) (Ascari, 2019, section 3.3.2).
    Priors on ``alpha`` and ``tau`` may stand in for all but the weights'.

    ``formula`` adds covariates for the location, ``precision`` for the precision, and ``weights``
    for the clusters' weights.
    ``independent=True`` takes ``p`` as the outer product of ``p_label`` with itself.
    """

    name = "dfdm"
    kind = "counts"
    family = FAMILIES["dfd"]


class EDFDM(LabelOption, FlexibleBuilder):
    """The extended double flexible Dirichlet-multinomial model, for counts.

    Priors: ``weights``, ``alpha_share`` and ``tau_share`` ~ Dirichlet(1); ``alpha_total`` and
    ``tau_total`` ~ HalfCauchy(1000) (after Ascari, 2019, section 6.5).
    Priors on ``alpha`` and ``tau`` may stand in for all but the weights'.

    ``formula`` adds covariates for the location, ``precision`` for the precision, and ``weights``
    for the clusters' weights.
    ``independent=True`` takes ``p`` as the outer product of ``p_label`` with itself.
    """

    name = "edfdm"
    kind = "counts"
    family = FAMILIES["edfd"]


class DirichletClusters(DirichletMixture):
    single = Dirichlet


class DMClusters(DirichletMixture):
    single = DM
