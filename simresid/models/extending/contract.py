"""The test of a model of the user's own against the contract of a likelihood."""

import numpy as np
import pandas as pd

from simresid.common.options import generator
from simresid.errors import OptionError
from simresid.likelihoods.contract import Contract, require_kept
from simresid.numerics import blocks
from simresid.numerics.arrays import Seed
from simresid.results.fits.fit import Fit


def check_model(fit: Fit, *, rng: Seed = 0) -> pd.DataFrame:
    """Test that the methods of a fit's likelihood agree with each other.

    This tests the code of a model. Whether the model suits the data is for `Fit.check` to say.

    Parameters
    ----------
    fit
        Usually from `fit_model`. Its likelihood is tested at the estimates, on 32 rows that run
        from the least residual to the greatest.
    rng
        A seed or a generator. A correct model passes with any.

    Returns
    -------
    DataFrame
        For each clause its ``status``, which is ``"passed"`` or ``"skipped"``, the largest
        ``discrepancy`` as a share of the scale of what was compared, and a ``note`` with the
        tolerance or the reason for skipping.

    Raises
    ------
    OptionError
        If a clause fails, or a method raises an exception. The message names each such clause, the
        discrepancy and the methods to look at. Also if `fit` is no `Fit`.
    NotApplicableError
        If a correlation is at its boundary, where there are no derivatives.

    See Also
    --------
    extend.fit_model : Fits a model of your own.
    extend.LatentModel : The methods that are tested.

    Notes
    -----
    ===============  ==============================================================================
    take             Rows that are taken keep their answers and traits, whatever the other rows are.
    leading_axes     Stacked samples get the answers that each gets alone.
    traits           What concerns the whole model is the same from every equation.
    scores           They are the numerical derivatives of the log-likelihood.
    curvature        It is minus the numerical derivative of the scores.
    score_residuals  ``moments().value(Score(j))`` is score `j`.
    log_tail         It is the log of a probability.
    predictions      The prediction ``"probability"`` lies between 0 and 1.
    errors           Its quadrature averages to the generalized residual.
    normal_scores    It is the inverse of ``latent_values``.
    probabilities    Those from ``outcomes`` sum to 1.
    mean_zero        Under them, the scores and the other residuals have mean zero.
    covariance       Their mean products are ``moments().covariance``.
    event            ``event_probability`` and the residual `Event` agree with the outcomes.
    draws_fit_data   ``observe(draw)`` has the likelihood of the data.
    draw_means       The draws average to the generalized residual.
    fresh_samples    Errors from the ``distribution`` give scores and ``He₂`` a mean of zero.
    rare_tails       In fresh samples, ``log_tail`` is small as seldom as a tail probability is.
    ===============  ==============================================================================

    The last three use 1,024 draws a row, or 128 in a slow model, and see only an error of several
    percent of a standard deviation. One defect often fails several clauses, so mend the first.

    No clause can test a prediction of the outcome's mean, since only your model knows the scale of
    the outcome. Compare the mean of ``fit.predict(kind="observed")`` with that of the data.

    Examples
    --------
    >>> import simresid as sr
    >>> import numpy as np
    >>> class Floored(sr.extend.Censored):
    ...     cells = (sr.extend.Cell(-np.inf, 0.0, is_event=True),)
    ...     uncensored_range = (0.0, np.inf)
    >>> def build(y):
    ...     return Floored(np.where(y > 0, y, -np.inf), y.to_numpy())
    >>> fit = sr.extend.fit_model(build, "hours ~ educ", sr.datasets.mroz())
    >>> sr.extend.check_model(fit)["status"].value_counts().to_dict()
    {'passed': 17, 'skipped': 1}
    """
    if not isinstance(fit, Fit):
        raise OptionError(
            "check_model needs the Fit of a likelihood, as fit_model returns it, not "
            f"{type(fit).__name__}. Systems, two-stage fits and simulations have none of their own."
        )
    estimate = fit.view.estimate
    estimate.require_interior()
    # The fit itself never sees more than a block of rows at once.
    most, draws = (1_000, 128) if estimate.likelihood.traits().is_slow else (blocks.ROWS, 1_024)
    if (count := len(estimate.weights)) > most:
        estimate = estimate.take(np.linspace(0, count - 1, most).astype(np.intp))
    verdicts = Contract(estimate.likelihood, estimate.at, generator(rng), draws).verdicts()
    require_kept(estimate.likelihood, verdicts)
    return pd.DataFrame(list(verdicts.values()), pd.Index(list(verdicts), name="clause"))
