"""Whether a default prior overrules the data in silence, for precisions from 0.1 to 1e8.

Each table has 25 rows of a Dirichlet. The spread of so few rows is often 25% from the truth by luck
alone, which no prior should mend. So the table is the most typical of many, chosen without any
model: the one whose parts lie nearest their true quantiles. What is left is the fit's own error.

The spread is the interquartile range of each part's log-odds. For tight data its ratio to the truth
is that of the share's own range, and it still means something where the shares are near 0 or 1.
"""

import ast
import warnings

import numpy as np
import pandas as pd
from _study import flags, show
from scipy import special, stats

import pymc_simplex as pms

MEAN = np.array([0.70, 0.18, 0.08, 0.04])
PRECISIONS = [0.1, 1, 100, 1e4, 1e5, 2e6, 1e8]
MODELS = ["dirichlet", "fd", "efd", "dfd", "edfd"]
ROWS, CANDIDATES, TOLERANCE = 25, 20_000, 0.25
SMALLEST = 1e-300  # At a precision of 0.1 some shares are too small for a float, and are raised.


def log_odds(logs: np.ndarray) -> np.ndarray:
    others = [special.logsumexp(np.delete(logs, j, -1), -1) for j in range(len(MEAN))]
    return logs - np.stack(others, -1)


def spread(odds: np.ndarray) -> np.ndarray:
    return stats.iqr(odds.reshape(-1, len(MEAN)), axis=0)


def typical_table(precision: float) -> tuple[np.ndarray, np.ndarray]:
    """The table, and the true spread of each part."""
    size = (CANDIDATES, ROWS, len(MEAN))
    logs = stats.loggamma.rvs(precision * MEAN, size=size, random_state=0)
    odds = log_odds(logs)
    quantiles = np.quantile(odds, (np.arange(ROWS) + 0.5) / ROWS, axis=(0, 1))
    truth = spread(odds)
    distances = (((np.sort(odds, 1) - quantiles) / truth) ** 2).sum((1, 2))
    return special.softmax(logs[distances.argmin()], -1).clip(SMALLEST), truth


def worst_ratio(fit: pms.Fit, truth: np.ndarray) -> float:
    """Predicted over true spread, for the part where that is furthest from one."""
    predicted = fit.predict(random_seed=1).to_numpy().clip(SMALLEST)
    ratios = spread(log_odds(np.log(predicted))) / truth
    return float(ratios[np.abs(ratios - 1).argmax()])


def case(model: str, table: np.ndarray, truth: np.ndarray) -> dict[str, object]:
    default, weak = (
        pms.fit(table, model, priors=priors, random_seed=1, progressbar=False)
        for priors in (None, "weak")
    )
    blamed = [each for each in default.diagnose().problems if each.topic == "prior"]
    for finding in blamed:  # The fit under the remedy is then the one in the column "weak".
        assert ast.literal_eval(finding.remedy.partition("priors=")[2]) == "weak"
    return {
        "default": worst_ratio(default, truth),
        "blames_prior": bool(blamed),
        "default_problems": " ".join(each.topic for each in default.diagnose().problems),
        "weak": worst_ratio(weak, truth),
        "weak_problems": " ".join(each.topic for each in weak.diagnose().problems),
    }


def main() -> None:
    given = flags(__doc__, None)
    warnings.simplefilter("ignore", pms.FitWarning)
    warnings.simplefilter("ignore", pms.DataNotice)
    precisions, models = ([2e6], ["dirichlet"]) if given.quick else (PRECISIONS, MODELS)
    tables = {precision: typical_table(precision) for precision in precisions}
    found = {(name, at): case(name, *tables[at]) for name in models for at in precisions}
    results = pd.DataFrame.from_dict(found, "index").rename_axis(["model", "precision"])
    show("Predicted over true spread, for the worst part", results, 2)
    errors = (results[["default", "weak"]] - 1).abs()
    silent = errors["default"][~results["blames_prior"]]
    print(f"Largest error: {silent.max():.0%} where no prior is blamed, ", end="")
    print(f'{errors["weak"].max():.0%} with priors="weak".')
    assert (silent <= TOLERANCE).all()
    assert (errors["weak"] <= TOLERANCE).all()
    assert not results["weak_problems"].str.contains("prior").any()


if __name__ == "__main__":
    main()
