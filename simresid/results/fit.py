"""The fitted result that every model returns."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from simresid._version import SCHEMA_VERSION, __version__
from simresid.data import limits, options
from simresid.data.sample import Sample
from simresid.diagnostics.simulated.second_stage import SecondStage
from simresid.errors import CollinearityError, NotApplicableError, OptionError
from simresid.estimation.fitted_regression import FittedRegression
from simresid.estimation.parameters import Parameters, Solution
from simresid.estimation.problem import Problem
from simresid.estimation.sampling import CovType
from simresid.likelihoods.protocol import Hermite
from simresid.numerics.arrays import Array, Seed
from simresid.numerics.caching import cached_property
from simresid.results import check_table, hypotheses, prediction
from simresid.results.bootstrap_options import BootstrapOptions
from simresid.results.coefficients import Coefficients
from simresid.results.hypothesis_tests import HypothesisTest
from simresid.results.simulation import Simulation
from simresid.results.summary import Summary


class Fit(Coefficients):
    """A model fitted by maximum likelihood. Get one from `probit`, `tobit` and so on.

    With two equations, results come for both, under their names. Whatever can concern only one,
    such as a chart or a term to add, takes the first; `equation` gives the other.
    """

    # Whether residual charts show the residuals of a regression on draws
    _draws_residuals = True

    def __init__(
        self,
        estimate: FittedRegression,
        samples: Sequence[Sample],
        parameters: Parameters,
        facts: Mapping[str, str],
        only: int | None = None,
    ) -> None:
        parameters = parameters.marking(estimate.confined.involves(parameters.transform))
        self._samples, self._parameters, self._facts, self._only = samples, parameters, facts, only
        # The equations that this object shows, and the one that it takes by default
        self._equations = range(len(samples)) if only is None else range(only, only + 1)
        self._equation = self._equations[0]
        self._sample, self._model = samples[self._equation], estimate.model
        shown = parameters.where(lambda item: item.role != "threshold")
        own = shown.within(self._sample.name)
        # The parameters that a hypothesis may name
        self._aliases = {
            label: row
            for group in (shown, own)
            for label, row in zip(group.labels, group.transform, strict=True)
        }
        # The parameters of the latent regression, as this object shows them
        self._estimate, self._regressed = estimate, shown if only is None else own
        solution = Solution(estimate.theta, estimate.covariance)
        super().__init__(self._regressed, solution, estimate.cluster_count, estimate.at_boundary)

    @classmethod
    def of(cls, problem: Problem, estimate: FittedRegression, facts: Mapping[str, str]) -> Self:
        """Return the fit at a maximum."""
        parameters = Parameters.of(estimate.regression, problem.samples)
        problem, estimate = problem.settle(estimate, parameters)
        return cls(estimate, problem.samples, parameters, facts)

    @property
    def _name(self) -> str:
        return self._model.name

    @property
    def _title(self) -> str:
        return f"{self._name} by maximum likelihood"

    @property
    def _caveats(self) -> tuple[str, ...]:
        return self._model.caveats

    @property
    def _endogenous(self) -> list[str]:
        return []

    def _by_method(self, scale: str) -> dict[str, Coefficients]:
        """Return the same coefficients by each method of estimation."""
        raise NotApplicableError("Only a fit with instruments has several estimators to compare.")

    @property
    def equations(self) -> tuple[str, ...]:
        """The names of the equations; empty if the model has only one."""
        return tuple(sample.name for sample in self._samples if sample.name)

    def equation(self, name: str) -> Self:
        """Return the same fit as seen from one of two equations, for its residuals and charts."""
        if not self.equations:
            raise OptionError("This model has a single equation.")
        options.choice("The equation", name, self.equations)
        return self._view(self.equations.index(name))

    def _view(self, equation: int) -> Self:
        if len(self._samples) == 1 or equation == self._only:
            return self
        return type(self)(self._estimate, self._samples, self._parameters, self._facts, equation)

    def _in_equation(self, text: str) -> str:
        """Say which equation some words refer to, if there is a choice."""
        return f"{text} in {self._sample.name}" if self._sample.name else text

    def __repr__(self) -> str:
        return f"<{self._name} fit of {self.formula!r}, {self.nobs:,} observations>"

    @property
    def formula(self) -> str:
        """The formula, as given or as made from the names of the arrays; two are joined by ";"."""
        return "; ".join(self._samples[k].formula for k in self._equations)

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
        """The number of rows left out for a missing value, a weight of zero or separation."""
        return self._sample.dropped

    @property
    def cov_type(self) -> CovType:
        """How the covariance was estimated."""
        return self._estimate.cov_type

    @property
    def at_boundary(self) -> bool:
        """Whether the correlation ran to ±1, in which case every test is withheld."""
        return self._estimate.at_boundary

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
        auxiliary = {
            "Weights": self._sample.auxiliary.get("freq_weights"),
            "Cluster": self._sample.auxiliary.get("cluster"),
        }
        auxiliary |= {
            f"Offset {sample.name}".strip(): sample.auxiliary.get("offset")
            for sample in self._samples
        }
        for label, spec in auxiliary.items():
            if spec is not None:
                facts[label] = str(spec) if np.ndim(spec) == 0 else "given as values"
        if clusters := self._estimate.cluster_count:
            facts["Clusters"] = f"{clusters:,}"
        facts |= {"Log-likelihood": f"{self.llf:.4f}", "Covariance": self.cov_type}
        return Summary(self._title, facts, self._estimates(), self.notes)

    def to_dict(self) -> dict[str, Any]:
        """Return the fit as plain values, ready for JSON."""
        return {
            "schema_version": SCHEMA_VERSION,
            "simresid_version": __version__,
            "model": self._name.lower().replace(" ", "_"),
            "formula": self.formula,
            "nobs": self.nobs,
            "rows_used": len(self._sample.rows),
            "rows_dropped": self.rows_dropped,
            "llf": self.llf,
            "cov_type": self.cov_type,
            "params": self._by_label(self.params),
            "bse": self._by_label(self.bse),
            "at_boundary": self.at_boundary,
            "details": [f"{name}: {value}" for name, value in self.summary().facts.items()],
            "notes": list(self.notes),
        }

    def predict(
        self, new: Any = None, kind: str = "latent", **auxiliary: Any
    ) -> pd.Series | pd.DataFrame:
        """Predict for the rows of the fit, or for `new` rows.

        Parameters
        ----------
        new
            A table with the regressors, or a matrix with the columns of the design. A Series, or
            a dict of single values, is one row.
        kind
            ``"latent"`` for the index ``x'b``; ``"probability"`` for that of the event in a probit
            and of not being censored in a Tobit; ``"observed"`` for the mean of the outcome.
            Two equations, or the levels of an ordered probit, get a column each.
        **auxiliary
            ``offset``, ``left`` or ``right`` of the new rows, if not as in the fit.
        """
        return prediction.predict(self, new, kind, auxiliary)

    def generalized_residuals(
        self, order: int = 1, *, standardized: bool = False
    ) -> pd.Series | pd.DataFrame:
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
        columns = {
            self._samples[k].name: self._estimate.expected_error(Hermite(order, k))
            * (1.0 if standardized else self._estimate.at.scale[k] ** order)
            for k in self._equations
        }
        table = pd.DataFrame(columns, self._sample.rows.index)
        return table if len(columns) > 1 else table.iloc[:, 0].rename("generalized_residual")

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
        limits.require_draws(self.nobs, draws * len(self._samples), len(self._theta))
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
            How many samples to refit for the p-values, or 0 for the large-sample distributions. The
            default is 999 in a small sample, such as one below 1,000 observations, and otherwise 0.
            The seed comes from the data, so the result never varies.
        n_jobs, progress
            How many joblib workers refit them, and whether to show a progress bar.

        Returns
        -------
        DataFrame
            One row a check, with ``statistic``, ``df``, ``pvalue``, ``adjusted_pvalue`` (for the
            whole table), ``effect``, its ``unit``, and a ``note``. A check that cannot apply has
            NaN for its numbers and the reason as its note. ``attrs`` records the ``method`` and
            the numbers of ``refits`` and ``failed_refits``. With two equations the rows are under
            their names, and joint normality is under ``joint``.
        """
        return check_table.check(self, add, BootstrapOptions(bootstrap, n_jobs, progress))

    def score_test(
        self, add: Any, *, bootstrap: int = 0, n_jobs: int | None = None, progress: bool = False
    ) -> HypothesisTest:
        """Test, without draws, that the terms in `add` together do not belong in the model.

        The options are those of `check`, but the bootstrap is used only when asked for.
        """
        return check_table.score_test(self, add, BootstrapOptions(bootstrap, n_jobs, progress))

    def moment_test(self, function: check_table.MomentFunction) -> HypothesisTest:
        """Test, without draws, that a function of the errors has the mean that the model implies.

        Parameters
        ----------
        function
            ``function(e, data)`` takes one standardised latent error for each row, and those rows
            without the outcome. It returns one value for each row, or a column for each of several
            moments. A row's value may depend on no error but its own. It need not have mean zero.
        """
        return check_table.moment_test(self, function, None)

    @property
    def _scale(self) -> float:
        return self._estimate.scale(self._equation)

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
        limits.require_draws(self.nobs, 1, len(self._theta))
        rows = np.repeat(np.arange(len(weights)), weights.astype(np.int64))
        estimate = self._estimate.take(rows)
        estimate = replace(
            estimate, regression=replace(estimate.regression, weights=np.ones(self.nobs))
        )
        samples = [sample.expanded(rows) for sample in self._samples]
        return Fit(estimate, samples, self._parameters, self._facts, self._only)

    def _addition(self, add: Any) -> tuple[Array, str]:
        """Return what terms add to the design, made orthonormal, and the null of no effect."""
        columns, name = hypotheses.added(self._sample, add)
        directions = self._estimate.regression.equations[self._equation].new_directions(columns)
        if reason := check_table.hidden_by_clusters(self, directions):
            raise NotApplicableError(f"{name!r} cannot be tested. {reason}")
        if not directions.size:
            raise CollinearityError(
                f"{name!r} is in the model already, or is a combination of its terms."
            )
        return directions, self._in_equation(f"no effect of {name}")

    def _restriction(self, hypothesis: Any, drop: Any) -> tuple[Array, Array, str]:
        """Return ``(R, q, description)`` in internal coordinates."""
        matrix, target, null = hypotheses.restriction(self._sample, self._aliases, hypothesis, drop)
        if (confined := self._estimate.confined).involves(matrix).any():
            raise NotApplicableError(f"{null} cannot be tested. {confined.reason}")
        named = hypothesis is not None and any(f"{name}." in null for name in self.equations)
        on_rho = not matrix[:, ~self._estimate.regression.having("correlation")].any()
        return matrix, target, null if named or on_rho else self._in_equation(null)
