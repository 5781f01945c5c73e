"""The fitted result that every model returns."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd

from simresid._version import SCHEMA_VERSION, __version__
from simresid.data import limits, options
from simresid.data.rows import Rows
from simresid.data.sample import Sample
from simresid.errors import CollinearityError, OptionError
from simresid.inference.estimate import CovType, Estimate
from simresid.inference.protocol import Hermite, LatentModel
from simresid.inference.results import HypothesisTest
from simresid.inference.second_stage import SecondStage
from simresid.models import checking, hypotheses
from simresid.models.bootstrapping import Resampling
from simresid.models.coefficients import Coefficients
from simresid.models.prediction import predict_new
from simresid.models.simulation import Simulation
from simresid.models.summary import Summary
from simresid.numerics.arrays import Array, Seed


class FittedModel(LatentModel, Protocol):
    """A latent model, with the two things that the labelled layer asks of it besides."""

    @property
    def open_sides(self) -> Array:
        """+1 for a row that is open above, −1 for one that is open below, otherwise 0."""

    def for_rows(self, rows: Rows, sides: Mapping[str, Any]) -> Self:
        """Return the model that predicts for other rows."""


def parameter_names(sample: Sample, model: LatentModel) -> pd.Index:
    """Return the names of the coefficients, then of the ancillary parameters."""
    return pd.Index([*sample.design.names, *(item.name for item in model.ancillary)])


class Fit(Coefficients):
    """A model fitted by maximum likelihood. Get one from `probit`, `tobit` and so on."""

    # The equation that residuals, checks and charts refer to.
    _equation = 0

    def __init__(
        self, estimate: Estimate, sample: Sample, model: FittedModel, facts: Mapping[str, str]
    ) -> None:
        super().__init__(
            estimate, parameter_names(sample, model), estimate.theta, estimate.covariance
        )
        self._estimate, self._sample, self._model, self._facts = estimate, sample, model, facts

    def __repr__(self) -> str:
        return f"<{self._model.name} fit of {self.formula!r}, {self.nobs:,} observations>"

    @property
    def formula(self) -> str:
        """The formula, as given or as made from the names of the arrays."""
        return self._sample.formula

    @property
    def llf(self) -> float:
        """The log-likelihood."""
        return self._estimate.loglike

    @property
    def nobs(self) -> int:
        """The number of observations used; with frequency weights, their sum."""
        return self._estimate.regression.nobs

    @property
    def rows_dropped(self) -> int:
        """The number of rows left out for a missing value or a weight of zero."""
        return self._sample.dropped

    @property
    def cov_type(self) -> CovType:
        """How the covariance was estimated."""
        return self._estimate.cov_type

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on what was done to the data, such as rows dropped."""
        return self._sample.notes

    def summary(self) -> Summary:
        """Return the estimates with their standard errors, p-values and 95% intervals."""
        facts = {"Formula": self.formula, "Observations": f"{self.nobs:,}"}
        if self.nobs != len(self._sample.rows) or self.rows_dropped:
            facts["Rows"] = f"{len(self._sample.rows):,} used, {self.rows_dropped:,} dropped"
        facts |= self._facts
        for role, label in (
            ("freq_weights", "Weights"),
            ("offset", "Offset"),
            ("cluster", "Cluster"),
        ):
            if (spec := self._sample.sides.get(role)) is not None:
                facts[label] = str(spec) if np.ndim(spec) == 0 else "given as values"
        facts |= {"Log-likelihood": f"{self.llf:.4f}", "Covariance": self.cov_type}
        table = self._table(len(self._model.ancillary)).join(self.conf_int().add_suffix("_95"))
        return Summary(f"{self._model.name} by maximum likelihood", facts, table, self.notes)

    def to_dict(self) -> dict[str, Any]:
        """Return the fit as plain values, ready for JSON."""
        return {
            "schema_version": SCHEMA_VERSION,
            "simresid_version": __version__,
            "model": self._model.name.lower(),
            "formula": self.formula,
            "nobs": self.nobs,
            "rows_used": len(self._sample.rows),
            "rows_dropped": self.rows_dropped,
            "llf": self.llf,
            "cov_type": self.cov_type,
            "params": self.params.to_dict(),
            "bse": self.bse.to_dict(),
            "details": [f"{name}: {value}" for name, value in self.summary().facts.items()],
            "notes": list(self.notes),
        }

    def predict(self, new: Any = None, kind: str = "latent", **sides: Any) -> pd.Series:
        """Predict for the rows of the fit, or for `new` rows.

        Parameters
        ----------
        new
            A table with the regressors, or a matrix with the columns of the design.
        kind
            ``"latent"`` for the index ``x'b``; ``"probability"`` for that of the event in a probit
            and of not being censored in a Tobit; ``"observed"`` for the mean of the outcome.
        **sides
            ``offset``, ``left`` or ``right`` of the new rows, if not as in the fit.
        """
        fitted = self._model.predictions(self._estimate.at)
        options.choice("kind", kind, fitted)
        if new is not None:
            return predict_new(self, new, kind, sides)
        if sides:
            raise OptionError(f"{options.listing(sides)} can be given only with new rows.")
        return pd.Series(fitted[kind], self._sample.rows.index, name=kind, copy=True)

    def generalized_residuals(self, order: int = 1, *, standardized: bool = False) -> pd.Series:
        """Return ``σ^order E[He_order(e) | y]``, for order 1 the expected latent error.

        Parameters
        ----------
        order
            1 to 4, for the Hermite polynomials ``e``, ``e² − 1``, ``e³ − 3e`` and ``e⁴ − 6e² + 3``.
        standardized
            Leave out the factor ``σ^order``.
        """
        if options.whole_number("order", order) > 4:
            raise OptionError(f"order must be 1, 2, 3 or 4, not {order}.")
        values = self._estimate.residual(Hermite(order, self._equation))
        scale = 1.0 if standardized else self._scale**order
        return pd.Series(scale * values, self._sample.rows.index, name="generalized_residual")

    def simulate(self, rng: Seed = None, draws: int = 1) -> Simulation:
        """Draw the latent values given the data and the estimates, and regress on them.

        Parameters
        ----------
        rng
            A seed or a ``numpy.random.Generator``. None gives new draws at every call.
        draws
            How many values to draw for each observation.
        """
        draws = options.whole_number("draws", draws)
        limits.require_draws(self.nobs, draws, len(self._names))
        return Simulation(
            self, SecondStage.draw(self._cases._estimate, options.generator(rng), draws)
        )

    def check(
        self,
        add: Any = None,
        *,
        bootstrap: int | None = None,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> pd.DataFrame:
        """Run the seed-free specification checks.

        Parameters
        ----------
        add
            Candidate omitted variables, each checked alone: names, formula terms or values.
        bootstrap
            How many samples to refit for the p-values, or 0 for the large-sample laws. The default
            is 999 in a small sample, such as one below 1,000 observations, and otherwise 0. The
            seed comes from the data, so the result never varies.
        n_jobs, progress
            How many joblib workers refit them, and whether to show a progress bar.

        Returns
        -------
        DataFrame
            One row a check, with ``statistic``, ``df``, ``pvalue``, ``adjusted_pvalue`` (for the
            whole table), ``effect``, its ``unit``, and a ``note``. A check that cannot apply has
            NaN for its numbers and the reason as its note. ``attrs`` records the ``method`` and
            the numbers of ``refits`` and ``failed_refits``.
        """
        return checking.check(self, add, Resampling(bootstrap, n_jobs, progress))

    def score_test(
        self, add: Any, *, bootstrap: int = 0, n_jobs: int | None = None, progress: bool = False
    ) -> HypothesisTest:
        """Test, without draws, that the terms in `add` together do not belong in the model.

        The options are those of `check`, but the bootstrap is used only when asked for.
        """
        return checking.score_test(self, add, Resampling(bootstrap, n_jobs, progress))

    def moment_test(self, function: checking.MomentFunction) -> HypothesisTest:
        """Test, without draws, that a function of the errors has the mean that the model implies.

        Parameters
        ----------
        function
            ``function(e, data)`` takes one standardised latent error for each row, and those rows
            without the outcome. It returns one value for each row, or a column for each of several
            moments. A row's value may depend on no error but its own. It need not have mean zero.
        """
        return checking.moment_test(self, function, None)

    @property
    def _scale(self) -> float:
        return float(self._estimate.at.scale[self._equation][0])

    @property
    def _coefficients(self) -> Array:
        """The equation's coefficients, in internal coordinates."""
        return self._estimate.theta[self._estimate.regression.blocks[self._equation]]

    @cached_property
    def _cases(self) -> "Fit":
        """The same fit with each row repeated as often as its frequency weight."""
        weights = self._estimate.weights
        if self.nobs == len(weights):
            return self
        limits.require_draws(self.nobs, 1, len(self._names))
        rows = np.repeat(np.arange(len(weights)), weights.astype(np.int64))
        estimate = self._estimate.take(rows)
        estimate = replace(
            estimate, regression=replace(estimate.regression, weights=np.ones(self.nobs))
        )
        return Fit(estimate, self._sample.take(rows), self._model.take(rows), self._facts)

    def _addition(self, add: Any) -> tuple[Array, str]:
        """Return what terms add to the design, made orthonormal, and the null of no effect."""
        columns, name = hypotheses.added(self._sample, add)
        directions = self._estimate.regression.equations[self._equation].new_directions(columns)
        if not directions.size:
            raise CollinearityError(
                f"{name!r} is in the model already, or is a combination of its terms."
            )
        return directions, f"no effect of {name}"
