"""The result of a test on simulated values."""

import math
from dataclasses import replace

from simresid.diagnostics.simulated.restrictions import Kind, SimulatedRestriction
from simresid.errors import OptionError
from simresid.results.hypothesis_tests import Discrepancy, SimulatedTest


def simulated_test(
    restriction: SimulatedRestriction, kind: Kind, null: str, alpha: float
) -> SimulatedTest:
    """Return the corrected test with its three-outcome verdict."""
    if kind == "t" and len(restriction.matrix) != 1:
        raise OptionError(
            f"A t-test takes one restriction, but {null} makes {len(restriction.matrix)}. Use "
            "wald_test."
        )
    discrepancy = Discrepancy(
        null,
        restriction.naive_variance,
        restriction.variance,
        restriction.stage.estimate.cluster_count,
    )
    if kind == "LR":
        test = discrepancy.weighted(kind, restriction.likelihood_ratio())
    else:
        test = discrepancy.quadratic(kind, gap := restriction.discrepancy(kind))
    low, high = restriction.known_range or (test.weights[0], test.weights[-1])
    critical = discrepancy.reference.critical(alpha)
    result = SimulatedTest(**vars(test), bounds=(critical * low, critical * high), alpha=alpha)
    return _signed_roots(result, float(gap[0])) if kind == "t" else result


def _signed_roots(test: SimulatedTest, sign: float) -> SimulatedTest:
    return replace(
        test,
        statistic=math.copysign(math.sqrt(test.statistic), sign),
        naive_statistic=math.copysign(math.sqrt(test.naive_statistic), sign),
        bounds=(math.sqrt(test.bounds[0]), math.sqrt(test.bounds[1])),
    )
