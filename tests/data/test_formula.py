"""How a formula's text is read, and which columns it makes."""

import re
from importlib import metadata

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from pymc_simplex import DataError
from pymc_simplex.formulas.design import Design
from pymc_simplex.formulas.formula import columns_used, parse
from pymc_simplex.formulas.layout import lay_out

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=150)
_RNG = np.random.default_rng(0)
ROWS = pd.DataFrame(
    {
        "z": _RNG.normal(size=120),
        "a": _RNG.uniform(1, 2, 120),
        "depth": _RNG.integers(1, 251, 120),
        "k": _RNG.integers(1, 4, 120),
        "site": _RNG.choice(["n", "s", "w"], 120),
        "wet": _RNG.choice(["no", "yes"], 120),
        "rank": pd.Categorical(_RNG.choice(["lo", "hi"], 120), ["lo", "unused", "hi"]),
    }
)
z, a, depth = (ROWS[name].to_numpy(float) for name in ("z", "a", "depth"))


def columns(text, rows=ROWS):
    """Without a design's checks, so that a column may be constant or infinite."""
    return lay_out(parse(text).terms, rows).matrix(rows)


@pytest.mark.parametrize(
    ("text", "rest", "advice"),
    [
        ("~ depth site + z", "site + z", "`depth site`"),
        ("~ depth, z", ", z", "Join terms with +"),
        ("~ depth; z", "; z", "Join terms with +"),
        ("~ z:(a) (1 | site)", "(1 | site)", "Join terms with +"),
        ("~ (depth + z) site", "site", "Join terms with +"),
        ("~ depth) + z", ") + z", "no meaning here"),
        ("~ depth %in% site", "%in% site", "no meaning here"),
        ("~ site[n] + z", "[n] + z", "no meaning here"),
        ("~ depth + z ~ a", "~ a", "no meaning here"),
        ("~ depth +", "", "ends too soon"),
        ("~ np.log(depth", "", "ends too soon"),
        ("~", "", "ends too soon"),
        ("~ `depth + z", "`depth + z", "never closed"),
        ("~ T(site, 'n)", "'n)", "never closed"),
        ("~ I(depth^2)", "^2)", "I(depth ** 2)"),
        ("~ 16S + z", "S + z", "`16S`"),
        ("~ np.log(grain size)", "size)", "`grain size`"),
        ("~ z + depth (m)", "depth (m)", "`depth (m)`"),
        ("~ body-site", "-site", "`body-site`"),
        ("~ z + days-since-start", "-since-start", "`days-since-start`"),
        ("~ z + (1 | subject-id)", "| subject-id)", "`subject-id`"),
        ("~ depth / 10", "10", "inside I()"),
        ("~ depth > 10", "depth > 10", "inside I()"),
        ("~ 'depth'", "'depth'", "without quotation marks: depth"),
        ("~ depth ** 0.5", "0.5", "I(depth ** 0.5)"),
        ("~ np.log(z:a)", ":a)", "multiply with *"),
        ("~ np.log(z, a)", "np.log(z, a)", "do not suit np.log"),
        ("~ poly(z, order=2)", "poly(z, order=2)", "x, degree, raw"),
        ("~ z + (z | C(site))", "| C(site))", "not a group term"),
        ("~ z * (1 | site)", "| site)", "not a group term"),
        ("~ z - (1 | site)", "| site)", "not a group term"),
        ("~ (1 | site + wet)", "| site + wet)", "not a group term"),
        ("~ z + __import__('os')", "__import__('os')", "which a formula may not"),
    ],
)
def test_a_formula_is_read_to_its_end_or_the_error_points_at_the_place(text, rest, advice):
    with pytest.raises(DataError) as caught:
        parse(text)
    _, shown, pointer, _ = str(caught.value).split("\n")
    assert shown[pointer.index("^") :] == rest
    assert advice in str(caught.value)


@pytest.mark.parametrize("text", ["~ 0", "~ z - 1", "~ -1 + (1 | k)", "~ z + (a + k - 1)", "0 + z"])
def test_the_intercept_stays(text):
    with pytest.raises(DataError, match="removes the intercept"):
        parse(text)


@settings(SEEDED, max_examples=500)
@given(st.lists(st.sampled_from([*"za012.e+-*/:|~(){}[],=<'` ", "**", "C(", "poly(", "site"])))
def test_any_text_gives_a_design_or_a_data_error(pieces):
    try:
        design = Design("".join(pieces), ROWS)
    except DataError:
        return
    assert design.matrix(ROWS[:5]).shape == (5, len(design.terms))


_ARITHMETIC = st.recursive(
    st.sampled_from(["z", "a", "z", "a", "2.", ".5", "3.0", "1e-3", "2.5E+0"]),
    lambda inner: st.one_of(
        st.builds("{}{}{}".format, inner, st.sampled_from(["+", " - ", "*", "/", "**"]), inner),
        st.builds(str.format, st.sampled_from(["-{}", "+{}", "({})", "np.tanh({})"]), inner),
    ),
    max_leaves=8,
)


@SEEDED
@given(
    _ARITHMETIC, st.lists(st.tuples(st.sampled_from(["<", ">=", "!="]), _ARITHMETIC), max_size=2)
)
def test_arithmetic_means_what_it_does_in_python(first, comparisons):
    text = first + "".join(symbol + side for symbol, side in comparisons)
    assume(re.search(r"\b[za]\b", text))
    # As NumPy's floats, the constants give NaN or infinity where Python's would raise.
    code = re.sub(r"[\d.]*\d\.?([eE][-+]\d)?", r"np.float64(\g<0>)", text)
    with np.errstate(all="ignore"):
        expected = [eval(code, {"np": np, "z": z[i], "a": a[i]}) for i in range(8)]
    np.testing.assert_allclose(columns(f"I({text})", ROWS[:8])[:, 0], expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("np.exp(-z**2)", np.exp(-(z**2))),
        ("I(2**a**2)", 2 ** (a**2)),
        ("np.log(a + 1e-3)", np.log(a + 0.001)),
        ("I(0 < z < 1)", (z > 0) & (z < 1)),
        ("I((z > 0) + (a > 1.5))", 1.0 * (z > 0) + (a > 1.5)),
        ("I(depth ** -1)", 1 / depth),
        ("I(depth ** 12)", depth**12),
        ("{z * a}", z * a),
    ],
)
def test_values_by_hand(text, expected):
    np.testing.assert_allclose(Design(text, ROWS).matrix(ROWS)[:, 0], expected)


def test_brackets_tell_two_terms_apart():
    design = Design("~ I(a*(z+1)) + I(a*z+1)", ROWS)
    assert design.terms == ["I(a * (z + 1))", "I(a * z + 1)"]
    np.testing.assert_allclose(design.matrix(ROWS), np.column_stack([a * (z + 1), a * z + 1]))
    assert Design("~ I(a*z) + I((a * z))", ROWS).terms == ["I(a * z)"]


@pytest.mark.parametrize(
    "name", ["Treatment", "Sum", "yield", "Sepal.Length", "_x", "C", "np", "µ"]
)
def test_a_column_may_have_any_name(name):
    rows = ROWS.rename(columns={"z": name})
    assert columns_used([f"~ {name} + C(site, Sum)"]) == (name, "site")
    np.testing.assert_allclose(columns(f"{name} + I(2 * {name})", rows), np.outer(z, [1, 2]))


def test_names_in_backticks():
    rows = ROWS.rename(columns={"z": "a~b (1|c)", "depth": "Intercept", "k": "np.log(a)"})
    design = Design("`a~b (1|c)` + Intercept + `np.log(a)` + np.log(a)", rows)
    assert design.terms == ["a~b (1|c)", "`Intercept`", "`np.log(a)`", "np.log(a)"]
    np.testing.assert_allclose(design.matrix(rows).T, [z, depth, ROWS["k"], np.log(a)])


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        ("z * a * k", "z a z:a k z:k a:k z:a:k"),
        ("(z + a + k) ** 2", "z a k z:a z:k a:k"),
        ("(z + a) ** 1000000000", "z a z:a"),
        ("(z + a) * (z + a)", "z a z:a"),
        ("(z + a) / k", "z a z:a:k"),
        ("z * a - a:z", "z a"),
        ("z:a + a:z", "z:a"),
        ("wet / z", "wet[yes] wet[no]:z wet[yes]:z"),
        ("wet:rank + wet + rank", "wet[yes] rank[hi] wet[yes]:rank[hi]"),
    ],
)
def test_the_algebra_of_terms(text, terms):
    assert Design(text, ROWS).terms == terms.split()


@pytest.mark.parametrize("text", ["site:wet:rank", "site / wet / rank", "(site + wet) ** 2 * rank"])
def test_categories_span_each_cell_once(text):
    matrix = np.column_stack([np.ones(len(ROWS)), Design(text, ROWS).matrix(ROWS)])
    cells = pd.get_dummies(ROWS.groupby(["site", "wet", "rank"], observed=True).ngroup())
    assert matrix.shape[1] == np.linalg.matrix_rank(np.column_stack([matrix, cells])) == 12


def test_groups_are_set_apart():
    formula = parse("~ (1|2nd) + z + ((1 | `my id`) + a)")
    assert tuple(formula.groups) == ("2nd", "my id")
    assert (formula.fixed, formula.fixed_columns) == ("1 + z + (1 + a)", ("z", "a"))


_FACTORS = [
    *("z", "a", "site", "wet", "rank", "C(k)", "T(site, 's')", "S(k, omit=2)", "C(rank, Sum)"),
    *('C(site, Treatment("w"))', "poly(z, 2)", "poly(a, degree=2, raw=True)", "scale(depth)"),
    *("center( a )", "np.log(depth+.50)", "I((z-1)**2)", "I(site=='n')", "C(k*2)", "C(z>0)"),
]


@SEEDED
@given(
    st.lists(st.tuples(st.sampled_from("++:*"), st.sampled_from(_FACTORS)), min_size=1, max_size=3)
)
def test_names_and_columns_are_those_of_formulae(pieces):
    """Releases with format 1 took their designs from formulae."""
    formulae = pytest.importorskip("formulae")
    text = "".join(map("".join, pieces))[1:]
    rows = ROWS.assign(rank=ROWS["rank"].cat.remove_unused_categories().cat.as_ordered())
    # formulae leaves columns out of a three-way interaction that lacks its margins.
    assume(len(pieces) < 3 or ":" not in text or "+" in text)
    try:
        common = formulae.design_matrices(text, rows).common
        theirs = common.as_dataframe()
    except (ValueError, IndexError, TypeError, AttributeError):
        assume(False)
    assume(np.linalg.matrix_rank(theirs.to_numpy(float)) == theirs.shape[1])
    design = Design(text, ROWS)
    assert ["Intercept", *design.terms] == theirs.columns.tolist()
    new = rows.assign(z=1.5 * z, a=a + 1)
    expected = common.evaluate_new_data(new).design_matrix[:, 1:]
    np.testing.assert_allclose(design.matrix(new), expected.astype(float), atol=1e-12)


@pytest.mark.parametrize(
    "arguments", ["df=4", "6, degree=2", "df=5, lower_bound=-9, upper_bound=9"]
)
def test_splines_are_those_of_formulae(arguments):
    formulae = pytest.importorskip("formulae")
    common = formulae.design_matrices(f"bs(z, {arguments})", ROWS).common
    centres = tuple(map(int, metadata.version("formulae").split(".")[:2])) >= (0, 8)
    design = Design(f"bs(z, {arguments}{', center=True' if centres else ''})", ROWS)
    new = ROWS.assign(z=2 * z)
    expected = common.evaluate_new_data(new).design_matrix[:, 1:]
    np.testing.assert_allclose(design.matrix(new), expected, atol=1e-9)


def test_splines_and_polynomials_by_hand():
    t = (z - z.min()) / np.ptp(z)
    bernstein = [3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3]
    np.testing.assert_allclose(columns("bs(z, df=3)").T, bernstein, atol=1e-12)
    q, r = np.linalg.qr(np.vander(z, 4, increasing=True))
    np.testing.assert_allclose(columns("poly(z, 3)"), (q * np.sign(np.diag(r)))[:, 1:], atol=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        "poly(z, 100000)",
        "poly(z, 10**15, raw=True)",
        "bs(z, df=10**12)",
        "bs(z, df=5, degree=10**12)",
        "bs(z, df=100):bs(a, df=100):bs(depth, df=100)",
        "C(z):C(a):C(depth)",
        "C(z) + C(a)",
        "*".join(f"I(z+{i})" for i in range(60)),
        f"({'+'.join(f'I(z+{i})' for i in range(60))})**30",
        ":".join(f"C(z>{i + 9})" for i in range(60)),
    ],
    ids=lambda text: text[:30],
)
def test_too_many_columns_are_refused_before_they_are_made(text):
    # Making most of these would exhaust the memory or never end.
    with pytest.raises(DataError, match="limit is 200"):
        Design(text, ROWS)


def test_long_formulas_work_and_deep_ones_are_refused():
    np.testing.assert_allclose(columns(f"I({'+'.join('z' * 2000)})")[:, 0], 2000 * z)
    for text in ("(" * 900 + "z" + ")" * 900, "I(" + "-" * 900 + "z)", "I(z" + "**z" * 900 + ")"):
        with pytest.raises(DataError, match="nested more than"):
            parse(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("I(z * 9**9**9**9)", "not a finite number"),
        ("I(site * 10**12)", "needs numbers, and the column 'site'"),
        ("np.log(rank)", "needs numbers, and the column 'rank'"),
        ("T(site, 'east')", "Choose among: 'n', 's', 'w'"),
        ("I(2)", "uses no column"),
        ("Sum()", "uses no column"),
        ("poly(k, 3)", "more than 3 distinct values"),
        ("poly(z, 1.5)", "whole number"),
        ("bs(z)", "df=4"),
        ("bs(z, df=2)", "whole number from 3"),
        ("bs(z, df=4, upper_bound=-1)", "enclose the knots"),
    ],
)
def test_terms_that_do_not_suit_the_data(text, message):
    with pytest.raises(DataError, match=message):
        Design(text, ROWS)
