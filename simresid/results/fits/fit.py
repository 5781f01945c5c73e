"""The fitted result that every model returns."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from simresid.common import options
from simresid.common.docstrings import shares
from simresid.data.formulas.bars import with_bars
from simresid.errors import OptionError
from simresid.estimation.design.parameters import Parameters, Solution
from simresid.estimation.fitted_regression import FittedRegression
from simresid.estimation.problem import Problem
from simresid.likelihoods.point import RELATIVE_SIGMA, SPREADS
from simresid.numerics.arrays import Seed
from simresid.results.base.parameter_texts import (
    BOOTSTRAP,
    CHECKS,
    DRAWS,
    INTERVALS,
    MOMENTS,
    PREDICTIONS,
)
from simresid.results.base.record import FitRecord
from simresid.results.base.regressors import effects_by_level
from simresid.results.base.summary import Summary
from simresid.results.base.view import FitView
from simresid.results.checks.dependence import Dependence
from simresid.results.checks.running import run_checks
from simresid.results.checks.table import CheckTable
from simresid.results.fits.likelihood_fit import LikelihoodFit
from simresid.results.fits.simulation import Simulation
from simresid.results.inference import score_tests, simulated_outcomes
from simresid.results.inference.bootstrap_options import BootstrapOptions
from simresid.results.inference.hypothesis_tests import HypothesisTest
from simresid.results.inference.model_tests import WITH_FIRST_STAGE
from simresid.results.predictions.rows import predict


class Fit(LikelihoodFit):
    """A model fitted by maximum likelihood. Get one from `probit`, `tobit` and so on.

    With several equations, results come for all of them, under their names. Whatever can concern
    only one, such as a chart or a term to add, takes the first; `equation` gives another.

    Attributes
    ----------
    params, bse
        The estimates and their standard errors, as Series by the name of the parameter.
    tvalues, pvalues
        The z statistic of each parameter against zero (t with clusters), and its two-sided p-value.
    llf, llnull, pseudo_rsquared
        The log-likelihood, that with a constant alone, and McFadden's ``1 − llf/llnull``.
    aic, bic
        Akaike's and Schwarz's information criteria. Lower is better.
    nobs, rows_dropped
        The number of observations used, and the number of rows of the table that were left out.
    formula, equations
        The formula, and the names of the equations if there are several.
    distribution, spread
        The distribution of the errors, and the terms in which log σ is linear, if any.
    cov_type
        How the covariance of the estimates was computed.
    rho, correlations
        The correlation of two equations' errors, and the correlation matrix of all of them. Only
        models with jointly distributed errors have them.
    at_boundary
        Whether a correlation ran to ±1, in which case every test is withheld.
    notes
        Sentences on what was done to the data, such as rows dropped.

    See Also
    --------
    diagnose : Check the model's assumptions, and report those that fail.
    compare : Set several fits side by side.

    Notes
    -----
    Most models have a latent variable ``y* = x'b + σe``, of which the outcome reveals only a part,
    such as its sign. The coefficients are effects on ``y*``; `marginal_effects` gives those on the
    outcome. As the error is not observed, diagnostics use its expectation given the outcome
    (`generalized_residuals`, `check`) or draws of it (`simulate`).

    References
    ----------
    Gourieroux, C., A. Monfort, E. Renault and A. Trognon (1984). *Simulated Residuals*. Working
    paper 8502.
    """

    def __init__(self, view: FitView, record: FitRecord) -> None:
        estimate, parameters = view.estimate, view.parameters
        if estimate.confined.count:
            lacking = estimate.confined.involves(parameters.transform)
            view = replace(view, parameters=parameters.marking(lacking))
        if estimate.intercepts and estimate.sampling.is_sandwich:
            # At a spread of zero every group's score for it is zero, and so is its sandwich.
            is_zero = estimate.regression.having("group") & (estimate.theta == 0)
            lacking = np.abs(view.parameters.transform @ (1.0 * is_zero)) > 0
            view = replace(view, parameters=view.parameters.marking(lacking))
        self.view = view
        self._equation, solution = view.equation, Solution(estimate.theta, estimate.covariance)
        super().__init__(view.shown, solution, record, estimate.at_boundary)

    @classmethod
    def of(
        cls,
        problem: Problem,
        estimate: FittedRegression,
        facts: Mapping[str, str],
        parameters: Parameters | None = None,
    ) -> Self:
        """Return the fit at a maximum, with `facts` for its summary. This is internal."""
        parameters = parameters or Parameters.of(estimate.regression, problem.samples)
        problem, estimate = problem.settle(estimate, parameters)
        facts = {**facts, **_error_facts(problem), **estimate.facts()}
        name = estimate.likelihood.name
        record = FitRecord.of(problem, name, "by maximum likelihood", facts, estimate.loglike)
        return cls(FitView(estimate, problem.samples, parameters), record)

    def __repr__(self) -> str:
        return f"<{self.record.name} fit of {self.formula!r}, {self.nobs:,} observations>"

    @property
    def equations(self) -> tuple[str, ...]:
        """The names of the equations; empty if the model has only one."""
        return tuple(sample.name for sample in self.view.samples if sample.name)

    @property
    def fixed_effects(self) -> dict[str, pd.Series]:
        """The effects of each factor after the bar of the formula, by its name and then by level.

        They are in the units of the index. Those of the first factor include the intercept, and in
        each other factor the first level has an effect of zero.
        """
        return effects_by_level(self.view)

    def equation(self, name: str) -> Self:
        """Return the same fit as seen from one of several equations, for its residuals and charts.

        Parameters
        ----------
        name
            The name of the equation, which is one of `equations`.

        Returns
        -------
        Fit
            The same estimates, of which it shows that equation's parameters alone.

        Examples
        --------
        >>> import simresid as sr
        >>> data = sr.datasets.mroz()
        >>> fit = sr.heckman("lwage ~ educ", "inlf ~ educ + age + kidslt6", data)
        >>> fit.equation("selection").formula
        'inlf ~ educ + age + kidslt6'
        """
        if not self.equations:
            raise OptionError("This model has a single equation.")
        options.choice("The equation", name, self.equations)
        view = self.view.of_equation(self.equations.index(name))
        return self if view is self.view else type(self)(view, self.record)

    @property
    def formula(self) -> str:
        """The formula, as given or as made from the names of the arrays; two are joined by ";"."""
        texts = [with_bars(self.view.samples[k].formula) for k in self.view.equations]
        return "; ".join(texts if self.view.traits.has_joint_errors else dict.fromkeys(texts))

    @property
    def distribution(self) -> str:
        """The error distribution, as ``distribution=`` takes it."""
        return repr(self.view.likelihood.distribution)

    @property
    def spread(self) -> str | None:
        """The terms in which log σ is linear; None if σ is constant."""
        formula = self.view.sample.auxiliary.get("spread")
        return None if formula is None else str(formula.text)

    @property
    def correlations(self) -> pd.DataFrame:
        """The correlation matrix of the errors, by equation. Those not estimated are zero."""
        if len(self.equations) < 2 or not self.view.traits.has_joint_errors:
            raise AttributeError("This model has no joint errors, so there are no correlations.")
        estimate, names = self.view.estimate, list(self.equations)
        return pd.DataFrame(estimate.regression.correlations(estimate.theta), names, names)

    @property
    def at_boundary(self) -> bool:
        """Whether the correlation ran to ±1, in which case every test is withheld."""
        return self.view.estimate.at_boundary

    def summary(self) -> Summary:
        """Return the estimates with their standard errors, p-values and 95% intervals.

        Returns
        -------
        Summary
            Its ``table`` has a row for each parameter, with ``estimate``, ``std_error``, ``z``
            (``t`` with clusters), ``pvalue``, ``lower_95`` and ``upper_95``. It prints as a table,
            and has ``to_latex`` and ``to_markdown``.

        Examples
        --------
        >>> import simresid as sr
        >>> data = sr.datasets.mroz()
        >>> fit = sr.tobit("hours ~ educ + age", data)
        >>> fit.summary().table.columns.tolist()
        ['estimate', 'std_error', 'z', 'pvalue', 'lower_95', 'upper_95']
        """
        summary = super().summary()
        return replace(summary, facts={**summary.facts, "Formula": self.formula})

    def to_dict(self) -> dict[str, Any]:
        """Return the fit as plain values, ready for JSON.

        Returns
        -------
        dict
            The ``model``, its ``specification``, ``nobs``, ``llf``, ``params`` and ``bse`` by name,
            ``aic``, ``bic``, and the summary's ``overall_tests`` and ``notes``. It holds only text,
            numbers, None, lists and dicts.
        """
        names = ("formula", "distribution", "spread", "at_boundary")
        attributes = {name: getattr(self, name) for name in names}
        return super().to_dict() | attributes | self._statistics() | self.view.estimate.to_dict()

    @shares(PREDICTIONS, INTERVALS)
    def predict(
        self,
        new: Any = None,
        kind: str = "latent",
        *,
        interval: str | None = None,
        alpha: float = 0.05,
        **auxiliary: Any,
    ) -> pd.Series | pd.DataFrame:
        """Predict for the rows of the fit, or for `new` rows.

        Returns
        -------
        Series or DataFrame
            The predictions, labelled like the rows; a row with a missing value gets NaN. An index
            or a mean is in the units of the latent variable or of the outcome. Several equations or
            levels get a column each. With an `interval` the columns are ``estimate``, ``lower`` and
            ``upper``.

        See Also
        --------
        Fit.marginal_effects : The average effect of each variable on a prediction.
        plot.effects : Draw the average prediction against one variable.

        Notes
        -----
        In a probit the probability is ``Φ(x'b)``. In a Tobit that is censored at zero, with
        ``z = x'b/σ``, the probability is ``Φ(z)``, the mean of the outcome is ``Φ(z) x'b + σφ(z)``,
        and the conditional mean is ``x'b + σφ(z)/Φ(z)``.

        The ends of a confidence interval are the predictions at the parameters that the delta
        method points to, so a probability stays between 0 and 1. Those of a prediction interval are
        quantiles of the fitted distribution, widened for the estimation error in the index but not
        in σ.

        Examples
        --------
        >>> import simresid as sr
        >>> data = sr.datasets.mroz()
        >>> fit = sr.probit("inlf ~ educ + age", data)
        >>> fit.predict({"educ": [8, 16], "age": [40, 40]}, "probability").round(2).tolist()
        [0.4, 0.72]
        """
        return predict(self.view, new, kind, auxiliary, interval, alpha)

    def generalized_residuals(
        self, order: int = 1, *, standardized: bool = False
    ) -> pd.Series | pd.DataFrame:
        """Return the expected latent error of each row given its outcome, or a higher moment of it.

        Parameters
        ----------
        order
            1 (the default), 2, 3 or 4, for the Hermite polynomials ``e``, ``e² − 1``, ``e³ − 3e``
            and ``e⁴ − 6e² + 3``. They concern the mean, the variance, the skewness and the
            kurtosis.
        standardized
            Whether to leave out the factor ``σ^order``, so that the residuals have no unit.

        Returns
        -------
        Series or DataFrame
            One row for each row of the fit, and a column for each of several equations. The unit is
            that of the latent variable to the power `order`, unless they are `standardized`.

        See Also
        --------
        Fit.simulate : Draw the latent errors, in place of taking their expectation.
        Fit.check : The specification tests that are built on these residuals.

        Notes
        -----
        The residual is ``σ^order E[He_order(e) | y]``, which has mean zero under the model. For
        order 1 and normal errors it is ``E[y* − x'b | y]``: the ordinary residual in an uncensored
        row, and in a probit ``φ(x'b)/Φ(x'b)`` if ``y = 1`` and ``−φ(x'b)/(1 − Φ(x'b))`` if
        ``y = 0``.

        With a spread, σ is each row's own. With another distribution ``F`` than the normal, ``e``
        is the normal score ``Φ⁻¹(F(error))``. For a count it is a normal score between
        ``Φ⁻¹(F(y − 1))`` and ``Φ⁻¹(F(y))``.

        References
        ----------
        Gourieroux, C., A. Monfort, E. Renault and A. Trognon (1984). *Simulated Residuals*. Working
        paper 8502.

        Examples
        --------
        >>> import simresid as sr
        >>> data = sr.datasets.mroz()
        >>> fit = sr.probit("inlf ~ educ + age", data)
        >>> fit.generalized_residuals().head(3).round(2).tolist()
        [0.65, 0.64, 0.66]
        """
        if options.whole_number("order", order) > 4:
            raise OptionError(f"order must be 1, 2, 3 or 4, not {order}.")
        views = map(self.view.of_equation, self.view.equations)
        columns = {v.sample.name: v.generalized_residuals(order, standardized) for v in views}
        table = pd.DataFrame(columns, self.view.sample.rows.index)
        return table if len(columns) > 1 else table.iloc[:, 0].rename("generalized_residual")

    @shares(DRAWS)
    def simulate(self, rng: Seed = None, draws: int = 1) -> Simulation:
        """Draw the latent values given the data and the estimates, and regress on them.

        Parameters
        ----------
        draws
            How many latent values to draw for each observation, 1 by default. More draws leave less
            simulation noise in the regression.

        Returns
        -------
        Simulation
            The ``latent`` values, their ``residuals``, and the regression on them with its tests.

        See Also
        --------
        Fit.generalized_residuals : The expected errors, which need no draws.
        plot.residuals : Draw the simulated residuals against a variable.

        Notes
        -----
        Each ``y*`` is drawn from its fitted distribution given the observed outcome: in a probit,
        from a normal distribution with mean ``x'b`` that is truncated at zero. A value that was
        observed is kept. Under the model, the residuals of the regression on these values can be
        read like those of a linear regression. Its standard errors are corrected for the values
        being drawn and not observed.

        References
        ----------
        Gourieroux, C., A. Monfort, E. Renault and A. Trognon (1984). *Simulated Residuals*. Working
        paper 8502.

        Examples
        --------
        >>> import simresid as sr
        >>> data = sr.datasets.mroz()
        >>> fit = sr.tobit("hours ~ educ + age", data)
        >>> fit.simulate(rng=0, draws=5).latent.shape
        (753, 5)
        """
        self.view.traits.require_distribution()
        return Simulation(self, self.view.draw(rng, draws))

    @shares(DRAWS)
    def simulate_outcomes(self, rng: Seed = None, draws: int = 1) -> pd.DataFrame:
        """Draw fresh outcomes from the fitted model, for the same regressors.

        Parameters
        ----------
        draws
            How many samples to draw, 1 by default.

        Returns
        -------
        DataFrame
            One row an observation and one column a sample, in the units of the data. An event is
            1, a level that is no number is its place from 0, a bracket is its middle or its one
            end, and an outcome that a row would not have shown is NaN.

        See Also
        --------
        Fit.outcome_test : Test a statistic of the observed outcomes against such samples.
        plot.outcomes : Draw the observed outcomes beside simulated ones.
        Fit.simulate : Draw the latent values given the outcomes that were observed.

        Notes
        -----
        The parameters are held at their estimates. Random intercepts are drawn anew, and rows of
        one cluster share as much of their error as the residuals suggest. Of several equations the
        outcome is that of the first; use ``fit.equation(name)`` for another. With ``trials=`` each
        row has its number of events.

        Examples
        --------
        >>> import simresid as sr
        >>> fit = sr.tobit("hours ~ educ + age", sr.datasets.mroz())
        >>> fit.simulate_outcomes(rng=0, draws=3).shape
        (753, 3)
        """
        return simulated_outcomes.simulate_outcomes(self.view, rng, draws)

    @shares(DRAWS)
    def outcome_test(
        self,
        statistic: simulated_outcomes.Statistic,
        *,
        alternative: str = "two-sided",
        draws: int = 999,
        rng: Seed = 0,
    ) -> simulated_outcomes.OutcomeTest:
        """Test whether the model reproduces any statistic of the outcomes.

        Parameters
        ----------
        statistic
            A function that takes the outcomes as a Series, labelled like the rows of the data and
            coded as by `simulate_outcomes`, and returns one number.
        alternative
            ``"two-sided"``, the default; or ``"greater"`` or ``"less"``, to reject only if the
            observed statistic is too large, or too small.
        draws
            How many samples to simulate, 999 by default.
        rng
            The seed of the samples: a whole number, by default 0, or a ``numpy.random.Generator``.

        Returns
        -------
        OutcomeTest
            The observed ``statistic``, the ``expected`` one, and the ``pvalue``.

        See Also
        --------
        Fit.simulate_outcomes : The simulated outcomes themselves.
        Fit.moment_test : Test a function of the errors, without draws.

        Notes
        -----
        The model was fitted to the observed outcomes, so they agree with it better than simulated
        ones do. The test allows for that by taking out each simulated statistic's regression on
        the score of its sample. It cannot with a random intercept, with three or more equations,
        or with fewer than four samples to a parameter. It is then conservative, and says so.

        Examples
        --------
        >>> import simresid as sr
        >>> fit = sr.tobit("hours ~ educ + age", sr.datasets.mroz())
        >>> fit.outcome_test(lambda y: y.between(1_900, 2_100).mean()).pvalue
        0.002
        """
        return simulated_outcomes.outcome_test(self.view, statistic, alternative, rng, draws)

    @shares(CHECKS)
    def check(
        self,
        add: Any = None,
        *,
        time: Any = None,
        group: Any = None,
        coordinates: Any = None,
        neighbors: Any = None,
        distance: str | None = None,
        bootstrap: int | None = None,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> pd.DataFrame:
        """Test the model's assumptions about the mean, the variance and the errors' distribution.

        Returns
        -------
        DataFrame
            One row for each check, with ``statistic``, ``df``, ``pvalue``, ``adjusted_pvalue``
            (which allows for the number of checks), ``effect`` (the size of the departure), its
            ``unit``, and a ``note``. A check that cannot apply has NaN for its numbers and the
            reason as its note. ``attrs`` records the ``method`` and the numbers of ``refits`` and
            ``failed_refits``. With several equations the rows are under their names, and joint
            normality is under ``joint``. A row that is no fault of the fit, such as ``weights``,
            has no adjusted p-value.

        See Also
        --------
        diagnose : Run these checks, and search for the cause of those that fail.
        Fit.score_test : Test several omitted variables together.
        Fit.moment_test : Test a moment of your own.

        Notes
        -----
        Most checks are conditional moment tests. They sum ``E[h | y]`` over the rows, for a
        function ``h`` of the latent error that has mean zero under the model: ``w e`` for an
        omitted term ``w``, ``w (e² − 1)`` for heteroscedasticity, and the third and fourth Hermite
        polynomials for normality. The variance of the sum allows for the estimation of the
        parameters. No result depends on a seed.

        Judge the model by ``adjusted_pvalue``, which uses Holm's method, or under the bootstrap
        that of Westfall and Young. The ``effect`` is a one-step estimate: close for a modest fault,
        and only a guide to a gross one.

        References
        ----------
        Gourieroux, C., A. Monfort, E. Renault and A. Trognon (1984). *Simulated Residuals*. Working
        paper 8502.

        Examples
        --------
        >>> import simresid as sr
        >>> data = sr.datasets.mroz()
        >>> fit = sr.tobit("hours ~ educ + age", data)
        >>> checks = fit.check(add="kidslt6", bootstrap=0)
        >>> round(float(checks["statistic"]["omitted:kidslt6"]), 1)
        63.9
        """
        neighbours = Dependence(time, group, coordinates, neighbors, distance).checked()
        resampling = BootstrapOptions(bootstrap, n_jobs, progress)
        return self.check_table(add, resampling, neighbours).frame()

    def check_table(
        self, add: Any, resampling: BootstrapOptions, dependence: Dependence
    ) -> CheckTable:
        """Return the checks by their identifiers. This is internal."""
        return run_checks(self.view, add, resampling, dependence)

    @property
    def views(self) -> dict[int, FitView]:
        """The equations that are shown, by their numbers. This is internal."""
        return {k: self.view.of_equation(k) for k in self.view.equations}

    @property
    def why_incomparable(self) -> str | None:
        """Why the log-likelihood cannot be set against another fit's, if so. This is internal."""
        return WITH_FIRST_STAGE if self.view.estimate.first_stage_effect else None

    @shares(BOOTSTRAP)
    def score_test(
        self, add: Any, *, bootstrap: int = 0, n_jobs: int | None = None, progress: bool = False
    ) -> HypothesisTest:
        """Test, without draws, that the terms in `add` together do not belong in the model.

        Parameters
        ----------
        add
            The terms to test: a column name, formula terms such as ``"kidslt6 + kidsge6"``, an
            array of values, or a list of these.
        bootstrap
            How many samples to draw from the fitted model and refit for the p-value (at least 19).
            The default, 0, takes the large-sample distribution. The seed comes from the data.

        Returns
        -------
        HypothesisTest
            The χ² ``statistic``, its degrees of freedom ``df`` and its ``pvalue``.

        See Also
        --------
        Fit.check : Test each of several candidates alone, beside the other checks.
        Fit.lr_test : Test the terms by fitting the larger model too.
        Simulation.score_test : The score test on simulated latent values.

        Notes
        -----
        This is the score, or Lagrange multiplier, test, which needs no fit of the larger model.
        With normal errors of one variance, the score is proportional to the sum of the new columns
        times the generalized residuals. There is one degree of freedom for each column that is not
        a combination of the model's terms and the other new columns.

        References
        ----------
        Gourieroux, C., A. Monfort, E. Renault and A. Trognon (1984). *Simulated Residuals*. Working
        paper 8502.

        Examples
        --------
        >>> import simresid as sr
        >>> data = sr.datasets.mroz()
        >>> fit = sr.probit("inlf ~ educ + age", data)
        >>> fit.score_test("kidslt6 + kidsge6").df
        2
        """
        return score_tests.score_test(self.view, add, BootstrapOptions(bootstrap, n_jobs, progress))

    @shares(MOMENTS)
    def moment_test(self, function: score_tests.MomentFunction) -> HypothesisTest:
        """Test, without draws, that a function of the errors has the mean that the model implies.

        Returns
        -------
        HypothesisTest
            The χ² ``statistic``, its degrees of freedom ``df`` and its ``pvalue``.

        Examples
        --------
        >>> import simresid as sr
        >>> data = sr.datasets.mroz()
        >>> fit = sr.probit("inlf ~ educ + age", data)
        >>> round(fit.moment_test(lambda e, data: e * data["city"]).pvalue, 2)
        0.4
        """
        return score_tests.moment_test(self.view, function, None)


def _error_facts(problem: Problem) -> dict[str, str]:
    """Describe the errors, unless they are normal with one σ."""
    likelihood, facts = problem.regression.likelihood, {}
    if not (distribution := likelihood.distribution).is_normal:
        facts["Errors"] = distribution.description
    if spread := problem.samples[0].auxiliary.get("spread"):
        at_zero = "1" if RELATIVE_SIGMA in likelihood.ancillary else "given"
        name = next(p.name for p in likelihood.ancillary if p.role in SPREADS)
        facts["Spread"] = f"log {name} is linear in {spread.text}; {name} is {at_zero} at zero"
    return facts
