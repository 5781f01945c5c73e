"""What the simulation does to standard errors and tests."""

from typing import Any, cast

import numpy as np
import pandas as pd

from simresid.common import options, size_limits
from simresid.common.docstrings import shares
from simresid.common.facts import facts_of, with_facts
from simresid.diagnostics.simulated.restrictions import wald_gap
from simresid.errors import NotApplicableError, OptionError
from simresid.estimation.sampling.reference import Reference
from simresid.numerics import linalg, normal
from simresid.numerics.arrays import Seed
from simresid.results.fits.iv_fit import IVFit, by_method
from simresid.results.inference.hypothesis_tests import SimulatedTest
from simresid.results.inference.simulated_outcomes import OutcomeTest
from simresid.tables.axis_scale import scale_of
from simresid.tables.parameter_texts import FITTED, INTERVALS
from simresid.tables.sources import resolve


@shares(FITTED, INTERVALS)
def intervals(source: Any, *, alpha: float = 0.05, rng: Seed = None) -> pd.DataFrame:
    """Return the second-stage coefficients with corrected and naive ``1 − alpha`` intervals.

    The second stage is the regression on the drawn latent values. The naive intervals take those
    draws for data, and the corrected ones allow for the estimation and for the draws.

    Parameters
    ----------
    source
        A fit, a simulation or a statsmodels result.

    Returns
    -------
    DataFrame
        One row a coefficient, with its ``estimate``, its corrected ``std_error``, the corrected
        interval from ``lower`` to ``upper``, and the naive one from ``naive_lower`` to
        ``naive_upper``.
    """
    sim = resolve(source).whole_simulation(rng)
    sim.view.traits.require_distribution()
    table = pd.DataFrame({"estimate": sim.params, "std_error": sim.bse}).join(sim.conf_int(alpha))
    margin = -float(normal.quantile(alpha / 2)) * sim.naive_bse
    table = table.assign(naive_lower=sim.params - margin, naive_upper=sim.params + margin)
    return table.iloc[np.flatnonzero((sim.shown.roles == "coefficient") & sim.shown.with_errors)]


def verdict(test: SimulatedTest) -> pd.DataFrame:
    """Return the range of the naive statistic, in size, that gives each of the three verdicts.

    Parameters
    ----------
    test
        A test on simulated values, such as ``sim.t_test(...)``.

    Returns
    -------
    DataFrame
        The rows ``accept``, ``inconclusive`` and ``reject``, each with the ends ``lower`` and
        ``upper`` of its range. ``attrs["statistic"]`` is the absolute value of the naive statistic.
    """
    if not isinstance(test, SimulatedTest):
        raise OptionError(
            "Expected a test on simulated values, such as sim.t_test(...), not "
            f"{type(test).__name__}."
        )
    edges = [0.0, *test.bounds, np.inf]
    table = pd.DataFrame(
        {"lower": edges[:-1], "upper": edges[1:]}, ["accept", "inconclusive", "reject"]
    )
    facts_of(table)["statistic"] = abs(test.naive_statistic)
    return table


def seed_spread(
    source: Any,
    hypothesis: Any = None,
    *,
    add: Any = None,
    drop: Any = None,
    seeds: int = 200,
    draws: int = 1,
) -> pd.DataFrame:
    """Return the corrected ``pvalue`` of one test for each of the seeds 0, 1, 2 and so on.

    The test is the score test for terms to `add`, and otherwise the Wald test. Its limit for many
    draws is ``attrs["seed_free_pvalue"]``.

    Parameters
    ----------
    source
        A fit, a simulation or a statsmodels result.
    hypothesis
        Linear equations in the parameters, such as ``"educ = 0.1"``. Give exactly one of
        `hypothesis`, ``add`` and ``drop``.
    add
        Terms outside the model, to test for having no effect: names, a formula or values.
    drop
        Terms of the model, to test for having no effect.
    seeds
        How many seeds to try, 200 by default.
    draws
        How many latent values to draw for each observation with each seed, 1 by default.

    Returns
    -------
    DataFrame
        One row a seed, with the column ``pvalue``. ``attrs["null"]`` states the hypothesis.
    """
    fit = resolve(source).fit
    size_limits.require_replications(options.whole_number("seeds", seeds))
    sims = (fit.simulate(seed, draws) for seed in range(seeds))
    kind = "wald_test" if add is None else "score_test"
    tests = [getattr(sim, kind)(hypothesis, add=add, drop=drop) for sim in sims]
    if add is not None:
        limit = fit.score_test(add).pvalue
    else:
        matrix, target, _ = fit.view.restriction(hypothesis, drop)
        estimate = fit.view.estimate
        gap = wald_gap(estimate, estimate.theta, matrix, target)
        variance = matrix @ estimate.base_covariance @ matrix.T
        limit = Reference(len(gap), estimate.cluster_count).sf(gap @ linalg.inverse(variance) @ gap)
    table = pd.DataFrame(
        {"pvalue": [test.pvalue for test in tests]}, pd.RangeIndex(seeds, name="seed")
    )
    return with_facts(table, null=tests[0].null, seed_free_pvalue=limit)


@shares(INTERVALS)
def iv_methods(source: Any, *, scale: str = "structural", alpha: float = 0.05) -> pd.DataFrame:
    """Return the coefficients of an IV fit by every method, on one `scale`, with intervals.

    The rows are by ``term`` and ``method``: 2SCML and LIML, and for a probit IVP and G2SP too.

    Parameters
    ----------
    source
        A fit with instruments, from `iv_probit`, `iv_tobit` or `iv_linear`.
    scale
        Which error has a variance of 1 in a probit: that of the ``"structural"`` equation, which is
        the default, the error ``"conditional"`` on the first-stage errors, or that of the
        ``"reduced"`` form. The coefficients of other models are the same on every scale.

    Returns
    -------
    DataFrame
        One row a term and a method, with the coefficient as ``estimate``, its ``std_error``, and
        the confidence interval from ``lower`` to ``upper``.
    """
    fit = cast(IVFit, resolve(source).fit)
    if not fit.view.estimate.first_stage_effect:
        raise NotApplicableError("Only a fit with instruments has several estimators to compare.")
    tables = {
        method: pd.DataFrame({"estimate": result.params, "std_error": result.bse}).join(
            result.conf_int(alpha)
        )
        for method, result in by_method(fit, scale).items()
    }
    table = pd.concat(tables, names=["method", "term"]).swaplevel()
    levels: list[Any] = [table.index.unique("term"), list(tables)]
    table = table.reindex(pd.MultiIndex.from_product(levels, names=table.index.names))
    return with_facts(table, scale=scale, alpha=alpha, endogenous=fit.endogenous)


def outcome_test(test: OutcomeTest) -> pd.DataFrame:
    """Return the statistic of each simulated sample of a test from `Fit.outcome_test`.

    Parameters
    ----------
    test
        The result of `Fit.outcome_test`.

    Returns
    -------
    DataFrame
        One row a sample, with its ``statistic``. ``attrs["statistic"]`` is the observed one.
    """
    if not isinstance(test, OutcomeTest):
        raise OptionError(f"Give the result of fit.outcome_test, not {type(test).__name__}.")
    table = pd.DataFrame({"statistic": test.simulated})
    scale = scale_of(np.append(test.simulated, test.statistic))
    with_facts(table, statistic=test.statistic, pvalue=test.pvalue, x=test.null)
    return with_facts(table, **scale)
