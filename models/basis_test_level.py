"""How often the test of basis independence rejects independent amounts at the 5% level.

Aitchison (1981) claims a level of at most 5% for the chi-squared test in large samples.
"""

import numpy as np
import pandas as pd
from _study import flags

import pymc_simplex as pms

LEVEL = 0.05
OMEGAS = [(1, 0.5, 0.2), (1, 0.5, 0), (1, 1, 1, 1), (1, 0.5, 0.2, 0), (2, 1, 0.5, 0.2, 0.1, 0.05)]


def rejections(omega: tuple[float, ...], rng: np.random.Generator) -> dict[str, bool]:
    large, small = (rng.lognormal(0, np.sqrt(omega), (rows, len(omega))) for rows in (500, 15))
    # With 99 replicates, a bootstrap p-value is exactly 5% at one of its steps.
    test = pms.basis_independence_test(small, bootstrap=99, random_seed=rng)
    return {
        "chi-squared, 500 rows": pms.basis_independence_test(large).pvalue <= LEVEL,
        "chi-squared, 15 rows": test.pvalue <= LEVEL,
        "bootstrap, 15 rows": test.bootstrap_pvalue <= LEVEL,
    }


def main(tables: int) -> None:
    rng, rates = np.random.default_rng(1), {}
    for omega in OMEGAS:
        rates[str(omega)] = pd.DataFrame(rejections(omega, rng) for _ in range(tables)).mean()
        print(f"Done: omega = {omega}", flush=True)
    print((100 * pd.DataFrame(rates).T).round(1).to_string())
    error = 100 * np.sqrt(LEVEL * (1 - LEVEL) / tables)
    print(f"Percent of {tables} tables; a true rate of 5 has a standard error of {error:.1f}.")
    rate = pd.DataFrame(rates).loc["bootstrap, 15 rows"].mean()
    assert 100 * (rate - LEVEL) < 3 * error / np.sqrt(len(OMEGAS))


if __name__ == "__main__":
    main(20 if flags(__doc__, None).quick else 1000)
