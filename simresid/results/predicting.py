"""The marginal effects of any result that predicts."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import pandas as pd

from simresid.results.base import Refittable
from simresid.results.predictions.effects import MarginalEffects
from simresid.results.predictions.predictor import Predictor


class Predicting(Refittable):
    """A result that predicts, and so has marginal effects."""

    @abstractmethod
    def predictor(self, kind: str | None) -> Predictor:
        """Set up a kind of prediction for averaging. This is internal.

        Parameters
        ----------
        kind
            As for `marginal_effects`.

        Returns
        -------
        Predictor
            The prediction as a function of the data and the parameters.
        """

    def marginal_effects(
        self,
        kind: str | None = None,
        at: Any = None,
        *,
        by: Any = None,
        variables: str | Sequence[str] | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return each variable's effect on the prediction, averaged over the rows.

        It is the derivative through every term that reads the variable, those of the spread
        included. A variable with two values, or a factor, gets the change from its base.

        Parameters
        ----------
        kind
            The prediction, as for `predict`. By default it is the mean of the outcome, or else the
            probability of each level, or else the latent index.
        at
            A dict of values at which to hold some variables; with a list, each in turn. Or
            ``"mean"`` for the effect at the means, with dummies and factors at their shares.
        by
            A column, an expression or values, within whose groups to average.
        variables
            Which to take. The default is all.
        alpha
            One less the level of the intervals.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_error`` by the delta method, ``pvalue``, ``lower`` and ``upper``.
            The rows are by variable, and then by any values of `at`, groups, and levels or
            equations. ``attrs["prediction"]`` says what the effects are on.

        Examples
        --------
        >>> import simresid as sr
        >>> fit = sr.probit("inlf ~ educ + age + I(age**2)", sr.datasets.mroz())
        >>> fit.marginal_effects()["estimate"].round(3).to_dict()
        {'educ': 0.04, 'age': -0.003}
        """
        return MarginalEffects(self.predictor(kind), at, by, alpha).marginal(variables)
