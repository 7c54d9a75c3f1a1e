"""``fit``: a table in, a checked posterior out."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pymc_simplex._arguments import Seed, probability, recorded, whole
from pymc_simplex.errors import FitWarning, warn
from pymc_simplex.fitting.result import Fit
from pymc_simplex.fitting.storage import Contents
from pymc_simplex.inference.nuts import Settings
from pymc_simplex.inference.posterior import AUTOMATIC, sample_posterior
from pymc_simplex.models.binding import bind
from pymc_simplex.models.record import Record
from pymc_simplex.models.registry import record_named

USUAL = Settings(draws=1000, tune=AUTOMATIC, chains=4, target_accept=0.8)
STARTS, RETRIES = 48, 5
_MOST_STORED = 200_000_000


def fit(
    data: Any,
    model: str,
    *,
    parts: Any = None,
    rest: Any = False,
    priors: Mapping[str, Any] | None = None,
    draws: int = USUAL.draws,
    tune: int | None = None,
    chains: int = USUAL.chains,
    random_seed: Seed = None,
    progressbar: bool = True,
    target_accept: float = USUAL.target_accept,
    starts: int = STARTS,
    retries: int = RETRIES,
    mode: int = 0,
    **options: Any,
) -> Fit:
    """Fit a model: search for modes, sample the best with NUTS, and check the result.

    Parameters
    ----------
    data
        A DataFrame, an array or a file's path, with a row for each composition; ``(x, y)`` for
        pairs. Proportions are closed, so any unit will do.
    model
        The name of a builder in ``pms.models``, such as ``"fd"``.
    parts
        The columns to use. By default the numeric ones that look like parts, with a notice.
    rest
        ``True`` adds a part that pools the default parts not named; a list pools those columns.
    priors
        PreliZ distributions by variable, in place of the model's defaults.
    draws, chains, target_accept
        The sampler's settings.
    tune
        Tuning steps a chain. By default 500, or 200 for a posterior that is near normal.
    random_seed
        The same seed gives the same draws. Without one, ``Fit.random_seed`` holds the one used.
    starts
        How many starting points the search for modes takes.
    retries
        How often to sample again, with smaller steps or longer chains, while a check fails.
    mode
        Which of the modes in ``Fit.diagnose().modes`` to start in. The first has the most mass.
    **options
        The builder's own, such as ``formula``; and for the table ``zeros``, ``detection_limit``,
        ``largest``, ``transpose``, ``metadata`` (a second table, joined by sample), ``rank`` (a
        taxonomic rank to sum to) and ``total`` (the known total that ``rest`` makes up).

    Raises
    ------
    DataError
        Before any work, if the model cannot take the data.

    Warns
    -----
    FitWarning
        If the posterior fails a check.

    Examples
    --------
    >>> oils = pms.datasets.load("olive_oil")
    >>> fit = pms.fit(oils, "fd", parts=["stearic", "linoleic"], rest=True, random_seed=1)
    >>> fit.diagnose().ok
    True
    >>> fit.summary("mu")["mean"].round(2).to_dict()
    {'mu[stearic]': 0.02, 'mu[linoleic]': 0.1, 'mu[rest]': 0.88}
    """
    settings = Settings(
        whole("draws", draws, 4),
        AUTOMATIC if tune is None else whole("tune", tune, 10),
        whole("chains", chains, 1, 64),
        probability("target_accept", target_accept),
    )
    effort = {"starts": whole("starts", starts), "retries": whole("retries", retries, 0)}
    seed, mode = recorded(random_seed), whole("mode", mode, 0)
    record = bind(record_named(model), data, priors, {"parts": parts, "rest": rest, **options})
    fitted = fit_record(record, seed, settings, mode=mode, progressbar=progressbar, **effort)
    if not fitted.diagnose().ok:
        problems = (f"{each.message} {each.remedy}" for each in fitted.diagnose().problems)
        warn("\n".join(["Do not trust this fit yet.", *problems]), FitWarning)
    return fitted


def fit_record(
    record: Record,
    seed: int,
    settings: Settings = USUAL,
    *,
    starts: int = STARTS,
    retries: int = RETRIES,
    mode: int = 0,
    progressbar: bool = False,
) -> Fit:
    most = _MOST_STORED // (record.n_free * settings.chains)
    if settings.draws > most:
        raise ValueError(
            f"The model has {record.n_free:,} parameters, so draws={settings.draws} would not fit "
            f"in memory. Ask for at most {most:,}."
        )
    rng = np.random.default_rng(seed)
    posterior = sample_posterior(
        record, settings, rng, starts=starts, retries=retries, mode=mode, progressbar=progressbar
    )
    return Fit(Contents(record, posterior, seed))
