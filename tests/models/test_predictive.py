"""Any model, from its simulations or its distribution."""

import json
import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import special, stats

import simresid as sr
from simresid.diagnostics.predictive import ranking
from simresid.diagnostics.predictive.pool import Pool
from tests.calibration import counts

N = 300
RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {"x": RNG.normal(size=N), "z": RNG.random(N), "kind": RNG.choice(list("abc"), N)},
    index=[f"r{i}" for i in range(N)],
)
MEAN = np.exp(0.5 + 0.6 * DATA.x.to_numpy())
DATA["y"], DRAWS = RNG.poisson(MEAN), RNG.poisson(MEAN, (400, N))
MODEL = sr.from_simulations("y", DRAWS, DATA)


def posterior(draws=DRAWS, observed=DATA.y, **others):
    """Return what ArviZ calls an InferenceData or a DataTree, as far as it is read."""
    variables = {"y": (("chain", "draw", "row"), draws.reshape(4, -1, N)), **others}
    groups = {
        "posterior_predictive": xr.Dataset(variables),
        "observed_data": xr.Dataset({"y": ("row", observed.to_numpy())}),
    }
    return xr.DataTree.from_dict(groups), SimpleNamespace(groups=groups.keys, **groups)


def test_a_residual_lies_between_the_rows_ranks_among_the_draws():
    y = DATA.y.to_numpy()
    below, upto = (y > DRAWS).sum(axis=0) / 401, ((y >= DRAWS).sum(axis=0) + 1) / 401
    within = (stats.norm.cdf(MODEL.residuals(1)) - below) / (upto - below)
    assert stats.kstest(within, "uniform").pvalue > 1e-3
    assert 0 <= within.min() <= within.max() <= 1
    expected = stats.truncnorm.mean(stats.norm.ppf(below), stats.norm.ppf(upto))
    assert_allclose(MODEL.generalized_residuals(), expected, atol=1e-9)
    assert_allclose(MODEL.pool.hermite(1, np.s_[:, 0]), expected, atol=1e-9)
    assert MODEL.residuals(1).index.equals(DATA.index)


@pytest.mark.thorough
def test_many_draws_give_the_residuals_of_the_distribution_itself():
    fit = sr.poisson("y ~ x", DATA)
    law = stats.poisson(fit.predict(kind="observed"))
    exact, many = (
        sr.from_cdf("y", law, DATA),
        sr.from_simulations("y", law.rvs((9_999, N), 0), DATA),
    )
    assert_allclose(exact.generalized_residuals(), fit.generalized_residuals(), atol=1e-9)
    for order in range(1, 5):
        gaps = many.pool.hermite(order, np.s_[:, 0]) - fit.generalized_residuals(order)
        assert np.median(np.abs(gaps)) < 0.03
    for table in (sr.trend, sr.tables.spread):
        assert_allclose(table(many, "kind")["estimate"], table(fit, "kind")["estimate"], atol=0.01)
    assert_allclose(sr.tables.worm(many)["estimate"], sr.tables.worm(fit)["estimate"], atol=0.03)


def test_a_distribution_gives_exact_scores_far_into_its_tails():
    y = np.r_[-30, 30, RNG.normal(size=N - 2)]
    assert_allclose(sr.from_cdf(y, stats.norm(), draws=99).residuals(), y)
    chances = special.softmax(np.outer(DATA.x, [0, 1, 2]), axis=1)
    y = (RNG.random((N, 1)) > chances.cumsum(axis=1)).sum(axis=1)
    own = sr.from_cdf(y, chances)
    ends = np.c_[np.zeros(N), chances.cumsum(axis=1)]
    levels = stats.norm.cdf(own.residuals(0))
    assert (ends[range(N), y] <= levels).all()
    assert (levels <= ends[range(N), y + 1] + 1e-12).all()
    assert_allclose(own.predicted, chances @ [0, 1, 2], atol=0.13)


@pytest.mark.slow
@pytest.mark.parametrize("held_out", [False, True])
def test_over_the_whole_pool_every_check_and_band_has_exactly_its_level(held_out):
    """Each data set takes its turn as the observed one. The rows of a group share an effect."""
    rng, group = np.random.default_rng(1), np.arange(60) // 5
    data = pd.DataFrame({"x": rng.normal(size=60), "g": group % 2})
    sets = data.x.to_numpy() + rng.normal(size=(100, 12))[:, group] + rng.normal(size=(100, 60))
    found = []
    for j in range(100):
        own = sr.from_simulations(sets[j], np.delete(sets, j, 0), data, held_out=held_out)
        table = own.check(group=group).dropna(subset="pvalue")
        bands = [sr.trend(own, "x"), sr.tables.worm(own)]
        found.append(
            [
                *(table["pvalue"] <= 0.05),
                table["adjusted_pvalue"].min() <= 0.05,
                *(band["outside"].any() for band in bands),
            ]
        )
    assert len(table) > 12
    assert np.sum(found, axis=0).tolist() == [5] * (len(table) + 3)


def test_a_distance_is_hotellings_statistic_against_the_other_sets():
    sums = RNG.normal(size=(120, 3)) @ RNG.normal(size=(3, 3))
    gap, size = sums[0] - sums[1:].mean(axis=0), 119
    square = gap @ np.linalg.solve(np.cov(sums[1:].T), gap) * size / (size + 1)
    ratio = square * (size - 3) / (3 * (size - 1))
    found = ranking.distances(np.c_[sums, sums[:, 0] - sums[:, 1]])
    assert_allclose([found.statistic[0], found.tail[0]], [3 * ratio, stats.f.sf(ratio, 3, 116)])
    assert ranking.distances(np.ones((120, 2))) is None


def test_working_in_blocks_changes_nothing(monkeypatch):
    monkeypatch.setattr("simresid.diagnostics.predictive.pool._CELLS", 3_000)
    pool = Pool.of(DATA.y.to_numpy(float), DRAWS.astype(float))
    assert_allclose(pool.furthest, MODEL.pool.furthest)
    pd.testing.assert_frame_equal(sr.from_simulations("y", DRAWS, DATA).check(), MODEL.check())


@pytest.mark.parametrize("fault", counts.FAULTS)
def test_a_planted_fault_of_counts_is_named(fault):
    data = counts.sample("poisson", "small", 2_000, np.random.default_rng(0), fault)
    law = stats.poisson(counts.fitted("poisson", data).predict(kind="observed"))
    first = sr.diagnose(sr.from_cdf("y", law, data, draws=199)).findings[0]
    assert (first.cause, frozenset(first.variables)) == counts.FAULTS[fault]
    assert first.repair is None
    assert sr.plot.finding(first).get_title().replace("\n", " ") == first.title


ERRORS = RNG.normal(size=N)
GROUP = np.arange(N) // 6


@pytest.mark.parametrize(
    ("errors", "check", "title"),
    [
        (ERRORS + 0.5, "bias", "too low"),
        (ERRORS + 2 * (DATA.z - 0.5), "omitted:z", "move with z"),
        (ERRORS + 2 * DATA.x * (DATA.z - 0.5), "interaction:x:z", "x and z interact"),
        (0.9 * ERRORS * np.exp(1.6 * (DATA.z - 0.5)), "heteroscedasticity:z", "varies with z"),
        (0.6 * ERRORS, "dispersion", "vary less"),
        ((np.exp(0.6 * ERRORS) - 1.2) / 0.8, "normality", "another distribution"),
        (np.where(np.arange(N) == 5, 9, ERRORS), "outliers", "'r5' is far"),
        ((ERRORS + RNG.normal(size=50)[GROUP]) / 2**0.5, "groups", "share an effect"),
    ],
)
def test_each_other_fault_is_named_first_and_drawn(errors, check, title):
    data = DATA.assign(y=DATA.x + errors)
    own = sr.from_cdf("y", stats.norm(DATA.x), data, held_out=True, draws=399)
    first = sr.diagnose(own, group=GROUP).findings[0]
    assert first.check == check
    assert title in first.title
    assert len(sr.tables.finding(first))


def test_dependence_that_the_simulations_share_is_no_fault():
    rng = np.random.default_rng(0)
    y, *draws = rng.normal(size=(400, 50))[:, GROUP] + rng.normal(size=(400, N))
    assert sr.from_simulations(y, draws).check(group=GROUP)["pvalue"]["groups"] > 0.01
    apart = rng.permuted(draws, axis=0)
    assert sr.from_simulations(y, apart).check(group=GROUP)["adjusted_pvalue"]["groups"] < 1e-3


def test_the_report_says_what_it_cannot_allow_for(tmp_path):
    data = DATA.assign(y=DATA.x + 0.7 * ERRORS)
    fitted, new = (
        sr.diagnose(sr.from_cdf("y", stats.norm(DATA.x), data, held_out=own))
        for own in (False, True)
    )
    assert "conservative" in fitted.conclusion
    assert "vary less than those of the simulations" in fitted.conclusion
    assert "dispersion" not in [own.check for own in fitted.findings]
    assert "conservative" not in new.conclusion
    saved = json.loads(new.save(tmp_path / "report.json").read_text())
    assert (saved["predictive"]["held_out"], saved["findings"][0]["cause"]) == (True, "dispersion")
    assert repr(pickle.loads(pickle.dumps(new))) == repr(new)


@pytest.mark.thorough
def test_the_page_has_the_charts_and_keeps_text_as_text():
    data = DATA.rename(columns={"x": "<b>x", "z": "index"})
    page = sr.diagnose(sr.from_simulations("y", DRAWS, data))._repr_html_()
    assert page.count("<img") >= 6
    assert "&lt;b&gt;x" in page
    assert "<b>x" not in page


def test_no_verdict_depends_on_the_seed_and_the_charts_show_the_residuals():
    pd.testing.assert_frame_equal(
        sr.diagnose(MODEL, rng=1).checks, sr.diagnose(MODEL, rng=2).checks
    )
    points = np.vstack(
        [own.get_offsets() for own in sr.plot.residuals(MODEL, "x", rng=3).collections]
    )
    assert_allclose(np.sort(points[:, 1]), np.sort(MODEL.residuals(3)))
    band = sr.tables.qq_band(MODEL, rng=3)
    shares = [(MODEL.residuals(3) <= t).mean() for t in band["error"]]
    assert_allclose(stats.norm.cdf(band["estimate"]), shares)
    table = sr.tables.rootogram(MODEL)
    assert_allclose(table.loc[1, "expected"], (DRAWS == 1).sum() / 400)
    assert table.loc[1, "observed"] == (DATA.y == 1).sum()
    assert_allclose(sr.tables.calibration(MODEL, bins=1)["estimate"], (DATA.y == 0).mean())
    assert sr.trend(MODEL, "x", by="kind")["by"].unique().tolist() == ["a", "b", "c"]
    assert len(sr.plot.overview(MODEL).axes) == 6


def test_the_lineup_hides_the_observed_residuals():
    table = sr.tables.lineup(MODEL, "x", panels=5)
    real = MODEL.generalized_residuals()
    same = [rows["residual"].corr(real) > 0.7 for _, rows in table.groupby("panel")]
    assert same == [panel == table.attrs["real_panel"] for panel in range(1, 6)]


def test_every_form_of_the_draws_gives_the_same_checks():
    tree, older = posterior(other=(("chain", "draw"), np.zeros((4, 100))))
    array = tree.posterior_predictive["y"]
    forms = [
        DRAWS.tolist(),
        DRAWS.reshape(4, 100, N),
        pd.DataFrame(DRAWS, columns=DATA.index).iloc[:, ::-1],
        array.stack(sample=("chain", "draw")),
        array.assign_coords(row=list(DATA.index)).isel(row=slice(None, None, -1)),
        tree,
        older,
    ]
    for form in forms:
        pd.testing.assert_frame_equal(sr.from_simulations("y", form, DATA).check(), MODEL.check())
    assert sr.from_simulations("y", tree).observed.tolist() == DATA.y.tolist()


def test_columns_that_cannot_be_checked_are_named():
    data = DATA.assign(
        log=np.log1p(DATA.y), any=DATA.y > 0, gaps=DATA.x.mask(DATA.z > 0.9), one=1, id=DATA.index
    )
    own = sr.from_simulations("y", DRAWS, data)
    assert own.variables == ("x", "z", "kind")
    assert all(f"'{name}'" in " ".join(own.notes) for name in ("log", "any", "gaps", "one", "id"))
    assert "omitted:np.log(z)" in own.check("np.log(z)").index


BINARY = 1 * (DATA.y > 1)
SQUARE = RNG.poisson(MEAN, (N, N))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("y", DRAWS[:98], DATA), "98 draws, and at least 99"),
        (("y", DRAWS.T, DATA), r"rows × draws\. Pass simulated\.T"),
        (("y", SQUARE.T, DATA), "square, and seems to be rows × draws"),
        (("y", DRAWS[:, 1:], DATA), "299 values a draw, but there are 300"),
        (("y", DRAWS, DATA.sample(frac=1, random_state=0)), "seem misaligned"),
        (("y", posterior()[0], DATA.iloc[::-1]), "observed_data of the draws in another order"),
        ((DATA.y.reset_index(drop=True), DRAWS, DATA), "row labels of observed do not match"),
        ((DATA.y.to_numpy()[1:], DRAWS, DATA), "299 values, but the data have 300"),
        (("y", MEAN, DATA), "must be draws × rows"),
        (("y", np.where(DRAWS > 15, np.nan, DRAWS), DATA), "nan in draw"),
        (("y", DRAWS, DATA.assign(y=DATA.y.mask(DATA.index == "r4"))), "nan in row 'r4'"),
        (("kind", DRAWS, DATA), "must hold numbers"),
        (("y", DRAWS), "needs data"),
        (("y", np.tile(DRAWS[0], (99, 1)), DATA), "Every draw is the same"),
        ((BINARY, RNG.random((99, N))), "probabilities, and not outcomes"),
        (
            ("y", xr.DataTree.from_dict({"posterior": xr.Dataset()}), DATA),
            "no posterior_predictive",
        ),
        ((DATA.y.to_numpy(), posterior(other=("chain", np.zeros(4)))[0]), "'y', 'other'"),
    ],
)
def test_bad_simulations_name_their_cause(arguments, message):
    with pytest.raises(sr.DataError, match=message):
        sr.from_simulations(*arguments)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sr.from_cdf("y", stats.poisson, DATA), "Give the distribution its parameters"),
        (lambda: sr.from_cdf("y", stats.poisson(MEAN[1:]), DATA), r"shape \(299,\)"),
        (lambda: sr.from_cdf("y", stats.poisson(MEAN - 1), DATA), "invalid in row"),
        (lambda: sr.from_cdf(BINARY, MEAN), "between 0 and 1"),
        (lambda: sr.from_cdf("y", DATA.z, DATA), "must number the 2 classes"),
        (lambda: sr.from_cdf("y", "poisson", DATA), "SciPy distribution"),
        (lambda: sr.from_cdf("y", stats.poisson(MEAN), DATA, draws=50), "at least 99"),
        (lambda: sr.from_simulations("y", DRAWS, DATA, variables="y"), "restate the outcome"),
        (lambda: sr.diagnose(MODEL, bootstrap=99), "bootstrap= does not apply"),
        (lambda: sr.trend(MODEL, "y"), "is the outcome"),
        (lambda: sr.trend(MODEL, alpha=0.001), "999 draws or more"),
        (lambda: sr.compare([MODEL, MODEL]), "simulations have none"),
        (lambda: sr.plot.influence(MODEL), "needs a model's estimates"),
        (lambda: sr.tables.spread(sr.from_cdf(BINARY, DATA.z * 0 + 0.5)), "nothing but its mean"),
    ],
)
def test_bad_requests_name_their_cause(call, message):
    with pytest.raises(sr.SimresidError, match=message):
        call()


def test_what_may_be_meant_is_only_warned_of():
    with pytest.warns(sr.SimresidWarning, match="If they are expected values"):
        sr.from_simulations("y", MEAN * RNG.lognormal(0, 0.1, (99, 1)), DATA)
    with pytest.warns(sr.SimresidWarning, match="seem misaligned"):
        sr.from_simulations(RNG.permutation(DATA.y), DRAWS, held_out=True)
