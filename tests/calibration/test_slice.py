"""A quick slice of the calibration study: the first samples of some of its cells."""

import numpy as np
import pytest
from scipy import stats

from tests.calibration import (
    counts,
    debiased,
    family,
    measures,
    outside,
    panels,
    repairs,
    several,
    staged,
    surveys,
    systems,
)
from tests.calibration.__main__ import PAGE
from tests.calibration.study import STUDIES, rates, samples_of

SAMPLES = 100


def rarely(*case):
    """Leave a cell to --rest."""
    return pytest.param(*case, marks=pytest.mark.slow)


CELLS = [
    (measures.corrected_tests, ("probit", "paper", 100)),
    rarely(measures.corrected_tests, ("tobit", "five", 500)),
    rarely(measures.checks, ("probit", "five", 100)),
    rarely(measures.checks, ("tobit", "five", 1_000)),
    rarely(measures.bands, ("probit", "paper", 100)),
    rarely(measures.bands, ("tobit", "five", 500)),
    rarely(measures.clustered, ("tobit", "paper", 500)),
    rarely(measures.corrected_tests, ("logit", "five", 200)),
    rarely(measures.checks, ("logistic Tobit", "five", 1_000)),
    rarely(measures.bands, ("probit, spread", "five", 1_000)),
    rarely(measures.robust, ("probit", "five", 1_000)),
]


@pytest.mark.thorough
@pytest.mark.parametrize(("measure", "cell"), CELLS)
def test_a_correct_model_is_rejected_one_time_in_twenty(measure, cell):
    """So few samples bound each rate only from above, and the mean rate from both sides."""
    found = rates(measure, cell, SAMPLES).drop("naive t", errors="ignore")
    assert found.max() <= 100 * stats.binom.isf(2e-4, SAMPLES, 0.05) / SAMPLES, found
    assert 2 <= found.mean() <= 8.5, found


@pytest.mark.slow
@pytest.mark.parametrize(
    ("measure", "cell", "samples"),
    [
        (family.family, ("heckman", 0.6, 1_000), 25),
        (family.family, ("z unknown", 0.6, 1_000), 20),
        (several.several, ("recursive", 1_000), 15),
        (several.several, ("three probits", 1_000), 15),
        (several.weak_instruments, ("probit", "plain", 500), 100),
        (staged.instrumented, ("probit", 2, 1_000), 60),
        (repairs.repairs, ("Cragg", 1_000), 20),
        (repairs.between_fits, ("clusters", 1_000), 40),
        (staged.two_stage, ("tobit", 1_000), 150),
        (systems.system_tests, ("t(10)", 1_000), 25),
        (surveys.survey, ("probit", "outcome", 2_000), 15),
        (counts.counts, ("negative_binomial", "small", 1_000), 20),
        (counts.counts, ("robust Poisson", "small", 1_000), 40),
        (outside.outside, ("Poisson", "posterior", 500), 25),
        (panels.independent, ("probit", "20 groups"), 100),
        (debiased.correct, ("probit", "clusters", 1_000), 40),
        (debiased.correct, ("tobit", "weights", 1_000), 60),
    ],
)
def test_the_other_models_keep_their_level_and_their_spread(measure, cell, samples):
    found = rates(measure, cell, samples)
    ratios = found[found.index.str.startswith("standard error")]
    levels = found[~found.index.str.startswith(("standard error", "plain", "mean"))]
    assert levels.max() <= 100 * stats.binom.isf(2e-4, samples, 0.05) / samples, found
    assert (np.abs(np.log(ratios / 100)) < 4 / np.sqrt(2 * samples)).all(), found


@pytest.mark.slow
def test_bands_along_heaps_and_within_groups_keep_the_studys_target():
    """Within groups of 250 censored rows the rate is above 5%, so the bound rests on the target."""
    most = STUDIES["grouped-bands"].target[1] / 100
    found = rates(measures.grouped_bands, ("tobit", "five", 500), 200)
    assert found.max() <= 100 * stats.binom.isf(2e-4, 200, most) / 200, found
    assert 2 <= found.mean() <= 8.5, found


@pytest.mark.slow
def test_the_naive_t_test_fails_as_the_paper_says():
    assert 33 < rates(measures.corrected_tests, ("probit", "paper", 100), 100)["naive t"] < 60


@pytest.mark.slow
def test_the_checks_have_the_power_that_plain_ks_lacks():
    found = rates(measures.power, ("tobit", "paper", 100), 60)
    assert min(found["omitted: seed-free"], found["skewed: normality check"]) > 65
    assert max(found["omitted: plain KS"], found["skewed: plain KS"]) < 20


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_the_first_and_the_last_cell_of_a_study_give_figures(name):
    study = STUDIES[name]
    for cell in dict.fromkeys([study.cells[0], study.cells[-1]]):
        (figures,) = samples_of(study.measure, cell, [0])
        assert any(np.isfinite(np.asarray(value, float)).any() for value in figures.values()), cell


@pytest.mark.parametrize("name", STUDIES)
def test_the_manual_has_a_column_for_every_cell(name):
    study, text = STUDIES[name], PAGE.read_text(encoding="utf-8").split(f"<!-- {name} -->\n")[1]
    header, _, *rows = text.split("\n\n")[0].splitlines()
    if study.cells_are_rows:
        assert [row.split("|")[1].strip() for row in rows] == list(map(study.label, study.cells))
    else:
        columns = np.char.strip(header.split("|")[2:-1]).tolist()
        assert columns == ["<br>".join(map(str, cell)) for cell in study.cells]
