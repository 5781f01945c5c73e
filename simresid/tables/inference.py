"""What the simulation does to standard errors and tests."""

from typing import Any

import numpy as np
import pandas as pd

from simresid.data import limits, options
from simresid.diagnostics.simulated.restrictions import wald_gap
from simresid.errors import NotApplicableError, OptionError
from simresid.estimation.reference import Reference
from simresid.numerics import linalg, normal
from simresid.numerics.arrays import Seed
from simresid.results.hypothesis_tests import SimulatedTest
from simresid.results.iv_fit import IVFit, by_method
from simresid.tables.sources import whole_fit, whole_simulation


def intervals(source: Any, *, alpha: float = 0.05, rng: Seed = None) -> pd.DataFrame:
    """Return the second-stage coefficients with corrected and naive ``1 − alpha`` intervals.

    Parameters
    ----------
    source
        A fit, a simulation or a statsmodels result.
    alpha
        One less the confidence level.
    rng
        The seed of the draw, if `source` is not a simulation.

    Returns
    -------
    DataFrame
        ``estimate``, ``std_error``, ``lower``, ``upper``, ``naive_lower`` and ``naive_upper``.
    """
    sim = whole_simulation(source, rng)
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
        The ends ``lower`` and ``upper``, one row a verdict.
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
    table.attrs["statistic"] = abs(test.naive_statistic)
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
    hypothesis, add, drop
        One of them, as for `Simulation.t_test`.
    seeds, draws
        How many seeds to try, and how many draws to make with each.

    Returns
    -------
    DataFrame
        One row a seed.
    """
    fit = whole_fit(source)
    limits.require_replications(options.whole_number("seeds", seeds))
    sims = (fit.simulate(seed, draws) for seed in range(seeds))
    kind = "wald_test" if add is None else "score_test"
    tests = [getattr(sim, kind)(hypothesis, add=add, drop=drop) for sim in sims]
    if add is not None:
        limit = fit.score_test(add).pvalue
    else:
        matrix, target, _ = fit.view.restriction(hypothesis, drop)
        gap, variance = (
            wald_gap(fit.view.estimate, fit.view.estimate.theta, matrix, target),
            matrix @ fit.view.estimate.base_covariance @ matrix.T,
        )
        limit = Reference(len(gap), fit.view.estimate.cluster_count).sf(
            gap @ linalg.inverse(variance) @ gap
        )
    table = pd.DataFrame(
        {"pvalue": [test.pvalue for test in tests]}, pd.RangeIndex(seeds, name="seed")
    )
    table.attrs = {"null": tests[0].null, "seed_free_pvalue": limit}
    return table


def iv_methods(source: Any, *, scale: str = "structural", alpha: float = 0.05) -> pd.DataFrame:
    """Return the coefficients of an IV fit by every method, on one `scale`, with intervals.

    The rows are by ``term`` and ``method``: 2SCML and LIML, and for a probit IVP and G2SP too.

    Parameters
    ----------
    source
        An `IVFit`.
    scale
        As for `IVFit.on_scale`.
    alpha
        One less the confidence level.

    Returns
    -------
    DataFrame
        ``estimate``, ``std_error``, ``lower`` and ``upper``.
    """
    if not isinstance(fit := whole_fit(source), IVFit):
        raise NotApplicableError("Only a fit with instruments has several estimators to compare.")
    tables = {
        method: pd.DataFrame({"estimate": found.params, "std_error": found.bse}).join(
            found.conf_int(alpha)
        )
        for method, found in by_method(fit, scale).items()
    }
    table = pd.concat(tables, names=["method", "term"]).swaplevel()
    table = table.reindex(
        pd.MultiIndex.from_product(
            [table.index.unique("term"), list(tables)], names=table.index.names
        )
    )
    table.attrs = {"scale": scale, "alpha": alpha, "endogenous": fit.endogenous}
    return table
