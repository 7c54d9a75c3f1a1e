"""The Bayesian EFDM study of Ascari (2019): tables 6.16 to 6.19."""

import preliz as pz
from _study import assert_near, beside, elements, flags, running, show

import pymc_simplex as pms

APART = {"alpha": [15, 15, 15], "tau": [20, 20, 20], "p": [1 / 3] * 3}
CORRELATED = {"alpha": [4, 6, 19], "tau": [5, 1, 42], "p": [0.23, 0.12, 0.65]}
SCENARIOS = {1: (APART, 50), 2: (APART, 250), 3: (CORRELATED, 50), 4: (CORRELATED, 250)}
# By scenario and prior variance: the mean of the posterior means of p, alpha and tau.
MEANS = {
    (1, 1): [0.333, 0.338, 0.329, 14.946, 14.986, 15.027, 20.196, 20.013, 19.816],
    (2, 1): [0.334, 0.337, 0.329, 14.967, 15.002, 14.966, 19.967, 20.143, 19.921],
    (3, 1): [0.245, 0.112, 0.643, 3.978, 5.877, 19.135, 5.125, 3.059, 39.824],
    (4, 1): [0.246, 0.111, 0.643, 3.987, 5.922, 19.047, 4.964, 2.330, 40.733],
    (1, 500): [0.333, 0.338, 0.329, 15.180, 15.235, 15.280, 20.570, 20.380, 20.215],
    (2, 500): [0.334, 0.337, 0.329, 14.936, 14.975, 14.941, 19.972, 20.163, 19.951],
    (3, 500): [0.248, 0.108, 0.644, 4.124, 6.113, 20.054, 5.461, 3.987, 41.357],
    (4, 500): [0.249, 0.108, 0.643, 4.024, 5.975, 19.189, 5.025, 2.863, 41.364],
}
RMSES = {
    (1, 1): [0.043, 0.041, 0.039, 0.560, 0.557, 0.537, 2.254, 2.065, 2.186],
    (3, 1): [0.054, 0.049, 0.045, 0.328, 0.363, 0.543, 1.236, 2.500, 2.760],
    (1, 500): [0.043, 0.041, 0.040, 1.950, 2.057, 2.074, 3.624, 3.402, 3.418],
    (3, 500): [0.055, 0.047, 0.045, 0.706, 1.071, 3.887, 1.847, 3.504, 7.776],
    (4, 500): [0.056, 0.047, 0.041, 0.418, 0.626, 2.474, 1.561, 2.447, 5.168],
}


def main() -> None:
    given = flags(__doc__)
    for (number, variance), means in list(MEANS.items())[: 1 if given.quick else None]:
        truth, total = SCENARIOS[number]
        priors = {
            f"{name}_total": pz.Gamma(mu=sum(truth[name]), sigma=variance**0.5)
            for name in ("alpha", "tau")
        }
        arguments = running(given, f"efdm-{number}-{variance}")
        study = pms.simulation_study(
            "efdm", truth, rows=150, totals=total, priors=priors, **arguments
        )
        printed = dict(zip(elements(p=3, alpha=3, tau=3), means, strict=True))
        table = beside(study, "bayes", printed, 200)
        if (number, variance) in RMSES:
            table.insert(6, "printed_rmse", RMSES[number, variance])
        show(f"Scenario {number}, totals of {total}, prior variance {variance}", table)
        if given.quick:
            assert_near(table["mean"], means, RMSES[number, variance], arguments["replicates"])


if __name__ == "__main__":
    main()
