"""The wording of findings on the distribution of counts, without a fitted repair."""

from collections.abc import Callable

import pandas as pd

from simresid.data.formatting import number
from simresid.data.names import quoted
from simresid.likelihoods.counts.count import Count
from simresid.report.wording import SMALL_RATIO, SMALL_SHIFT, Words, is_near_one, variables_of

ONLY_THE_MEAN = (
    "If the mean is all that matters, use sr.poisson with cov_type='robust', which needs no "
    "distribution to be right."
)


def _otherwise(counts: Count) -> str:
    if counts.family.smallest:
        return "A truncated count model is biased by a wrong distribution, so mind the estimates."
    return ONLY_THE_MEAN


def _dispersion(checks: pd.DataFrame, names: list[str], counts: Count) -> Words:
    effect = float(checks["effect"]["dispersion"])
    if counts.family.has_alpha:
        return (
            f"The variance grows {'faster' if effect > 2 else 'more slowly'} with the mean than "
            "the model allows",
            f"Its excess over the mean goes with about the power {number(effect, 2)} of the mean, "
            "and not with its square.",
            f"Let alpha vary with the regressors, with spread=. {_otherwise(counts)}",
            False,
        )
    advice = "Fit a negative binomial model." if effect > 1 else "No model here has less variance."
    return (
        f"The counts are {'over' if effect > 1 else 'under'}dispersed",
        f"Their variance is about {number(effect, 2)} times the fitted one, so the standard errors "
        f"are too {'small' if effect > 1 else 'large'}.",
        f"{advice} {_otherwise(counts)}",
        is_near_one(effect),
    )


def _zeros(checks: pd.DataFrame, names: list[str], counts: Count) -> Words:
    ratio = float(checks["effect"]["zeros"])
    return (
        f"There are {'more' if ratio > 1 else 'fewer'} zeros than the model allows",
        checks["note"]["zeros"] or f"There are {number(ratio, 3)} times as many as it expects.",
        "Rule out a wrong dispersion first. Then fit a hurdle model, with sr.two_part. "
        + _otherwise(counts),
        is_near_one(ratio),
    )


def _shape(checks: pd.DataFrame, names: list[str], counts: Count) -> Words:
    gap, family = float(checks["effect"]["normality"]), counts.family.name
    size = number(gap, 2) if gap <= 0.5 else "more than 0.5"
    return (
        f"The counts are not {family}",
        f"The quantiles of their residuals are typically {size} from the normal ones.",
        f"See in the rootogram which counts are too frequent. {_otherwise(counts)}",
        gap < SMALL_SHIFT,
    )


def _spread(checks: pd.DataFrame, names: list[str], counts: Count) -> Words:
    variables = variables_of(names)
    ratio = float(checks["effect"][next((name for name in names if ":" in name), names[0])])
    terms = f"spread={' + '.join(map(quoted, variables))!r}" if variables else "spread="
    return (
        f"The dispersion varies with {', '.join(variables) or 'the regressors'}",
        "Over the usual range, the spread of the residuals varies by a factor of "
        f"{number(ratio, 3) if ratio <= 3 else 'more than 3'}.",
        f"Fit a negative binomial model with {terms}. {_otherwise(counts)}",
        ratio < SMALL_RATIO,
    )


WORDS: dict[str, Callable[[pd.DataFrame, list[str], Count], Words]] = {
    "dispersion": _dispersion,
    "zeros": _zeros,
    "normality": _shape,
    "heteroscedasticity": _spread,
}
