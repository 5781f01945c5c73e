"""A program that was written against a release keeps working, and gets the same numbers."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import simresid as sr
from tests.release import fits, surface

RECORDS = {
    path.stem: json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("*.json"))
}
# (release, fit, row or table) -> why the recorded figures were wrong
CORRECTED = {
    ("84a117a", "probit_transforms", "age"): "At the ends of its range, the slope was taken a "
    "step inside.",
    ("d734722", "tobit_own_mean", "heteroscedasticity"): "Rounding noise in a constant slope of "
    "the mean was tested as a fourth regressor.",
    **dict.fromkeys(
        [
            *(
                ("d734722", "sur", f"wife.{row}")
                for row in ("functional_form", "nonlinearity:educ", "nonlinearity:exper")
            ),
            *(
                ("d734722", "sur", f"husband.{row}")
                for row in ("functional_form", "nonlinearity:huseduc", "nonlinearity:husage")
            ),
            *(
                ("d734722", "quasi_ml", f"huswage.{row}")
                for row in ("functional_form", "nonlinearity:huseduc")
            ),
        ],
        "The larger of two variances made a system's tests of the mean reject too seldom.",
    ),
    **dict.fromkeys(
        [
            (release, key, table)
            for release in ("d734722", "84a117a")
            for key in (
                "linear",
                "linear_log",
                "linear_fixed_effects",
                "iv_linear",
                "two_part_lognormal",
            )
            for table in ("bse", "pvalues", "corrected bse", "marginal std_error", "exogeneity")
        ],
        "The variances of least squares divided by n, and not by n − k.",
    ),
}
# After a model of the mean, the checks of the mean took a constant variance for granted.
OF_THE_MEAN = ("linear", "linear_log", "linear_fixed_effects", "iv_linear", "poisson")
MEAN_CHECKS = ("functional_form", "nonlinearity", "overidentification", "omitted")
# These reports had findings that robust errors make needless. Two others have a finding's keys.
OTHER_FINDINGS = {
    "system report": ("/findings/", "/impact/"),
    "comparison": ("/fits/(2)/findings/", "/fits/(2)/skipped/"),
}
# Fits whose derivatives are numerical are repeatable to fewer digits.
ROUGH = ("tobit_own_mean", "tobit_t", "two_stage", "quasi_ml")
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")

pytestmark = pytest.mark.filterwarnings("ignore::simresid.SimresidWarning")


def entries(section):
    cases = [
        (release, key) for release, record in RECORDS.items() for key in record.get(section, ())
    ]
    return pytest.mark.parametrize(("release", "key"), cases)


def assert_accepts(now, then, where):
    """Every call that the old arguments took is taken by the new ones, with the same meaning."""
    # No caller can depend on the name of ``**keywords``.
    now, then = ([["", *i[1:]] if "VAR" in i[1] else i for i in items] for items in (now, then))
    positional = [item for item in then if item[1] in POSITIONAL]
    assert now[: len(positional)] == positional, where
    assert [item for item in then if item not in now] == [], where
    added = [item for item in now if item not in then]
    assert all(default is not None or "VAR" in kind for _, kind, default in added), where


def assert_keeps(now, then, where):
    assert then.keys() - now.keys() == set(), where
    for name, arguments in then.items():
        assert (now[name] is None) == (arguments is None), f"{where}.{name}"
        assert_accepts(now[name] or [], arguments or [], f"{where}.{name}")


@pytest.mark.parametrize(
    "change",
    [
        lambda a, c=1, *, b=2: None,
        lambda a, b=3: None,
        lambda a, *, b=2: None,
        lambda a, b=2, *, c: None,
        lambda a: None,
    ],
)
def test_a_breaking_change_of_arguments_is_noticed(change):
    then = surface.arguments(lambda a, b=2: None)
    assert_accepts(surface.arguments(lambda a, b=2, *, c=0: None), then, "")
    with pytest.raises(AssertionError):
        assert_accepts(surface.arguments(change), then, "")


@pytest.mark.parametrize("release", RECORDS)
def test_names_and_their_arguments(release):
    found = surface.names()
    for name, then in RECORDS[release]["names"].items():
        now = found[name]
        assert set(then.get("bases", ())) <= set(now.get("bases", ())), name
        assert_keeps(now.get("members", {}), then.get("members", {}), name)
        if "arguments" in then:
            assert_accepts(now["arguments"], then["arguments"], name)


@pytest.mark.slow
@entries("results")
def test_attributes_and_methods_of_results(release, key):
    result = surface.INSTANCES[key]()
    assert isinstance(result, getattr(sr, key))
    assert_keeps(surface.members(result), RECORDS[release]["results"][key], key)


@pytest.mark.parametrize("release", RECORDS)
def test_flags(release):
    found, recorded = surface.flags(), RECORDS[release]["flags"]
    for flag, then in recorded.items():
        now = dict(found[flag])
        assert now["choices"] is None or set(then["choices"]) <= set(now["choices"]), flag
        assert now | {"choices": None} == then | {"choices": None}, flag
    commands = {flag.split()[0] for flag in recorded}
    added = [flag for flag in found.keys() - recorded.keys() if flag.split()[0] in commands]
    assert not any(found[flag]["required"] for flag in added)


@pytest.mark.slow
@entries("json")
def test_json_keys_and_their_types(release, key):
    now, then = fits.keys_of(key), RECORDS[release]["json"][key]
    then = {p: kind for p, kind in then.items() if not p.startswith(OTHER_FINDINGS.get(key, ()))}
    assert {path: now.get(path) for path in then} == then


@pytest.mark.thorough
@entries("tables")
def test_columns_and_attrs_of_tables(release, key):
    now, then = fits.layout_of(key), RECORDS[release]["tables"][key]
    assert [column for column in now["columns"] if column in then["columns"]] == then["columns"]
    assert {name: now["attrs"].get(name) for name in then["attrs"]} == then["attrs"]


_numbers = cache(fits.numbers)


@pytest.mark.thorough
@entries("numbers")
def test_estimates_errors_and_checks(release, key):
    found, tolerance = _numbers(key), 1e-3 if key in ROUGH else 1e-6
    for table, then in RECORDS[release]["numbers"][key].items():
        if (release, key, table) in CORRECTED:
            continue
        then = {row: value for row, value in then.items() if (release, key, row) not in CORRECTED}
        if key in OF_THE_MEAN and table.startswith("check"):
            then = {row: value for row, value in then.items() if not row.startswith(MEAN_CHECKS)}
        now = {label: value for label, value in found[table].items() if label in then}
        assert list(now) == list(then), table
        now, then = (np.array(list(values.values()), dtype=float) for values in (now, then))
        assert_allclose(now, then, rtol=tolerance, atol=1e-9, err_msg=table)


ROOT = Path(__file__).parents[2]
# tests/test_package.py runs these, so a released page that is still the same need not run twice.
CURRENT = [surface.examples(page) for page in (ROOT / "README.md", *ROOT.glob("docs/**/*.md"))]
CHANGED = [
    (release, page)
    for release, record in RECORDS.items()
    for page, examples in record["examples"].items()
    if examples not in CURRENT
]


@pytest.mark.slow
@pytest.mark.parametrize(("release", "key"), CHANGED)
def test_the_examples_of_its_manual_run(release, key, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for code in RECORDS[release]["examples"][key]:
        exec(compile(code, key, "exec"), namespace)
    assert namespace["sr"] is sr
