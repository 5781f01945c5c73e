"""What holds for every model on any data: units, row order, weights and mirror images.

A refusal satisfies no property, so each test also asserts how often it reached a fit.
"""

import json
from collections import Counter
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import simresid as sr
from tests import examples

pytestmark = pytest.mark.filterwarnings("ignore::simresid.SimresidWarning")


class Kind(NamedTuple):
    """A model as its function and formulas, in which {} stands for the terms."""

    function: object
    formulas: list
    options: dict = {}  # noqa: RUF012

    def fit(self, terms, data, **options):
        formulas = [formula.format(terms) for formula in self.formulas]
        if self.function is sr.sur:  # It has no choice of covariance but clusters.
            formulas, _ = [formulas], options.pop("cov_type", None)
        return self.function(*formulas, data, **self.options, **options)


KINDS = {
    "probit": Kind(sr.probit, ["d ~ {}"]),
    "tobit": Kind(sr.tobit, ["y ~ {}"]),
    "two_limits": Kind(sr.tobit, ["both ~ {}"], {"left": "floor", "right": "ceiling"}),
    "interval": Kind(sr.interval_regression, ["lo + hi ~ {}"]),
    "ordered": Kind(sr.ordered_probit, ["grade ~ {}"]),
    "heckman": Kind(sr.heckman, ["pay ~ {}", "chosen ~ u"]),
    "bivariate": Kind(sr.bivariate_probit, ["d ~ {}", "chosen ~ u"]),
    "disequilibrium": Kind(sr.disequilibrium, ["traded ~ {}", "traded ~ u"], {"maxiter": 40}),
    "iv_probit": Kind(sr.iv_probit, ["d ~ {} + [w ~ pull]"]),
    "iv_tobit": Kind(sr.iv_tobit, ["y ~ {} + [w ~ pull]"], {"method": "liml"}),
    "two_stage": Kind(sr.two_stage_tobit, ["y ~ {}"]),
    "poisson": Kind(sr.poisson, ["visits ~ {}"], {"exposure": "span"}),
    "negative_binomial": Kind(sr.negative_binomial, ["claims ~ {}"]),
    "sur": Kind(sr.sur, ["traded ~ {}", "w ~ u"]),
}
# The columns that are in the units of an outcome
MEASURED = ["y", "both", "floor", "ceiling", "lo", "hi", "pay", "traded"]
# Each model's data with the sign of the first outcome reversed
MIRRORS = {
    "probit": lambda t: t.assign(d=1 - t.d),
    "two_limits": lambda t: t.assign(both=-t.both, floor=-t.ceiling, ceiling=-t.floor),
    "interval": lambda t: t.assign(lo=-t.hi, hi=-t.lo),
    "ordered": lambda t: t.assign(grade=-t.grade),
    "heckman": lambda t: t.assign(pay=-t.pay),
    "bivariate": lambda t: t.assign(d=1 - t.d),
    "iv_probit": lambda t: t.assign(d=1 - t.d),
    "sur": lambda t: t.assign(traded=-t.traded),
}


def table(rows, seed):
    return examples.table(rows, seed).assign(ceiling=1.2, pull=lambda t: t.w + t["shift"] * 3)


TABLES = st.builds(table, st.integers(130, 200), st.integers(0, 10**6))
TERMS = st.sampled_from(["x", "x + kind", "x + I(x**2)", "center(x) * z"])
COVARIANCES = st.sampled_from([{}, {}, {"cluster": "group"}, {"cov_type": "robust"}])
EXAMPLES = 6


def on_most(kind, compare, *more):
    """Call compare(fit, refit, data, *more) on generated data, and require most to be fitted."""
    outcomes = Counter()

    @settings(max_examples=EXAMPLES)
    @given(TABLES, TERMS, COVARIANCES, st.tuples(*more))
    def run(data, terms, options, drawn):
        def refit(changed, **further):
            return KINDS[kind].fit(terms, changed, **options, **further)

        try:
            fit = refit(data)
        except (sr.ConvergenceError, sr.SeparationError):
            outcomes["refused"] += 1
            return
        if not getattr(fit, "at_boundary", False):
            compare(fit, refit, data, *drawn)
            outcomes["compared"] += 1

    run()
    assert outcomes["compared"] >= EXAMPLES - 2, outcomes


def statistics(fit):
    """Return the checks that have no sign. A two-stage Tobit has none."""
    if not hasattr(fit, "check"):
        return np.zeros(1)
    found = fit.check(bootstrap=0)["statistic"].abs()
    assert found.notna().sum() >= 5
    return found


def assert_same(fit, other):
    assert_allclose(other.params, fit.params, rtol=1e-5, atol=1e-7)
    assert_allclose(other.bse, fit.bse, rtol=1e-5)
    assert_allclose(other.llf, fit.llf, rtol=1e-9)
    assert_allclose(statistics(other), statistics(fit), rtol=1e-4, atol=1e-6)


def slopes(fit):
    """Return the z statistics of the first equation's terms in x."""
    ratios = fit.params / fit.bse
    names = ratios.index.get_level_values(-1)
    return ratios[names.str.contains("x")].to_numpy()


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_units_change_no_z_statistic_and_no_check(kind):
    def compare(fit, refit, data, x_power, y_power):
        scaled = data.assign(x=data.x * 3.0**x_power, **(data[MEASURED] * 3.0**y_power))
        other = refit(scaled)
        assert slopes(fit).size
        assert_allclose(slopes(other), slopes(fit), rtol=1e-4, atol=1e-6)
        assert_allclose(statistics(other), statistics(fit), rtol=1e-4, atol=1e-6)

    on_most(kind, compare, *[st.sampled_from([-12, -3, 2, 14])] * 2)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_order_of_the_rows_changes_nothing(kind):
    def compare(fit, refit, data, seed):
        assert_same(fit, refit(data.sample(frac=1, random_state=seed)))

    on_most(kind, compare, st.integers(0, 99))


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_weights_equal_the_expanded_data(kind):
    def compare(_, refit, data, every):
        data = data.assign(n=data["count"].mask(np.arange(len(data)) % every == 0, 0))
        assert_same(refit(data.loc[data.index.repeat(data.n)]), refit(data, freq_weights="n"))

    on_most(kind, compare, st.integers(10, 30))


@pytest.mark.slow
@pytest.mark.parametrize("kind", MIRRORS)
def test_a_mirrored_outcome_gives_the_mirrored_fit(kind):
    def compare(fit, refit, data):
        other = refit(MIRRORS[kind](data))
        assert_allclose(other.llf, fit.llf, rtol=1e-9)
        assert_allclose(slopes(other), -slopes(fit), rtol=1e-4, atol=1e-6)
        assert_allclose(statistics(other), statistics(fit), rtol=1e-4, atol=1e-6)
        if kind in ("heckman", "bivariate"):
            assert_allclose(other.rho, -fit.rho, atol=1e-6)

    on_most(kind, compare)


def test_a_left_limit_mirrors_a_right_one():
    def compare(fit, _, data):
        terms, options = fit.formula.split("~")[1], {"left": None, "right": 0}
        other = sr.tobit(f"I(-y) ~ {terms}", data, **options)
        assert_allclose(other.params[:-1], -fit.params[:-1], rtol=1e-6)
        assert_allclose(other.generalized_residuals(), -fit.generalized_residuals(), atol=1e-7)

    on_most("tobit", compare)


@pytest.mark.slow
def test_the_two_sides_of_a_market_can_be_swapped():
    def compare(fit, _, data):
        other = sr.disequilibrium("traded ~ u", fit.to_dict()["formula"].split(";")[0], data)
        assert_allclose(other.llf, fit.llf, rtol=1e-9)
        assert_allclose(
            other.regime_probabilities().iloc[:, ::-1], fit.regime_probabilities(), atol=1e-5
        )

    on_most("disequilibrium", compare)


ODD = st.sampled_from([np.nan, np.inf, 1e300, 5e-324, 1e9, -1e9, 0.0, 7.0])
SIDES = st.sampled_from(
    [{}, {}, {"freq_weights": "count"}, {"cluster": "kind"}, {"cov_type": "robust"}]
)


@st.composite
def awkward_tables(draw):
    """Draw a small table, which may have an extreme value, many ties or a constant."""
    data = table(draw(st.sampled_from([90, 60, 90, 25, 3])), draw(st.integers(0, 10**6)))
    column = draw(st.sampled_from(["x", "u", "visits", "claims", *MEASURED]))
    damage = draw(st.sampled_from(["cell", "cell", "ties", "none", "constant"]))
    if damage == "cell":
        data.loc["r1", column] = draw(ODD)
    elif damage != "none":
        data[column] = data[column].round() if damage == "ties" else 1.0
    return data


def assert_finite(*values):
    for value in values:
        assert np.isfinite(np.asarray(value, dtype=float)).all()


def exercise(fit, reached):
    """Use a fit in every way. Each result is finite, or else its absence is explained."""
    assert_finite(fit.params, fit.llf)
    assert fit.bse.notna().all() or "no standard error" in " ".join(fit.notes)
    json.dumps(fit.to_dict(), allow_nan=False)
    reached["fit"] += 1
    with suppress(sr.SimresidError):
        if hasattr(fit, "check"):
            report = sr.diagnose(fit, bootstrap=0)
            silent = report.checks[~report.checks["note"].str.startswith("Does not apply")]
            assert_finite(silent[["statistic", "pvalue", "effect"]])
            if "only the mean" not in report.conclusion:
                assert_finite(silent["adjusted_pvalue"])
            json.dumps(report.to_dict(), allow_nan=False)
        reached["checks"] += 1
    with suppress(sr.SimresidError):
        if isinstance(fit, sr.Fit):
            view = examples.views(fit)[0]
            assert_finite(fit.generalized_residuals())
            for values in (view.predict(), view.simulate(0).residuals):
                assert_finite(values.dropna() if "unknown in 1 row" in str(fit.notes) else values)
            for curve in (sr.trend, sr.tables.spread, sr.tables.worm):
                assert_finite(curve(view, bootstrap=0)["estimate"])
            assert_finite(sr.tables.influence(view))
        reached["tables"] += 1


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_awkward_data_give_finite_results_or_a_clear_error(kind):
    reached = Counter()

    @settings(max_examples=20)
    @given(awkward_tables(), st.sampled_from(["x", "1", "x + kind", "0 + x"]), SIDES)
    def run(data, terms, options):
        try:
            fit = KINDS[kind].fit(terms, data, **options)
        except sr.SimresidError:
            reached["refused"] += 1
        else:
            exercise(fit, reached)

    run()
    # The examples, and so the counts, differ between versions of Hypothesis.
    assert min(reached["fit"], reached["checks"], reached["tables"]) >= 5, reached
