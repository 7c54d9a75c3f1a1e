"""The FD study of Ascari (2019): tables 3.1, 3.2 and 8.3 to 8.7, and section 8.1.2.

Ascari's posterior columns headed w hold w_tilde, and are compared with it.
"""

from _study import assert_near, beside, elements, flags, running, show

import pymc_simplex as pms

EVEN, UNEVEN = [1 / 3] * 3, [0.2, 0.45, 0.35]
CONFIGURATIONS = {
    1: {"alpha": [10, 10, 10], "tau": 17, "p": EVEN},
    2: {"alpha": [7, 26, 15], "tau": 17, "p": EVEN},
    3: {"alpha": [14, 18, 21], "tau": 5.5, "p": EVEN},
    4: {"alpha": [10, 10, 10], "tau": 12, "p": UNEVEN},
    5: {"alpha": [8, 20, 35], "tau": 23, "p": UNEVEN},
}
# By configuration and k, where phi ~ Gamma(k / 10^4, 1 / 10^4): the mean of the posterior means of
# mu, p, phi and w_tilde, then the mean posterior SD of phi.
BAYES = {
    (1, 1): [0.3338, 0.3352, 0.3310, 0.3341, 0.3373, 0.3286, 47.2354, 0.3612, 3.8691],
    (2, 1): [0.1953, 0.4883, 0.3164, 0.3350, 0.3367, 0.3284, 65.0841, 0.2610, 5.4555],
    (3, 1): [0.2705, 0.3402, 0.3892, 0.3681, 0.3307, 0.3012, 48.7262, 0.0659, 8.7155],
    (4, 1): [0.2966, 0.3656, 0.3377, 0.2035, 0.4467, 0.3498, 42.0453, 0.2848, 3.6528],
    (5, 1): [0.1483, 0.3515, 0.5002, 0.2053, 0.4451, 0.3496, 86.4743, 0.2671, 7.1449],
    (1, 40): [0.334, 0.335, 0.331, 0.334, 0.338, 0.329, 47.239, 0.361, 3.872],
    (3, 40): [0.271, 0.340, 0.389, 0.367, 0.332, 0.300, 48.664, 0.066, 8.718],
    (1, 200_000): [0.334, 0.335, 0.331, 0.334, 0.337, 0.329, 53.583, 0.363, 4.122],
    (3, 200_000): [0.271, 0.340, 0.389, 0.346, 0.336, 0.318, 77.339, 0.108, 8.870],
}
# The mean of the maximum-likelihood estimates of mu, p, phi and w.
MLE = {
    1: [0.3337, 0.3353, 0.3310, 0.3340, 0.3374, 0.3286, 47.8244, 0.3897],
    2: [0.1950, 0.4885, 0.3166, 0.3336, 0.3371, 0.3293, 65.8584, 0.4456],
    3: [0.2706, 0.3402, 0.3891, 0.3368, 0.3444, 0.3187, 59.3322, 0.1523],
    4: [0.2961, 0.3658, 0.3381, 0.2019, 0.4470, 0.3511, 42.6291, 0.3508],
    5: [0.1475, 0.3520, 0.5005, 0.2023, 0.4471, 0.3506, 87.6166, 0.3753],
}


def main() -> None:
    given = flags(__doc__)
    for (number, k), (*means, spread) in list(BAYES.items())[: 1 if given.quick else None]:
        priors = {}
        if k > 1:
            import preliz as pz

            priors = {"phi": pz.Gamma(k * 1e-4, 1e-4)}
        # One seed for each configuration, so that the three priors meet the same tables.
        arguments = running(given, f"fd-{number}")
        if "checkpoint" in arguments:
            arguments["checkpoint"] = given.results / f"fd-{number}-{k}.jsonl"
        estimators = ["bayes", "mle"] if k == 1 else ["bayes"]
        study = pms.simulation_study(
            "fd",
            CONFIGURATIONS[number],
            rows=150,
            priors=priors,
            estimators=estimators,
            **arguments,
        )
        printed = dict(zip(elements(mu=3, p=3, phi=0, w_tilde=0), means, strict=True))
        title = f"Configuration {number}, k = {k}: posterior means (printed SD of phi: {spread})"
        show(title, table := beside(study, "bayes", printed, 200), 4)
        if given.quick:
            assert_near(table["mean"], means, table["mean_se"], arguments["replicates"])
        if k == 1:
            printed = dict(zip(elements(mu=3, p=3, phi=0, w=0), MLE[number], strict=True))
            show(
                f"Configuration {number}: maximum likelihood", beside(study, "mle", printed, 200), 4
            )


if __name__ == "__main__":
    main()
