"""The spellings of fixest and lme4."""

import numpy as np
import pytest
from pandas.testing import assert_series_equal

import simresid as sr
from simresid.data.formulas.bars import with_bars, without_bars
from tests import examples

DATA = examples.table()


@pytest.mark.parametrize(
    ("formula", "plain", "group"),
    [
        ("y ~ x | firm + year", "y ~ x + fixed_effect(firm) + fixed_effect(year)", None),
        ("y ~ x | firm^year + g", "y ~ x + fixed_effect(firm, year) + fixed_effect(g)", None),
        ("y ~ x | `a|b` | d ~ z + w", "y ~ x + [d ~ z + w] + fixed_effect(`a|b`)", None),
        ("y ~ x | 0 | d ~ z", "y ~ x + [d ~ z]", None),
        ("y ~ (1|g) + x", "y ~ x", "g"),
        ("y ~ (1 | `my group`)", "y ~ 1", "my group"),
        ("y ~ x + (1 | a:b) | year", "y ~ x + fixed_effect(year)", "a:b"),
        ("y ~ x + (1 | g) - 1", "y ~ x - 1", "g"),
        *((f, f, None) for f in ("I(a | b) ~ I((x>0) | z)", "y ~ {a | b}", "y ~ `a|b`")),
    ],
)
def test_bars_become_terms_and_groups(formula, plain, group):
    assert without_bars(formula) == (plain, group)
    assert without_bars(with_bars(plain)) == (plain, None)


def test_the_fits_are_those_of_the_plain_spellings():
    for fit, twin in (
        (sr.linear("w ~ x | kind", DATA), sr.linear("w ~ x + C(kind)", DATA)),
        (sr.probit("d ~ x + (1 | group)", DATA), sr.probit("d ~ x", DATA, random="group")),
        (sr.iv_linear("w ~ 1 | kind | y ~ x", DATA), sr.iv_linear("w ~ [y ~ x] + C(kind)", DATA)),
    ):
        assert_series_equal(fit.bse, twin.bse[fit.bse.index])


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x + (x | group)", {}, "random slope"),
        ("y ~ x + (1 + x || group)", {}, "random slope"),
        ("y ~ x + (1 | group) + (1 | kind)", {}, "several groups"),
        ("y ~ x + (1 | kind/group)", {}, "several groups"),
        ("y ~ x + (1 | group)", {"random": "kind"}, "Leave out random="),
        ("y ~ x | kind[z]", {}, "slope in each group"),
        ("y ~ x |", {}, "after one bar"),
    ],
)
def test_what_cannot_be_fitted_is_refused(formula, options, message):
    with pytest.raises(sr.SimresidError, match=message):
        sr.tobit(formula, DATA, **options)


def test_a_two_part_model_takes_no_bar_for_something_else():
    """In R's pscl, the terms after the bar are those of the hurdle."""
    with pytest.raises(sr.OptionError, match="participation="):
        sr.two_part("y ~ x | z", DATA)
    assert "Intercept" not in sr.two_part("y ~ x + fixed_effect(kind)", DATA).params["amount"]


@pytest.mark.thorough
def test_the_call_that_a_refusal_prints_runs():
    with pytest.raises(sr.DataError) as error:
        sr.linear("w ~ (x | group)", DATA)
    call = str(error.value).split("and call ")[1].removesuffix(".")
    simulated = np.random.default_rng(0).normal(size=(99, len(DATA)))
    names = {"sr": sr, "observed": DATA["w"], "simulated": simulated, "data": DATA[["x"]]}
    assert "nonlinearity:x" in eval(call, names).checks.index
