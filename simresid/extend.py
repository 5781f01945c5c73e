"""What is needed to add a model of your own. It then gets every test, band, chart and report.

Subclass `Censored` if each row bounds one latent value. For anything else, implement `LatentModel`.
"""

from simresid.likelihoods.censored import Cell
from simresid.likelihoods.integrated import Conditional, IntegratedMoments
from simresid.likelihoods.protocol import (
    Ancillary,
    Cross,
    Derivatives,
    Event,
    Hermite,
    LatentModel,
    Point,
    RowMoments,
    Score,
)
from simresid.models.custom import fit_model
from simresid.models.own_censored import Censored

__all__ = [
    "Ancillary",
    "Cell",
    "Censored",
    "Conditional",
    "Cross",
    "Derivatives",
    "Event",
    "Hermite",
    "IntegratedMoments",
    "LatentModel",
    "Point",
    "RowMoments",
    "Score",
    "fit_model",
]
