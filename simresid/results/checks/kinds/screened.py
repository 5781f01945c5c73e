"""The checks of steps and interactions. They are many, and take their large-sample distribution."""

from dataclasses import replace
from functools import partial

import numpy as np

from simresid.common.formatting import number
from simresid.data.table.columns import is_factor
from simresid.diagnostics.screening import CandidateTerms, Screened, screen
from simresid.numerics import weighted
from simresid.numerics.arrays import Array, Indices
from simresid.results.base.regressors import twentieths
from simresid.results.checks import interactions
from simresid.results.checks.examination import Examination
from simresid.results.checks.kind import (
    NO_FREEDOM,
    CheckKind,
    CheckRow,
    Failure,
    RowsOfChecks,
    SimulatedWords,
    Words,
)
from simresid.results.checks.kinds.mean import SHIFTED, missing_term

_MOST_PAIRS = 1_000
# Up to this many values, the check of non-linearity can show any shape.
_FEW = 4


def _screened(case: Examination) -> dict[str, list[tuple[tuple[str, ...], CheckRow]]]:
    """Test all interactions and steps in one pass over the rows, and keep both results."""
    if _screened not in case.memo:
        view, pairs, steps = case.view, interactions.pairs(case.view), _thresholds(case)
        too_many = [((), CheckRow.not_applicable(f"There are over {_MOST_PAIRS:,} pairs."))]
        products: list[tuple[tuple[str, ...], CheckRow]] = [*too_many] * (len(pairs) > _MOST_PAIRS)
        pairs = {} if products else pairs
        batches = interactions.products(view, list(pairs.values()))
        batches += [dummies for _, dummies in steps.values()]
        tests, unit = iter(screen(view.estimate, view.equation, batches)), view.words.shift
        products += [(pair, _row(next(tests), unit)) for pair in pairs]
        jumps = [
            ((name,), _strongest(name, {float(cut): next(tests) for cut in cuts}, unit))
            for name, (cuts, _) in steps.items()
        ]
        case.memo[_screened] = {"interaction": products, "step": jumps}
    return dict(case.memo[_screened])


def _rows(kind: str, case: Examination) -> RowsOfChecks:
    return _screened(case)[kind]


def _row(test: Screened | None, unit: str = "") -> CheckRow:
    if test is None:
        return CheckRow.not_applicable(NO_FREEDOM)
    return CheckRow(test.statistic, test.df, test.pvalue, effect=test.effect, unit=unit)


def _strongest(name: str, tests: dict[float, Screened | None], unit: str) -> CheckRow:
    """Return the strongest of a variable's steps, with Bonferroni's allowance for the others."""
    if not (tested := {cut: test for cut, test in tests.items() if test}):
        return _row(None)
    cut = max(tested, key=lambda cut: round(tested[cut].statistic, 6))
    pvalue = min(1.0, len(tested) * tested[cut].pvalue)
    note = f"The likeliest step in {name} is just above {number(cut, 4)}." * (pvalue < 0.01)
    return replace(_row(tested[cut], unit), pvalue=pvalue, note=note)


def _thresholds(case: Examination) -> dict[str, tuple[Array, CandidateTerms]]:
    """Return the deciles of each numeric variable, and the dummies for lying above them."""
    view, steps = case.view, {}
    for name, column in case.regressors.items():
        if is_factor(column) or name in view.sample.design.generated:
            continue
        if weighted.more_than(_FEW, values := column.to_numpy()):
            cuts = np.unique(twentieths(view, name, column)[1::2])
            # Values that differ by rounding alone stay on one side.
            margin = 1e-12 * max(-values.min(), values.max())
            if len(cuts := cuts[cuts + margin < values.max()]):
                above, depths = (partial(f, values, cuts + margin) for f in (_above, _depths))
                steps[name] = cuts, CandidateTerms(above, [1] * len(cuts), depths)
    return steps


def _above(values: Array, cuts: Array, rows: slice) -> Array:
    return np.asarray(np.ascontiguousarray(values[rows]) > cuts[:, None], dtype=float).T


def _depths(values: Array, cuts: Array, rows: slice) -> Indices:
    return np.asarray((np.ascontiguousarray(values[rows]) > cuts[:, None]).sum(0, np.int8))


def _interaction_words(failure: Failure) -> Words:
    title = f"The model lacks the interaction {':'.join(failure.variables)}"
    return missing_term(failure, title, "Add it.")


STEP = CheckKind(
    "step",
    220,
    "mean",
    "curve",
    rows=partial(_rows, "step"),
    share=0.1,
    reported_with="nonlinearity",
    is_screened=True,
    fault="a jump in the effect of {}",
)
INTERACTION = CheckKind(
    "interaction",
    230,
    "mean",
    "interaction",
    rows=partial(_rows, "interaction"),
    words=_interaction_words,
    simulated=SimulatedWords("{names} interact", SHIFTED, "Add their product to the model."),
    picture="interaction",
    share=0.15,
    is_screened=True,
    fault="an interaction of {}",
)
