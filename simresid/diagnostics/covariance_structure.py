"""The test of the structure of a system's covariance."""

import math

import numpy as np

from simresid.estimation.quasi_ml.system import State
from simresid.estimation.sampling.survey_design import SurveyDesign
from simresid.numerics import linalg


def structure_test(state: State, sampling: SurveyDesign) -> tuple[float, int, float]:
    """Test that no constant matrix need be added to the covariance, by its robust score.

    Return the statistic, its degrees of freedom, and the root mean square of the departure over
    the entries of the standardised covariance.
    """
    count, system = state.residuals.shape[1], state.system
    added = state.sandwiched(np.moveaxis(linalg.symmetric_units(count), 0, -1)[None])
    modelled = state.sandwiched(state.covariance_slopes)
    both = state.spread_information(
        np.concatenate(
            [added, np.broadcast_to(modelled, (len(added), *modelled.shape[1:]))], axis=1
        )
    )
    size = added.shape[1]
    cross = np.zeros((size, len(state.theta)))
    cross[:, system.covariance_places] = both[:size, size:]
    projection = cross @ linalg.inverse(state.information)
    directions = linalg.informative_directions(
        both[:size, :size] - projection @ cross.T, np.diag(both)[:size]
    )
    free = directions[:, directions.any(axis=0)]
    rows = (state.spread_scores(added) - state.scores @ projection.T) @ free
    total = sampling.weights @ rows
    variance = sampling.variance(sampling.products(rows), centred=True)
    if not (len(total) and linalg.is_positive_definite(variance)):
        return np.nan, len(total), np.nan
    effect = math.sqrt(2 * total @ total / sampling.nobs) / count
    return float(total @ linalg.inverse(variance) @ total), len(total), effect
