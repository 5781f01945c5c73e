"""A generalized linear model that claims only its mean."""

from numbers import Real
from typing import Any, cast

import numpy as np

from simresid.common import options
from simresid.common.docstrings import shares
from simresid.data.equation_data import EquationData
from simresid.data.table.columns import numbers
from simresid.errors import DataError, OptionError
from simresid.estimation.sampling.survey_design import CovType
from simresid.estimation.specification import Specification
from simresid.likelihoods.quasi.powers import LINKS, PowerFamily
from simresid.models.keywords import constructor
from simresid.models.mean_models import fit_mean
from simresid.models.parameters import EVERY_MODEL, LIKELIHOOD, ONE_EQUATION
from simresid.numerics.arrays import Array
from simresid.results.fits.fit import Fit


@constructor
@shares(EVERY_MODEL, LIKELIHOOD, ONE_EQUATION)
def quasi_glm(
    formula: Any,
    data: Any,
    *,
    link: str = "log",
    power: float = 1.0,
    overdispersion: float = 0.0,
    var_weights: Any = None,
    exposure: Any = None,
    freq_weights: Any = None,
    sampling_weights: Any = None,
    offset: Any = None,
    cluster: Any = None,
    strata: Any = None,
    subpopulation: Any = None,
    cov_type: CovType | None = None,
    params: Any = None,
    maxiter: int = 200,
    separation: str = "raise",
) -> Fit:
    """Fit the mean of a gamma, Tweedie or negative binomial GLM, or by weighted least squares.

    Parameters
    ----------
    link
        The function of the mean that is linear in the terms: ``"log"``, the default,
        ``"identity"``, ``"sqrt"``, ``"inverse"`` or ``"inverse_squared"``.
    power
        The power of the mean to which the variance is taken to be proportional: 0 for least
        squares, 1 for a Poisson model, between 1 and 2 for a Tweedie model, 2 for a gamma model
        and 3 for an inverse Gaussian one.
    overdispersion
        The α of a negative binomial variance ``μ + αμ²``, which is given and not estimated. It
        needs a `power` of 1.
    var_weights
        Positive numbers by which the variance of each row is divided, such as the size of the group
        whose mean a row holds: a column name, an expression or an array. Unlike
        `sampling_weights`, they do not weight the average effects.
    exposure
        The time or the size at risk, to which the mean is proportional. It needs the log link.
    cov_type
        ``"robust"``, the default, for the sandwich estimator, or ``"cluster"``, which `cluster`
        implies. The other types need a distribution, which this model does not have.

    Returns
    -------
    Fit
        The fitted model, with its estimates, predictions, marginal effects, and checks of the mean.

    Raises
    ------
    SimresidError
        If an outcome is negative and the power is not 0, or is zero and the power is 2 or more.

    See Also
    --------
    poisson : The log link with a power of 1, also with a distribution for counts.
    fractional : A model of the mean of an outcome from 0 to 1.

    Notes
    -----
    The model claims only that

        link(E(y)) = x'b.

    The variance function weights the rows. If it is right the estimates are efficient, and if it
    is wrong they are still consistent and their standard errors still hold. There are no draws,
    and no checks of spread or shape. The log pseudo-likelihood is minus half of the deviance.

    References
    ----------
    Wedderburn, R. W. M. (1974). Quasi-likelihood functions, generalized linear models, and the
    Gauss–Newton method. *Biometrika* 61, 439–447.

    Examples
    --------
    >>> import simresid as sr
    >>> fit = sr.quasi_glm("faminc ~ educ", sr.datasets.mroz(), power=2)
    >>> round(float(fit.params["educ"]), 3)
    0.081
    """
    return cast(Fit, Specification(quasi_glm, estimate, locals()).fit())


def estimate(call: Specification) -> Fit:
    """Fit a call of `quasi_glm`. This is internal."""
    return fit_glm(*call.assemble(), call)


def fit_glm(sample: EquationData, matrix: Array, call: Specification) -> Fit:
    """Fit a call of `quasi_glm` to a sample and a design matrix that are already assembled."""
    options.choice("link", call["link"], LINKS)
    for name in ("power", "overdispersion"):
        if not (isinstance(call[name], Real) and 0 <= call[name] < np.inf):
            raise OptionError(f"{name} is a number from 0 up, not {call[name]!r}.")
    family = PowerFamily(call["link"], float(call["power"]), float(call["overdispersion"]))
    if family.overdispersion and family.power != 1:
        raise OptionError("overdispersion adds to the variance of a count, so it needs power=1.")
    if "exposure" in sample.auxiliary and not family.is_log_mean:
        raise OptionError("An exposure needs the log link. With another, give an offset.")
    name = str(sample.outcome.name)
    if family.power >= 2 and (zeros := numbers(sample.outcome, name) == 0).any():
        raise DataError(
            f"{name!r} is 0 in {sample.rows.name(int(np.argmax(zeros)))} ({int(zeros.sum()):,} "
            "such in all), but with a power of 2 or more it must be positive. Use a power below "
            "2."
        )
    variance = f"mean^{family.power:g}"
    if family.overdispersion:
        variance += f" + {family.overdispersion:g} mean^2"
    facts = {"Link": family.link, "Working variance": variance if family.power else "constant"}
    return fit_mean(family, sample, matrix, call, facts)
