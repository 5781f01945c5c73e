"""What a likelihood is and can do, as one record that all code above it reads.

A likelihood that wraps another starts from the inner one's `Traits` and changes only what the
wrapping changes. A trait that is added later then reaches every wrapper by itself.
"""

import math
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from simresid.errors import NotApplicableError
from simresid.likelihoods.point import Point
from simresid.likelihoods.residuals import Hermite, Pearson, Residual
from simresid.numerics.arrays import Array

NO_DISTRIBUTION = (
    "This model claims only the mean of its outcome. Without a distribution it has no draws, and "
    "no spread, shape or probabilities to show or to test. It has the charts and checks of the "
    "mean."
)


@dataclass(frozen=True)
class Wording:
    """What reports call the parts of an equation.

    Attributes
    ----------
    mean, index
        The index as the subject of a sentence, and as a prediction.
    unit, shift
        The unit of a shift in the index, after a number and in the table of checks.
    spread, ratio
        What unequal spread changes, and the unit of the check of that.
    varying, parameter
        What ``spread=`` lets vary, in a title and as a parameter.
    conditional
        The rows that the prediction ``"conditional"`` is for.
    open_ended
        What the rows are that a rise or a fall of the index makes ever more likely.
    """

    mean: str = "latent mean"
    index: str = "the latent index"
    unit: str = " standard deviations of the error"
    shift: str = "sigma, shift of the mean"
    spread: str = "standard deviation of the errors"
    ratio: str = "ratio of high sigma to low"
    varying: str = "spread of the errors"
    parameter: str = "the standard deviation of the errors"
    conditional: str = "within its limits"
    open_ended: str = "are censored, or in an open-ended category"


@dataclass(frozen=True)
class Response:
    """How an equation's outcome responds to its index. By default, through a latent value.

    Without a latent value there is no σ, and the residuals are quantile residuals. `picture` names
    the chart that sets the outcomes beside the model.
    """

    words: ClassVar[Wording] = Wording()
    has_latent_value: ClassVar[bool] = True
    picture: ClassVar[str] = "latent"

    @property
    def has_free_spread(self) -> bool:
        """Whether the spread can differ from what the mean implies, as a Poisson count's cannot."""
        return True

    @property
    def is_log_mean(self) -> bool:
        """Whether the index is the log of the outcome's mean."""
        return False

    def index_unit(self, at: Point, equation: int) -> Array:
        """Return the change of each row's index that moves its normal score by about 1, at most."""
        return at.scale[equation]

    def spread(self, at: Point, equation: int) -> Array:
        """Return the size of each row's error: its σ, or the standard deviation of its outcome."""
        return at.scale[equation]


@dataclass(frozen=True)
class Traits:
    """The traits of a likelihood, as seen from one of its equations.

    The last six traits belong to that equation. The others are the same for all equations.

    Attributes
    ----------
    json_name
        The model's name in JSON, unless that follows from its name in a title.
    effects_rest_on
        ``"mean"`` if the marginal effects are consistent whenever the mean is right, as after
        least squares or Poisson regression. Otherwise they need the whole ``"distribution"``.
    slopes_rest_on_mean
        Whether the coefficients need only the right mean, even if the effects need more, as after
        least squares on the log of the outcome.
    assumes_distribution
        Whether the standard errors and the checks rely on the distribution of the errors.
    is_quasi
        Whether the likelihood only serves to estimate the mean, and claims nothing else.
    has_distribution
        Whether the outcome has a distribution at all, if only a working one as a count has.
    dispersion
        The constant by which a quasi-likelihood is divided, so that it has no units.
    index_unit
        The change of the index that stands for σ in a model without one. It is 1 unless the index
        has the units of the outcome.
    has_joint_errors
        Whether the equations' errors have a joint distribution, unlike those of separate parts.
    has_latent_regression
        Whether the latent values follow ``x'b + σe``, so that a second stage can estimate that.
    knows_outcomes
        Whether it is known what else each row could have shown, as fresh samples need.
    is_slow
        Whether a bootstrap would take many minutes.
    has_several_peaks
        Whether the likelihood has several peaks even without correlations, as a market's has. Its
        constructor searches among them, and takes ``correlated=``.
    infinite_parameters
        How many parameters were estimated to be infinite, and so are not in the parameter vector.
    nearest_flexible
        Words on the nearest model that takes ``spread=`` and ``distribution=``, if that is not
        simply the same equation fitted alone.
    response
        How the outcome responds to the index.
    checks
        The names of the likelihood's own checks, which it gets beside those of every model.
    predicted_event
        The event of the prediction ``"probability"``, if that is not the calibration's event.
    is_least_squares
        Whether the errors are normal and all seen, so that variances divide by ``n − k``.
    index_limit
        The size beyond which an index stands for an infinite one, in rows whose outcome is certain.
    """

    json_name: str | None = None
    effects_rest_on: Literal["mean", "distribution"] = "distribution"
    slopes_rest_on_mean: bool = False
    assumes_distribution: bool = True
    is_quasi: bool = False
    has_distribution: bool = True
    dispersion: float = 1.0
    index_unit: float = 1.0
    has_joint_errors: bool = True
    has_latent_regression: bool = True
    knows_outcomes: bool = True
    is_slow: bool = False
    has_several_peaks: bool = False
    infinite_parameters: int = 0
    nearest_flexible: str | None = None
    response: Response = Response()
    checks: tuple[str, ...] = ()
    predicted_event: str | None = None
    is_least_squares: bool = False
    index_limit: float = math.inf

    def finite(self, index: Array) -> Array:
        """Return an index, as NaN where it stands for an infinite one."""
        if self.index_limit == math.inf:
            return index
        return np.where(np.abs(index) > self.index_limit, np.nan, index)

    def require_distribution(self) -> None:
        """Refuse a model that claims only the mean."""
        if not self.has_distribution:
            raise NotApplicableError(NO_DISTRIBUTION)

    @property
    def estimates_mean(self) -> bool:
        """Whether a fault of spread or shape leaves the coefficients consistent."""
        return self.effects_rest_on == "mean" or self.slopes_rest_on_mean

    def mean_residual(self, equation: int, whatever_spread: bool = False) -> Residual:
        """Return a standardised residual whose mean is zero under all that the model claims.

        If the effects rest on the mean, it can be asked to be so `whatever_spread` the errors have.
        """
        is_free = whatever_spread and self.estimates_mean and not self.response.has_latent_value
        return Pearson(equation) if self.is_quasi or is_free else Hermite(1, equation)
