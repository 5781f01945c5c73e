"""A table gives the same results whatever library or file holds it."""

import io
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal

import simresid as sr
from simresid.data.table import arrow as conversions
from simresid.data.table.frames import as_frame, as_series
from simresid.data.table.names import lookup
from tests import examples
from tests.data.table import forms
from tests.data.table.forms import FORMS, IN_MEMORY

pytestmark = pytest.mark.filterwarnings("ignore:Dropped:simresid.SimresidWarning")
FORMULA = "vote ~ x + size + wait + C(when.dt.day) + flag"


def awkward(seed=0, n=240, zone="Europe/Paris"):
    """Return a table with a missing square, and all that a conversion can lose."""
    rng = np.random.default_rng(seed)
    x, size = rng.normal(size=n), rng.integers(3, size=n)
    latent = x + x**2 - 1 + 0.3 * size + rng.normal(size=n)
    start = pd.Timestamp("2020-01-01 00:30", tz=zone)
    return pd.DataFrame(
        {
            "vote": pd.Categorical.from_codes(1 * (latent > 0), ["stay", "leave"], ordered=True),
            "y": latent,
            "x": x,
            "size": pd.Categorical.from_codes(size, ["small", "medium", "large", "huge"]),
            "wait": pd.to_timedelta(rng.integers(1, 90, n), unit="h"),
            "when": start + pd.to_timedelta(rng.integers(2, size=n), unit="D"),
            "flag": rng.random(n) < 0.5,
            "id": pd.array([None] + [2**60 + j % 40 for j in range(1, n)], "Int64"),
            "word": rng.choice(["u", "v"], n),
        }
    )


def findings(fit):
    report = sr.diagnose(fit, bootstrap=0, rng=0)
    return [(f.cause, f.variables, f.title, f.size, f.advice) for f in report.findings]


def assert_same_fit(fit, twin):
    assert_series_equal(fit.params, twin.params, rtol=1e-9)
    assert_series_equal(fit.bse, twin.bse, rtol=1e-9)


@pytest.mark.parametrize("form", FORMS)
def test_ids_categories_zones_and_durations_are_intact(form):
    data = awkward()
    fit, twin = (sr.logit(FORMULA, table, cluster="id") for table in (FORMS[form](data), data))
    assert_same_fit(fit, twin)
    assert fit.__maketables_stat__("n_clusters") == 40
    assert {"size[T.large]", "C(when.dt.day)[T.2]"} < set(fit.params.index)
    assert fit.params["x"] > 0
    assert_allclose(twin.predict(FORMS[form](data)), twin.predict(data))
    assert_allclose(fit.predict(data), twin.predict(data))


@pytest.mark.slow
def test_every_form_gives_the_same_estimates_and_findings():
    data, formula = awkward(0, 400, "Asia/Tokyo"), FORMULA.replace("vote", "y")
    twin = sr.linear(formula, data, cluster="id")
    expected = findings(twin)
    assert ("curve", ("x",)) in [finding[:2] for finding in expected]
    for convert in FORMS.values():
        assert_same_fit(fit := sr.linear(formula, convert(data), cluster="id"), twin)
        assert findings(fit) == expected
        assert_frame_equal(fit.marginal_effects(), twin.marginal_effects())


@pytest.mark.thorough
@pytest.mark.costly
@pytest.mark.parametrize("model", examples.MODELS)
def test_every_model_takes_other_tables(model):
    data = examples.table().reset_index(drop=True)
    data["kind"] = pd.Categorical(data.kind, ["c", "a", "b"], ordered=True)
    if model in ("probit", "bivariate", "trivariate"):
        data["d"] = pd.Categorical.from_codes(data.d, ["stay", "leave"], ordered=True)
    data["id"] = pd.array(2**60 + data.group, "Int64")
    data.loc[0, "id"] = None
    twin = examples.fitted(model, data, cluster="id")
    for table in (with_unusable(forms.polars(data)), forms.arrow_backed(data), forms.mixed(data)):
        assert_same_fit(fit := examples.fitted(model, table, cluster="id"), twin)
        first, second = (examples.views(each)[0] for each in (fit, twin))
        assert_allclose(first.predict(table), second.predict(data))


def with_unusable(table):
    n = len(table)
    return table.with_columns(
        pl.Series("struct", [{"a": 1, "b": "c"}] * n),
        pl.Series("array", np.ones((n, 3))),
        pl.Series("list", [["a"], []] * (n // 2)),
        pl.Series("object", [Decimal(1)] * n, pl.Object),
        pl.Series("wide", range(n), getattr(pl, "Int128", pl.Int64)),
    )


@pytest.mark.thorough
def test_unused_columns_are_not_converted(monkeypatch):
    table, converted, convert = with_unusable(forms.polars(awkward())), [], conversions.to_series
    monkeypatch.setattr(
        conversions,
        "to_series",
        lambda values, *field: (
            converted.append(getattr(values, "name", "")) or convert(values, *field)
        ),
    )
    fit = sr.probit("vote ~ x + size", table)
    fit.predict(table)
    assert sorted(filter(None, converted)) == ["size", "size", "vote", "x", "x"]
    assert findings(fit)
    sr.plot.trend(fit, "wait")
    assert_same_fit(pickle.loads(pickle.dumps(fit)).refit(), fit)
    assert set(filter(None, converted)) == {"vote", "x", "size", "wait"}


@pytest.mark.parametrize("name", ["struct", "array", "list"])
@pytest.mark.parametrize("form", ["polars", "arrow", "arrow_backed", "parquet", "dict"])
def test_a_column_with_several_values_a_row_is_refused_only_if_used(name, form):
    table = with_unusable(forms.polars(awkward()[["y", "x"]])).drop("object", "wide")
    table = {
        "polars": lambda: table,
        "arrow": table.to_arrow,
        "arrow_backed": lambda: table.to_arrow().to_pandas(types_mapper=pd.ArrowDtype),
        "parquet": lambda: forms.saved(
            table.to_pandas(use_pyarrow_extension_array=True).to_parquet
        ),
        "dict": lambda: table.to_dict(as_series=False) | {"array": np.ones((len(table), 3))},
    }[form]()
    assert len(sr.linear("y ~ x + I(x**2)", table).marginal_effects()) == 1
    for formula in (f"y ~ {name}", f"y ~ C({name})", f"{name} ~ x"):
        with pytest.raises(sr.DataError, match=f"'{name}' must hold single values"):
            sr.linear(formula, table)


@pytest.mark.parametrize("form", ["polars", "arrow", "chunked", "arrow_backed", "lists"])
def test_values_passed_as_arguments(form):
    data = awkward().assign(w=np.tile([1, 2, 3], 80))
    table = IN_MEMORY[form](data)
    options = {"cluster": "id", "freq_weights": "w", "offset": "wait"}
    fit = sr.logit("vote ~ x", data, **{role: table[name] for role, name in options.items()})
    assert_same_fit(fit, twin := sr.logit("vote ~ x", data, **options))
    assert_allclose(fit.predict(data, offset=table["wait"]), twin.predict(data))
    regressors = data[["x"]].assign(one=1.0)
    assert_same_fit(
        sr.logit(table["vote"], IN_MEMORY[form](regressors)), sr.logit(data.vote, regressors)
    )


IDS = [2**60, 2**60 + 1, None]


@pytest.mark.parametrize(
    "ids",
    [
        IDS,
        [*IDS[:2], np.nan],
        [*map(Decimal, IDS[:2]), None],
        [2**70, 2**70 + 1, None],
        np.ma.array([*IDS[:2], 0], mask=[0, 0, 1]),
        pa.array([2**63 + 1, 2**63 + 2, None], pa.uint64()),
        pa.array([-(2**60), 1 - 2**60, None]),
        pa.array(IDS).cast(pa.decimal128(38, 0)),
        pa.array([Decimal(2**70), Decimal(2**70 + 1), None]),
        pa.array(IDS).dictionary_encode(),
        *([pl.Series([2**70, 2**70 + 1, None], dtype=pl.Int128)] if hasattr(pl, "Int128") else []),
    ],
)
def test_large_ids_stay_apart_beside_a_gap(ids):
    for column in (as_series(ids, "id"), lookup(as_frame({"id": ids}), "id")):
        assert column.isna().tolist() == [False, False, True]
        assert abs(int(column[1]) - int(column[0])) == 1


def test_a_dictionary_may_differ_by_chunk_and_hold_nulls():
    chunks = [([0, 1, 2], ["z", None, "a"]), ([1, None, 0], ["m", "z"])]
    values = pa.chunked_array(pa.DictionaryArray.from_arrays(*chunk) for chunk in chunks)
    column = as_series(values, "g")
    assert list(column.cat.categories) == ["z", "a", "m"]
    assert column.cat.codes.tolist() == [0, -1, 1, 0, -1, 2]


def test_a_polars_categorical_is_alphabetical_in_memory_and_in_a_file():
    table = pl.DataFrame({"g": pl.Series(["yes", "no"], dtype=pl.Categorical)})
    assert list(as_series(table, "g").cat.categories) == ["no", "yes"]
    if hasattr(pl, "Categories"):  # Older versions leave no sign of themselves in a file.
        assert list(forms.saved(table.write_parquet).g.cat.categories) == ["no", "yes"]


def test_categories_that_parquet_stores_as_numbers_stay_categories():
    data = pd.DataFrame({"g": pd.Categorical([3, 1, 2], [3, 2, 1], ordered=True)})
    with pytest.warns(sr.SimresidWarning, match="those of 'g' were sorted"):
        column = forms.saved(data.to_parquet).g
    assert column.tolist() == [3, 1, 2]
    assert column.dtype == pd.CategoricalDtype([1, 2, 3], ordered=True)


def test_dates_held_as_objects_keep_their_zone():
    data = awkward()
    table = data.assign(when=data.when.astype(object))
    assert_same_fit(sr.logit(FORMULA, table), sr.logit(FORMULA, data))


def test_labels_win_over_positions():
    data = examples.table(60)
    shuffled, regressors = data.sample(frac=1, random_state=0), data[["x", "z"]]
    twin = sr.linear(data.y, regressors)
    for table in (regressors, dict(regressors.items()), pa.Table.from_pandas(regressors)):
        assert_same_fit(sr.linear(shuffled.y, table), twin)
    assert_same_fit(
        sr.interval_regression(shuffled[["lo", "hi"]], regressors),
        sr.interval_regression(data[["lo", "hi"]], regressors),
    )
    twin = sr.linear("y ~ x", data, offset="z")
    for table in (pa.Table.from_pandas(data), {"y": data.y, "x": shuffled.x}, data.to_dict()):
        assert_same_fit(sr.linear("y ~ x", table, offset=shuffled.z), twin)
    with pytest.raises(sr.DataError, match="different row labels"):
        sr.linear(data.y.reset_index(drop=True), regressors)
    with pytest.raises(sr.DataError, match="'z', which has none, cannot be paired"):
        as_frame({"y": data.y, "x": shuffled.x, "z": data.z.tolist()})


def test_later_edits_do_not_reach_a_fit():
    table = {"y": [1.0, 3, 2, 5, 4], "x": [1.0, 2, 3, 4, 6], "z": pl.Series([0.0, 1, 0, 1, 1])}
    fit, expected = sr.linear("y ~ x", table), sr.linear("y ~ x + z", table)
    table["x"][0] = table["z"][0] = 9.0
    assert_same_fit(fit.refit(add="z"), expected)


def test_a_query_that_fails_is_refused():
    with pytest.raises(sr.DataError, match="query that gives the table failed"):
        sr.linear("y ~ x", pl.LazyFrame({"y": [1.0]}).select("x"))


HELD = {
    "objects": lambda x: x.astype(object),
    "text": lambda x: x.map(repr),
    "decimals": lambda x: x.map(lambda value: Decimal(repr(value))),
    "mixed": lambda x: x.map(lambda v: Decimal(repr(v)) if v % 2 < 1 else v).astype(object),
    "arrow_decimals": lambda x: (
        x.map(repr).astype(pd.ArrowDtype(pa.string())).astype(pd.ArrowDtype(pa.decimal128(12, 3)))
    ),
    "dates": lambda x: pd.to_datetime(x, unit="D"),
    "date_objects": lambda x: pd.to_datetime(x, unit="D").dt.date,
    "date_text": lambda x: pd.to_datetime(x, unit="D").dt.strftime("%Y-%m-%d"),
    "durations": lambda x: pd.to_timedelta(x, unit="D"),
}


@pytest.mark.slow
@pytest.mark.parametrize("held", HELD)
@pytest.mark.parametrize("fault", ["curve", "spread"])
def test_numbers_however_held_have_the_findings_of_floats(held, fault):
    rng = np.random.default_rng(0)
    x, error = np.round(rng.uniform(10, 400, 500)), rng.normal(size=500)
    y = ((x - 150) / 100) ** 2 + error if fault == "curve" else 1 + x / 100 + x / 150 * error
    data = pd.DataFrame({"y": y.clip(0), "x": x})
    fit, twin = (sr.tobit("y ~ x", t) for t in (data.assign(x=HELD[held](data.x)), data))
    assert_same_fit(fit, twin)
    expected = findings(twin)
    assert expected[0][:2] == (fault, ("x",))
    assert findings(fit) == expected


@pytest.mark.slow
@pytest.mark.parametrize("held", HELD)
def test_numbers_however_held_have_the_effects_of_floats(held):
    data = examples.table(120)
    data = data.assign(z=np.round(10 * data.z), two=1.0 + (data.w > 0))
    table = data.assign(z=HELD[held](data.z), two=HELD[held](data.two))
    for formula in ("d ~ z + two", "d ~ z * two + I(z**2)"):
        fit, twin = (sr.probit(formula, each) for each in (table, data))
        for options in ({}, {"at": "mean"}, {"at": {"z": 3, "two": 1}}):
            assert_frame_equal(fit.marginal_effects(**options), twin.marginal_effects(**options))
        assert_allclose(fit.predict(data), twin.predict(data))


@pytest.mark.parametrize("held", ["objects", "decimals", "mixed", "arrow_decimals"])
def test_numbers_held_as_objects_are_levels_in_their_own_order(held):
    data = examples.table(120).assign(g=np.tile([10.5, 2.5, 9.5], 40))
    fit = sr.probit("d ~ C(g)", data.assign(g=HELD[held](data.g)))
    assert_same_fit(fit, twin := sr.probit("d ~ C(g)", data))
    assert_allclose(fit.predict(data), twin.predict(data))


def test_a_parquet_index_is_intact_too():
    data = awkward()
    for table, names in ((data, ["size", "id"]), (forms.arrow_backed(data), ["id"])):
        assert_frame_equal(forms.saved(table.set_index(names).to_parquet)[names], data[names])


@pytest.mark.skipif(not hasattr(pl, "Int128"), reason="needs a later Polars")
def test_types_that_arrow_cannot_open_or_choose_rows_of():
    data = awkward()
    table, twin = with_unusable(forms.polars(data)).drop("object"), sr.logit("vote ~ word", data)
    views = pa.table(table.select("vote", "word", "list")).to_pandas(types_mapper=pd.ArrowDtype)
    for each in (forms.saved(table.write_parquet), views):
        assert_frame_equal(
            sr.logit("vote ~ word", each).marginal_effects(), twin.marginal_effects()
        )


@pytest.mark.thorough
@pytest.mark.parametrize("form", ["polars", "arrow"])
def test_tables_passed_as_arguments(form):
    data, convert = awkward().dropna().reset_index(drop=True), IN_MEMORY[form]
    fit = sr.linear("y ~ size", convert(data), cluster=convert(data[["id", "wait"]]))
    assert_same_fit(fit, twin := sr.linear("y ~ size", data, cluster=["id", "wait"]))
    added = fit.score_test(add=convert(data[["x", "flag"]]))
    assert_allclose(added.statistic, twin.score_test(add=["x", "flag"]).statistic)


@pytest.mark.thorough
def test_a_repair_knows_a_polars_column_and_gives_back_a_plain_table():
    table = forms.polars(awkward())
    report = sr.diagnose(sr.linear("y ~ size", table), add=table["x"], bootstrap=0)
    (repair,) = (finding.repair for finding in report.findings if finding.cause == "omitted")
    assert "x" in repair.fit.params
    assert repair.data.x.dtype == float


def test_new_rows_are_read_in_the_time_zone_of_the_fit():
    fit = sr.logit(FORMULA, data := awkward())
    elsewhere = data.assign(when=data.when.dt.tz_convert("UTC"))
    assert_allclose(fit.predict(elsewhere), fit.predict(data))


def test_missing_marks_pass_over_structs_and_lists():
    pl.DataFrame({"x": [-99, 1], "s": [{"a": 1}] * 2}).write_parquet(file := io.BytesIO())
    table = sr.read_table(io.BytesIO(file.getvalue()), missing=-99)
    assert table.x.isna().tolist() == [True, False]
