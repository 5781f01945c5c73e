"""Marginal effects against analytic derivatives, and what they say where there is none."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from scipy.interpolate import CubicSpline

import simresid as sr
from tests import examples
from tests.results.predictions.variants import edited

pytestmark = pytest.mark.filterwarnings("ignore:The average effect of")


def skewed(scale=1.0, zeros=0.3, n=300):
    rng = np.random.default_rng(5)
    x = np.where(rng.random(n) < zeros, 0, np.exp(rng.normal(0, 1.5, n)))
    return pd.DataFrame({"x": scale * x, "z": rng.uniform(1, 2, n), "e": rng.normal(size=n)})


def linear_in(term, data, values):
    """Fit an outcome that rises with a term, whose values are given."""
    return sr.linear(f"y ~ {term}", data.assign(y=data.e + values / np.std(values)))


def effect(fit, name="x", **options):
    """Return an estimate and the warnings, but for that on few rows."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = fit.marginal_effects(variables=name, **options)
    said = [str(w.message) for w in caught]
    assert set(said) <= set(table.attrs["notes"])
    return table["estimate"].iloc[0], " ".join(s for s in said if "typical row" not in s)


def box_cox(x):
    return ((1 + x) ** 0.3 - 1) / 0.3


def single(x):
    return np.log1p(x).astype(np.float32)


# A term -> its derivative in x. These take zeros, and any scale.
AT_ZERO = {
    "log1p(x)": lambda x, z: 1 / (1 + x),
    "asinh(x)": lambda x, z: 1 / np.hypot(1, x),
    "np.arctan(x)": lambda x, z: 1 / (1 + x**2),
    "I(x**2)": lambda x, z: 2 * x,
    "I(x**1.5)": lambda x, z: 1.5 * x**0.5,
    "I(x**1.05)": lambda x, z: 1.05 * x**0.05,
    "I(x / (1 + x))": lambda x, z: 1 / (1 + x) ** 2,
    "I(x / z)": lambda x, z: 1 / z,
    "abs(x)": lambda x, z: 1 + 0 * x,
    "center(x)": lambda x, z: 1 + 0 * x,
    "scale(x)": lambda x, z: 1 / x.std() + 0 * x,
    "standardize(x)": lambda x, z: 1 / x.std(ddof=0) + 0 * x,
    "as_numeric(x)": lambda x, z: 1 + 0 * x,
    "I((x - mean(x))**2)": lambda x, z: 2 * (x - x.mean()),
    "I((x - median(x)) / sd(x))": lambda x, z: 1 / x.std() + 0 * x,
    "log1p(x):z": lambda x, z: z / (1 + x),
    "log1p(x * z)": lambda x, z: z / (1 + x * z),
}
# These add a constant to x, and so lose it if it is tiny.
SHIFTED = {
    "log(x + 1)": lambda x, z: 1 / (1 + x),
    "log(x + 1e-6)": lambda x, z: 1 / (1e-6 + x),
    "sqrt(x + 0.01)": lambda x, z: 0.5 / np.sqrt(x + 0.01),
    "I(z / (x + 1))": lambda x, z: -z / (1 + x) ** 2,
    "box_cox(x)": lambda x, z: (1 + x) ** -0.7,
    "exp(-x)": lambda x, z: -np.exp(-x),
    "expm1(-x)": lambda x, z: -np.exp(-x),
    "exp2(-x)": lambda x, z: -np.log(2) * 2**-x,
    "exp10(-x)": lambda x, z: -np.log(10) * 10**-x,
    "tanh(x)": lambda x, z: 1 - np.tanh(x) ** 2,
    "special.expit(x)": lambda x, z: special.expit(x) * special.expit(-x),
    "sin(x)": lambda x, z: np.cos(x),
    "cos(x)": lambda x, z: -np.sin(x),
    "tan(x)": lambda x, z: 1 / np.cos(x) ** 2,
    "pmin(x, 0.7)": lambda x, z: 1.0 * (x < 0.7),
    "log(pmax(x, 1))": lambda x, z: (x > 1) / np.maximum(x, 1),
    "pmax(x, z)": lambda x, z: 1.0 * (x > z),
    "ifelse(x > 2, x - 2, 0)": lambda x, z: 1.0 * (x > 2),
    "np.clip(x, 0.5, 3)": lambda x, z: 1.0 * ((x > 0.5) & (x < 3)),
}
POSITIVE = {
    "log(x)": lambda x, z: 1 / x,
    "ln(x)": lambda x, z: 1 / x,
    "log2(x)": lambda x, z: 1 / x / np.log(2),
    "log10(x)": lambda x, z: 1 / x / np.log(10),
    "log(x, 3)": lambda x, z: 1 / x / np.log(3),
    "sqrt(x)": lambda x, z: 0.5 / np.sqrt(x),
    "np.cbrt(x)": lambda x, z: x ** (-2 / 3) / 3,
    "I(z / x)": lambda x, z: -z / x**2,
    "I(log(x)**2)": lambda x, z: 2 * np.log(x) / x,
}
CASES = [
    *((term, scale, 0.3) for term in AT_ZERO for scale in (1e-12, 1e5, 1e12)),
    *((term, scale, 0.3) for term in SHIFTED for scale in (1.0, 1e4)),
    *((term, 1e9, 0.3) for term in ("pmax(x, z)", "log(pmax(x, 1))", "log(x + 1)")),
    *((term, scale, 0.0) for term in POSITIVE for scale in (1e-12, 1e12)),
]


@pytest.mark.thorough
@pytest.mark.parametrize(("term", "scale", "zeros"), CASES)
def test_every_function_has_its_analytic_derivative(term, scale, zeros):
    data = skewed(scale, zeros)
    data["x"] = data.x.where(data.index % 7 > 0, data.x / max(scale, 1))
    fit = sr.linear(f"e ~ 0 + {term}", data)
    exact = (AT_ZERO | SHIFTED | POSITIVE)[term]
    slopes, b, error = exact(data.x, data.z), fit.params.iloc[0], fit.bse.iloc[0]
    table, size = fit.marginal_effects(variables="x"), 2e-6 * np.abs(slopes).mean()
    assert_allclose(table["estimate"] / b, slopes.mean(), rtol=0, atol=size)
    assert_allclose(table["std_error"] / error, abs(slopes.mean()), rtol=1e-3, atol=size)
    if not any(word in term for word in ("scale", "standardize", "mean", "sd")):
        low = data.x.min()
        held = fit.marginal_effects(variables="x", at={"x": low})["estimate"].sum() / b
        assert_allclose(held, exact(low + 0 * data.x, data.z).mean(), rtol=2e-6, atol=size)


@pytest.mark.thorough
@pytest.mark.parametrize("scale", [1e-9, 1e9])
@pytest.mark.parametrize(
    "term", ["poly(x, 3)", "bs(x, df=3)", "bs(x, knots=[{}])", "ns(x, knots=[{}])"]
)
def test_a_curve_has_the_slope_of_the_spline_through_its_predictions(term, scale):
    data = skewed(scale)
    fit = linear_in(term.format(2 * scale), data, np.log1p(data.x / scale))
    knot, top = 2 * scale, data.x.max()
    exact = np.empty(len(data))
    for low, high in ((0, knot), (knot, top)):  # Four points fix each cubic piece.
        points = np.linspace(low, high, 4)
        piece = CubicSpline(points / scale, fit.predict({"x": points}))
        inside = data.x.between(low, high)
        exact[inside] = piece(data.x[inside] / scale, 1) / scale
    assert effect(fit) == (pytest.approx(exact.mean(), rel=1e-6, abs=0), "")


@pytest.mark.thorough
@pytest.mark.parametrize("term", ["cr(x, df=4)", "cc(x, df=4)"])
def test_a_cardinal_spline_has_the_slope_of_its_interpolant(term):
    data = skewed(1e6, zeros=0)
    fit = linear_in(term, data, np.log(data.x))
    knots = np.quantile(data.x, np.linspace(0, 1, 4 + term.startswith("cc")))
    ends = "natural" if term.startswith("cr") else "periodic"
    heights = fit.predict({"x": knots}).to_numpy(copy=True)
    heights[-1] = heights[-1 if ends == "natural" else 0]
    exact = CubicSpline(knots, heights, bc_type=ends)(data.x, 1).mean()
    assert effect(fit) == (pytest.approx(exact, rel=1e-6, abs=0), "")


def test_powers_of_a_year_do_not_cancel_into_noise():
    data = skewed().assign(x=1990.0 + np.arange(300) % 30)
    fit = linear_in("x + I(x**2) + I(x**3)", data, (data.x - 2000) ** 3)
    b = fit.params.to_numpy()
    exact = (b[1] + 2 * b[2] * data.x + 3 * b[3] * data.x**2).mean()
    assert effect(fit) == (pytest.approx(exact, rel=1e-5), "")


def test_wealth_with_zeros_and_whose_average_that_is():
    data = skewed(6e4)
    fit = sr.probit("y ~ log1p(x)", data.assign(y=0.1 * np.log1p(data.x) + data.e > 0.8))
    terms = stats.norm.pdf(fit.predict()) * fit.params["log1p(x)"] / (1 + data.x)
    shares = np.cumsum(np.sort(terms)[::-1]) / terms.sum()
    count = int((shares < 0.99).sum()) + 1
    with pytest.warns(sr.SimresidWarning, match=f"typical row: {count} of the 300 rows give 99%"):
        assert_allclose(fit.marginal_effects()["estimate"], terms.mean(), rtol=1e-6)


def test_one_row_can_give_most_of_a_plain_effect():
    data = skewed().assign(x=lambda t: t.e.where(t.index > 0, 8), g=np.arange(300) % 2)
    data["k"] = np.random.default_rng(0).poisson(np.exp(data.x))
    fit = sr.poisson("k ~ x + g", data)
    means = fit.predict(kind="observed")
    share = int(100 * means.max() / means.sum())
    with pytest.warns(
        sr.SimresidWarning, match=f"'x', 'g' is.*1 of the 300 rows, row 0, gives {share}%"
    ):
        fit.marginal_effects()
    assert not fit.marginal_effects(at={"x": 0}).attrs["notes"]


@pytest.mark.costly
def test_every_model_is_exact_at_zeros_and_says_what_is_infinite(model):
    """With z = log1p(v), the effect of v is that of z over 1 + v: 1 at the zeros."""
    data = examples.table().assign(z=lambda t: np.log1p((t.z > 1) * np.exp(4 * t.z)))
    data = data.assign(v=np.expm1(data.z), zero=data.z == 0)

    def with_term(term):
        return edited(model, "z", term, data)

    plain, curved = (
        with_term(term).marginal_effects(variables=name, by="zero").xs(True, level="zero")
        for term, name in (("z", "z"), ("log1p(v)", "v"))
    )
    assert_allclose(curved[["estimate", "std_error"]], plain[["estimate", "std_error"]], rtol=1e-4)
    with pytest.warns(sr.SimresidWarning, match="is infinite in"):
        table = with_term("I(log1p(v)**0.9)").marginal_effects(variables="v", by="zero")
    assert table["estimate"].isna().tolist() == table.index.get_level_values("zero").tolist()


@pytest.mark.parametrize("scale", [1e-9, 1e9])
@pytest.mark.parametrize(
    "term",
    [
        *("sqrt(x)", "I(x**0.95)", "scale(sqrt(x))", "np.cbrt(x):z", "x + offset(sqrt(x))"),
        *("special.xlogy(x, x)", "ifelse(x > 0, log(x), 0)"),
    ],
)
def test_an_infinite_derivative_is_said_to_be_so(term, scale):
    data = skewed(scale)
    fit = sr.linear(f"e ~ {term}", data)
    value, said = effect(fit)
    assert np.isnan(value)
    assert f"is infinite in {(data.x == 0).sum()} rows, where x = 0" in said
    assert "is infinite at x = 0" in effect(fit, at={"x": 0})[1]
    assert np.isfinite(effect(fit, at={"x": scale})[0])


@pytest.mark.parametrize(
    "term", ["sqrt(x - 5)", "sqrt(abs(x - 7))", "sqrt(x - z)", "np.arcsin(x / 9)"]
)
def test_an_infinite_derivative_away_from_zero(term):
    data = skewed().assign(x=5.0 + np.arange(300) % 5, z=4.0 + np.arange(300) % 2)
    value, said = effect(sr.linear(f"e ~ {term}", data))
    assert np.isnan(value)
    assert "is infinite in" in said


def test_an_infinite_derivative_spares_other_rows_and_equations():
    data = skewed().assign(has=lambda t: 1 * (t.x > 0), y=lambda t: t.e + t.z)
    fit = sr.linear("y ~ I(sqrt(x) * has)", data)
    exact = fit.params.iloc[1] * (0.5 / np.sqrt(data.x[data.x > 0])).sum() / len(data)
    assert effect(fit) == (pytest.approx(exact, rel=1e-6), "")
    system = sr.sur({"a": "y ~ sqrt(x)", "b": "z ~ x"}, data)
    with pytest.warns(sr.SimresidWarning, match="infinite"):
        table = system.marginal_effects()["estimate"]
    assert_allclose(table, [np.nan, system.params["b", "x"]], rtol=1e-6)


@pytest.mark.thorough
def test_the_spread_and_the_offset_are_exact_too():
    data = skewed(1e6).assign(y=lambda t: (t.e * (1 + t.x) ** 0.05).clip(lower=0))
    fit = sr.tobit("y ~ z", data, spread="log1p(x)", offset="asinh(x) / 100")
    index, b = fit.predict(), fit.params["log_sigma[log1p(x)]"]
    sigma = fit.params["sigma"] * (1 + data.x) ** b
    exact = stats.norm.pdf(index / sigma) * sigma * b / (1 + data.x)
    exact += stats.norm.cdf(index / sigma) / np.hypot(1, data.x) / 100
    assert effect(fit) == (pytest.approx(exact.mean(), rel=1e-6), "")
    assert "infinite" in effect(fit.refit(spread="sqrt(x)"))[1]


@pytest.mark.thorough
@pytest.mark.parametrize("power", [0.5, 1.2])
def test_a_mean_function_with_a_power(power):
    data = skewed().assign(y=lambda t: 3 + t.x**power + t.e / 10)
    fit = sr.tobit(
        "y ~ x",
        data,
        mean=lambda b, t: b["a"] + b["b"] * t.x ** b["c"],
        start={"a": 3, "b": 1, "c": power},
    )
    value, said = effect(fit, kind="latent")
    if power < 1:
        assert np.isnan(value)
        assert "the mean function is infinite" in said
    else:
        b, c = fit.params[["b", "c"]]
        assert (value, said) == (pytest.approx((b * c * data.x ** (c - 1)).mean(), rel=1e-6), "")


@pytest.mark.thorough
def test_a_mean_function_with_a_log_and_a_jump():
    data = skewed(1e8).assign(y=lambda t: 9 + np.log(t.x + 1) + (t.x > 1e8) + t.e)
    start = {"a": 9, "b": 1, "c": 1}
    own = sr.tobit(
        "y ~ x",
        data,
        mean=lambda b, t: b["a"] + b["b"] * np.log(t.x + 1) + b["c"] * (t.x > 1e8),
        start=start,
    )
    with pytest.warns(sr.SimresidWarning, match="jumps of the mean function"):
        table = own.marginal_effects("latent")
    slope = (1 / (1 + data.x)).mean()
    assert_allclose(table.iloc[0, :2], [own.params["b"] * slope, own.bse["b"] * slope], rtol=1e-5)


@pytest.mark.parametrize(
    ("term", "left", "right"), [("abs(x - 2)", -1, 1), ("pmax(x, 2)", 0, 1), ("pmin(x, 2)", 1, 0)]
)
def test_at_a_kink_the_two_slopes_are_averaged(term, left, right):
    data = skewed().assign(x=np.arange(300) % 6)
    fit = sr.linear(f"e ~ {term}", data)
    value, said = effect(fit)
    b, middle = fit.params.iloc[1], (left + right) / 2
    assert_allclose(value, b * (2 * left + middle + 3 * right) / 6, rtol=1e-7)
    assert "changes in 50 rows, where x = 2" in said
    near = 2 + (1e-5 if right else -1e-5)
    assert effect(fit, at={"x": near}) == (pytest.approx(b), "")


@pytest.mark.parametrize(
    ("term", "share"),
    [
        ("I(x * (x > 2))", 3 / 6),
        ("I(x * (x >= 2))", 4 / 6),
        ("I(x * (x > 2.5))", 3 / 6),
        ("I(x % 4)", 1),
    ],
)
def test_a_jump_inside_a_term_is_named_and_left_out(term, share):
    fit = sr.linear(f"e ~ {term}", skewed().assign(x=np.arange(300) % 6))
    value, said = effect(fit)
    assert_allclose(value, fit.params.iloc[1] * share, rtol=1e-7)
    assert said == f"The effect of 'x' leaves out the jumps of {term!r}."


@pytest.mark.parametrize(
    "term",
    ["floor(x / 3)", "ceiling(x)", "trunc(x)", "sign(x)", "cut(x, [-1, 1, 999])", "I(x > 1):z"],
)
@pytest.mark.parametrize("at", [None, "mean"])
def test_steps_alone_have_no_derivative(term, at):
    value, said = effect(sr.linear(f"e ~ {term}", skewed()), at=at)
    assert np.isnan(value)
    assert "only through steps" in said


def test_a_dummy_for_the_zeros_leaves_their_slope_exact():
    data = skewed(1e5)
    fit = sr.linear("e ~ log(x + 1) + I(x == 0)", data)
    value, said = effect(fit)
    assert_allclose(value, fit.params.iloc[1] * (1 / (1 + data.x)).mean(), rtol=1e-6)
    assert "jumps of 'I(x == 0)'" in said


@pytest.mark.parametrize(("term", "scale"), [("single(x)", 1.0), ("log(1 + x)", 1e-11)])
def test_a_coarsely_rounded_term_is_said_to_be_inexact(term, scale):
    data = skewed(scale)
    fit = sr.linear(f"e ~ {term}", data)
    value, said = effect(fit)
    assert "only approximate" in said
    assert_allclose(value, fit.params.iloc[1] * (1 / (1 + data.x)).mean(), rtol=1e-2)
