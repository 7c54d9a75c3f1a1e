"""Each family in words and formulas, with its source, for a report's methods.

``x`` is a row's proportions, and ``y`` its counts.
"""

from dataclasses import dataclass, replace

_ASCARI = (
    "Ascari, R. (2019). A family of flexible mixture distributions for constrained data. PhD "
    "thesis."
)
_AITCHISON = (
    "Aitchison, J. (1981). A new approach to null correlations of proportions. Mathematical "
    "Geology 13, 175-189."
)
_SCEALY = (
    "Scealy, J. L. and Wood, A. T. A. (2023). Score matching for compositional distributions. "
    "Journal of the American Statistical Association 118, 1811-1823."
)
_KATZ = (
    "Katz, J. N. and King, G. (1999). A statistical model for multiparty electoral data. American "
    "Political Science Review 93, 15-32."
)
_BERGMAN = "Bergman, J. (2010). On bicompositional correlation. PhD thesis, Lund University."
_MULTINOMIAL = "y ~ Multinomial(total, x)"
_LOG_RATIOS = "z = log(x[:-1] / x[-1])"


@dataclass(frozen=True)
class Description:
    """``location`` is what a formula moves."""

    title: str
    formulas: tuple[str, ...]
    source: str = ""
    location: str = "The parts' log-ratios"

    def counted(self) -> "Description":
        formulas = (_MULTINOMIAL, *self.formulas)
        return replace(self, title=f"{self.title}-multinomial", formulas=formulas)


def _flexible(title: str, clusters: str, weight: str, shift: str, priors: str) -> Description:
    formulas = (
        f"x ~ sum over {clusters} of {weight} Dirichlet(alpha + {shift})",
        "e(i) is one for the part i, and zero for the others",
        priors,
    )
    return Description(f"{title} Dirichlet", formulas, _ASCARI)


_PAIRS = "parts i and j"
_MEAN = "mu is the mean, phi a cluster's concentration, and w the shifts' share of it, rescaled"
_TOTALS = "alpha = alpha_total alpha_share,  tau = tau_total tau_share"
_OF_PROPORTIONS = {
    "dirichlet": Description("Dirichlet", ("x ~ Dirichlet(alpha),  alpha = phi mu",)),
    "fd": _flexible("flexible", "parts i", "p[i]", "tau e(i)", _MEAN),
    "efd": _flexible("extended flexible", "parts i", "p[i]", "tau[i] e(i)", _TOTALS),
    "dfd": _flexible("double flexible", _PAIRS, "p[i, j]", "tau e(i) + tau e(j)", _MEAN),
    "edfd": _flexible(
        "extended double flexible", _PAIRS, "p[i, j]", "tau[i] e(i) + tau[j] e(j)", _TOTALS
    ),
    "logistic_normal": Description(
        "logistic normal", (_LOG_RATIOS, "z ~ MvNormal(mu, cov)"), _AITCHISON
    ),
    "logistic_t": Description("logistic t", (_LOG_RATIOS, "z ~ MvStudentT(nu, mu, cov)"), _KATZ),
    "basis_independent": Description(
        "basis-independent logistic normal",
        (_LOG_RATIOS, "z ~ MvNormal(mu, diag(omega[:-1]) + omega[-1])"),
        _AITCHISON,
    ),
    "lognormal": Description(
        "lognormal", ("x = G / sum(G)", "log G[j] ~ Normal(mu[j], sigma[j])"), _AITCHISON
    ),
    "scaled_dirichlet": Description(
        "scaled Dirichlet", ("x = G / sum(G)", "G[j] ~ Gamma(alpha[j], scale[j])"), _AITCHISON
    ),
    "hybrid": Description(
        "hybrid",
        ("density(x) ∝ prod(x ^ beta) exp(v'Av + b'v),  v = x[:-1]",),
        _SCEALY,
        "The elements of b",
    ),
    "truncated_normal": Description(
        "truncated normal", ("x[:-1] ~ MvNormal(mu, cov), cut to the simplex",), _SCEALY
    ),
}
_COUNTED = {
    "dm": "dirichlet",
    **{f"{name}m": name for name in ("fd", "efd", "dfd", "edfd")},
    "scaled_dm": "scaled_dirichlet",
    **{f"{name}_multinomial": name for name in ("logistic_normal", "lognormal", "hybrid")},
}
DESCRIPTIONS = {
    **_OF_PROPORTIONS,
    **{name: _OF_PROPORTIONS[latent].counted() for name, latent in _COUNTED.items()},
    "multinomial": Description("multinomial", ("y ~ Multinomial(total, mu)",)),
    "bicompositional": Description(
        "bicompositional Dirichlet",
        ("density(x, y) ∝ Dirichlet(x; alpha) Dirichlet(y; beta) (x'y) ^ gamma",),
        _BERGMAN,
    ),
}
