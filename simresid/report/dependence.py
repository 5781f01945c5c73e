"""The wording of findings on dependent rows and on random intercepts, without a fitted repair."""

import pandas as pd

from simresid.data.formatting import number
from simresid.report.wording import Words

INFLATES = " Until then the other checks reject too often, and may be false alarms."
# The title, the size with a place for the effect, the advice, and the effect that is small
WORDS = {
    "serial": (
        "The errors are correlated over time",
        "One period apart, the correlation is about {}.",
        "Cluster the standard errors by the series, or by long blocks of time." + INFLATES,
        0.05,
    ),
    "groups": (
        "The rows of a group share an effect",
        "Within a group, the correlation is about {}.",
        "Give the groups a random intercept, with random=, or cluster by them." + INFLATES,
        0.0,
    ),
    "spatial": (
        "The errors of neighbouring places are correlated",
        "Between neighbours, the correlation is about {}.",
        "Look for a missing variable that varies over space, or cluster the standard errors by "
        "large regions." + INFLATES,
        0.02,
    ),
    "mundlak": (
        "The random intercept is related to the regressors",
        "The latent mean is typically off by {} sigma.",
        "Add the groups' means of the regressors, with fit.refit(mundlak=True).",
        0.05,
    ),
    "intercept_normality": (
        "The random intercepts are not normal",
        "Their quantiles are typically about {} sigma_group from the normal ones.",
        "Look for a missing variable that is constant within groups. The slopes of other terms "
        "suffer little; to confirm that, compare the effects with those of a fit with cluster= in "
        "the place of random=.",
        0.05,
    ),
}


def described(checks: pd.DataFrame, name: str) -> Words:
    """Return the title, the size and the advice for a check, and whether the fault is small."""
    (title, size, advice, small), effect = WORDS[name], float(checks["effect"][name])
    return title, size.format(number(effect, 2)), advice, abs(effect) < small
