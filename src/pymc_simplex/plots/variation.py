"""A heat map of a logistic normal's variation matrix, against that of independent amounts."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from pymc_simplex._common.arguments import probability
from pymc_simplex._help.public import public
from pymc_simplex.modelling.draws import at_most
from pymc_simplex.plots.style import DATA, one_axes, plain
from pymc_simplex.registry import FREE_COVARIANCE
from pymc_simplex.results.fitted import Fitted
from pymc_simplex.results.properties import properties_of

_MAX_NUMBERED = 12  # With more parts, the cells are too small for their numbers.
_MIN_REACH = np.log(4)  # Slight departures stay pale.


@public
def variation_heatmap(
    fit: Fitted, *, prob: float = 0.95, draws: int = 1000, ax: Axes | None = None
) -> Axes:
    """Where the variation matrix departs from that of the nearest independent amounts.

    A cell's number is the posterior median of ``var(log(x_i / x_j))``. Its colour is the median
    ratio of that to ``omega_i + omega_j``, the variances of the logs of those amounts: blue for
    parts that move together more than independent amounts can, red for parts that move apart. A
    star marks a ratio whose interval excludes one.
    The numbers behind it are ``variation`` and ``departure`` of ``fit.properties()``.

    Parameters
    ----------
    fit : Fit
        A fit of ``logistic_normal`` or ``logistic_normal_multinomial``.
    prob : float, default 0.95
        The probability of each pair's interval. No allowance is made for the number of pairs.
    draws : int, default 1000
        How many posterior draws to use.

    Returns
    -------
    Axes
        Where it was drawn.

    Examples
    --------
    >>> amounts = np.random.default_rng(1).lognormal(size=(50, 4))
    >>> fit = pms.fit(amounts, "logistic_normal", random_seed=1, progressbar=False)
    >>> ax = pms.plots.variation_heatmap(fit)
    """
    record, tail = fit._record, (1 - probability("prob", prob)) / 2
    if record.has_free_clusters:
        raise ValueError(
            "Each cluster has its own variation matrix, and this figure shows one. Fit with no "
            'clusters=, or see fit.properties().cluster("1").'
        )
    if record.spec is None or not record.spec.family._traits.has_free_covariance:
        raise ValueError(
            f"This figure needs a free covariance of the log-ratios, which the model "
            f"{record.name!r} lacks. Fit {' or '.join(map(repr, FREE_COVARIANCE.values()))}."
        )
    parts = record.table.parts
    law = properties_of(record, at_most(fit._draws, draws), None)
    lower, median, upper = np.quantile(law.departure(), [tail, 0.5, 1 - tail], axis=0)
    variation, clear = np.median(law.variation(), axis=0), (lower > 1e-5) | (upper < -1e-5)

    side = min(max(3.6, 1.2 + 0.55 * len(parts)), 9.0)
    ax = one_axes(ax, (side + 1.4, side))
    shown, reach = np.tri(len(parts), k=-1, dtype=bool), max(abs(median).max(), _MIN_REACH)
    cells = np.where(shown, median, np.nan)[1:, :-1]
    image = ax.imshow(cells, cmap="RdBu_r", vmin=-reach, vmax=reach)
    for i, j in np.argwhere(shown):
        number = _short(variation[i, j]) if len(parts) <= _MAX_NUMBERED else ""
        colour = "white" if abs(median[i, j]) > 0.6 * reach else DATA
        text = number + "*" * int(clear[i, j])
        ax.text(j, i - 1, text, ha="center", va="center", fontsize=8, color=colour)
    places = np.arange(len(parts) - 1)
    ax.set_xticks(places, map(plain, parts[:-1]), rotation=45, ha="right", rotation_mode="anchor")
    ax.set_yticks(places, map(plain, parts[1:]))
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    ax.set_title(
        f"Variance of each log-ratio\n* the {100 * prob:g}% interval excludes a ratio of 1", size=10
    )
    doublings = ticker.MaxNLocator(7, integer=True, symmetric=True)
    powers = [k for k in doublings.tick_values(0, reach / np.log(2)) if abs(k) * np.log(2) <= reach]
    bar = ax.figure.colorbar(image, ax=ax, shrink=0.8, label="Over that of independent amounts")
    labels = [f"{2**k:.0f}" if k >= 0 else f"1/{2**-k:.0f}" for k in powers]
    bar.set_ticks(np.log(2) * np.array(powers), labels=labels)
    return ax


def _short(value: float) -> str:
    return np.format_float_positional(value, 2, fractional=False, trim="-")
