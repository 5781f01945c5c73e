"""A fitted regression with its labels, as seen from one equation or from all."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from simresid.common import options, size_limits
from simresid.data.equation_data import EquationData
from simresid.diagnostics.simulated.latent import estimated_from_draws
from simresid.diagnostics.simulated.second_stage import SecondStage, has_plain_errors
from simresid.errors import CollinearityError, NotApplicableError
from simresid.estimation.design.linear_predictor import LinearPredictor
from simresid.estimation.design.parameters import FIXED_EFFECT, Parameters
from simresid.estimation.fitted_regression import FittedRegression, Intercepts
from simresid.likelihoods.joint.recursive import Recursive
from simresid.likelihoods.protocol import Likelihood
from simresid.likelihoods.residuals import Hermite, Score
from simresid.likelihoods.traits import Traits, Wording
from simresid.numerics.arrays import Array, Seed
from simresid.numerics.caching import cached_property
from simresid.results.inference import hypotheses

IN_ONE_CLUSTER = (
    "A level lies within a single cluster, where a clustered test would take any departure for "
    "chance. Fit without cluster= to test it."
)


@dataclass(frozen=True, eq=False)
class FitView:
    """A fitted regression with its labels, from which every check, prediction and chart works.

    It shows the equation `only`, or all. Whatever can concern only one takes the first shown.
    Unless it `draws_residuals`, charts show the residuals of the fit itself, as for a system.
    """

    estimate: FittedRegression
    samples: Sequence[EquationData]
    parameters: Parameters
    only: int | None = None
    draws_residuals: bool = True

    @property
    def equation(self) -> int:
        """The number of the first equation shown."""
        return self.only or 0

    @property
    def equations(self) -> range:
        """The numbers of all the equations that are shown."""
        return range(len(self.samples)) if self.only is None else range(self.only, self.only + 1)

    @property
    def sample(self) -> EquationData:
        """The rows and the terms of the `equation`."""
        return self.samples[self.equation]

    @property
    def mean(self) -> LinearPredictor:
        """The linear predictor ``x'b`` of the equation's latent mean."""
        return self.estimate.regression.equations[self.equation]

    @property
    def intercepts(self) -> Intercepts | None:
        """The random intercepts, which only a first equation can have."""
        return None if self.equation else self.estimate.intercepts

    @property
    def likelihood(self) -> Likelihood:
        """The likelihood, which holds the observed outcomes and links them to latent values."""
        return self.estimate.likelihood

    @cached_property
    def traits(self) -> Traits:
        """What the likelihood is and can do, as seen from the equation."""
        return self.likelihood.traits(self.equation)

    @property
    def words(self) -> Wording:
        """What to call the equation's mean and spread."""
        return self.traits.response.words

    @property
    def nobs(self) -> int:
        """The number of observations."""
        return self.estimate.regression.nobs

    def of_equation(self, equation: int) -> "FitView":
        """Return the same fit as seen from one equation."""
        unchanged = len(self.samples) == 1 or equation == self.only
        return self if unchanged else replace(self, only=equation)

    def in_equation(self, text: str) -> str:
        """Say which equation some words refer to, if there is a choice."""
        return f"{text} in {self.sample.name}" if self.sample.name else text

    @cached_property
    def shown(self) -> Parameters:
        """The parameters in ``params``: all but cutpoints and fixed effects, of those shown."""
        shown = self.parameters.where(lambda p: p.role not in ("threshold", FIXED_EFFECT))
        return shown if self.only is None else shown.within(self.sample.name)

    @property
    def _stored_columns(self) -> int:
        return len(self.estimate.theta) - self.mean.levels

    @cached_property
    def cases(self) -> "FitView":
        """The same fit with each row repeated as often as its frequency weight."""
        if self.nobs == len(self.estimate.weights):
            return self
        size_limits.require_draws(self.nobs, 1, self._stored_columns)
        estimate = self.estimate.take(rows := self.estimate.sampling.cases)
        sampling = estimate.sampling.once_each()
        estimate = replace(estimate, regression=replace(estimate.regression, sampling=sampling))
        return replace(self, estimate=estimate, samples=[s.expanded(rows) for s in self.samples])

    @property
    def on_normal_scores(self) -> bool:
        """Whether charts show normal scores, since the errors are not normal with one σ."""
        return not has_plain_errors(self.estimate.regression)

    @property
    def chart_unit(self) -> float:
        """The standard deviation of the residuals that charts show."""
        return 1.0 if self.on_normal_scores else self.estimate.scale(self.equation)

    @property
    def latent_unit(self) -> float:
        """The size on the latent scale, in a typical row, of a normal score of 1."""
        width = self.likelihood.error_distribution(self.estimate.at, self.equation).width
        return self.estimate.scale(self.equation) * width

    @property
    def score_unit(self) -> float:
        """The change of the index that moves a typical row's normal score by 1."""
        if self.traits.response.has_latent_value:
            return self.latent_unit
        products = Hermite(1, self.equation), Score(self.equation)
        slope = self.estimate.total(lambda p, _: p.weights @ p.moments.covariance(*products))
        return float(self.estimate.total_variance(products[0]) / slope)

    @property
    def selection_bias(self) -> Array | float:
        """The mean that an endogenous treatment gives the equation's error, which charts remove."""
        if not isinstance(self.likelihood, Recursive):
            return 0.0
        at = self.estimate.at
        return self.likelihood.selection_bias(at, self.equation) * at.scale[self.equation]

    def generalized_residuals(self, order: int, standardized: bool) -> Array:
        """Return ``σ^order E[He_order(u) | y]``, without its factor if `standardized`."""
        factor = 1.0 if standardized else self.estimate.at.scale[self.equation] ** order
        return self.estimate.expected_error(Hermite(order, self.equation)) * factor

    def draw(self, rng: Seed, draws: int) -> SecondStage:
        """Draw the latent values of the `cases`."""
        draws = options.whole_number("draws", draws)
        size_limits.require_draws(self.nobs, draws * len(self.samples), self._stored_columns)
        return SecondStage.draw(self.cases.estimate, options.generator(rng), draws)

    def hidden_by_clusters(self, columns: Array, new: Array) -> str | None:
        """Say why columns that add `new` directions cannot be tested, if a cluster has its own."""
        if self.estimate.clusters is None or not new.size:
            return None
        before = self.mean.confined(sampling := self.estimate.sampling)
        after = self.mean.extended(new).confined(sampling, columns)
        return IN_ONE_CLUSTER if after.count > before.count else None

    def addition(self, add: Any) -> tuple[Array, str]:
        """Return what terms add to the design, made orthonormal, and the null of no effect."""
        columns, name = hypotheses.added(self.sample, add)
        directions = self.mean.new_directions(columns)
        if reason := self.hidden_by_clusters(columns, directions):
            raise NotApplicableError(f"{name!r} cannot be tested. {reason}")
        if not directions.size:
            raise CollinearityError(
                f"{name!r} is in the model already, or is a combination of its terms."
            )
        return directions, self.in_equation(f"no effect of {name}")

    def restriction(
        self, hypothesis: Any, drop: Any, on_draws: bool = False
    ) -> tuple[Array, Array, str]:
        """Return ``(R, q, description)`` in internal coordinates."""
        everything, regression = replace(self, only=None).shown, self.estimate.regression
        groups = everything, everything.within(self.sample.name)
        matrix, target, null = hypotheses.restriction(self.sample, groups, hypothesis, drop)
        if (confined := self.estimate.confined).involves(matrix).any():
            raise NotApplicableError(f"{null} cannot be tested. {confined.reason}")
        if on_draws and matrix[:, ~estimated_from_draws(regression)].any():
            raise NotApplicableError(
                f"{null} cannot be tested on draws, since the second stage holds that parameter at "
                "its estimate. Use fit.wald_test."
            )
        named = hypothesis is not None and any(f"{s.name}." in null for s in self.samples if s.name)
        on_rho = not matrix[:, ~regression.having("correlation")].any()
        return matrix, target, null if named or on_rho else self.in_equation(null)
