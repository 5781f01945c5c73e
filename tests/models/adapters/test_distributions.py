"""The statsmodels fits that are checked through the outcomes that they predict."""

import copy
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import simresid as sr
from simresid.models import predictive
from simresid.models.adapters.statsmodels import distributions, mixed
from simresid.results.fits.predictive import CONSERVATIVE, parts_of
from tests.calibration import adapters
from tests.calibration.study import rates

pytestmark = pytest.mark.filterwarnings("ignore")
NAMES = ["zero-inflated Poisson", "hurdle", "generalized Poisson", "beta", "MNLogit"]
NAMES += [pytest.param("zero-inflated negative binomial", marks=pytest.mark.costly)]


@cache
def fitted(name, square=0.0):
    return adapters.fitted(name, 400, np.random.default_rng(0), square)


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    monkeypatch.setattr(predictive, "_DRAWS", (199, 399))


@pytest.mark.parametrize("name", NAMES)
def test_the_draws_have_the_fitted_mean_and_the_data_a_score_of_zero(name):
    model, means = sr.from_statsmodels(result := fitted(name)), np.asarray(fitted(name).predict())
    for label, part in parts_of(model).items():
        expected = means[:, int(float(label))] if label else means
        assert abs(np.mean((part.predicted - expected) / part.pool.spreads.clip(0.01))) < 0.02
        scores = part.pool.scores - part.pool.scores[1:].mean(axis=0)
        assert scores.shape[1] == np.size(result.params)
        assert (np.abs(scores[0]) < 0.2 * scores.std(axis=0)).all()
    assert not {"bias", "omitted:x"} & set(model.check().index.get_level_values(-1))
    assert CONSERVATIVE not in sr.diagnose(result).caveats


def test_the_scores_of_a_draw_are_those_of_statsmodels(monkeypatch):
    result, seen = fitted("generalized Poisson"), []
    draw = distributions.drawn_from
    monkeypatch.setattr(distributions, "drawn_from", lambda *a: seen.append(draw(*a)) or seen[0])
    scores = sr.from_statsmodels(result).pool.scores[1:]
    theirs = [
        sm.GeneralizedPoisson(y, result.model.exog).score(np.array(result.params))
        for y in seen[0][:9]
    ]
    assert_allclose(scores[:9] / distributions._STEP, theirs, 1e-3, 1e-2)


def test_a_mixed_model_draws_new_groups_and_spans_its_scores():
    result = fitted("MixedLM, slopes")
    (draws, scores), model = mixed.simulated(result, 4_000), result.model
    z = model.exog_re[:20]
    expected = z @ np.asarray(result.cov_re) @ z.T + result.scale * np.eye(20)
    assert_allclose(np.cov(draws[:, :20].T), expected, atol=0.1 * expected.max())
    precision, errors = np.linalg.inv(expected), draws[:3] - model.exog @ result.fe_params
    pulls = np.hstack(
        [
            errors[:, rows]
            @ np.linalg.inv(
                (w := model.exog_re[rows]) @ np.asarray(result.cov_re) @ w.T
                + result.scale * np.eye(20)
            )
            for rows in model.row_indices.values()
        ]
    )
    assert_allclose(pulls[:, :20], errors[:, :20] @ precision)
    assert_allclose(scores[1:4, :3], result.scale * pulls @ model.exog, 1e-8)


def test_classes_are_checked_alike_under_any_labels():
    data = fitted("MNLogit", 0.3).model.data.frame
    words = np.array(["walk", "bus", "car"])[data["y"]]
    design = sm.add_constant(data[["x", "even"]])
    tables = [
        sr.from_statsmodels(sm.MNLogit(y, design).fit(disp=0)).check()
        for y in (data["y"], pd.Series(words, name="y"))
    ]
    assert_allclose(tables[0]["pvalue"], tables[1]["pvalue"], atol=0.006)
    assert set(tables[1].index.get_level_values(0)) == {"walk", "bus", "car"}


def test_the_variables_of_the_other_part_are_checked_and_doubts_are_said():
    result = fitted("zero-inflated Poisson")
    assert sr.from_statsmodels(result).variables == ("x", "even", "z")
    (other := copy.copy(result._results)).cov_type = "cluster"
    with pytest.warns(sr.SimresidWarning, match="take the rows to be independent"):
        assert "group=" in sr.from_statsmodels(other).notes[-1]
    with pytest.raises(sr.ConvergenceError, match="did not converge"):
        sr.from_statsmodels(result.model.fit(maxiter=1, disp=0))


@pytest.mark.thorough
def test_other_links_and_variances_get_their_charts():
    data = fitted("generalized Poisson").model.data.frame.assign(b=lambda t: 1 * (t["y"] > 8))
    with warnings.catch_warnings(action="ignore"):
        results = [
            smf.negativebinomial("y ~ x + C(h)", data, loglike_method="nb1").fit(disp=0),
            smf.glm("b ~ even", data, family=sm.families.Binomial(sm.families.links.Log())).fit(),
            sm.TruncatedLFPoisson.from_formula("y ~ x", data.query("y > 0")).fit(disp=0),
        ]
    for result in results:
        assert_allclose(sr.from_statsmodels(result).predicted.mean(), result.predict().mean(), 0.02)
        assert sr.plot.residuals(result).collections


@pytest.mark.slow
@pytest.mark.parametrize("name", ["zero-inflated Poisson", "MixedLM, slopes"])
def test_a_missing_square_is_named_first(name):
    assert rates(adapters.named, (name, 600), 3)["first"] == 100
