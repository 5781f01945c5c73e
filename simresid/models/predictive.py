"""Any model, from its simulated outcomes or from their distribution."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simresid.common import options, size_limits
from simresid.common.docstrings import shares
from simresid.data.predictive import coding, laws, unordered
from simresid.data.predictive import draws as simulations
from simresid.data.predictive.classes import Classes, class_labels
from simresid.data.predictive.outcome import Observed, observed_of, require_belonging
from simresid.data.predictive.variables import named_variables, usable_variables
from simresid.models.parameters import PREDICTIVE
from simresid.numerics.arrays import Array
from simresid.results.fits.predictive import Predictive, UnorderedPredictive
from simresid.results.inference.hypotheses import candidates

# A distribution gets the most draws, unless those would be more values than this.
_DRAWS, _VALUES = (199, 999), 20_000_000
_STREAM = 0x51A7E51D
ASSUMES_ORDER = (
    "The classes were taken to be ordered by their codes, and other codes would give other "
    "results. If they have no order, pass ordered=False."
)


@shares(PREDICTIVE)
def from_simulations(
    observed: Any,
    simulated: Any,
    data: Any = None,
    *,
    variables: Any = None,
    held_out: bool = False,
    ordered: bool = True,
) -> Predictive:
    """Check any model that can simulate its outcomes, by comparing the data with its simulations.

    Parameters
    ----------
    simulated
        The simulated outcomes, as an array of draws × rows or of chains × draws × rows, with at
        least 99 draws. It may be an ArviZ object with a posterior predictive group, or a variable
        of one. Each draw must be a whole data set, so that the checks respect any dependence
        between the rows. Draws that carry row labels are paired with the data by them.
    ordered
        Whether the outcome's values have an order. With False they are classes, such as the choices
        of a multinomial model. Each is then checked as an outcome of yes or no, and no result
        depends on their codes.

    Returns
    -------
    Predictive
        The model's residuals and checks. Pass it to `diagnose`, `trend` or the charts.

    Raises
    ------
    SimresidError
        If the draws are too few, the array is transposed, its rows do not match the observed ones,
        a value is not finite, or the draws are coded otherwise than the outcome.

    See Also
    --------
    from_cdf : The same checks, from each row's predictive distribution.
    from_statsmodels : A statsmodels fit, with checks that allow for the estimation.
    diagnose : Check a fitted model's assumptions, and report those that fail.

    Notes
    -----
    A row's residual is the normal score ``Φ⁻¹(u)``, where ``u`` is the rank of the observed outcome
    among that row's simulated outcomes, scaled to lie between 0 and 1. If the model is right, the
    observed data set is like one more simulation. So each check computes its statistic in every
    data set, and its p-value is the rank of the observed statistic among them.

    The model is not refitted, so the checks cannot allow for the estimation of its parameters. On
    the rows that it was fitted to they are therefore conservative.

    References
    ----------
    Hartig, F. *DHARMa: Residual Diagnostics for Hierarchical (Multi-Level/Mixed) Regression
    Models*. Vignette of the R package.

    Examples
    --------
    >>> import numpy as np
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> mean = sr.poisson("exper ~ age", data).predict(kind="observed")
    >>> simulated = np.random.default_rng(0).poisson(mean, (499, len(data)))
    >>> model = sr.from_simulations("exper", simulated, data, variables="age")
    >>> sr.diagnose(model).findings[0].title
    'There are more zeros than the model allows'
    """
    name = observed if isinstance(observed, str) else getattr(observed, "name", None)
    simulated, recorded = simulations.unpacked(simulated, name)
    outcome = observed_of(observed, data, recorded, ordered=options.flag("ordered", ordered))
    values = simulations.as_draws(simulated, outcome, recorded)
    return _predictive(outcome, values, variables, held_out, None)


@shares(PREDICTIVE)
def from_cdf(
    observed: Any,
    distribution: Any,
    data: Any = None,
    *,
    variables: Any = None,
    held_out: bool = False,
    draws: int | None = None,
    ordered: bool | None = None,
) -> Predictive:
    """Check any model that gives each row a predictive distribution.

    Parameters
    ----------
    distribution
        Each row's predictive distribution. It may be a SciPy distribution with one value of its
        parameters for each row, such as ``scipy.stats.poisson(mean)``. It may also be a
        classifier's probabilities: one column with the probability of a 1, or one column for each
        class. Columns with labels are paired with the outcome's values by them, and others are the
        classes 0, 1, 2 and so on. Row labels, also those of parameters, are paired with the data's.
    draws
        The number of data sets, at least 99, that are simulated for the checks and the bands. The
        default is 999 for up to 20,000 rows, and falls to 199 in larger samples. The draws come
        from a fixed stream of random numbers, so the results are reproducible.
    ordered
        Whether the outcome's values have an order. With False they are classes, such as the choices
        of a multinomial model. Each is then checked as an outcome of yes or no, and no result
        depends on their codes. By default words and an unordered categorical have no order.
        Numbers have one, and for three or more classes the report says that it assumed so.

    Returns
    -------
    Predictive
        The model's residuals and checks. Pass it to `diagnose`, `trend` or the charts.

    See Also
    --------
    from_simulations : The same checks from simulated outcomes, which may be dependent.
    diagnose : Check a fitted model's assumptions, and report those that fail.

    Notes
    -----
    With ``F`` a row's distribution function, its quantile residual is ``Φ⁻¹(F(y))``, which is
    standard normal if the model is right. For a discrete outcome the residual lies between
    ``Φ⁻¹(P(Y < y))`` and ``Φ⁻¹(F(y))``. The residuals come from the distribution itself, and the
    p-values of the checks from ranking the observed data among the simulated data sets.

    The rows are assumed to be independent. The model is not refitted, so on the rows that it was
    fitted to the checks are conservative.

    References
    ----------
    Hartig, F. *DHARMa: Residual Diagnostics for Hierarchical (Multi-Level/Mixed) Regression
    Models*. Vignette of the R package.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> chance = sr.logit("inlf ~ educ + age", data).predict(kind="probability")
    >>> model = sr.from_cdf("inlf", chance, data, variables=["educ", "age", "kidslt6"])
    >>> sr.diagnose(model).findings[0].check
    'omitted:kidslt6'
    """
    ordered = None if ordered is None else options.flag("ordered", ordered)
    outcome = observed_of(observed, data, classes=class_labels(distribution), ordered=ordered)
    law, y = laws.law_of(distribution, outcome), outcome.y
    if isinstance(law, Classes) and outcome.ordered is False:
        law = law.in_own_order(y)
    elif isinstance(law, Classes) and outcome.ordered is None and len(law.codes) > 2:
        outcome = replace(outcome, sample=outcome.sample.noting(ASSUMES_ORDER))
    values = simulations.as_draws(drawn_from(law, outcome, draws), outcome)
    return _predictive(outcome, values, variables, held_out, law)


class Estimation(NamedTuple):
    """What an adapter knows of how a model was fitted.

    `scores` are those of the observed data set and then of each simulated one. The model has a
    coefficient for each of its `regressors`. Its table of chances may be one `of_counts`.
    """

    scores: Array
    regressors: tuple[str, ...]
    of_counts: bool


def default_draws(rows: int) -> int:
    """Return how many outcomes to draw for each of so many rows."""
    return int(np.clip(_VALUES // rows // 100 * 100 - 1, *_DRAWS))


def drawn_from(law: laws.Law, outcome: Observed, draws: int | None = None) -> Array:
    """Return outcomes from a predictive distribution, as draws by rows."""
    draws = default_draws(len(outcome.y)) if draws is None else draws
    draws = options.whole_number("draws", draws, simulations.FEWEST_DRAWS)
    size_limits.require_draws(len(outcome.y), draws, 0)
    # A user who drew the outcomes with the seed 0 must not meet them again among these.
    return law.draw(np.random.default_rng(_STREAM), draws)


def _predictive(
    outcome: Observed, draws: Array, variables: Any, held_out: bool, law: laws.Law | None
) -> Predictive:
    sample, y, held_out = outcome.sample, outcome.y, options.flag("held_out", held_out)
    if outcome.ordered is False:
        if not isinstance(law, Classes):
            coding.require_same_coding(y, draws)
        code = unordered.classes_in(outcome, draws)[0].code
        require_belonging(1.0 * (y == code), 1.0 * (draws == code), held_out)
    else:
        require_belonging(y, draws, held_out)
    if variables is not None:
        columns = named_variables(sample, candidates(variables))
    else:
        columns, notes = usable_variables(sample)
        outcome = replace(outcome, sample=sample.noting(*notes))
    return predictive_of(outcome, draws, columns, held_out, law)


def predictive_of(
    outcome: Observed,
    draws: Array,
    columns: Mapping[str, pd.Series],
    held_out: bool,
    law: laws.Law | None,
    estimation: Estimation | None = None,
) -> Predictive:
    """Set the outcomes beside draws that are known to belong with them. This is internal."""
    sample, y = outcome.sample, outcome.y
    scores, regressors, of_counts = estimation or (None, (), False)
    if outcome.ordered is not False:
        bounds = laws.score_bounds(law, y) if law else None
        has_classes = isinstance(law, Classes) and not of_counts
        return Predictive(sample, draws, columns, held_out, bounds, has_classes, scores, regressors)
    classes, parts = unordered.classes_in(outcome, draws), {}
    size_limits.require_draws(len(y), len(draws), len(classes) * len(draws))
    for name, code in classes:
        shown = sample.rows.series(1.0 * (y == code), f"[{sample.outcome.name} is {name}]")
        alone = law.only(code) if isinstance(law, Classes) else None
        bounds = laws.score_bounds(alone, shown.to_numpy()) if alone else None
        part, events = replace(sample, outcome=shown), 1.0 * (draws == code)
        parts[name] = Predictive(part, events, columns, held_out, bounds, False, scores, regressors)
    return UnorderedPredictive(sample, parts)
