"""Fresh outcomes from a fit, the test of a statistic of them, and their table."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import simresid as sr
from tests import examples

DATA = examples.table()


@pytest.mark.parametrize("kind", examples.SAMPLED)
def test_every_model_records_its_own_outcome_and_simulates_ones_like_it(kind):
    for view in examples.views(examples.standard(kind)):
        draws, outcome = view.simulate_outcomes(0, 60), view.view.sample.outcome
        assert draws.index.equals(DATA.index)
        seen = []
        view.outcome_test(lambda y, seen=seen: seen.append(y) or y.mean(), draws=19)
        if kind != "brackets" and outcome.nunique() > 2 and seen[0].nunique() > 2:
            assert_allclose(seen[0], outcome.astype(float), rtol=1e-6)
        means = draws.mean()
        assert abs(seen[0].mean() - means.mean()) < 3 * means.std()
        assert abs(seen[0].isna().mean() - draws.isna().to_numpy().mean()) < 0.05


@pytest.mark.parametrize("kind", ["tobit", "probit", "negative_binomial", "lognormal", "hurdle"])
def test_each_rows_simulations_average_to_its_prediction(kind):
    fit = examples.standard(kind)
    draws = fit.simulate_outcomes(0, 1_000)
    mean = fit.predict(kind="probability" if kind == "probit" else "observed")
    gaps = (draws.mean(axis=1) - mean) / (draws.std(axis=1) + 0.02) * np.sqrt(1_000)
    assert abs(gaps.mean()) < 0.2
    assert 0.7 < gaps.std() < 1.2


def test_random_intercepts_are_drawn_anew_and_shared_within_a_group():
    effects = np.random.default_rng(0).normal(size=40)[DATA["group"]]
    fit = sr.tobit("y ~ x", DATA.assign(y=DATA.x + effects + DATA.u), left=-9, random="group")
    errors = fit.simulate_outcomes(0, 4_000).sub(fit.predict(), axis=0).to_numpy()
    same = (DATA["group"].to_numpy()[:, None] == DATA["group"].to_numpy()) & ~np.eye(
        400, dtype=bool
    )
    assert np.cov(errors)[same].mean() == pytest.approx(fit.params["sigma_group"] ** 2, rel=0.05)
    assert abs(errors.mean(axis=1)).max() < 0.12
    assert "conservative" in fit.outcome_test(pd.Series.var, draws=19).method


def test_grouped_trials_give_the_events_of_each_row_and_weights_a_row_each():
    data = DATA.assign(n=12, k=np.random.default_rng(0).binomial(12, stats.norm.cdf(DATA.x / 2)))
    fit = sr.probit("k ~ x", data, trials="n")
    draws = fit.simulate_outcomes(0, 200)
    assert draws.index.equals(data.index)
    assert draws.mean(axis=1).corr(data.x) > 0.95
    assert fit.outcome_test(pd.Series.max, draws=19).statistic == data.k.max()
    assert (
        len(sr.tobit("y ~ x", DATA, freq_weights="count").simulate_outcomes(0))
        == DATA["count"].sum()
    )


def test_a_statistic_of_the_errors_alone_has_its_exact_p_value():
    """The sample is fitted, so without the allowance for that the p-value would be near 0.5."""
    data = DATA.assign(v=DATA.x + 0.5 * DATA.w, y=DATA.x + 0.1 * DATA.w + DATA.u)
    fit, v = sr.linear("y ~ x", data), data["v"].to_numpy()
    test = fit.outcome_test(lambda y: y.to_numpy() @ v, draws=9_999)
    exact = sr.linear("y ~ x + v", data).pvalues["v"]
    assert test.pvalue == pytest.approx(exact, abs=3 * np.sqrt(exact * (2 - exact) / 9_999))
    plain = 2 * np.mean(np.array(test.simulated) >= test.statistic)
    assert plain > test.pvalue + 0.1
    greater, less = (
        fit.outcome_test(lambda y: y.to_numpy() @ v, alternative=side).pvalue
        for side in ("greater", "less")
    )
    assert (greater + less, greater < less) == (pytest.approx(1.001), True)


def test_a_statistic_that_the_fit_matches_or_that_never_varies_passes():
    fit = examples.standard("poisson")
    assert fit.outcome_test(pd.Series.mean).pvalue > 0.8
    assert fit.outcome_test(len).pvalue == 1


def test_excess_zeros_are_found_and_the_result_prints():
    def zeros(y):
        return (y == 0).mean()

    test = sr.poisson("trips ~ x + z", DATA).outcome_test(zeros)
    assert (test.statistic, test.pvalue) == ((DATA["trips"] == 0).mean(), 0.002)
    assert test.lower < test.expected < test.upper < test.statistic
    assert repr(test).startswith("Simulation test of zeros of trips\n  observed 0.")
    assert len(test.to_dict()["simulated"]) == 999


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda fit: fit.outcome_test("mean"), sr.OptionError, "is a function"),
        (lambda fit: fit.outcome_test(lambda y: y), sr.OptionError, "gave 400 values"),
        (lambda fit: fit.outcome_test(lambda y: np.nan), sr.OptionError, "gave nan for the obs"),
        (lambda fit: fit.outcome_test(len, alternative="up"), sr.OptionError, "two-sided"),
        (lambda fit: fit.outcome_test(len, draws=5), sr.OptionError, "19"),
        (lambda fit: fit.simulate_outcomes(0, 10**9), sr.LimitError, "draws"),
        (
            lambda fit: fit.refit(cov_type="robust").simulate_outcomes(),
            sr.NotApplicableError,
            "only the mean",
        ),
        (
            lambda _: examples.standard("durations").simulate_outcomes(),
            sr.NotApplicableError,
            "could have had",
        ),
    ],
)
def test_what_cannot_be_done_is_refused(call, error, message):
    with pytest.raises(error, match=message):
        call(examples.standard("poisson"))


@pytest.mark.parametrize("kind", examples.SAMPLED)
def test_the_table_of_outcomes_counts_every_row_once(kind):
    fit = examples.standard(kind)
    table, seen = sr.tables.outcomes(fit, draws=39), fit.view.sample.outcome.count()
    assert table["observed"].sum() == pytest.approx(400 if kind == "brackets" else seen)
    assert table["expected"].sum() == pytest.approx(table["observed"].sum(), rel=0.05)
    assert (
        table["outside"] == ~table["observed"].between(table["lower"] - 1e-9, table["upper"] + 1e-9)
    ).all()
    assert table["outside"].any() == (table.attrs["pvalue"] <= 0.05)


def test_the_limits_of_a_tobit_have_bins_of_their_own():
    y = (DATA.x + DATA.u).clip(-1, 1.5)
    table = sr.tables.outcomes(sr.tobit("y ~ x", DATA.assign(y=y), left=-1, right=1.5))
    assert table["observed"].iloc[[0, -1]].tolist() == [(y == -1).sum(), (y == 1.5).sum()]
    assert table["x"].iloc[[0, -1]].tolist() == ["−1", "1.5"]
    inner = table.iloc[1:-2]
    assert inner["observed"].tolist() == [
        y.between(*ends, "right").sum() for ends in zip(inner["from"], inner["to"], strict=True)
    ]


def test_outside_simulations_and_systems_have_the_chart_too():
    draws = DATA.x.to_numpy() + np.random.default_rng(0).normal(size=(199, 400))
    right, wrong = (sr.from_simulations(DATA.x + scale * DATA.u, draws) for scale in (1, 2))
    assert [sr.tables.outcomes(m).attrs["pvalue"] < 0.05 for m in (right, wrong)] == [False, True]
    assert sr.plot.outcomes(sr.sur(["w ~ x", "u ~ z"], DATA).equation("u")).has_data()
    with pytest.raises(sr.OptionError, match="Leave out draws"):
        sr.tables.outcomes(right, draws=99)


def test_a_very_skewed_statistic_keeps_its_power_and_its_range():
    """One row's mean is huge under the model, and its outcome is not."""
    data = DATA.assign(x=DATA.x.mask(DATA.index == "r0", 9.0))
    test = sr.negative_binomial("claims ~ x", data).outcome_test(pd.Series.max)
    assert test.pvalue <= 2 * np.mean(np.array(test.simulated) <= test.statistic) + 0.01
    assert min(test.simulated) <= test.lower < test.upper <= max(test.simulated)
    ax = sr.plot.outcome_test(test)
    assert (ax.lines[0].get_xdata()[0], sum(bar.get_height() for bar in ax.containers[0])) == (
        test.statistic,
        999,
    )


def test_a_statistic_that_is_mostly_zero_has_the_same_test_in_any_unit():
    fit = sr.linear("faminc ~ educ + age", sr.datasets.mroz())
    small = fit.outcome_test(lambda y: y[y > 65_000].sum())
    large = fit.outcome_test(lambda y: 1_000 * y[y > 65_000].sum())
    assert np.median(small.simulated) == 0
    assert large.pvalue == small.pvalue < 0.01
    assert_allclose(large.upper, 1_000 * small.upper)
