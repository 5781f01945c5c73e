"""What is needed to add a model of your own. It then gets every test, band, chart and report.

Subclass `Censored` if each row bounds one latent value. For anything else, implement `LatentModel`.
A subclass of `Distribution` can be given to any model that takes ``distribution=``.
`check_model` tests that the methods of either agree with each other.
"""

from simresid.distributions.base import Distribution, Shape
from simresid.likelihoods.integrated import Conditional, IntegratedMoments
from simresid.likelihoods.point import Ancillary, Derivatives, Point
from simresid.likelihoods.residuals import Cross, Event, Hermite, RowMoments, Score, Spread
from simresid.likelihoods.single.censored_moments import Cell
from simresid.likelihoods.user_models import LatentModel
from simresid.models.extending.contract import check_model
from simresid.models.extending.custom import fit_model
from simresid.models.extending.own_censored import Censored

__all__ = [
    "Ancillary",
    "Cell",
    "Censored",
    "Conditional",
    "Cross",
    "Derivatives",
    "Distribution",
    "Event",
    "Hermite",
    "IntegratedMoments",
    "LatentModel",
    "Point",
    "RowMoments",
    "Score",
    "Shape",
    "Spread",
    "check_model",
    "fit_model",
]
