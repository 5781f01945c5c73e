"""The checks serial, groups and spatial: against dense matrices, and on planted dependence."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.spatial.distance import cdist

import simresid as sr
from simresid.results.checks import dependence
from simresid.results.checks.kinds.dependence import DEPENDENCE
from tests import examples
from tests.calibration import panels
from tests.checks import dependence_rows

COLUMNS = ["statistic", "pvalue", "effect"]


@cache
def table(kind="none", groups=80, size=8):
    """Return a panel whose errors have the correlation 0.5 in one of the three ways."""
    data = panels.panel(groups, size, rng := np.random.default_rng(6))
    same = np.equal.outer(*[data.g.to_numpy()] * 2)
    places, lags = data[["east", "north"]], np.abs(np.subtract.outer(*[data.t.to_numpy()] * 2))
    matrix = {
        "none": 0,
        "groups": 0.5 * same,
        "serial": same * 0.5**lags,
        "spatial": 0.6 * np.exp(-cdist(places, places) / 0.3),
    }[kind]
    errors = np.linalg.cholesky(np.where(np.eye(len(data)), 1, matrix)) @ rng.normal(size=len(data))
    latent = data.latent - data.e + errors
    return data.assign(d=1 * (latent > 0), y=latent.clip(0), latent=latent)


def row(fit, kind, **options):
    return pd.Series(vars(dependence_rows(fit, **options)[kind]))


def dense(kind, data):
    """Return the weights between the rows, straight from their definition."""
    same, own = np.equal.outer(*[data.g.to_numpy()] * 2), np.eye(len(data), dtype=bool)
    if kind == "spatial":
        distances = cdist(*[data[["east", "north"]]] * 2)
        nearest = distances <= np.sort(distances)[:, [5]]
        return (1.0 * nearest + nearest.T) / 2 * ~own
    adjacent = np.abs(np.subtract.outer(*[data.t.to_numpy()] * 2)) == 1
    return 1.0 * (same & (adjacent if kind == "serial" else ~own))


@pytest.mark.parametrize("clusters", [None, "run", "t % 3"])
@pytest.mark.parametrize("kind", list(DEPENDENCE))
def test_the_cumulants_are_those_of_the_dense_quadratic_form(kind, clusters):
    data = table(groups=20).assign(run=lambda own: own.index // 2)
    labels = None if clusters is None else data.eval(clusters).to_numpy()
    fit = sr.linear("latent ~ x + z + u", data, cluster=labels)
    design, weights = (
        np.column_stack([np.ones(len(data)), data[["x", "z", "u"]]]),
        dense(kind, data),
    )
    r, maker = (
        fit.generalized_residuals(standardized=True).to_numpy(),
        design @ np.linalg.pinv(design),
    )
    same = np.equal.outer(*[data.index.to_numpy() if labels is None else labels] * 2)
    weights, maker = weights * ~same, np.eye(len(data)) - maker
    product = weights @ maker @ (np.outer(r, r) * same) @ maker
    first, second, third = (np.trace(np.linalg.matrix_power(product, k)) for k in (1, 2, 3))
    links = dict(dependence.Dependence(**panels.OPTIONS).links(fit.view.sample))[kind]
    found = dependence.Residuals.of(fit.view.estimate, 0).correlation(
        links, fit.view.estimate.clusters
    )
    expected = r @ weights @ r - first, np.sqrt(2 * second), 8 * third / (2 * second) ** 1.5
    assert_allclose([found.excess, found.spread, found.skewness], expected, rtol=1e-7, atol=1e-9)


def test_with_many_places_only_the_skewness_is_simplified(monkeypatch):
    fit = sr.probit("d ~ x + z + u", table())
    links = dict(dependence.Dependence(**panels.OPTIONS).links(fit.view.sample))["spatial"]
    exact = (residuals := dependence.Residuals.of(fit.view.estimate, 0)).correlation(links)
    monkeypatch.setattr("simresid.diagnostics.pairs._MOST_CELLS", 100)
    quick = residuals.correlation(links)
    assert_allclose([quick.excess, quick.spread], [exact.excess, exact.spread], rtol=1e-10)
    assert abs(quick.skewness) < 0.1 * exact.skewness


def test_a_probit_has_the_moments_of_the_expected_information():
    fit = sr.probit("d ~ x + z + u", data := table(groups=20))
    design = np.column_stack([np.ones(len(data)), data[["x", "z", "u"]]])
    r, v = fit.generalized_residuals().to_numpy(), fit.view.estimate.variance(sr.extend.Score(0))
    slopes, weights = v[:, None] * design, dense("groups", data)
    product = weights @ (np.diag(v) - slopes @ np.linalg.solve(design.T @ slopes, slopes.T))
    ((_, links),) = dependence.Dependence(group="g").links(fit.view.sample)
    (found,) = dependence.tested(fit.view, "groups", [links]).correlations
    assert_allclose(found.excess, r @ weights @ r - np.trace(product))
    assert_allclose(found.spread**2, 2 * np.trace(product @ product))
    for deviate in (-2.5, 0.1, 3.0):
        moved = type(found)(found.at(deviate), 1.0, 0.0, np.ones(1))
        assert (moved.estimate > found.estimate) == (deviate > found.deviate)


@pytest.mark.parametrize("model", ["probit", "tobit"])
@pytest.mark.parametrize("kind", ["serial", "groups"])
def test_the_effect_is_the_correlation_of_the_latent_errors(model, kind):
    fit = getattr(sr, model)(f"{'d' if model == 'probit' else 'y'} ~ x + z", table(kind, 200))
    found = row(fit, kind, time="t", group="g")
    assert found["pvalue"] < 1e-10
    assert abs(found["effect"] - 0.5) < 0.12


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("kind", "options", "repair"),
    [
        ("groups", {"time": "t", "group": "g"}, "random='g'"),
        ("serial", {"time": "t", "group": "g"}, "cluster='g'"),
        ("spatial", {"coordinates": ["east", "north"]}, "cluster='np.floor(east / "),
    ],
)
def test_dependence_is_named_first_and_its_repair_ends_the_search(kind, options, repair):
    data = table(kind, 120)
    report = sr.diagnose(sr.tobit("y ~ x + z", data), bootstrap=0, alpha=0.01, **options)
    (finding,) = report.findings
    assert finding.cause == kind
    assert repair in finding.repair.code
    assert not report.remaining
    again = eval(finding.repair.code, {"sr": sr, "np": np, "data": data})
    assert_allclose(again.bse, report.repaired.bse)
    assert "standard errors grow" in finding.impact
    assert not finding.small
    assert sr.plot.finding(finding).get_title().replace("\n", " ") == finding.title


def test_an_effect_that_only_loses_its_significance_is_said_to_stay():
    data = table("serial", 120)
    effect = (fit := sr.linear("latent ~ x + z + u", data)).params["u"]
    data = data.assign(latent=data.latent + (2.2 * fit.bse["u"] - effect) * data.u)
    report = sr.diagnose(sr.linear("latent ~ x + z + u", data), time="t", group="g", bootstrap=0)
    expected = f"stays at {2.2 * fit.bse['u']:.2g} for u (no longer significant)"
    assert expected in report.findings[0].impact


@pytest.mark.slow
def test_a_later_cause_is_sought_with_the_dependence_allowed_for():
    data = table("groups", 120).assign(y=lambda own: (own.latent + 0.3 * own.x**2).clip(0))
    report = sr.diagnose(sr.tobit("y ~ x + z", data), group="g", bootstrap=0, alpha=0.01)
    assert [own.cause for own in report.findings] == ["groups", "curve"]
    assert "random='g'" in report.findings[1].repair.code


def test_a_missing_term_that_explains_the_dependence_is_the_only_finding():
    data = table(groups=120).assign(y=lambda own: (own.latent + 0.6 * own.z**2).clip(0))
    fit = sr.tobit("y ~ x + z", data)
    report = sr.diagnose(fit, group="g", bootstrap=0, alpha=0.01)
    assert report.checks["adjusted_pvalue"]["groups"] < 0.01
    assert [(own.cause, own.variables) for own in report.findings] == [("curve", ("z",))]


@pytest.mark.slow
def test_other_repairs_of_dependence():
    def code(fit, **options):
        return sr.diagnose(fit, bootstrap=0, alpha=0.01, **options).findings[0].repair.code

    data = table("groups", 120).eval("few = g % 4")
    shifted = data.assign(y=(data.latent + data.few**2 / 4).clip(0), s=data.w > -1)
    assert "C(few)" in code(sr.tobit("y ~ x + z", shifted, cluster="g"), group="few")
    assert "cluster='g'" in code(sr.linear("latent ~ x + z", data), time="t", group="g")
    assert "cluster='g'" in code(sr.tobit("y ~ x + z", table("serial", 120), random="g"), time="t")
    series = table("serial", 1, 600)
    assert "cluster='np.floor(t / 20)'" in code(sr.tobit("y ~ x", series), time="t")


def test_a_matrix_of_neighbours_gives_the_same_test_and_a_finding_without_a_repair():
    fit = sr.probit("d ~ x + z", data := table("spatial"))
    matrix = sparse.csr_array(3 * dense("spatial", data))
    expected = row(fit, "spatial", coordinates=["east", "north"])[COLUMNS].astype(float)
    for options in (
        {"neighbors": matrix},
        {"coordinates": matrix},
        {"neighbors": matrix.toarray()},
    ):
        assert_allclose(row(fit, "spatial", **options)[COLUMNS].astype(float), expected)
    first = sr.diagnose(fit, neighbors=matrix, bootstrap=0).findings[0]
    assert (first.cause, first.repair) == ("spatial", None)
    assert "false alarms" in first.advice
    with pytest.warns(sr.SimresidWarning, match="missing"):
        fewer = fit.refit(data=data.assign(x=data.x.mask(data.index < 9)))
    found = (row(fewer, "spatial", neighbors=own)["statistic"] for own in (matrix, matrix[9:, 9:]))
    assert_allclose(*found)


def test_longitude_and_latitude_are_measured_on_the_sphere():
    """Near the pole and across the date line, a plane has other neighbours."""
    data = table("spatial").assign(
        lon=lambda own: (60 * own.east) % 360 - 180, lat=lambda own: 75 + 4 * own.north
    )
    (east, north), fit = np.radians(data[["lon", "lat"]].to_numpy().T), sr.probit("d ~ x + z", data)
    halves = [np.sin(np.subtract.outer(own, own) / 2) ** 2 for own in (north, east)]
    haversine = halves[0] + np.outer(np.cos(north), np.cos(north)) * halves[1]
    expected = row(fit, "spatial", neighbors=haversine <= np.sort(haversine)[:, [3]])["statistic"]
    for given in (["lon", "lat"], ["lat", "lon"]):
        found = row(fit, "spatial", coordinates=given, neighbors=3)
        assert_allclose(found["statistic"], expected)
        assert "great-circle" in found["note"]
    values = data[["lon", "lat"]].to_numpy()
    flat, round_ = (
        row(fit, "spatial", coordinates=values, neighbors=3, distance=own)
        for own in (None, "great_circle")
    )
    assert round_["statistic"] == pytest.approx(expected) != flat["statistic"]


def test_times_may_be_dates_with_gaps_in_any_order():
    data = table("serial")
    expected = row(sr.probit("d ~ x + z", data), "serial", time="t", group="g")["statistic"]
    months = pd.to_datetime({"year": 2020, "month": data.t + 1, "day": 1 + data.g % 20})
    data = data.assign(month=months, text=months.dt.strftime("%Y-%m-%d"), wave=1990 + 2 * data.t)
    data["level"] = pd.Categorical(data.t.map("abcdefgh".__getitem__), ordered=True)
    fit = sr.probit("d ~ x + z", data.sample(frac=1, random_state=0))
    for time, step in {
        "month": "30.4 days",
        "text": "30.4 days",
        "wave": "2 in",
        "level": "1 in",
    }.items():
        found = row(fit, "serial", time=time, group="g")
        assert_allclose(found["statistic"], expected)
        assert step in found["note"]


def test_grouped_trials_equal_their_cases():
    cases = table("groups").assign(x=lambda own: own.groupby("g").x.transform("mean"))
    counts = cases.groupby("g", as_index=False).agg(
        x=("x", "first"), d=("d", "sum"), n=("d", "size")
    )
    fits = sr.probit("d ~ x", cases), sr.probit("d ~ x", counts, trials="n")
    assert_allclose(*(row(fit, "groups", group="g")["statistic"] for fit in fits), rtol=0.01)
    assert row(fits[1], "serial", time="g")["pvalue"] > 1e-3


def test_what_a_fit_allows_for_is_no_fault():
    data = table("groups")
    plain, clustered = (sr.probit("d ~ x", data, cluster=own) for own in (None, "g"))
    checks = clustered.check(time="t", group="g", bootstrap=0).loc[["serial", "groups"]]
    assert checks["adjusted_pvalue"].isna().all()
    assert (checks["pvalue"] < 1e-6).all()
    assert_allclose(row(clustered, "serial", time="t")["statistic"], checks["statistic"]["serial"])
    assert "random intercept allows" in row(plain.refit(random="g"), "groups", group="g")["note"]
    assert "each group an effect" in row(plain.refit(add="C(t)"), "groups", group="t")["note"]
    assert "Two-way" in row(plain.refit(cluster="g + t"), "groups", group="I((g + t) % 9)")["note"]
    assert "no pairs" in row(plain, "groups", group="x")["note"]


def test_rows_without_a_value_are_counted():
    data = table("groups")
    found = row(sr.probit("d ~ x", data), "groups", group=data.g.mask(data.index < 4))
    assert "leaves out 4 rows" in found["note"]
    assert found["pvalue"] < 1e-6


@pytest.mark.parametrize("model", ["heckman", "ordered", "cragg", "durations", "recursive"])
def test_every_equation_is_checked(model):
    fit, options = (
        examples.standard(model),
        {"time": "row", "group": "group", "coordinates": "a, b"},
    )
    checks = fit.check(bootstrap=0, **options)
    own = checks[checks.index.get_level_values(-1).isin(list(DEPENDENCE))]
    assert len(own) == 3 * len(examples.views(fit))
    assert own["pvalue"].between(1e-4, 1).all()


def test_a_system_is_checked_and_repaired():
    fit = sr.sur(["latent ~ x + z", "w ~ x"], table("groups"))
    first = sr.diagnose(fit, group="g", bootstrap=0).findings[0]
    assert first.cause == "groups"
    assert "cluster='g'" in first.repair.code


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": "t"}, "'t' is the same in row .* give group="),
        ({"time": "t // 2", "group": "g"}, "share a group"),
        ({"time": ["a", "b"] * 288}, "labels without an order|values"),
        ({"group": "g / t"}, "write group='g:t'"),
        ({"coordinates": ["east", "nort"]}, "nort"),
        ({"coordinates": [*"xzuv"]}, "one to three"),
        ({"coordinates": ["t", "t"]}, "8 distinct places"),
        ({"coordinates": ["x", "I(g + 20)"], "distance": "great_circle"}, "no latitude"),
        ({"coordinates": ["x", "w"], "distance": "road"}, "distance"),
        ({"coordinates": ["x", "w"], "neighbors": 0}, "neighbors"),
        ({"neighbors": 4}, "needs coordinates"),
        ({"distance": "euclidean"}, "needs coordinates"),
        ({"neighbors": sparse.csr_array(np.eye(3))}, r"shape \(3, 3\)"),
    ],
)
def test_options_that_cannot_be_used_are_refused(options, message):
    with pytest.raises(sr.SimresidError, match=message):
        sr.probit("d ~ x", table()).check(bootstrap=0, **options)
