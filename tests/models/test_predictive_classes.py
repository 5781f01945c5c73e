"""Classes without an order, from a classifier's probabilities or from simulations."""

import json
import pickle
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import simresid as sr
from tests.calibration import study, trials

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.normal(size=500), "z": RNG.normal(size=500)})
INDEX = np.column_stack([np.zeros(500), 0.5 * DATA.x, 0.6 * DATA.z - 0.5])
CHANCES, WORDS = special.softmax(INDEX, axis=1), np.array(["car", "bus", "rail"])
BENT = INDEX + np.outer(DATA.x**2 - 1, [0, 0, 1])
Y = np.argmax(BENT + RNG.gumbel(size=BENT.shape), axis=1)
NUMBERS = ["statistic", "pvalue", "adjusted_pvalue", "effect"]


def model(y=WORDS[Y], labels=WORDS, chances=CHANCES, **options):
    return sr.from_cdf(y, pd.DataFrame(chances, columns=labels), DATA, draws=199, **options)


MODEL = model()


@pytest.mark.parametrize("chances", [CHANCES, np.full((500, 3), 1 / 3)], ids=["fitted", "equal"])
def test_every_coding_gives_the_same_checks(chances):
    expected = model(chances=chances, held_out=True).check()[NUMBERS]
    for codes in map(np.array, permutations(range(3))):
        columns = chances[:, np.argsort(codes)]
        coded = sr.from_cdf(codes[Y], columns, DATA, ordered=False, held_out=True, draws=199)
        assert_allclose(coded.check()[NUMBERS], expected)


def test_every_coding_of_simulations_gives_the_same_checks():
    draws = np.argmax(INDEX + np.random.default_rng(1).gumbel(size=(199, 500, 3)), axis=2)
    first, second = (
        sr.from_simulations(codes[Y], codes[draws], DATA, ordered=False).check()[NUMBERS]
        for codes in (np.arange(3), np.array([7, -1, 2]))
    )
    assert_allclose(first, second)
    alone = sr.from_simulations(1 * (Y == 2), 1 * (draws == 2), DATA).check()
    assert_allclose(first.loc["2", ["statistic", "effect"]], alone[["statistic", "effect"]])


def test_the_type_of_the_outcome_says_whether_it_has_an_order():
    for y, labels in ((WORDS[Y], WORDS), (pd.Categorical(Y), range(3))):
        assert len(model(y, labels).equations) == 3
    ranked = pd.Categorical(WORDS[Y], WORDS, ordered=True)
    assert set(model(ranked, ordered=False).equations) == set(WORDS)
    assumed, told = model(Y, range(3)), model(Y, range(3), ordered=True)
    assert "pass ordered=False" in sr.diagnose(assumed).conclusion
    for other in (told, model(ranked)):
        assert (other.equations, other.notes) == ((), ())
        assert_allclose(other.check()[NUMBERS], assumed.check()[NUMBERS])


def test_a_class_is_a_binary_outcome():
    alone = sr.from_cdf(1 * (Y == 1), CHANCES[:, 1], draws=99)
    assert_allclose(MODEL.equation("bus").generalized_residuals(), alone.generalized_residuals())
    assert MODEL.observed.tolist() == WORDS[Y].tolist()
    assert np.mean(MODEL.predicted == WORDS[CHANCES.argmax(axis=1)]) > 0.8


@pytest.mark.slow
def test_the_report_names_the_class_and_draws_it(tmp_path):
    report = sr.diagnose(pickle.loads(pickle.dumps(MODEL)))
    first = report.findings[0]
    assert (first.check, first.equation) == ("nonlinearity:x", "rail")
    assert first.title.endswith("(class rail)")
    assert [finding.check for finding in report.findings].count("nonlinearity:x") == 1
    expected = sr.trend(MODEL.equation("rail"), "x")["estimate"]
    assert_allclose(sr.tables.finding(first)["estimate"], expected)
    assert "(class bus)" in report.save(tmp_path / "report.html").read_text(encoding="utf-8")
    assert (
        "rail.nonlinearity:x" in json.loads(report.save(tmp_path / "r.json").read_text())["checks"]
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (MODEL.residuals, r"model.equation\('"),
        (lambda: sr.trend(MODEL, "x"), "Take a class"),
        (lambda: sr.tables.rootogram(MODEL), "Take a class"),
        (lambda: MODEL.equation("tram"), "one of"),
        (lambda: MODEL.equation("bus").equation("car"), "no equation 'car'"),
        (lambda: model(ordered=True), "need an order"),
        (lambda: model(ordered="no"), "ordered"),
        (lambda: sr.from_cdf(DATA.x, stats.norm(), ordered=False), "over 50"),
    ],
)
def test_bad_requests_name_their_cause(call, message):
    with pytest.raises(sr.SimresidError, match=message):
        call()


@pytest.mark.slow
def test_the_adjustment_over_the_classes_has_its_level():
    assert 1.5 <= study.rates(trials.classes, ("", True), 200)["any finding"] <= 8.5
