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
# (release, fit, row of the checks) -> why the recorded figures were wrong
CORRECTED = {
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
}
# Fits whose derivatives are numerical are repeatable to fewer digits.
ROUGH = ("tobit_own_mean", "two_stage", "quasi_ml")
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")

pytestmark = pytest.mark.filterwarnings("ignore::simresid.SimresidWarning")


def entries(section):
    cases = [(release, key) for release, record in RECORDS.items() for key in record[section]]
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


@entries("json")
def test_json_keys_and_their_types(release, key):
    now, then = fits.keys_of(key), RECORDS[release]["json"][key]
    assert {path: now.get(path) for path in then} == then


_numbers = cache(fits.numbers)


@entries("numbers")
def test_estimates_errors_and_checks(release, key):
    found, tolerance = _numbers(key), 1e-3 if key in ROUGH else 1e-6
    for table, then in RECORDS[release]["numbers"][key].items():
        then = {row: value for row, value in then.items() if (release, key, row) not in CORRECTED}
        now = {label: value for label, value in found[table].items() if label in then}
        assert list(now) == list(then), table
        now, then = (np.array(list(values.values()), dtype=float) for values in (now, then))
        assert_allclose(now, then, rtol=tolerance, atol=1e-9, err_msg=table)


@entries("examples")
def test_the_examples_of_its_manual_run(release, key, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for code in RECORDS[release]["examples"][key]:
        exec(compile(code, key, "exec"), namespace)
    assert namespace["sr"] is sr
