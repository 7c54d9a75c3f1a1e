"""Each part's observed distribution against the model's (Scealy and Wood, 2023, section 5)."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_simplex._common.arguments import Seed, whole
from pymc_simplex._help.public import public
from pymc_simplex._help.types import Numbers
from pymc_simplex.errors import DataError
from pymc_simplex.families.hybrid.numerics import draws as hybrid_draws
from pymc_simplex.families.hybrid.score_matching.estimate import ScoreMatch
from pymc_simplex.results.fitted import Fitted
from pymc_simplex.results.prediction import checked_totals
from pymc_simplex.tables.table import Table

SIZE = 100_000
_MAX_POSTERIOR_DRAWS = 500


def observed_and_simulated(
    fitted: Fitted | ScoreMatch, totals: Any, size: int, random_seed: Seed
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The data's proportions, and about ``size`` rows of the model's, as coarse as the data."""
    if not isinstance(fitted, ScoreMatch) and not hasattr(fitted, "_record"):
        raise TypeError(f"Pass the result of pms.fit or pms.score_matching, not {type(fitted)}.")
    table = fitted._table if isinstance(fitted, ScoreMatch) else fitted._record.table
    if table.kind == "pairs" or not table.complete.all():
        raise DataError("Marginals need single compositions with no gaps. Use Fit.ppc for these.")
    totals = _totals(table, totals)
    rng, tables = np.random.default_rng(random_seed), -(-whole("size", size) // table.n_rows)
    if isinstance(fitted, ScoreMatch):
        if (fitted.params["beta"] <= -1).any():
            raise ValueError("This estimate has a beta of -1 or less, so it cannot be simulated.")
        simulated = hybrid_draws.draw(rng, **fitted.params, size=(tables, table.n_rows))
        simulated = rng.multinomial(totals, simulated) if table.kind == "counts" else simulated
    else:
        draws = min(tables, _MAX_POSTERIOR_DRAWS)
        simulated = fitted.predict(draws=draws, random_seed=rng).to_numpy()
    observed = table.values
    if totals is not None:
        if table.kind != "counts":
            observed, simulated = (np.round(x * totals[:, None]) for x in (observed, simulated))
        kept = totals > 0
        observed, simulated = (x[..., kept, :] / totals[kept, None] for x in (observed, simulated))
    parts = list(table.parts)
    simulated = simulated.reshape(-1, len(parts))
    return pd.DataFrame(observed, columns=parts), pd.DataFrame(simulated, columns=parts)


def _totals(table: Table, given: Any) -> np.ndarray | None:
    if table.kind == "counts":
        if given is not None:
            raise DataError("Counts have totals of their own. Leave out totals.")
        return table.values.sum(1)
    if given is not None:
        return checked_totals(given, table.n_rows)
    amounts = table.amounts
    were_counts = table.scale.max() < 1e9 and np.abs(amounts - amounts.round()).max() < 1e-6
    return table.scale.round() if were_counts else None


@public
def marginal_ks(
    fitted: Fitted | ScoreMatch,
    *,
    totals: Numbers | None = None,
    size: int = SIZE,
    random_seed: Seed = None,
) -> pd.DataFrame:
    """Kolmogorov-Smirnov statistics of each part against draws from a fitted model.

    Where proportions came from counts, the draws are rounded to ``round(u * total) / total`` too,
    so that they can be zero (Scealy and Wood, 2023, equation 19). The p-values are too large, since
    the model was fitted to the same rows and ties are common: only a small one says much.

    Parameters
    ----------
    fitted : Fit or ScoreMatch
        The result of ``pms.score_matching``, or of ``pms.fit`` for any model of single
        compositions, whose draws come from the posterior predictive.
    totals : int or array of int, optional
        The counts' total, or each row's. By default, the rows' sums if the data are whole numbers;
        if they are not, nothing is rounded.
    size : int, default 100000
        About how many rows to simulate. A ``Fit`` gives at most 500 times its own.

    Returns
    -------
    DataFrame
        For each part: ``statistic``, ``p_value``, and the mean and standard deviation, observed
        and simulated.

    Examples
    --------
    >>> counts = pms.datasets.load("microbiome")
    >>> found = pms.score_matching(counts, beta=[-0.8, -0.85, 0, -0.2, 0], b=0)
    >>> pms.marginal_ks(found, random_seed=1)["statistic"].idxmax()
    'Proteobacteria'
    """
    from scipy.stats import ks_2samp

    observed, simulated = observed_and_simulated(fitted, totals, size, random_seed)
    test = ks_2samp(observed, simulated, method="asymp")
    columns = {"statistic": test.statistic, "p_value": test.pvalue}
    columns |= {"mean": observed.mean(), "simulated_mean": simulated.mean()}
    columns |= {"sd": observed.std(), "simulated_sd": simulated.std()}
    return pd.DataFrame(columns, observed.columns).rename_axis("part")
