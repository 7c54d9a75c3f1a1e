"""``Fit``: a posterior, and all that can be asked of it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar, Unpack

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from pymc_simplex._common.arguments import Seed, probability
from pymc_simplex._common.cores import STATED
from pymc_simplex._common.lock import in_turn
from pymc_simplex._common.wording import rows_named
from pymc_simplex._help.options import NewRowOptions
from pymc_simplex._help.public import public
from pymc_simplex._help.types import Column, NewRows, Numbers
from pymc_simplex.checks.diagnosis import Diagnosis, diagnose, model_findings
from pymc_simplex.checks.loo import loo, unreliable
from pymc_simplex.checks.mean_shares import mean_share_caveat
from pymc_simplex.checks.misfits.search import search
from pymc_simplex.checks.misfits.table import misfit_table
from pymc_simplex.checks.narrow_intervals import TOPIC as NARROW
from pymc_simplex.checks.predictive import Statistic, predictive_checks
from pymc_simplex.checks.residuals.tables import residuals_of
from pymc_simplex.distributions.approximation import Finding
from pymc_simplex.errors import DataNotice, FitWarning, warn
from pymc_simplex.fitting import arviz_export, display, inference_data, notebook_view, storage
from pymc_simplex.fitting.refitting import RefitOptions, refit_arguments
from pymc_simplex.fitting.storage import Contents
from pymc_simplex.inference.laplace.posterior import APPROXIMATE_LP
from pymc_simplex.inference.report import pooled
from pymc_simplex.inference.target import fallback_notice
from pymc_simplex.modelling.draws import at_most, n_draws, spaced
from pymc_simplex.modelling.family import Family
from pymc_simplex.modelling.hints import Values
from pymc_simplex.modelling.refits import stated_priors
from pymc_simplex.results import effects, prediction, unseen
from pymc_simplex.results.changes import understatement
from pymc_simplex.results.changes.calls import Question, changes
from pymc_simplex.results.changes.comparable import gap_caveat
from pymc_simplex.results.changes.evidence import Evidence
from pymc_simplex.results.clusters.membership import mean_membership
from pymc_simplex.results.clusters.profiles import cluster_profiles
from pymc_simplex.results.fitted import Check
from pymc_simplex.results.held_out import log_predictive, new_table
from pymc_simplex.results.properties import properties_of
from pymc_simplex.results.term_tests.terms import term_tests

_INDEPENDENT_FOR_LOO = 1000  # So many are worth what NUTS usually gives.

_T = TypeVar("_T")


class Fit:
    """A model fitted to a table. ``pms.fit``, ``pms.sample`` and ``pms.load`` make one.

    Attributes
    ----------
    name : str
        The builder's name, or ``"custom"`` for a model of your own.
    method : {"nuts", "laplace"}
        What made the draws.
    parts : tuple of str
        The parts' names.
    random_seed : int
        The seed that gives these draws again.
    notes : tuple of str
        The choices that were made for you, such as which columns are parts.
    versions : dict
        The versions of the libraries that made the fit.
    cluster_scores : DataFrame or None
        After ``clusters="auto"``, the leave-one-out score of each number tried, from short runs:
        ``elpd``, how far that lies below the best (``elpd_diff``, with its standard error ``dse``),
        and which was ``chosen``. Otherwise None.

    Examples
    --------
    >>> fit = pms.fit(pms.datasets.load("arctic_lake"), "dirichlet", random_seed=1)
    >>> fit.name, fit.parts
    ('dirichlet', ('sand', 'silt', 'clay'))
    """

    def __init__(self, contents: Contents) -> None:
        self._contents = contents
        self._record = contents.record
        self._posterior = contents.posterior
        self._draws = pooled(self._posterior.whole)
        self._every_draw = pooled(self._posterior.values)  # These may lack the group effects.
        self._evidence = Evidence(self._record, self._draws, self._every_draw, contents.seed)
        self.method: str = self._posterior.run.method
        self.name: str = self._record.name
        self.parts: tuple[str, ...] = self._record.table.parts
        self.random_seed: int = contents.seed
        self.notes: tuple[str, ...] = self._record.table.notes
        self.notes += tuple(display.passed_over(contents.cluster_scores))
        if self._posterior.run.compiled_for:
            self.notes += (fallback_notice(self._posterior.run.compiled_for),)
        self.versions: dict[str, str] = dict(contents.versions)
        self.cluster_scores: pd.DataFrame | None = contents.cluster_scores
        self._cores = STATED.get()
        self._loo: Any = None
        self._checks: dict[Check[Any], Any] = {}

    @property
    @in_turn
    def idata(self) -> xr.DataTree:
        """ArviZ data: the posterior, sampler statistics, log-prior, log-likelihood and data.

        The pointwise log-likelihood is computed only for the slice that is read. From 20 million
        draws times rows it is never kept whole; ``loo`` goes through it in blocks.
        """
        return self._idata

    @cached_property
    def _idata(self) -> xr.DataTree:
        groups = inference_data.own_groups(self._record, self._posterior)
        return xr.DataTree.from_dict(groups | dict(self._contents.added))

    @public
    def to_arviz(
        self,
        *,
        predictive: bool = True,
        rename: Mapping[str, str] | None = None,
        part: str | None = None,
        random_seed: Seed = None,
        cores: int | None = None,
    ) -> Any:
        """``idata`` as the installed ArviZ's own type, for its functions and for PyMC's.

        That is an ``InferenceData`` with ArviZ 0, and a ``DataTree`` from ArviZ 1 on.

        Parameters
        ----------
        predictive : bool, default True
            Add the groups ``prior``, ``prior_predictive`` and ``posterior_predictive``. The last
            holds a simulated table for every draw.
        rename : dict, optional
            New names for variables. ArviZ's power-scaling figures fail on one named ``alpha``, so
            by default a Deterministic of that name becomes ``alpha_``. ``{}`` keeps every name.
        part : str, optional
            Keep only this part of the observed and the simulated rows. ArviZ's ``plot_loo_pit``
            needs that, since it takes one value for each term of the log-likelihood.

        Returns
        -------
        InferenceData or DataTree
            The posterior, its statistics, the log-prior, the log-likelihood and the data.

        Examples
        --------
        >>> fit = pms.fit(pms.datasets.load("arctic_lake"), "dirichlet", random_seed=1)
        >>> fit.to_arviz(random_seed=1)["posterior_predictive"]["x"].shape
        (4, 1000, 39, 3)
        """
        groups = {name: group.to_dataset() for name, group in self.idata.children.items()}
        if predictive:
            rng = np.random.default_rng(random_seed)
            groups = arviz_export.simulated_groups(self._record, self._posterior, rng) | groups
        if part is not None:
            groups = arviz_export.of_one_part(self._record, groups, part)
        renaming = arviz_export.default_renaming(self._record) if rename is None else rename
        return arviz_export.native(groups, renaming)

    @property
    @in_turn
    def model(self) -> pm.Model:
        """The PyMC model whose posterior this is."""
        return self._record.graph.model

    @property
    def initvals(self) -> dict[str, np.ndarray]:
        """The most probable draw: ``pm.sample(initvals=fit.initvals)`` starts in the right mode."""
        statistics = self._posterior.statistics
        count = n_draws(self._draws)
        heights = statistics["lp" if "lp" in statistics else APPROXIMATE_LP]
        best = heights[:, : count // len(heights)].argmax()
        return {name: np.array(self._draws[name][best]) for name in self._record.variables}

    @property
    def priors(self) -> dict[str, str]:
        """Each variable's prior, in words."""
        priors = self._record.priors | stated_priors(self._record)
        return {name: str(self._record.priors.get(name, prior)) for name, prior in priors.items()}

    @public
    def summary(
        self, var_names: str | Sequence[str] | None = None, *, prob: float = 0.95
    ) -> pd.DataFrame:
        """ArviZ's summary, unrounded, with equal-tailed intervals.

        The coefficients, mean shares and cluster sizes come first. In a notebook, the fit itself
        shows those, with what each variable means.

        Parameters
        ----------
        var_names : str or list of str, optional
            By default, all but those that have a value for each row or group.

        Returns
        -------
        DataFrame
            A row for each element. With categorical covariates, the column ``baseline`` names the
            level that a coefficient is measured from. With several modes, ``between_modes`` marks a
            mean outside the central 90% of every one. ``understated`` marks the coefficients that a
            model of Gamma amounts gives too small.

        Examples
        --------
        >>> fit = pms.fit(pms.datasets.load("arctic_lake"), "dirichlet", random_seed=1)
        >>> fit.summary("mu")["mean"].round(1).to_dict()
        {'mu[sand]': 0.2, 'mu[silt]': 0.5, 'mu[clay]': 0.3}
        """
        table = display.summary(self._record, self._posterior, var_names, prob, self._evidence)
        if "understated" in table:
            warn(self._evidence.understatement(understatement.OF_COEFFICIENTS), FitWarning)
        return table

    @public
    def diagnose(self) -> Diagnosis:
        """Whether the draws can be trusted: R-hat, effective draws, divergences and modes.

        Returns
        -------
        Diagnosis
            Its ``ok`` is the verdict. Print it for each check, and the remedy of any that failed.

        Examples
        --------
        >>> pms.fit(pms.datasets.load("arctic_lake"), "dirichlet", random_seed=1).diagnose().ok
        True
        """
        return self._diagnosis

    @cached_property
    def _diagnosis(self) -> Diagnosis:
        return diagnose(self._record, self._posterior, self._model_findings)

    @cached_property
    def _model_findings(self) -> list[Finding]:
        return model_findings(self._evidence, self._posterior.run)

    @public
    def membership(
        self,
        new_data: NewRows | None = None,
        *,
        random_seed: Seed = None,
        cores: int | None = None,
        **arguments: Unpack[NewRowOptions],
    ) -> pd.DataFrame:
        """Each row's posterior probability of each cluster.

        Free clusters are numbered from the largest. Those of a flexible model, such as ``"fd"``,
        are named for the parts whose shares are higher in them.

        Parameters
        ----------
        new_data : DataFrame, array or path, optional
            Rows in place of the fitted ones, as in ``log_predictive``.

        Returns
        -------
        DataFrame
            Rows by clusters.

        Examples
        --------
        >>> lake = pms.datasets.load("arctic_lake")
        >>> fit = pms.fit(lake, "dirichlet", clusters=2, random_seed=1)
        >>> fit.membership().columns.tolist()
        ['1', '2']
        """
        if new_data is None and arguments:
            raise TypeError(f"{', '.join(arguments)} is for new rows. Pass them as new_data.")
        rows = None if new_data is None else new_table(self._record, new_data, arguments)
        return mean_membership(self._record, self._draws, rows, np.random.default_rng(random_seed))

    @public
    def cluster_profiles(self, *, prob: float = 0.95) -> pd.DataFrame:
        """What sets each cluster apart: a row for each cluster and part.

        Under a ``formula``, the shares are those at average covariates.

        Returns
        -------
        DataFrame
            The cluster's ``weight``, averaged over the rows; the part's mean ``share`` in it, and
            ``elsewhere``; the natural ``log_ratio`` of these two with its interval, ``lower`` and
            ``upper``; and whether that excludes zero (``distinct``).

        Examples
        --------
        >>> lake = pms.datasets.load("arctic_lake")
        >>> fit = pms.fit(lake, "dirichlet", clusters=2, random_seed=1)
        >>> fit.cluster_profiles().columns.tolist()
        ['weight', 'share', 'elsewhere', 'log_ratio', 'lower', 'upper', 'distinct']
        """
        return cluster_profiles(self._record, self._draws, prob)

    @public
    def log_predictive(
        self,
        new_data: NewRows,
        *,
        random_seed: Seed = None,
        cores: int | None = None,
        **arguments: Unpack[NewRowOptions],
    ) -> pd.Series:
        """The log posterior predictive density of each new row. Their sum scores a test set.

        Parameters
        ----------
        new_data : DataFrame, dict, array or path
            A table with the fitted parts, any columns that were pooled, and the covariates. For a
            model that you wrote, the observed values and each ``pm.Data`` by its name.
        random_seed : int or Generator, optional
            A row of a group that was not fitted has that group's effects integrated out by
            simulation, apart from any other row.
        **arguments
            The rows are read as the fitted ones were, but for ``transpose``, ``metadata`` and
            ``join``, and for any option that is given here.

        Returns
        -------
        Series
            A value for each row.

        Examples
        --------
        >>> lake = pms.datasets.load("arctic_lake")
        >>> fit = pms.fit(lake.iloc[::2], "dirichlet", random_seed=1)
        >>> fit.log_predictive(lake.iloc[1::2]).shape
        (19,)
        """
        rows = new_table(self._record, new_data, arguments)
        terms = log_predictive(self._record, self._draws, rows, np.random.default_rng(random_seed))
        return pd.Series(terms, rows.rows, name="log_predictive")

    @public
    def predict(
        self,
        new_data: NewRows | None = None,
        *,
        rows: int | None = None,
        totals: Numbers | None = None,
        mean: bool = False,
        draws: int = 1000,
        prior: bool = False,
        random_seed: Seed = None,
        cores: int | None = None,
    ) -> xr.DataArray:
        """Draws of new observations, or of their expected proportions.

        Parameters
        ----------
        new_data : DataFrame, dict or path, optional
            Covariates. For a model that you wrote, each ``pm.Data`` by its name. A group that was
            not fitted is a new one. Without a group's column, each row belongs to a new group of
            its own.
        rows : int, optional
            How many rows, by default as many as were fitted. Covariates and totals that are not
            given are then drawn from the fitted rows.
        mean : bool, default False
            Give each row's expected proportions in place of an observation.
        draws : int, default 1000
            How many tables, each from its own draw of the parameters.

        Returns
        -------
        DataArray
            With the dims ``draw``, ``obs`` and ``part``. ``pms.intervals`` makes a table of it.

        Examples
        --------
        >>> lake = pms.datasets.load("arctic_lake")
        >>> fit = pms.fit(lake, "dirichlet", formula="~ depth", random_seed=1)
        >>> shares = fit.predict({"depth": [20, 80]}, mean=True)
        >>> shares.sel(part="sand").mean("draw").values.round(1)
        array([0.4, 0.1])
        """
        self._record.require_rows()
        rng = np.random.default_rng(random_seed)
        wanted, labels = prediction.rows_to_predict(self._record, new_data, rows, totals, rng)
        if not prior:
            self._warn_of_gaps()
        if mean and not prior:
            self._warn_of_mean_shares()
        tables = prediction.simulated(
            self._record, self._from(prior, draws, rng), wanted, rng, mean
        )
        return prediction.labelled(self._record, tables, labels, "mean" if mean else "x")

    def _from(self, prior: bool, count: int, rng: np.random.Generator) -> Values:
        if prior:
            return prediction.prior_draws(self._record, count, rng)
        return spaced(self._draws, count)

    @public
    def ppc(
        self,
        statistics: Statistic | Mapping[str, Statistic] | None = None,
        *,
        parts: Sequence[str] | None = None,
        by: Column | None = None,
        prob: float = 0.95,
        draws: int = 1000,
        prior: bool = False,
        random_seed: Seed = None,
        cores: int | None = None,
        progressbar: bool = True,
    ) -> pd.DataFrame:
        """Predictive checks of whether the model simulates tables like the observed one.

        Each part's mean, standard deviation, skewness and share of zeros are checked, and each
        pair's correlation and log-ratio variance. Censored and missing cells are filled from the
        posterior, afresh for each simulated table. ``misfits`` says which failures matter.

        Parameters
        ----------
        statistics : callable or dict, optional
            Further statistics: a function, or a dict of them, from a DataFrame of proportions or
            counts to a number or a Series.
        parts : list of str, optional
            Check only these parts.
        by : str or array, optional
            A column of the data or the metadata, or a value for each row. Each level is checked by
            itself, and a number with more than twelve values by its quarters.
        draws : int, default 1000
            How many tables to simulate.

        Returns
        -------
        DataFrame
            The ``observed`` value, the predictive ``mean``, ``lower`` and ``upper``, ``p_value``
            (the probability that a simulated table gives more), and ``flagged`` where that lies
            in a tail.

        Examples
        --------
        >>> fit = pms.fit(pms.datasets.load("arctic_lake"), "dirichlet", random_seed=1)
        >>> fit.ppc(random_seed=1).columns.tolist()
        ['observed', 'mean', 'lower', 'upper', 'p_value', 'flagged']
        """
        self._record.require_rows()
        rng = np.random.default_rng(random_seed)
        return predictive_checks(
            self._record,
            spaced(self._draws, draws),
            self._from(prior, draws, rng),
            rng,
            statistics=statistics,
            parts=parts,
            by=by,
            prob=prob,
            progressbar=progressbar,
        )

    @public
    def residuals(
        self, *, random_seed: Seed = None, cores: int | None = None, progressbar: bool = True
    ) -> pd.DataFrame:
        """A quantile residual for each cell: standard normal under a right model.

        It is the cell's place in the distribution that the other rows predict for it, by PSIS. That
        place is randomised for counts, zeros and gaps. The parts of one row are not independent.

        Parameters
        ----------
        random_seed : int or Generator, optional
            By default, the fit's own seed.

        Returns
        -------
        DataFrame
            Rows by parts. ``pms.plots.residuals`` and ``pms.plots.calibration`` draw them.

        Examples
        --------
        >>> fit = pms.fit(pms.datasets.load("arctic_lake"), "logistic_normal", random_seed=1)
        >>> bool(0.8 < fit.residuals()["sand"].std() < 1.2)
        True
        """
        found = self._checked_by(residuals_of, random_seed, progressbar)
        if found.caveat:
            warn(found.caveat, DataNotice)
        return found.cells.copy()

    @public
    def outliers(
        self,
        *,
        fdr: float = 0.05,
        random_seed: Seed = None,
        cores: int | None = None,
        progressbar: bool = True,
    ) -> pd.DataFrame:
        """The rows that the model does not expect from the other rows, worst first.

        Parameters
        ----------
        fdr : float, default 0.05
            The false discovery rate of the list. With 1, every row is listed.
        random_seed : int or Generator, optional
            By default, the fit's own seed.

        Returns
        -------
        DataFrame
            ``q_value``, ``p_value``, and the ``parts`` at fault, as in ``"Cu high, Ni low"``.

        Examples
        --------
        >>> rows = pms.simulate("dirichlet", {"alpha": [40, 30, 20, 10]}, rows=80, random_seed=1)
        >>> rows.loc[7] = pms.geometry.closure(rows.loc[7] * [1, 1, 10, 1])
        >>> pms.fit(rows, "dirichlet", random_seed=1).outliers()["parts"].to_dict()
        {7: 'x3 high'}
        """
        found = self._checked_by(residuals_of, random_seed, progressbar)
        if found.caveat:
            warn(found.caveat, DataNotice)
        return found.outliers(1.0 if fdr == 1 else probability("fdr", fdr))

    @public
    def misfits(
        self, *, random_seed: Seed = None, cores: int | None = None, progressbar: bool = True
    ) -> pd.DataFrame:
        """How the model misses the table, largest first, each with the call that mends it.

        It looks for a missed covariate, curve or interaction; spread, zeros or clusters that follow
        a covariate; dependence within groups or over time; heavy tails; missed or empty clusters;
        and missed correlations. The table's unused columns count as covariates. Mend the first
        finding and look again, since the others may be its traces.

        Parameters
        ----------
        random_seed : int or Generator, optional
            By default, the fit's own seed.

        Returns
        -------
        DataFrame
            By ``kind``: the ``finding``; its ``size``, which is roughly what mending it adds to a
            new row's log score; and the ``remedy``, a call on a fit named ``fit``. It is empty for
            most right models. ``attrs["not_examined"]`` says which columns were left out, and why.

        Examples
        --------
        >>> fit = pms.fit(pms.datasets.load("arctic_lake"), "logistic_normal", random_seed=1)
        >>> print(fit.misfits()["remedy"].iloc[0])
        fit.refit(formula="~ depth")
        """
        found = self._checked_by(search, random_seed, progressbar)
        self._warn_of_problems("findings")
        return misfit_table(self._record, found)

    def _checked_by(self, check: Check[_T], random_seed: Seed, progressbar: bool) -> _T:
        """With the fit's own seed, each check is worked once for the tables and the figures."""
        if random_seed is not None:
            return check(self._record, self._draws, np.random.default_rng(random_seed), progressbar)
        if check not in self._checks:
            self._checks[check] = self._checked_by(check, self.random_seed, progressbar)
        return self._checks[check]

    @public
    def refit(
        self,
        model: str | Family | None = None,
        *,
        cores: int | None = None,
        **changes: Unpack[RefitOptions],
    ) -> "Fit":
        """Fit the same table again, with another model or some other arguments.

        Parameters
        ----------
        model : str or Family, optional
            By default, the fit's own.
        **changes
            The formulas, clusters, priors, seed and sampler's settings stay unless they are given.
            None removes a formula, or one of the ``priors``. A formula may use any column of the
            table.
        method : {"auto", "nuts", "laplace"}, default "auto"
            As in ``pms.fit``.

        Returns
        -------
        Fit
            A new one. This one stays as it is.

        Examples
        --------
        >>> fit = pms.fit(pms.datasets.load("arctic_lake"), "dirichlet", random_seed=1)
        >>> fit.refit("logistic_normal", formula="~ log(depth)").name
        'logistic_normal'
        """
        from pymc_simplex.fitting.sampling import fit  # It imports this class.

        return fit(**refit_arguments(self._contents, model, changes))

    @public
    def loo(self, *, cores: int | None = None, progressbar: bool = True) -> Any:
        """ArviZ's PSIS leave-one-out estimate, with one term a row. It warns of high Pareto k.

        Returns
        -------
        ELPDData
            With ``elpd``, its standard error ``se``, and each row's ``pareto_k``. To rank models,
            use ``pms.compare``.

        Examples
        --------
        >>> fit = pms.fit(pms.datasets.load("arctic_lake"), "dirichlet", random_seed=1)
        >>> fit.loo().pareto_k.shape
        (39,)
        """
        found = self._quiet_loo(progressbar)
        if found.warning:
            rows = rows_named(self._record.table.rows, unreliable(found))
            warn(
                f"LOO is unreliable for {rows}, where Pareto k is above {found.good_k:.2f}. Look "
                "at those rows; pms.compare refits the model without them.",
                FitWarning,
            )
        return found

    def _quiet_loo(self, progressbar: bool) -> Any:
        if self._loo is None:
            draws = self._posterior.whole
            are_independent = self.method == "laplace"
            if are_independent:
                draws = {k: v[:, : -(-_INDEPENDENT_FOR_LOO // len(v))] for k, v in draws.items()}
            self._loo = loo(self._record, draws, progressbar, are_independent)
        return self._loo

    @public
    def properties(self, *, n: int | None = None, draws: int = 1000) -> Any:
        """The fitted distribution's properties, as in ``pms.properties``, for each draw.

        A regression is taken at average covariates.

        Parameters
        ----------
        n : int, optional
            For a count model: describe counts with this total, in place of the latent proportions.
        draws : int, default 1000
            The most draws to use.

        Returns
        -------
        object
            As from ``pms.properties``. Pass what its methods give to ``pms.intervals`` for a table.

        Examples
        --------
        >>> fit = pms.fit(pms.datasets.load("arctic_lake"), "dirichlet", random_seed=1)
        >>> pms.intervals(fit.properties().mean())["mean"].round(1).tolist()
        [0.2, 0.5, 0.3]
        """
        return properties_of(self._record, at_most(self._draws, draws), n)

    @public
    def impute(
        self,
        *,
        prob: float = 0.95,
        draws: int = 1000,
        random_seed: Seed = None,
        cores: int | None = None,
    ) -> pd.DataFrame:
        """The posterior of each censored or missing cell, in the data's own units.

        Parameters
        ----------
        draws : int, default 1000
            How many draws of each cell to take.

        Returns
        -------
        DataFrame
            For each such cell, its mean and its interval.

        Examples
        --------
        >>> lake = pms.datasets.load("arctic_lake")[["sand", "silt", "clay"]]
        >>> lake.iloc[0, 2] = np.nan
        >>> len(pms.fit(lake, "dirichlet", random_seed=1).impute(random_seed=1))
        1
        """
        rng = np.random.default_rng(random_seed)
        return unseen.imputed(self._record, spaced(self._draws, draws), prob, rng)

    @public
    def latent_proportions(
        self, *, draws: int = 1000, random_seed: Seed = None, cores: int | None = None
    ) -> xr.DataArray:
        """For counts, draws of the proportions behind each row.

        Parameters
        ----------
        draws : int, default 1000
            How many.

        Returns
        -------
        DataArray
            With the dims ``draw``, ``obs`` and ``part``.

        Examples
        --------
        >>> counts = pms.simulate("dm", {"alpha": [4, 6, 10]}, rows=30, totals=50, random_seed=1)
        >>> pms.fit(counts, "dm", random_seed=1).latent_proportions(draws=100).shape
        (100, 30, 3)
        """
        record = self._record
        rng = np.random.default_rng(random_seed)
        if record.kind != "counts":
            raise ValueError("Only counts have latent proportions. For gaps, use Fit.impute.")
        prediction.check_size(record, draws, record.table.n_rows)
        tables = unseen.unseen(record, spaced(self._draws, draws), record.table, rng)
        return prediction.labelled(record, tables, record.table.rows, "proportion")

    @public
    def effects(
        self,
        changes: Mapping[str, Any] | str | None = None,
        *,
        prob: float = 0.95,
        cores: int | None = None,
    ) -> pd.DataFrame:
        """The change in each part's mean share when a covariate changes, averaged over the rows.

        Parameters
        ----------
        changes : str or dict, optional
            A covariate's name, or ``{name: (before, after)}``. By default each number goes from its
            lower to its upper quartile, and each category from the baseline to every other level. A
            single value holds a covariate: ``{"dose": (0, 1), "sex": "male"}``.

        Returns
        -------
        DataFrame
            A row for each change and part, with its mean and interval. A column ``understated``
            marks the effects that a model of Gamma amounts gives too small.

        Examples
        --------
        >>> lake = pms.datasets.load("arctic_lake")
        >>> fit = pms.fit(lake, "dirichlet", formula="~ depth", random_seed=1)
        >>> fit.effects({"depth": (20, 80)})["mean"].round(1).tolist()
        [-0.4, 0.1, 0.3]
        """
        table = effects.effects(self._record, at_most(self._draws, 1000), changes, prob)
        self._warn_of_gaps()
        self._warn_of_mean_shares()
        return self._evidence.marked(table, understatement.OF_EFFECTS)

    @public
    def cluster_effects(
        self, changes: Mapping[str, Any] | str | None = None, *, prob: float = 0.95
    ) -> pd.DataFrame:
        """The change in each cluster's probability when a covariate changes, averaged over rows.

        It needs a formula in ``weights``.

        Parameters
        ----------
        changes : str or dict, optional
            As in ``effects``.

        Returns
        -------
        DataFrame
            A row for each change and cluster, with its mean and interval.

        Examples
        --------
        >>> lake = pms.datasets.load("arctic_lake")
        >>> fit = pms.fit(lake, "dirichlet", clusters=2, weights="~ depth", random_seed=1)
        >>> len(fit.cluster_effects("depth"))
        2
        """
        return effects.cluster_effects(self._record, at_most(self._draws, 1000), changes, prob)

    @public
    def changes(
        self,
        contrast: Mapping[str, Any] | str | Sequence[Mapping[str, Any] | str] | None = None,
        *,
        reference: Column = "typical",
        fdr: float = 0.05,
        threshold: float = 0.0,
        prob: float = 0.95,
        pairwise: bool = False,
        of: str = "amount",
        cores: int | None = None,
    ) -> pd.DataFrame:
        """Which parts changed: a row for each contrast and part.

        The intervals and q-values allow for misfit, since they rest on how the rows, or the groups
        if there are any, really vary. Fit lognormal amounts for this: the Dirichlet-like and scaled
        models understate the change of a dispersed part, and warn where they do.

        Parameters
        ----------
        contrast : str, dict or list of them, optional
            As in ``effects``: a covariate's name, or ``{name: (before, after)}``. A further
            covariate with a single value is held there: ``{"diet": ("a", "b"), "sex": "male"}``.
            ``"diet:time"`` is an interaction: how the one's change differs with the other. A list
            of any of these gives them all.
        reference : str, list of str or array, default "typical"
            What is taken not to change, which proportions alone cannot tell. ``"typical"`` assumes
            that most parts do not. A list of parts, such as spike-ins, assumes that those do not.
            ``"total"`` gives the changes in the data's mean shares. The name of a column of
            measured total loads, or those loads, gives changes in absolute amounts.
        fdr : float, default 0.05
            The false discovery rate of the calls, within each contrast.
        threshold : float, default 0
            Call only changes whose log fold change is beyond plus or minus this.
        pairwise : bool, default False
            Compare every two levels of a category, and not just each with the baseline.
        of : {"amount", "presence"}, default "amount"
            ``"presence"`` gives the log odds ratios of being there, under ``zeros="absent"``.

        Returns
        -------
        DataFrame
            ``log_fold_change`` (natural), ``lower``, ``upper``, ``q_value``, ``changed``,
            ``understated``, ``se``, ``p_value``, and a ``note`` where a row is empty, its
            interval and its call disagree, or its interval is open. That happens under ``"total"``
            where a mean share cannot be told from zero. The header, and ``attrs["reference"]``,
            name the reference.

        Examples
        --------
        >>> dose = pd.DataFrame({"dose": [0, 1] * 15})
        >>> truth = {"coef": [[0, 0, 0, 0, 0], [1, 0, 0, 0, 0]], "phi": 100}
        >>> counts = pms.simulate(
        ...     "dm", truth, covariates=dose, totals=900, formula="~ dose", random_seed=1
        ... )
        >>> fit = pms.fit(counts, "lognormal_multinomial", formula="~ dose", random_seed=1)
        >>> fit.changes()["changed"].tolist()
        [True, False, False, False, False]
        """
        question = Question.of(
            self._record, contrast, reference, fdr, threshold, prob, pairwise, of
        )
        table = changes(self._evidence, question)
        self._warn_of_problems("changes")
        return table

    @public
    def term_tests(
        self, *, of: str = "amount", random_seed: Seed = None, cores: int | None = None
    ) -> pd.DataFrame:
        """Test whether each term of the formula matters, a whole factor or spline at once.

        A term is adjusted for all those that do not contain it. The tests allow for misfit and for
        groups, as ``changes`` does, and a part is measured against the typical one.

        Parameters
        ----------
        of : {"amount", "presence"}, default "amount"
            ``"presence"`` tests the terms of being there, under ``zeros="absent"``.
        random_seed : int or Generator, optional
            For the permutations of the overall test. By default, the fit's own seed.

        Returns
        -------
        DataFrame
            By ``term`` and ``part``, where the part ``"all"`` is the whole composition:
            ``p_value``; ``q_value``, among the term's parts, or for ``"all"`` among the terms;
            ``explained``, the share of the variance in the logs that only this term explains, for a
            part against the typical one; and the term's ``df``.

        Examples
        --------
        >>> lake = pms.datasets.load("arctic_lake")
        >>> fit = pms.fit(lake, "lognormal", formula="~ bs(depth, df=3)", random_seed=1)
        >>> overall = fit.term_tests().xs("all", level="part")
        >>> bool(overall["p_value"].item() < 0.001)
        True
        """
        rng = np.random.default_rng(self.random_seed if random_seed is None else random_seed)
        table = term_tests(self._evidence, of, rng)
        self._warn_of_problems("tests")
        return table

    def _warn_of_problems(self, what: str) -> None:
        topics = dict.fromkeys(each.topic for each in self.diagnose().problems)
        if problems := [each for each in topics if each != NARROW]:
            warn(
                f"The fit failed its checks of {', '.join(problems)}, so do not trust these "
                f"{what} yet. See Fit.diagnose.",
                FitWarning,
            )

    def _warn_of_gaps(self) -> None:
        if self._gap_caveat:
            warn(self._gap_caveat, FitWarning)

    def _warn_of_mean_shares(self) -> None:
        if self._mean_share_caveat:
            warn(self._mean_share_caveat, FitWarning)

    @cached_property
    def _mean_share_caveat(self) -> str:
        return mean_share_caveat(self._record, self._draws, self.random_seed)

    @cached_property
    def _gap_caveat(self) -> str:
        return gap_caveat(self._record)

    @public
    def contrasts(self, reference: str, *, prob: float = 0.95) -> pd.DataFrame:
        """The coefficients as effects on each part's log-ratio to one part.

        Parameters
        ----------
        reference : str
            The part in the ratios' denominators.

        Returns
        -------
        DataFrame
            A row for each term and part, with its mean and interval.

        Examples
        --------
        >>> lake = pms.datasets.load("arctic_lake")
        >>> fit = pms.fit(lake, "dirichlet", formula="~ depth", random_seed=1)
        >>> bool((fit.contrasts("sand").loc["depth", "lower"] > 0).all())
        True
        """
        table = effects.contrasts(self._record, self._every_draw, reference, prob)
        self._warn_of_gaps()
        return self._evidence.marked(table, understatement.OF_COEFFICIENTS)

    @public
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file that ``pms.load`` opens, with any groups added to ``idata``.

        A model that you wrote or extended is not saved, so the file holds its pointwise
        log-likelihood too.

        Parameters
        ----------
        path : path
            An existing file is replaced only once the new one is whole.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> fit = pms.fit(pms.datasets.load("arctic_lake"), "dirichlet", random_seed=1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.save(pathlib.Path(folder) / "lake.nc")
        """
        storage.write(self._with_added_groups(), path, lambda: self._model_findings)

    @public
    def report(
        self, path: str | os.PathLike[str], *, cores: int | None = None, progressbar: bool = True
    ) -> None:
        """Write one HTML file to send to a colleague. It loads nothing from outside.

        It has how the table was read, the model and its priors, the verdict, the main results and
        figures, the misfits, the sensitivity to the priors, a paragraph of methods with its
        sources, and the call that repeats the fit. A part that would take too long is left out,
        with a line that says so. Warnings go into the page.

        Parameters
        ----------
        path : str or Path
            An existing file is replaced only once the new one is whole.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> fit = pms.fit(pms.datasets.load("arctic_lake"), "dirichlet", random_seed=1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.report(pathlib.Path(folder) / "lake.html")
        """
        from pymc_simplex.reports.report import write_report  # It uses all that a fit can do.

        write_report(self, path, progressbar)

    def _with_added_groups(self) -> Contents:
        if "_idata" not in vars(self):
            return self._contents
        groups = self.idata.children.items()
        added = {k: v.to_dataset() for k, v in groups if k not in storage.OWN_GROUPS}
        return replace(self._contents, added=added)

    def __reduce__(self) -> tuple[Any, ...]:
        return Fit, (self._with_added_groups(),)

    @in_turn
    def __repr__(self) -> str:
        heading = display.heading(self._record, self._posterior.run)
        return "\n".join([heading, *display.guesses(self._record), str(self.diagnose())])

    @in_turn
    def _repr_html_(self) -> str:
        verdict = self.diagnose()
        return notebook_view.page(
            self._record, self._posterior, verdict, self._evidence, self.notes
        )


@public
def load(
    path: str | os.PathLike[str],
    model: pm.Model | Family | None = None,
    *,
    cores: int | None = None,
) -> Fit:
    """Open a fit that ``Fit.save`` wrote, with PyMC 5 or 6. No code in the file is run.

    Parameters
    ----------
    path : path
        The file.
    model : pymc.Model or Family, optional
        For a fit of a model that you wrote or extended: that model, built again. For a fit of a
        ``pms.Family``: that family. Without it, the fit has its draws, verdict, log-likelihood and
        data, but cannot simulate or refit.

    Returns
    -------
    Fit
        The fit as it was saved.

    Raises
    ------
    DataError
        If the file is damaged, is not a saved fit, or has a newer format.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> fit = pms.fit(pms.datasets.load("arctic_lake"), "dirichlet", random_seed=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(pathlib.Path(folder) / "lake.nc")
    ...     pms.load(pathlib.Path(folder) / "lake.nc").parts
    ('sand', 'silt', 'clay')
    """
    return Fit(storage.read(path, model))
