"""A formula is fitted as it was meant, or refused with the right spelling."""

import math
import re
import unicodedata

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from formulaic.transforms import stateful_transform
from numpy.testing import assert_allclose
from scipy import stats

import simresid as sr
from simresid.data.formulas import vocabulary
from tests import examples
from tests.references import FORMULAS


@pytest.fixture
def data():
    table = examples.table().assign(k=lambda t: t["count"], pos=lambda t: t.z + 0.5)
    return table.assign(flag=table.w > 0, pull=table.x + table.w)


def assert_same(fit, other):
    assert_allclose(fit.params, other.params, rtol=1e-7, atol=1e-10)
    assert_allclose(fit.llf, other.llf)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("terms", "spelling"),
    [
        ("np.log(pos) + np.log(pos)**2", "I(np.log(pos)**2)"),
        ("x + (x)**2", "I(x**2)"),
        ("x + x ^ 3", "I(x**3)"),
        ("x + `x`**2", "I(x**2)"),
        ("x + z:x**2", "I(x**2)"),
        ("(x + 1)**2", "I((x + 1)**2)"),
        ("(x:z)**2", "I((x : z)**2)"),
        ("x*x", "I(x**2)"),
        ("x + x:x", "I(x**2)"),
        ("x:z:x", "I(x**2)"),
        ("x * (x + z)", "I(x**2)"),
        ("x * X", "I(x**2)"),
        ("np.log(pos) * np.log( pos )", "I(np.log(pos)**2)"),
        ("x / pos", "I(x / pos)"),
        ("1 / pos", "I(1 / pos)"),
        ("x / 100", "I(x / 100)"),
        ("x - z", "I(x - z)"),
        ("x - 2", "I(x - 2)"),
        ("-x", "I(x - x)"),
        ("x > 0", "I(x > 0)"),
        ("2 * x", "inside I()"),
        ("i.kind + x", "y ~ C(kind) + x"),
        ("c.x#c.x", "y ~ I(x**2)"),
        ("c.x##c.x", "y ~ x + I(x**2)"),
        ("i.k##c.x ib2.group", "y ~ C(k) * x + C(group, Treatment(2))"),
        ("kind#k", "y ~ C(kind):C(k)"),
        ("i.(kind k)", "y ~ C(kind) + C(k)"),
        ("L.x", "y ~ lag(x, 1)"),
        ("D.x", "y ~ I(x - lag(x))"),
        ("D2.x", "y ~ I(x - 2 * lag(x) + lag(x, 2))"),
        ("x z", "y ~ x + z"),
        ("x + 'z'", "`z`"),
        ("x + [z ~ w]", "iv_probit"),
        ("np.log(pos, 10)", "log(x, base)"),
        ("np.log(pos, z)", "log(x, base)"),
        ("max(x, 0)", "np.maximum(a, b)"),
        ("I(x > 0 & z > 1)", "(a > 0) & (b == 1)"),
        ("I(k %in% c(1, 2))", "isin"),
        ("I((x > 0) ^ (z > 1))", "a != b"),
        ("s(x)", "ns(x, 4)"),
        ("sqr(pos)", "'sqrt'"),
        ("poly(k, 3)", "less than the number of distinct values"),
        ("bs(z, knots=[9])", "between"),
        ("offset(shift):x", "a term of its own"),
        ("x + np.log(zz)", "no column 'zz'"),
    ],
)
def test_a_term_that_would_vanish_or_mislead_is_refused_with_its_spelling(data, terms, spelling):
    with pytest.raises(sr.DataError, match=re.escape(spelling)):
        sr.tobit(f"y ~ {terms}", data)


@pytest.mark.parametrize(
    ("formula", "spelling"),
    [
        ("y - w ~ x", "I(y - w)"),
        ("y**2 ~ x", "I(y**2)"),
        ("y x z", "y ~ x + z"),
        ("y = x", "y ~ x"),
    ],
)
def test_so_is_an_outcome(data, formula, spelling):
    with pytest.raises(sr.DataError, match=re.escape(spelling)):
        sr.tobit(formula, data)


@pytest.mark.parametrize(
    "call",
    [
        lambda d: sr.ordered_probit("grade ~ x*x", d),
        lambda d: sr.interval_regression("lo + hi ~ x*x", d),
        lambda d: sr.heckman("pay ~ z", "chosen ~ x*x", d),
        lambda d: sr.heckman("pay ~ x*x", "chosen ~ u", d),
        lambda d: sr.iv_probit("d ~ z + [w ~ x*x]", d),
        lambda d: sr.sur(["w ~ z", "u ~ x*x"], d),
        lambda d: sr.tobit("y ~ x", d).check(add="x*x"),
        lambda d: sr.tobit("y ~ x", d).simulate(0).t_test(add="x:x"),
    ],
)
def test_every_model_and_option_refuses_it(data, call):
    with pytest.raises(sr.DataError, match=r"I\(x\*\*2\)"):
        call(data)


def test_the_square_of_a_logarithm_and_ten_to_a_power(mroz):
    fit = sr.probit("inlf ~ np.log(age) + I(np.log(age)^2)", mroz)
    assert_allclose(fit.params.iloc[1:], [25.3355, -3.4674], atol=5e-5)
    assert_allclose(sr.probit("inlf ~ exp10(kidslt6/3)", mroz).llf, -498.757, atol=5e-4)


@pytest.mark.parametrize(
    ("argument", "function"),
    [("educ", "as_numeric"), ("educ > 12", "as_numeric"), ("nwifeinc", "as_integer")],
)
def test_as_integer_keeps_its_released_label_where_it_cuts_nothing_off(mroz, argument, function):
    fit = sr.linear(f"hours ~ as.integer({argument})", mroz)
    assert fit.params.index[1] == f"{function}({argument})"
    expected = sr.linear("hours ~ x", mroz.assign(x=mroz.eval(argument).astype(int)))
    assert_allclose(fit.params, expected.params)


MEANINGS = {
    "log(pos)": lambda t: np.log(t.pos),
    "log(pos, 3)": lambda t: np.log(t.pos) / math.log(3),
    "ln(pos)": lambda t: np.log(t.pos),
    "log10(pos)": lambda t: np.log(t.pos) / math.log(10),
    "log2(pos)": lambda t: np.log(t.pos) / math.log(2),
    "log1p(z)": lambda t: np.log(1 + t.z),
    "exp(x)": lambda t: math.e**t.x,
    "expm1(x)": lambda t: math.e**t.x - 1,
    "exp2(x)": lambda t: 2**t.x,
    "exp10(w / 3)": lambda t: 10 ** (t.w / 3),
    "sqrt(z)": lambda t: t.z**0.5,
    "sin(pi * z)": lambda t: (t.z * math.pi).map(math.sin),
    "cos(z)": lambda t: t.z.map(math.cos),
    "tan(z / 4)": lambda t: (t.z / 4).map(math.tan),
    "tanh(x)": lambda t: t.x.map(math.tanh),
    "asinh(x)": lambda t: t.x.map(math.asinh),
    "floor(x)": lambda t: t.x.map(math.floor),
    "ceil(x)": lambda t: t.x.map(math.ceil),
    "ceiling(x)": lambda t: t.x.map(math.ceil),
    "trunc(x)": lambda t: t.x.map(math.trunc),
    "sign(x)": lambda t: t.x / t.x.abs(),
    "abs(x)": lambda t: t.x.abs(),
    "round(x, 1)": lambda t: t.x.round(1),
    "pmax(x, 0, w)": lambda t: t[["x", "w"]].clip(lower=0).max(axis=1),
    "pmin(x, 1)": lambda t: t.x.clip(upper=1),
    "ifelse(x > 0, z, TRUE)": lambda t: t.z.where(t.x > 0, 1),
    "ifelse(x > 0, z, FALSE)": lambda t: t.z.where(t.x > 0, 0),
    "center(z)": lambda t: t.z - t.z.mean(),
    "scale(z)": lambda t: stats.zscore(t.z, ddof=1),
    "scale(z, scale=False)": lambda t: t.z - t.z.mean(),
    "scale(z, 1, 2)": lambda t: (t.z - 1) / 2,
    "standardize(z)": lambda t: stats.zscore(t.z),
    "I((z - mean(z)) / sd(z))": lambda t: stats.zscore(t.z, ddof=1),
    "I(z > median(z))": lambda t: 1.0 * (t.z > t.z.median()),
    "as.numeric(z)": lambda t: t.z,
    "as_numeric(z)": lambda t: t.z,
    "as.integer(3 * x)": lambda t: (3 * t.x).astype(int),
    "as_integer(z)": lambda t: t.z.astype(int),
    "Q('z')": lambda t: t.z,
    "I(z^2 / 10)": lambda t: t.z**2 / 10,
    "I((z / 10)^2)": lambda t: t.z**2 / 100,
    "I(-z^2)": lambda t: -(t.z**2),
    "{z + x}": lambda t: t.z + t.x,
    "2:z": lambda t: 2 * t.z,
    "I((x > 0) + (z > 2))": lambda t: 1.0 * (t.x > 0) + 1.0 * (t.z > 2),
    "I((x > 0) - (z > 2))": lambda t: 1.0 * (t.x > 0) - 1.0 * (t.z > 2),
    "I(kind == 'b')": lambda t: 1.0 * (t.kind == "b"),
    "I(k.isin(c(1, 3)))": lambda t: 1.0 * (t.k != 2),
    "z.map(lambda v: v * v)": lambda t: t.z**2,
    "flag * flag": lambda t: 1.0 * t.flag,
    "z * x - x - z:x": lambda t: t.z,
}


@pytest.mark.thorough
@pytest.mark.parametrize("term", MEANINGS)
def test_each_function_means_what_it_says(data, term):
    fit = sr.tobit(f"y ~ {term}", data)
    assert_same(fit, sr.tobit("y ~ meant", data.assign(meant=MEANINGS[term](data))))
    assert_allclose(fit.predict(data.iloc[[5]]), fit.predict().iloc[[5]])


CONTRASTS = [
    "0 + kind:x + C(k, Treatment(2))",
    "kind * C(k, contr.sum) + kind:x",
    "C(k, Sum) + C(kind, Helmert)",
    "C(k, Poly) + C(kind, Diff)",
    "C(kind, contr.SAS) + C(k, [[1, 0], [0, 2], [1, 1]])",
    "C(kind, levels=['c', 'a', 'b']) / x",
    "(x + kind + flag)**2",
    "kind:C(k)",
    "bs(z, df=5, include_intercept=True) + poly(x, 2, raw=True):kind",
    "0 + cr(z, df=4) + cc(x, df=3, constraints='center') + cs(w, df=2, constraints='center')",
]


@pytest.mark.thorough
@pytest.mark.parametrize("terms", CONTRASTS)
def test_columns_and_their_names_are_those_of_formulaic(data, terms):
    matrix = model_matrix(terms, data.assign(flag=1.0 * data.flag)).astype(float)
    fit, expected = sr.tobit(f"y ~ {terms}", data), sr.tobit(data.y, pd.DataFrame(matrix))
    assert list(fit.params.index) == list(expected.params.index)
    assert_same(fit, expected)


@pytest.mark.parametrize("term", FORMULAS)
def test_spellings_of_r_give_its_estimates_and_predictions(mroz, term):
    fit = sr.probit("inlf ~ " + term.replace("'TRUE'", "TRUE"), mroz)
    assert_allclose(fit.params, FORMULAS[term]["params"], rtol=1e-6)
    new = {"age": [31, 47, 60], "kidslt6": [0, 1, 0]}
    assert_allclose(fit.predict(new), FORMULAS[term]["predicted"], rtol=1e-6)


OTHERS = {
    "factor(k)": "C(k)",
    "as.factor(k)": "C(k)",
    "factor(k, c(3, 1, 2))": "C(k, levels=[3, 1, 2])",
    "(x + z)^2": "x * z",
    "x %in% kind": "kind + kind:x",
    "hashed(kind, 1000)": "kind",
    "cr(z, df=4)": "0 + cr(z, df=4)",
    "cc(z, df=4)": "0 + cc(z, df=4)",
    "pd.cut(z, [-1, 1, 2, 9, 99])": "I(z > 1) + I(z > 2)",
    "np.where(x > 0, 'up', 'down')": "I(x > 0)",
    "kind * kind": "kind",
}


@pytest.mark.parametrize("terms", OTHERS)
def test_other_spellings_fit_the_same_model(data, terms):
    assert_allclose(*(sr.tobit(f"y ~ {own}", data).predict() for own in (terms, OTHERS[terms])))


def test_every_function_on_offer_is_held_by_a_test():
    tested = " ".join([*MEANINGS, *CONTRASTS, *FORMULAS, *OTHERS, "lag dmy mdy fixed_effect"])
    assert {*vocabulary.RESERVED, *vocabulary.OFFERED} <= set(re.findall(r"\w+", tested))


def test_a_natural_spline_goes_on_as_a_line(mroz):
    far = sr.probit("inlf ~ ns(age, 3)", mroz).predict({"age": [59.999, 60, 70, 80]}).to_numpy()
    assert_allclose(np.diff(far) / [0.001, 10, 10], (far[3] - far[2]) / 10, rtol=1e-5)


def test_a_lag_reaches_across_a_dropped_row(data):
    holed = data.assign(y=data.y.mask(data.index == "r7"))
    with pytest.warns(sr.SimresidWarning, match=r"Dropped 2 rows.*lag\(x\): 1"):
        fit = sr.tobit("y ~ lag(x)", holed)
    assert_same(fit, sr.tobit("y ~ x", holed.assign(x=data.x.shift()).dropna(subset=["y", "x"])))


def test_a_statistic_is_that_of_the_fitted_rows(mroz):
    fit = sr.probit("inlf ~ educ + I(age - age.mean())", mroz)
    assert_allclose(fit.predict(mroz.head(3), "probability"), [0.5968, 0.6039, 0.5861], atol=5e-5)


STATISTICS = [
    "I((z - np.mean(z)) / z.std())",
    "I(z / max(z)) + I(x > x.quantile(0.3))",
    "np.log(z - z.min() + 1):kind",
    "I(z - z[kind == 'a'].mean())",
    "I(z * len(z) / z.sum())",
    "np.clip(z, *np.percentile(z, [10, 90]))",
    "center(x) + I(center(x)**2) + scale(z) + standardize(w)",
    "bs(z, df=6) + poly(x, 3)",
    "ns(z, 4) + cut(z, 3)",
    "cr(z, df=4, constraints='center')",
    "own_center(z)",
]


@stateful_transform
def own_center(x, _state):
    return x - _state.setdefault("mean", x.mean())


@pytest.mark.thorough
@pytest.mark.parametrize("terms", [*STATISTICS, "{kind.cat.codes}:x"])
def test_a_prediction_depends_on_no_other_new_row(data, terms):
    fit = sr.tobit(f"y ~ {terms}", data, offset="shift - shift.mean()")
    for rows in ([3], [9, 4, 200]):
        assert_allclose(fit.predict(data.iloc[rows]), fit.predict().iloc[rows])


@pytest.mark.parametrize(
    "call",
    [
        lambda d: sr.ordered_probit("grade ~ I(z - z.mean())", d),
        lambda d: sr.heckman("pay ~ I(z - z.mean())", "chosen ~ I(u / u.std())", d),
        lambda d: sr.iv_probit("d ~ I(z - z.mean()) + [x ~ I(pull - pull.mean())]", d),
        lambda d: sr.sur(["w ~ I(z - z.mean())", "u ~ x"], d),
    ],
)
def test_in_any_model(data, call):
    fit = call(data)
    assert_allclose(fit.predict(data.head(2)), fit.predict().head(2))


def winsorized(x):
    return x.clip(*x.quantile([0.01, 0.99]))


@pytest.mark.parametrize(
    "term",
    [
        "z.rank()",
        "stats.zscore(z)",
        "winsorized(z)",
        "pd.qcut(z, 3)",
        "I(z - z.groupby(group).transform('mean'))",
        "z.cumsum()",
    ],
)
def test_a_term_that_needs_the_other_rows_is_refused_for_new_ones(data, term):
    fit = sr.tobit(f"y ~ {term}", data)
    assert_allclose(fit.predict(data), fit.predict())
    with pytest.raises(sr.DataError, match="depends on the other rows"):
        fit.predict(data.head(30))


@pytest.mark.thorough
@pytest.mark.parametrize("terms", [*STATISTICS, "stats.zscore(z)", "z.rank()", "pd.qcut(z, 3)"])
def test_weights_count_in_statistics_as_in_the_expanded_data(data, terms):
    formula, offset = f"I(y - y.min()) ~ {terms}", "shift - shift.mean()"
    fit = sr.tobit(formula, data, freq_weights="k", offset=offset)
    expanded = sr.tobit(formula, data.loc[data.index.repeat(data.k)], offset=offset)
    assert_same(fit, expanded)
    tests = (own.score_test("I(u > u.median())").statistic for own in (fit, expanded))
    assert_allclose(*tests, rtol=1e-6)


def test_transforms_take_weights_too_large_to_expand(data):
    formula = "y ~ center(x) + ns(z, 2)"
    huge = sr.tobit(formula, data, freq_weights=data.k * 10**9)
    assert_allclose(
        huge.params["center(x)"],
        sr.tobit(formula, data, freq_weights="k").params["center(x)"],
        rtol=1e-3,
    )
    with pytest.raises(sr.LimitError, match="as a number, or use center"):
        sr.tobit("y ~ I(x - x.mean())", data, freq_weights=data.k * 10**9)
    with pytest.raises(sr.DataError, match="differs between the cases"):
        sr.tobit("y ~ z.rank(method='first')", data, freq_weights="k")


def test_a_column_is_a_factor_only_where_it_is_made_one(data):
    fit = sr.tobit("y ~ C(k) + x:k + I(k**2):z", data)
    assert list(fit.params.index[3:5]) == ["x:k", "I(k ** 2):z"]
    assert_same(fit, sr.tobit("y ~ C(k) + x:n + I(n**2):z", data.assign(n=data.k)))
    assert_allclose(fit.predict(data.head(2)), fit.predict().head(2))


@pytest.mark.parametrize("level", ["__x", "{name}", "a]:b", "T.a", "z`"])
def test_any_level_gets_its_own_dummy(data, level):
    odd = data.assign(kind=data.kind.replace({"a": "A", "b": level}))
    fit = sr.tobit("y ~ kind * x", odd)
    assert f"kind[T.{level}]" in fit.params
    assert_allclose(fit.predict(), sr.tobit("y ~ kind * x", data).predict())


@pytest.mark.thorough
@pytest.mark.parametrize(
    "name",
    ["C", "I", "Q", "np", "log", "class", "lambda", "in", "max", "contr", "a.b", "µg", "v0", "_0"],
)
def test_a_column_may_have_any_name(data, name):
    formula = "y ~ {0} + I({0}**2) + np.log({0}) + C(k, contr.sum):{0} + log(pos)"
    fit = sr.tobit(formula.format(name), data.rename(columns={"z": name}))
    assert f"I({name} ** 2)" in fit.params
    assert_same(fit, sr.tobit(formula.format("z"), data))
    assert_same(
        sr.tobit(f"y ~ C({name})", data.assign(**{name: data.k})), sr.tobit("y ~ C(k)", data)
    )


def test_the_callers_own_names_keep_their_meaning(data):
    sqrt, scale = np.square, 10  # noqa: F841
    assert_same(sr.tobit("y ~ I(sqrt(z) / scale)", data), sr.tobit("y ~ I(z**2 / 10)", data))


@pytest.mark.parametrize(
    "fit",
    [
        lambda d, term, **k: sr.probit(f"d ~ x {term}", d, **k),
        lambda d, term, **k: sr.ordered_probit(f"grade ~ x {term}", d, **k),
        lambda d, term, **k: sr.interval_regression(f"lo + hi ~ x {term}", d, **k),
        lambda d, term, **k: sr.iv_tobit(f"y ~ z + [x ~ grade] {term}", d, **k),
        lambda d, term, **k: sr.heckman(
            f"pay ~ x {term}", "chosen ~ u", d, **{n: {"outcome": v} for n, v in k.items()}
        ),
    ],
)
def test_an_offset_in_the_formula_is_the_option(data, fit):
    found, expected = (
        fit(data, "+ offset(shift) + offset(z / 9)"),
        fit(data, "", offset="shift + z / 9"),
    )
    assert_same(found, expected)
    assert_allclose(found.predict(data.head(2)), expected.predict().head(2))
    with pytest.raises(sr.OptionError, match="twice"):
        fit(data, "+ offset(shift)", offset="w")


@pytest.mark.parametrize(
    "call",
    [
        lambda d: sr.sur(["w ~ x + offset(z)", "u ~ x"], d),
        lambda d: sr.two_stage_tobit("y ~ x + offset(z)", d),
        lambda d: sr.iv_probit("d ~ z + [x ~ w + offset(u)]", d),
        lambda d: sr.tobit("y ~ x", d).score_test("z + offset(u)"),
    ],
)
def test_an_offset_that_cannot_be_honoured_is_refused(data, call):
    with pytest.raises(sr.SimresidError, match="takes no offset"):
        call(data)


@pytest.mark.parametrize("model", [sr.tobit, sr.two_stage_tobit])
@pytest.mark.parametrize("left", ["np.log(25)", "log(25)", repr(math.log(25))])
def test_a_limit_may_be_computed(data, model, left):
    table = data.assign(y=data.y + math.log(25))
    assert_same(model("y ~ x", table, left=left), model("y ~ x", table, left=math.log(25)))


@pytest.mark.filterwarnings("ignore:The two-way covariance")
@pytest.mark.parametrize("cluster", ["group + k", "group, k", "group k", "C(group) + C(k)"])
def test_two_cluster_names_are_never_added_up(data, cluster):
    for model in (sr.tobit, sr.two_stage_tobit):
        assert_allclose(*(model("y ~ x", data, cluster=c).bse for c in (cluster, ["k", "group"])))
        for product in ("group*k", "group:k"):
            cells = (model("y ~ x", data, cluster=c).bse for c in (product, "10 * group + k"))
            assert_allclose(*cells)
    cells = sr.tobit("y ~ x", data, cluster="10 * group + k")
    assert_allclose(
        cells.bse, sr.tobit("y ~ x", data, cluster=data.groupby(["group", "k"]).ngroup()).bse
    )


@pytest.mark.parametrize(
    "change",
    [lambda t: t.set_index(["group", "z", "kind", "k"]), lambda t: t.rename(columns=str.upper)],
)
def test_a_name_is_found_in_the_index_or_in_another_case(data, change):
    def work(table):
        fit = sr.tobit("y ~ x + np.log(z) + kind", table, cluster="group", freq_weights="k")
        checks = fit.check(add=["w", "z:x"], bootstrap=0)
        return fit, checks, sr.trend(fit, "z", bootstrap=0), fit.predict(table.head(3)).to_numpy()

    found, expected = work(change(data)), work(data)
    pd.testing.assert_series_equal(found[0].bse, expected[0].bse)
    pd.testing.assert_series_equal(found[1]["pvalue"], expected[1]["pvalue"])
    pd.testing.assert_frame_equal(found[2], expected[2])
    assert_allclose(found[3], expected[3])


def test_letter_case_is_noted_and_never_guessed(data):
    upper = data[["y", "x", "z"]].rename(columns=str.upper)
    fit = sr.tobit("y ~ . - z", upper)
    assert list(fit.params.index) == ["Intercept", "X", "sigma"]
    assert fit.notes == ("The column 'Y' was used for 'y'.",)
    with pytest.raises(sr.DataError, match="have 'Age', 'AGE'"):
        sr.tobit("y ~ age", data.assign(Age=data.x, AGE=data.z))
    with pytest.raises(sr.DataError, match="also on the right"):
        sr.tobit("y ~ x + Y", data)
    with pytest.raises(sr.OptionError, match="is the outcome"):
        sr.trend(fit, "y")


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["आयु", "อายุ", "வயது", "الْعُمْر", "âgé", "가격"])
@pytest.mark.parametrize(("stored", "typed"), [("NFC", "NFC"), ("NFC", "NFD"), ("NFD", "NFC")])
@pytest.mark.parametrize(
    "formula", ["y ~ {0} + I({0}.abs()**2)", "I({0} * ({0} > 0)) ~ .", "y ~ `{0}`:z"]
)
def test_names_with_combining_marks(data, name, stored, typed, formula):
    plain = data[["y", "x", "z"]]
    table = plain.rename(columns={"x": unicodedata.normalize(stored, name)})
    fit = sr.tobit(formula.format(unicodedata.normalize(typed, name)), table)
    expected = sr.tobit(formula.format("x"), plain)
    assert_same(fit, expected)
    assert fit.notes == expected.notes


@pytest.mark.parametrize(
    "other", ["WEST END", "West End.", "West  End", "WestEnd", "\uff37est End"]
)
def test_levels_that_look_alike_are_kept_apart_with_a_warning(data, other):
    region = np.where(data.k > 1, "East", "West End").astype(object)
    region[np.flatnonzero((data.y > 0) & (data.k <= 1))[:2]] = other
    table, named = data.assign(region=region), re.escape(f"{other!r} (2 rows)")
    with pytest.warns(sr.SimresidWarning, match=named) as caught:
        fit = sr.tobit("y ~ x + region", table)
    assert len(fit.params) == 5
    assert fit.notes == (str(caught[0].message),)
    with pytest.warns(sr.SimresidWarning, match=named):
        assert sr.tobit("y ~ x", table, cluster="region").notes[0] == fit.notes[0]


def test_levels_that_differ_or_were_mended_give_no_warning(data):
    table = data.assign(grade=np.resize(["A+", "A-", "A", "A.1"], len(data)))
    table["region"] = np.resize(["West", "WEST", "East"], len(data))
    assert not sr.tobit("y ~ grade + C(region.str.lower())", table).notes


@pytest.mark.parametrize(("kind", "k"), [("c", 3), ("a", 1), ("a", 2)])
@pytest.mark.parametrize("terms", ["kind * C(k) + x", "kind:C(k) + x", "kind * C(k, Sum) + x"])
def test_an_empty_cell_leaves_out_one_column(data, terms, kind, k):
    absent = (data.kind == kind) & (data.k == k)
    table = data[~absent].assign(cell=lambda t: t.kind + t.k.astype(str))
    fit, cells = sr.tobit(f"y ~ {terms}", table), sr.tobit("y ~ cell + x", table)
    assert len(fit.params) == len(cells.params)
    assert_allclose(fit.predict(table), cells.predict())
    assert re.match(r"Left out '[^']*:[^']*', because some combinations", *fit.notes)
    with pytest.raises(sr.DataError, match=f"cannot predict for row '{data.index[absent][0]}'"):
        fit.predict(data)


def test_an_empty_cell_hides_no_real_collinearity(data):
    table = data[(data.kind != "c") | (data.k != 3)].assign(
        twin=lambda t: (t.kind == "b") * (t.k == 2)
    )
    with pytest.raises(sr.CollinearityError, match="twin"):
        sr.tobit("y ~ kind * C(k) + twin", table)
    assert len(sr.tobit("y ~ kind * flag", data[(data.kind != "c") | ~data.flag]).notes) == 1


@pytest.mark.parametrize(
    "fit",
    [
        lambda d: examples.fitted("tobit", d),
        lambda d: examples.fitted("heckman", d),
        lambda d: sr.tobit("y ~ x", d),
        lambda d: sr.iv_probit("d ~ kind + [x ~ pull]", d),
        lambda d: sr.sur(["w ~ z + kind", "u ~ x"], d),
    ],
)
def test_one_case_gets_one_prediction(data, fit):
    fit, case = fit(data), data.loc["r4"]
    for new in (case, case.to_dict(), [case.to_dict()]):
        assert_allclose(fit.predict(new), fit.predict().loc[["r4"]])
    assert list(fit.predict(case).index) == ["r4"]


def test_one_case_or_one_column_of_a_fit_from_arrays(data):
    matrix = np.column_stack([np.ones(400), data.x, data.z])
    fit = sr.tobit(data.y.to_numpy(), matrix)
    assert_allclose(fit.predict(matrix[7]), fit.predict()[7])
    alone = sr.tobit(data.y, data.x)
    assert_allclose(alone.predict(data.x.head(3)), alone.predict().head(3))


def test_an_option_keeps_the_constants_that_it_was_given(data):
    rate = 2
    fit = sr.tobit("y ~ I(x * rate)", data, offset="rate * shift", right="10 * rate + floor")
    rate += 1
    assert_allclose(fit.predict(data.head(3), "observed"), fit.predict(kind="observed").head(3))
