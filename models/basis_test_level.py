"""How often the test of basis independence rejects independent amounts at the 5% level.

Aitchison (1981) claims a level of at most 5% for the chi-squared test in large samples.
"""

import argparse

import numpy as np
import pandas as pd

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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="20 tables a case, not 1000")
    main(20 if parser.parse_args().quick else 1000)
