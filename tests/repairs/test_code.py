"""Printed code runs on the user's own kind of table, and gives the fit that it stands for."""

import re
from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import simresid as sr
from simresid.repairs.change import causes
from simresid.repairs.code import as_written, code
from simresid.repairs.state import SearchState
from simresid.results.checks.dependence import Dependence

pytestmark = pytest.mark.filterwarnings("ignore::simresid.SimresidWarning")
N, FAR = 400, 57


def _table():
    rng = np.random.default_rng(0)
    x, w, u, e, v = rng.normal(size=(5, N))
    z, firm, years = rng.uniform(0.1, 3, N), np.arange(N) // 8, rng.uniform(1, 3, N)
    line, bend = 0.8 + 0.6 * x - 0.3 * z, 1.5 * (z - 1.5) ** 2
    mean = years * np.exp(0.6 + 0.3 * x)
    amount = stats.truncnorm.ppf(stats.norm.cdf(e), -(2 + x), np.inf, 2 + x)
    latent = {
        "curved": line + bend + e,
        "crossed": line + 1.2 * x * (z - 1.5) + e,
        "lacking": line + w + e,
        "uneven": line + 1 + e * np.exp(0.7 * x),
        "heavy": line + 2 + np.sinh(1.3 * np.arcsinh(e) + 0.9),
        "shared": line + 1.2 * rng.normal(size=N)[firm] + e,
        "wild": line + e + 25 * (np.arange(N) == FAR),
    }
    cuts = np.array([-0.6, 1.4]) + np.outer(z - 1.5, [-0.6, 0.6])
    is_rare = np.arange(N) % 100 == 3
    table = pd.DataFrame(
        {"x": x, "z": z, "w": w, "u": u, "firm": firm, "years": years, "region": firm % 5}
        | {name: np.maximum(values, 0) for name, values in latent.items()}
        | {
            "hurdle": (0.5 - x + v > 0) * amount,
            "wage": np.exp(1 + 0.7 * x + 0.6 * e),
            "visits": rng.poisson(3 * mean) * (rng.random(N) < 0.6),
            "claims": rng.poisson(mean * rng.gamma(2, 0.5, N) * 4),
            "works": 1 * (line + 1.5 * bend + e > 2),
            "tries": np.full(N, 4) + np.arange(N) % 3,
            "rating": ((line + e)[:, None] > cuts).sum(axis=1),
            "shift": rng.normal(0, 0.1, N),
            "copies": 1 + (np.arange(N) % 7 == 0),
            "weight": rng.uniform(1, 2, N),
            "adult": np.arange(N) % 10 != 9,
            "floor": np.where(np.arange(N) % 2, 0.0, 0.001),
            "gappy": np.where(np.arange(N) % 50 == 1, np.nan, u),
            "rare": 1 * is_rare,
            "note": "text",
        }
    )
    table["hits"] = rng.binomial(table["tries"], stats.norm.cdf(line + bend - 1.5))
    table["status"] = np.where(table["works"], "in", "out")
    return table


DATA = _table()
TABLES = {
    "pandas": lambda t: t,
    "shuffled labels": lambda t: t.set_axis(np.random.default_rng(1).permutation(len(t))),
    "repeated labels": lambda t: t.set_axis(np.arange(len(t)) // 2),
    "two levels": lambda t: t.set_index(["firm", np.arange(len(t)) % 8]),
    "polars": lambda t: pl.DataFrame(t.to_dict("list")),
    "arrow": lambda t: pa.table(t.to_dict("list")),
    "dict": lambda t: t.to_dict("list"),
}
# The constructor, the formula, and the options of `diagnose`, for each cause
CAUSES = {
    "curve": ("tobit", "curved ~ x + z", {}),
    "interaction": ("tobit", "crossed ~ x + z", {}),
    "omitted": ("tobit", "lacking ~ x + z", {"add": "w"}),
    "spread": ("tobit", "uneven ~ x + z", {}),
    "distribution": ("tobit", "heavy ~ x + z", {}),
    "two_part": ("tobit", "hurdle ~ x", {}),
    "log_outcome": ("linear", "wage ~ x", {}),
    "intercept": ("linear", "heavy ~ 0 + x + w", {}),
    "zeros": ("negative_binomial", "visits ~ x", {}),
    "dispersion": ("poisson", "claims ~ x", {}),
    "parallel_lines": ("ordered_probit", "rating ~ x + z", {}),
    "groups": ("linear", "shared ~ x + z", {"group": "firm"}),
    "outliers": ("tobit", "wild ~ x + z", {}),
}
# The columns that some options name, and what is added to the formula
OPTIONS = {
    "offset": ({"offset": "shift"}, ""),
    "exposure": ({"exposure": "years"}, ""),
    "freq_weights": ({"freq_weights": "copies"}, ""),
    "sampling_weights": ({"sampling_weights": "weight"}, ""),
    "cluster": ({"cluster": "firm"}, ""),
    "strata": ({"strata": "region", "cluster": "firm"}, ""),
    "subpopulation": ({"subpopulation": "adult"}, ""),
    "random": ({"random": "firm"}, ""),
    "left": ({"left": "floor"}, ""),
    "spread": ({"spread": "u"}, ""),
    "offset()": ({}, " + offset(shift)"),
    "missing rows": ({}, " + gappy"),
    "lag": ({}, " + lag(u)"),
    "separation": ({"separation": "drop"}, " + C(rare)"),
}
FORMS = ("name", "values", "no column")


def _given(options, form, table):
    """Return options by name, as a column's values, or as values that the table then lacks."""
    columns = {k: v for k, v in options.items() if k not in ("spread", "separation")}
    if form == "name":
        return options, table
    values = {role: table[name].to_numpy() for role, name in columns.items()}
    if form == "no column":
        table = table.drop(columns=list(set(columns.values()) - {"firm"}))
        values |= {role: values[role] + 1000 for role in columns if columns[role] == "firm"}
    return options | values, table


def _run(text, data, given=()):
    return eval(text, {"sr": sr, "np": np, "data": data, **dict(given)})


def _require_same(again, fit):
    assert again.params.index.equals(fit.params.index)
    assert again.nobs == fit.nobs
    assert_allclose((again.params - fit.params) / fit.bse.where(fit.bse > 0, 1), 0, atol=1e-4)
    assert_allclose(again.bse, fit.bse, rtol=1e-5, atol=1e-12)


def _require_reproduced(report, data, given=()):
    """Run all the code of a report, with only the names that the report explains."""
    told = set(re.findall(r"(\w+) stands for what you gave", report.conclusion))
    given = {name: values for name, values in dict(given).items() if name in told}
    for finding in report.findings:
        if finding.repair:
            _require_same(_run(finding.repair.code, data, given), finding.repair.fit)
        for other in filter(None, (*finding.rivals, finding.alternative)):
            assert _run(other.code, data, given).nobs <= report.fit.nobs
    if report.repaired is not report.fit:
        _require_same(_run(report.to_dict()["repaired"], data, given), report.repaired)


def _crossed():
    """Every cause meets every option of its model. The tables and the forms take turns."""
    cases = []
    for j, (cause, (model, _, _)) in enumerate(CAUSES.items()):
        for k, (name, (options, _)) in enumerate(OPTIONS.items()):
            if options.keys() <= getattr(sr, model).__kwdefaults__.keys():
                cases.append((cause, name, list(TABLES)[(j + k) % 7], FORMS[(j + k // 2) % 3]))
    return cases


# These options allow for the fault, or leave no room for its repair. A robust Poisson fit assumes
# nothing of the dispersion.
NOT_REPAIRED = {
    *(("groups", option) for option in ("cluster", "strata", "random")),
    *(("dispersion", option) for option in ("sampling_weights", "cluster", "strata")),
    ("two_part", "left"),
}
CROSSED = [case for case in _crossed() if case[:2] not in NOT_REPAIRED]


def _faulty(cause, option, table, form):
    """Return a fit with the fault and the option, its table, and the options as they were given."""
    (model, formula, _), (options, terms) = CAUSES[cause], OPTIONS[option]
    data, outcome = DATA, formula.split()[0]
    if option == "separation" and model != "linear":
        data = DATA.assign(**{outcome: DATA[outcome] * (1 - DATA["rare"])})
    given, data = _given(options, form, data)
    return getattr(sr, model)(formula + terms, data := TABLES[table](data), **given), data, given


@pytest.mark.slow
@pytest.mark.parametrize("case", [c for c in CROSSED if c[0] != "outliers"], ids="-".join)
def test_every_cause_with_every_option(case):
    """The repair is also fitted without a row, as a rival is if the search has left one out."""
    (fit, data, given), asked = _faulty(*case), CAUSES[case[0]][2]
    state = SearchState(fit, asked.get("add"), dependence=Dependence(group=asked.get("group")))
    state = as_written(state, np.zeros(0, int))
    kind = next(kind for kind in causes() if kind.cause == case[0])
    repaired = state.refitted(next(kind.candidates(state.parts[0])).apply(state.specification))
    _require_same(_run(code(repaired), data, given), repaired.fit)
    fewer = repaired.without(np.array([FAR]))
    _require_same(_run(code(fewer, np.array([FAR])), data, given), fewer.fit)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", [c for c in CROSSED if CAUSES[c[0]][0] == "tobit"][::10], ids="-".join
)
def test_all_the_code_of_a_report(case):
    fit, data, given = _faulty(*case)
    report = sr.diagnose(fit, bootstrap=0, **CAUSES[case[0]][2])
    assert any(finding.repair for finding in report.findings)
    _require_reproduced(report, data, given)


ROWS_LEFT_OUT = {
    **{name: ("tobit", "curved ~ x + z", *rest) for name, rest in OPTIONS.items()},
    "exposure": ("poisson", "claims ~ x", *OPTIONS["exposure"]),
    "random": ("tobit", "shared ~ x", *OPTIONS["random"]),
    "trials": ("probit", "hits ~ x + z", {"trials": "tries"}, ""),
    "lag in an option": ("linear", "wage ~ x", {"spread": "lag(u)"}, ""),
    "lag and clusters": ("linear", "wage ~ x", {"cluster": "firm"}, " + lag(u, by=firm)"),
}


@pytest.mark.parametrize(
    ("option", "table"),
    [
        pytest.param(option, table, marks=[pytest.mark.slow] * (j % 11 > 0))
        for j, (option, table) in enumerate(product(ROWS_LEFT_OUT, TABLES))
    ],
)
def test_rows_are_left_out_of_every_table_with_every_option(option, table):
    """The rows are a whole cluster and one more, which a survey's design must go on counting."""
    model, formula, options, terms = ROWS_LEFT_OUT[option]
    dropped = np.array([*range(16, 24), FAR])
    for form in FORMS if options.keys() - {"spread", "separation"} else FORMS[:1]:
        given, data = _given(options, form, DATA)
        fit = getattr(sr, model)(formula + terms, data := TABLES[table](data), **given)
        state = SearchState(fit).without(dropped)
        text = code(state, dropped)
        assert state.fit.nobs < fit.nobs
        assert bool(re.search(r"\b(\w+)=\1\b|, subpopulation, ", text)) == (
            form == "no column" and bool(options)
        )
        _require_same(_run(text, data, given), state.fit)


@pytest.mark.parametrize(
    ("table", "options", "ending"),
    [
        ("pandas", {}, f"data.drop(index=[{FAR}]))"),
        ("pandas", {"cluster": DATA["firm"].to_numpy()}, f"index=[{FAR}]), cluster='firm')"),
        ("polars", {}, f"data, subpopulation=~np.isin(np.arange({N}), [{FAR}]))"),
        (
            "pandas",
            {"subpopulation": "z > 0.3"},
            f"'(z > 0.3) & ~np.isin(np.arange({N}), [{FAR}])')",
        ),
    ],
)
def test_a_far_row_is_left_out_in_the_plainest_way(table, options, ending):
    fit = sr.tobit("wild ~ x + z", data := TABLES[table](DATA), **options)
    report = sr.diagnose(fit, bootstrap=0)
    assert report.findings[0].repair.code.endswith(ending)
    _require_reproduced(report, data)


@pytest.mark.parametrize(
    ("option", "values", "written"),
    [
        ("offset", np.log(DATA["years"]), "np.log(years)"),
        ("offset", 0.25 * DATA["u"].to_numpy(), "0.25 * u"),
        ("offset", list(DATA["u"] / 3), "u / 3"),
        ("offset", np.full(N, 0.5), 0.5),
        ("exposure", np.exp(DATA["shift"].to_numpy()), "np.exp(shift)"),
        ("sampling_weights", 1 / DATA["weight"].to_numpy(), "1 / weight"),
        ("cluster", DATA[["firm", "tries"]].to_numpy(), ["firm", "tries"]),
        ("subpopulation", DATA["tries"] > 4, "tries >= 5"),
        ("subpopulation", DATA["region"] == 2, "region == 2"),
    ],
)
def test_values_are_written_by_their_column(option, values, written):
    fit = sr.poisson("claims ~ x", DATA, **{option: values})
    text = code(SearchState(fit))
    assert text == f"sr.poisson('claims ~ x', data, {option}={written!r})"
    _require_same(_run(text, DATA), fit)


def test_values_that_only_begin_like_a_column_are_not_taken_for_it():
    values = np.where(np.arange(N) == N - 1, 0, DATA["shift"])
    text = code(SearchState(sr.poisson("claims ~ x", DATA, offset=values)))
    assert text.endswith("offset=offset)")


@pytest.mark.parametrize("table", ["polars", "arrow", "dict"])
def test_the_search_for_a_column_converts_no_other(table):
    fit = sr.poisson("claims ~ x", TABLES[table](DATA), offset=np.log(DATA["years"].to_numpy()))
    assert code(SearchState(fit)).endswith("offset='np.log(years)')")
    columns = fit.record.rows.frame.items()
    read = {name for name, column in columns if "converted" in vars(column.array._stored)}
    assert read == {"claims", "x", "years"}


@pytest.mark.thorough
def test_a_repair_has_the_effects_of_its_code_though_the_offset_was_values():
    report = sr.diagnose(sr.tobit("curved ~ x + z", DATA, offset=0.5 * DATA["x"]), bootstrap=0)
    repair = report.findings[0].repair
    assert "'0.5 * x' gives the values of your offset=" in str(report.conclusion)
    assert_allclose(
        _run(repair.code, DATA).marginal_effects(), repair.fit.marginal_effects(), rtol=1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "form"), [("pandas", "values"), *product(list(TABLES)[3:], FORMS[2:])]
)
def test_a_hurdle_has_the_exposure_in_both_parts(table, form):
    given, data = _given({"exposure": "years", "offset": "shift"}, form, DATA)
    fit = sr.negative_binomial("visits ~ x", data := TABLES[table](data), **given)
    _require_reproduced(report := sr.diagnose(fit, bootstrap=0), data, given)
    expected = sr.two_part(
        "visits ~ x",
        DATA,
        amount="negative_binomial",
        link="logit",
        participation="x + shift + np.log(years)",
        exposure="years",
        offset={"amount": "shift"},
    )
    assert_allclose(report.findings[0].repair.fit.params, expected.params, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("table", ["repeated labels", "polars"])
@pytest.mark.parametrize(
    ("formula", "options"),
    [("hits ~ x + z", {"trials": DATA["tries"].to_numpy()}), ("status ~ x + z", {"event": "in"})],
)
def test_trials_and_events_stay_in_the_code(table, formula, options):
    report = sr.diagnose(sr.probit(formula, data := TABLES[table](DATA), **options), bootstrap=0)
    assert report.findings[0].cause == "curve"
    _require_reproduced(report, data)


@pytest.mark.slow
@pytest.mark.parametrize(
    "cause", ["curve", "spread", "two_part", "log_outcome", "zeros", "outliers"]
)
def test_after_arrays_the_report_says_what_data_is(cause):
    model, formula, _ = CAUSES[cause]
    y, *terms = re.findall(r"\w+", formula)
    ones = [np.ones(N)] * (model != "ordered_probit")
    regressors = np.column_stack([*ones, *(DATA[name] for name in terms)])
    given = {"offset": DATA["shift"].to_numpy()}
    report = sr.diagnose(getattr(sr, model)(DATA[y].to_numpy(), regressors, **given), bootstrap=0)
    assert "data is one table of your outcome and regressors" in str(report.conclusion)
    _require_reproduced(report, report.findings[0].repair.data, given)


@pytest.mark.thorough
def test_groups_that_no_column_holds_are_named_after_their_own_option():
    given = {"group": DATA["firm"].to_numpy() + 1000, "cluster": np.arange(N) % 40}
    fit = sr.linear("shared ~ x + z", DATA, cluster=given["cluster"])
    report = sr.diagnose(fit, bootstrap=0, group=given["group"])
    assert "cluster=[cluster, group]" in report.findings[0].repair.code
    _require_reproduced(report, DATA, given)


@pytest.mark.thorough
def test_a_function_has_a_name_that_the_report_explains():
    def mean(b, table):
        return b["a"] + b["b"] * table["x"]

    fit = sr.tobit("uneven ~ x", DATA, mean=mean, start={"a": 1, "b": 0}, right=np.inf)
    report = sr.diagnose(fit, bootstrap=0)
    assert "right=np.inf, mean=mean" in report.findings[0].repair.code
    _require_reproduced(report, DATA, {"mean": mean})


@pytest.mark.thorough
def test_a_term_in_the_place_of_a_column_with_gaps_keeps_to_its_rows():
    data = DATA.assign(square=DATA["x"] ** 2 + 0 * DATA["gappy"])
    report = sr.diagnose(sr.tobit("curved ~ x + square + z", data), bootstrap=0)
    assert "I(x**2)" in report.findings[0].repair.code
    _require_reproduced(report, data)


@pytest.mark.parametrize("table", ["pandas", "polars"])
def test_the_probit_after_a_linear_probability_model_is_on_its_rows(table):
    data = TABLES[table](DATA)
    fit = sr.linear("works ~ x + gappy", data, cluster=DATA["firm"].to_numpy(), offset="shift")
    conclusion = "\n".join(sr.diagnose(fit.refit(drop="gappy"), bootstrap=0).contents.conclusion)
    (text,) = re.findall(r"sr\.probit\(.*\)", conclusion)
    _require_same(_run(text, data), sr.probit("works ~ x + shift", DATA.dropna(), cluster="firm"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "call",
    [
        "sr.sur(['wild ~ x + z', 'wage ~ x'], data, cluster=np.arange(400) // 8)",
        "sr.heckman('wild ~ x + z', 'adult ~ u', data, offset={'outcome': np.log(years)})",
        "sr.two_part('hurdle ~ x', data, offset={'amount': offset['amount']})",
        "sr.iv_tobit('wild ~ x + [lacking ~ w]', data, freq_weights=1 + (years > 2))",
    ],
)
def test_models_of_several_equations(call):
    years, data = DATA["years"].to_numpy(), TABLES["polars"](DATA)
    given = {"offset": {"amount": np.sin(years)}, "freq_weights": 1 + (years > 2)}
    fit = eval(call, {"sr": sr, "np": np, "data": data, "years": years, **given})
    state = as_written(SearchState(fit), np.zeros(0, int)).without(np.array([FAR]))
    _require_same(_run(code(state, np.array([FAR])), data, given), state.fit)


@pytest.mark.thorough
def test_values_that_are_paired_by_label_stay_so():
    turned = DATA.iloc[::-1]
    given = {"offset": np.sin(turned["u"]) / 9, "subpopulation": np.cos(9 * turned["u"]) > -0.7}
    data = DATA[["hurdle", "x"]]
    report = sr.diagnose(fit := sr.tobit("hurdle ~ .", data, **given), bootstrap=0)
    assert list(report.findings[0].repair.fit.params["amount"].index) == ["Intercept", "x", "sigma"]
    _require_reproduced(report, data, given)
    state = SearchState(fit).without(dropped := fit.record.rows.positions[:1])
    _require_same(_run(code(state, dropped), data, given), state.fit)
