"""A survey keeps its design when rows leave the fit, for whatever reason."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import simresid as sr
from simresid.cli import main
from tests.calibration import surveys

pytestmark = pytest.mark.filterwarnings("ignore::simresid.SimresidWarning")


def survey(seed=3, strata=12):
    rng, n = np.random.default_rng(seed), 80 * strata
    psu = np.arange(n) // 20
    shared = rng.normal(size=strata)[psu // 4]
    data = pd.DataFrame({"st": psu // 4, "psu": psu, "x": rng.normal(size=n)})
    data["w"] = rng.uniform(1, 4, n).round(2)
    data["y"] = (0.5 * data.x + 0.5 * shared + rng.normal(size=n) > 0) * 1
    data["k"] = rng.poisson(np.exp(0.3 * data.x + 0.5 * shared))
    data["t"] = data.x + shared + rng.normal(size=n)
    # The first stratum is empty, the second has one cluster, and the others two.
    return data.assign(inside=(psu % 4 < 2) & (psu > 4), c=data.t.clip(lower=0))


DATA = survey()
DESIGNS = {
    "both": {"cluster": "psu", "strata": "st"},
    "clusters": {"cluster": "psu"},
    "strata": {"strata": "st"},
    "weights": {},
}
MODELS = {"logit": "y ~ x", "poisson": "k ~ x", "linear": "t ~ x", "tobit": "c ~ x"}
# From tests/references/subpopulation.R
R_ERRORS = {
    ("logit", "both"): [0.2065409, 0.1481115],
    ("poisson", "both"): [0.2298143, 0.09926909],
    ("linear", "both"): [0.2751622, 0.1016162],
    ("tobit", "both"): [0.2914597, 0.1253867],
    ("logit", "clusters"): [0.2467159, 0.1604604],
    ("poisson", "clusters"): [0.2679742, 0.1037829],
    ("linear", "clusters"): [0.3275969, 0.1108815],
    ("tobit", "clusters"): [0.3434653, 0.1389515],
    ("logit", "strata"): [0.1036001, 0.1123966],
    ("poisson", "strata"): [0.06694022, 0.06902064],
    ("linear", "strata"): [0.08048351, 0.08296827],
    ("tobit", "strata"): [0.1433102, 0.1222851],
    ("logit", "weights"): [0.1095062, 0.1136946],
    ("poisson", "weights"): [0.07724218, 0.06976501],
    ("linear", "weights"): [0.09391871, 0.0837837],
    ("tobit", "weights"): [0.1513106, 0.1230374],
}
R_DEGREES = {"both": 10, "clusters": 20, "strata": 409, "weights": 419}
LEAVING = {
    "condition": (DATA, {"subpopulation": "(psu % 4 < 2) & (psu > 4)"}),
    "column": (DATA, {"subpopulation": "inside"}),
    "labelled values": (DATA, {"subpopulation": DATA.inside[::-1]}),
    "zero weights": (DATA.assign(w=DATA.w * DATA.inside), {}),
    "missing regressor": (DATA.assign(x=DATA.x.where(DATA.inside)), {}),
}


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("model", MODELS)
def test_the_errors_are_those_of_r_however_the_rows_leave(model, design):
    for data, options in LEAVING.values():
        fit = getattr(sr, model)(
            MODELS[model], data, sampling_weights="w", **DESIGNS[design], **options
        )
        assert_allclose(fit.bse[:2], R_ERRORS[model, design], rtol=2e-5)
        expected = 2 * stats.t.sf(abs(fit.tvalues["Intercept"]), R_DEGREES[design])
        assert_allclose(fit.pvalues["Intercept"], expected)


def test_rows_that_leave_for_separation_or_in_a_refit_stay_in_the_design():
    design = {"sampling_weights": "w", **DESIGNS["both"]}
    data = DATA.assign(y=DATA.y * DATA.inside, outside=1 - DATA.inside)
    fit = sr.logit("y ~ x + outside", data, separation="drop", **design)
    assert_allclose(fit.bse, R_ERRORS["logit", "both"], rtol=2e-5)
    larger = sr.logit("y ~ x + t", DATA.assign(t=DATA.t.where(DATA.inside)), **design)
    assert_allclose(larger.refit(drop="t").bse, R_ERRORS["logit", "both"], rtol=2e-5)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["both", "weights"])
@pytest.mark.parametrize("model", surveys.MODELS)
def test_in_every_model_a_row_outside_is_one_with_a_vanishing_weight(model, design):
    data = surveys.sample(model, "plain", 800, rng := np.random.default_rng(1))[0]
    psu = np.arange(len(data)) // 10
    data = data.assign(psu=psu, st=psu // 8, inside=psu % 8 < 5, mass=rng.uniform(1, 3, len(data)))
    fitter, options = surveys.MODELS[model][1], {"sampling_weights": "mass", **DESIGNS[design]}
    fit = fitter(data, subpopulation="inside", **options)
    limit = fitter(data.assign(mass=data.mass * (data.inside + 1e-9)), **options)
    assert fit.nobs == fitter(data[data.inside]).nobs < limit.nobs
    assert_allclose(fit.bse, limit.bse, rtol=2e-4)
    if hasattr(fit, "marginal_effects"):
        effects = [side.marginal_effects()["std_error"] for side in (fit, limit)]
        assert_allclose(*effects, rtol=1e-3, atol=1e-7)


def test_frequencies_outside_count_as_their_repeated_rows():
    data = DATA.assign(n=1 + np.arange(len(DATA)) % 3)
    options = {"sampling_weights": "w", "strata": "st", "subpopulation": "inside"}
    short = sr.logit("y ~ x", data, freq_weights="n", **options)
    long = sr.logit("y ~ x", data.loc[data.index.repeat(data.n)], **options)
    assert_allclose(short.bse, long.bse)
    assert_allclose(short.pvalues, long.pvalues)


def test_a_row_without_a_weight_or_a_cluster_was_not_sampled():
    design = {"sampling_weights": "w", **DESIGNS["both"]}
    alone = sr.logit("y ~ x", DATA[DATA.inside], **design)
    for column in ("w", "psu", "st"):
        fit = sr.logit("y ~ x", DATA.assign(**{column: DATA[column].where(DATA.inside)}), **design)
        assert_allclose(fit.bse, alone.bse)


def test_one_cluster_left_in_each_stratum_still_has_a_variance():
    fit = sr.logit("y ~ x", DATA, subpopulation="psu % 4 == 0", **DESIGNS["both"])
    plain = sr.logit("y ~ x", DATA.query("psu % 4 == 0"), cluster="psu")
    assert_allclose(fit.bse, plain.bse * np.sqrt(11 / 12))
    assert_allclose(fit.pvalues, 2 * stats.t.sf(abs(fit.tvalues), 11))


@pytest.mark.filterwarnings("error")
def test_a_subpopulation_is_said_and_is_no_warning():
    data = DATA.assign(x=DATA.x.where(DATA.inside))
    fit = sr.logit("y ~ x", data, subpopulation="inside", sampling_weights="w", **DESIGNS["both"])
    assert fit.notes[0] == "The subpopulation has 420 of the 960 rows."
    assert fit.summary().facts["Clusters"] == "21 with rows, of 44"
    assert fit.summary().facts["Subpopulation"] == "inside"
    assert len(fit.predict(DATA[["x"]])) == 960


@pytest.mark.parametrize("condition", ["t > 0", "~(t <= 0)", "t != 99"])
def test_a_row_whose_condition_is_unknown_is_dropped_with_a_warning(condition):
    data = DATA.assign(t=DATA.t.where(DATA.index >= 7))
    with pytest.warns(sr.SimresidWarning, match="subpopulation: 7"):
        fit = sr.logit("y ~ x", data, subpopulation=condition)
    assert fit.nobs == len(data[7:].query(condition))
    assert sr.logit("y ~ x", data, subpopulation="t.notna()").nobs == 953


@pytest.mark.parametrize(
    "condition", ["t.fillna(0) < 1", "(st == 4) | (t > 1)", "~((st == 4) & (t > 1))"]
)
def test_a_gap_that_does_not_matter_drops_no_row(condition):
    data = DATA.assign(t=DATA.t.where(DATA.index % 3 > 0))
    logic = eval(condition, {name: data[name].astype("Float64") for name in ("st", "t")})
    assert sr.logit("y ~ x", data, subpopulation=condition).nobs == logic.sum()


def test_a_refit_takes_the_rows_of_a_new_subpopulation():
    fit = sr.logit("y ~ x", DATA, subpopulation="st == 4")
    assert [fit.refit(subpopulation=rows).nobs for rows in ("st >= 10", None)] == [160, 960]


@pytest.mark.parametrize("condition", ["side != 'West'", "side.isin(['east', 'West'])"])
def test_a_mistyped_level_is_refused(condition):
    data = DATA.assign(side=np.where(DATA.inside, "west", "east"))
    with pytest.raises(sr.DataError, match=r"no level 'West'\. Did you mean 'west'"):
        sr.logit("y ~ x", data, subpopulation=condition)


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("st == 1 | st == 2", "Put each comparison in brackets"),
        ("st", "is 2.0 in row 160. Give a condition"),
        (True, "is True in every row"),
        ("x > 99", "no rows to fit. The subpopulation has 0 of the 960"),
        (["a"] * 960, "is 'a' in row 0"),
    ],
)
def test_a_subpopulation_that_is_no_condition_is_refused(condition, message):
    with pytest.raises(sr.SimresidError, match=message):
        sr.logit("y ~ x", DATA, subpopulation=condition)


def test_the_command_line_takes_a_subpopulation(tmp_path, capsys):
    DATA.to_csv(path := tmp_path / "survey.csv", index=False)
    flags = ["--sampling-weights", "w", "--cluster", "psu", "--strata", "st"]
    call = ["fit", str(path), "y ~ x", "--model", "logit", *flags, "--subpopulation", "inside"]
    assert main(call) == 0
    assert "21 with rows, of 44" in capsys.readouterr().out


@pytest.mark.slow
def test_checks_and_bands_hold_their_level_in_a_subpopulation():
    """Half of the clusters are outside, and each cluster has an effect that the model ignores."""
    rejected = []
    for seed in range(200):
        rng, psu = np.random.default_rng(seed), np.arange(4000) // 20
        x = rng.normal(size=4000)
        error = 0.5 * rng.normal(size=200)[psu] + np.sqrt(0.75) * rng.normal(size=4000)
        data = pd.DataFrame({"x": x, "y": 0.5 * x + error > 0, "psu": psu, "st": psu // 8})
        fit = sr.probit(
            "y ~ x",
            data,
            sampling_weights=rng.uniform(1, 3, 4000),
            subpopulation="psu % 2 == 0",
            **DESIGNS["both"],
        )
        band = sr.trend(fit, "x", bootstrap=0)
        rejected.append(
            [
                fit.pvalues["Intercept"] < 0.05,
                fit.check(bootstrap=0)["adjusted_pvalue"].min() < 0.05,
                band["outside"].any(),
            ]
        )
    rates = np.mean(rejected, axis=0)
    assert ((rates > 0.005) & (rates < 0.1)).all(), rates
