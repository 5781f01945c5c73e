"""The fitted result of a fully observed system."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from simresid.common import options
from simresid.common.docstrings import shares
from simresid.data.design.design import Design
from simresid.data.equation_data import EquationData
from simresid.data.rows import Rows
from simresid.data.table.frames import as_new_rows
from simresid.errors import NotApplicableError, OptionError
from simresid.estimation.design.parameters import Parameters, Solution
from simresid.estimation.quasi_ml.procedures import METHODS, SystemSolution
from simresid.estimation.quasi_ml.system import State
from simresid.estimation.sampling.confined import Confined
from simresid.estimation.sampling.survey import design_notes
from simresid.estimation.sampling.survey_design import SurveyDesign
from simresid.estimation.solving.restricted import Restriction
from simresid.estimation.specification import Specification
from simresid.numerics import assembly, differences, linalg
from simresid.numerics.arrays import Array
from simresid.numerics.caching import cached_property
from simresid.results.base.estimates import Estimates
from simresid.results.base.parameter_texts import CHECK_KEYWORDS, CHECKS, TESTS_OF_SYSTEMS
from simresid.results.base.record import FitRecord
from simresid.results.base.view import FitView
from simresid.results.checks import system_checks
from simresid.results.checks.dependence import Dependence
from simresid.results.checks.running import check_options
from simresid.results.checks.table import CheckTable
from simresid.results.fits.fit import Fit
from simresid.results.inference import hypotheses, system_tests
from simresid.results.inference.bootstrap_options import BootstrapOptions
from simresid.results.inference.hypothesis_tests import CorrectedTest
from simresid.results.predictions.indices import Index
from simresid.results.predictions.predicting import Predicting
from simresid.results.predictions.predictor import Predictor
from simresid.results.predictions.rows import complete

Hypothesis = str | Sequence[str] | Callable[[Mapping[str, float]], Any]

_CAVEAT = (
    "The sandwich errors hold for any error distribution with four moments, but only if the means "
    "are right. Where the spread is modelled, residuals are shown with it divided out."
)


@dataclass(frozen=True, eq=False)
class SystemDescription:
    """What a fit needs to know of the user's system.

    The user's `parameters` are those of the system with a 1 appended, through their transform.
    `mean` gives the mean of any rows. `terms` gives each equation's sample and design at a fit,
    and `designs` its mean as a function of the user's coefficients.
    """

    model: str
    title: str
    facts: Mapping[str, str]
    samples: Sequence[EquationData]
    parameters: Parameters
    mean: Callable[[Rows, Array], Array]
    terms: Callable[[Array], Sequence[tuple[EquationData, Array]]]
    designs: Sequence[Design]


class SystemFit(Predicting, Estimates):
    """A fully observed system fitted by Gaussian quasi-ML. Get one from `sur` or `quasi_ml`.

    Attributes
    ----------
    params, bse
        The estimates of what the `method` estimates, and their sandwich standard errors.
    naive_bse
        The standard errors that would hold with normal errors and a correct covariance.
    tvalues, pvalues
        The z or t statistic of each parameter against zero, and its two-sided p-value.
    residuals
        The outcomes less their fitted means, with one column for each equation.
    rho
        The correlation of the errors, if it is estimated; of several, the first.
    method, cov_type
        The estimator, such as ``"joint"`` or ``"gls"``, and the kind of covariance of its
        estimates.
    formula, equations
        The formulas joined by ";", and the names of the equations.
    llf, nobs, rows_dropped
        The Gaussian log-likelihood, the number of observations, and the number of rows left out.
    notes
        Sentences on what was done to the data, such as rows dropped.

    See Also
    --------
    sur : Fit seemingly unrelated linear regressions.
    quasi_ml : Fit a system with a mean and a covariance of your own.

    Notes
    -----
    If the means are right, the Gaussian likelihood gives consistent coefficients whatever the
    distribution of the errors. The covariance of the estimates is the sandwich ``H⁻¹GH⁻¹``, where
    ``G`` is the outer product of the scores and ``H`` minus the expected Hessian. The Wald test
    uses it and is χ². The LR and score statistics keep their usual form, and are referred to a
    weighted sum of χ²(1) variables.

    References
    ----------
    MaCurdy, T. E. (1981). *Asymptotic Properties of Quasi-Maximum Likelihood Estimators and Test
    Statistics*. NBER Technical Paper 14.
    """

    # Of several correlations, `rho` is the first.
    _needs_one_rho = False
    why_incomparable = "A system has no test against another fit."

    def __init__(
        self,
        description: SystemDescription,
        solved: SystemSolution,
        sampling: SurveyDesign,
        specification: Specification,
    ) -> None:
        self._description, self.solution, samples = description, solved, description.samples
        self._tested: dict[str, tuple[CorrectedTest, CorrectedTest]] = {}
        self.method = method = str(specification["method"])
        self.equations = tuple(sample.name for sample in samples)
        everything, places = description.parameters, solved.places
        wanted = {
            "gls": {"coefficient"},
            "least_squares": {"coefficient"},
            "covariance": {"scale", "correlation"},
        }
        kept = everything.where(lambda p: p.role in wanted.get(method, {p.role}))
        shown = Parameters(kept.items, kept.transform[:, [*places, -1]])
        self._confined = Confined.of(solved.peak.mean_slopes, sampling).among(
            solved.peak.system.mean_places, len(places)
        )
        shown = shown.marking(self._confined.involves(shown.transform[:, :-1]))
        solution = Solution(
            np.append(solved.peak.theta, 1.0),
            self._padded(system_tests.sandwich(solved.peak, sampling)),
        )
        notes = (
            *samples[0].notes,
            *shown.error_notes(self._confined.reason),
            *design_notes(sampling, samples[0].rows, samples[0].auxiliary),
        )
        record = FitRecord(
            description.model,
            description.title,
            f"{description.title} by {METHODS[method]}",
            description.facts,
            notes,
            solved.peak.loglike,
            sampling,
            specification,
            samples[0].rows,
            samples,
            (_CAVEAT,),
        )
        super().__init__(shown, solution, record)
        self.formula = record.formula

    @staticmethod
    def _padded(covariance: Array) -> Array:
        return assembly.block_diagonal(covariance, np.zeros((1, 1)))

    @property
    def naive_bse(self) -> pd.Series:
        """The standard errors from ``H⁻¹``, which take the errors for normal and Ω for right."""
        return self._errors(self._padded(linalg.inverse(self.solution.peak.information)))

    def _table(self) -> pd.DataFrame:
        table = super()._table()
        table.insert(2, "naive_std_error", self.naive_bse)
        return table

    def to_dict(self) -> dict[str, Any]:
        """Return the fit as plain values, ready for JSON.

        Returns
        -------
        dict
            The ``model``, its ``specification``, ``nobs``, ``llf``, ``params`` and ``bse`` by name,
            ``naive_bse`` and ``method``. It holds only text, numbers, None, lists and dicts.
        """
        return super().to_dict() | {
            "method": self.method,
            "naive_bse": self.shown.by_label(self.naive_bse),
        }

    @property
    def residuals(self) -> pd.DataFrame:
        """The outcomes less their fitted means, with one column for each equation."""
        return pd.DataFrame(
            self.solution.peak.residuals, self.record.rows.index, self.equations, copy=True
        )

    def predict(self, new: Any = None) -> pd.DataFrame:
        """Return the mean of each equation, for the rows of the fit or for a `new` table.

        Parameters
        ----------
        new
            A table with the regressors of all equations. By default the rows of the fit are used.

        Returns
        -------
        DataFrame
            One column for each equation, in the units of its outcome. A row with a missing value
            gets NaN.
        """
        if new is None:
            return pd.DataFrame(
                self.solution.peak.mean, self.record.rows.index, self.equations, copy=True
            )
        frame, samples = as_new_rows(new), self._description.samples
        rows = complete(frame, [(sample, {}) for sample in samples])
        means = np.full((len(frame), len(samples)), np.nan)
        if len(rows):
            means[rows.positions] = self._description.mean(rows, self.solution.theta)
        return pd.DataFrame(means, frame.index, self.equations)

    def predictor(self, kind: str | None) -> Predictor:
        options.choice("kind", kind or "observed", ["observed", "latent"])
        if self.method == "covariance":
            raise NotApplicableError("method='covariance' estimates no coefficients. Use another.")
        samples, indices = self.record.samples, []
        for sample, design, residuals in zip(
            samples, self._description.designs, self.solution.peak.residuals.T, strict=True
        ):
            in_equation = [
                i.role == "coefficient" and i.equation in ("", sample.name)
                for i in self.shown.items
            ]
            loadings = self.shown.transform[in_equation]
            indices.append(
                Index.of_design(
                    sample, design, loadings @ self._source.theta, loadings, float(residuals.std())
                )
            )
        labels, covariance = list(self.equations), self._source.covariance
        return Predictor(
            "observed",
            "the mean of each outcome",
            labels,
            "equation",
            lambda _: np.array,
            indices,
            samples,
            covariance,
            self._clusters,
        )

    def equation(self, name: str) -> Self:
        """Return the same fit, set so that charts and tables show this equation.

        Parameters
        ----------
        name
            The name of the equation, which is one of `equations`.

        Returns
        -------
        SystemFit
            A copy with the same estimates, of all equations.
        """
        options.choice("The equation", name, self.equations)
        chosen = copy.copy(self)
        chosen._equation = self.equations.index(name)
        vars(chosen)["equation_fits"] = self.equation_fits
        return chosen

    @cached_property
    def equation_fits(self) -> list[Fit]:
        """Each equation as a linear regression. This is internal."""
        state, record = self.solution.whole or self.solution.peak, self.record
        terms = enumerate(self._description.terms(self.solution.theta))
        return [
            Fit(system_checks.equation_view(state, k, *equation, record.sampling), record)
            for k, equation in terms
        ]

    @property
    def equation_fit(self) -> Fit:
        """The linear regression of the equation that charts show. This is internal."""
        return self.equation_fits[self._equation]

    @shares(CHECKS, CHECK_KEYWORDS)
    def check(self, add: Any = None, **options: Any) -> pd.DataFrame:
        """Run the specification checks on each equation, and test the structure of the covariance.

        Only the checks of normality and outliers suppose normal errors.

        Returns
        -------
        DataFrame
            One row for each equation and check, with ``statistic``, ``df``, ``pvalue``,
            ``adjusted_pvalue`` (which allows for the number of checks), ``effect`` (the size of the
            departure), its ``unit``, and a ``note``. The check ``covariance`` is under ``joint``. A
            check that cannot apply has NaN for its numbers and the reason as its note.
        """
        return self.check_table(add, *check_options(**options)).frame()

    def check_table(
        self, add: Any, resampling: BootstrapOptions, dependence: Dependence
    ) -> CheckTable:
        """Return the checks by their identifiers. This is internal."""
        # No equation can settle its verdict alone, since the p-values are adjusted over all.
        resampling = replace(resampling, verdict=None)
        tables = [fit.check_table(add, resampling, dependence) for fit in self.equation_fits]
        covariance = system_checks.covariance_check(self.solution.whole, self.record.sampling)
        return system_checks.joined_checks(tables, covariance)

    @property
    def views(self) -> dict[int, FitView]:
        """Each equation as a linear regression, by its number. This is internal."""
        return {k: fit.view for k, fit in enumerate(self.equation_fits)}

    def _restriction(self, hypothesis: Hypothesis) -> tuple[Restriction, str]:
        transform, origin = self.shown.transform[:, :-1], self.shown.transform[:, -1]
        labels = self.shown.labels
        if not callable(hypothesis):
            matrix, target, null = hypotheses.linear(hypothesis, pd.Index(labels))
            return lambda theta: (
                matrix @ (transform @ theta + origin) - target,
                matrix @ transform,
            ), null
        basis = linalg.whitener(self.solution.peak.information / self.nobs)

        def values(theta: Array) -> Array:
            return hypotheses.called(
                hypothesis, dict(zip(labels, transform @ theta + origin, strict=True))
            )

        def restriction(theta: Array) -> tuple[Array, Array]:
            return values(theta), differences.slopes(values, theta, basis) @ np.linalg.inv(basis)

        name = getattr(hypothesis, "__name__", "<")
        return restriction, "your restriction" if name.startswith("<") else f"{name} = 0"

    def _testable(self, hypothesis: Hypothesis) -> tuple[State, SurveyDesign, Restriction, str]:
        (restriction, null), peak = self._restriction(hypothesis), self.solution.peak
        values, jacobian = restriction(peak.theta)
        if not (np.isfinite(values).all() and np.isfinite(jacobian).all()):
            raise OptionError("The restriction is not finite at the estimate.")
        if self._confined.involves(jacobian).any():
            raise NotApplicableError(f"{null} cannot be tested. {self._confined.reason}")
        naive = jacobian @ linalg.inverse(peak.information) @ jacobian.T
        if not linalg.is_positive_definite(naive, 1e-10):
            raise OptionError(
                f"In {null}, an equation is empty, repeats the others, or is imposed already."
            )
        return peak, self.record.sampling, restriction, null

    def _restricted(self, hypothesis: Hypothesis) -> tuple[CorrectedTest, CorrectedTest]:
        """Return the LR and the LM test. A function may have changed since it was last tested."""
        arguments, maxiter = self._testable(hypothesis), self.record.specification.solver.maxiter
        if callable(hypothesis):
            return system_tests.restricted_tests(*arguments, maxiter)
        if (null := arguments[-1]) not in self._tested:
            self._tested[null] = system_tests.restricted_tests(*arguments, maxiter)
        return self._tested[null]

    @shares(TESTS_OF_SYSTEMS)
    def wald_test(self, hypothesis: Hypothesis) -> CorrectedTest:
        """Test restrictions by the Wald statistic with the sandwich, which is χ².

        Returns
        -------
        CorrectedTest
            The ``statistic``, ``df`` and ``pvalue``, with the ``naive_statistic`` and
            ``naive_pvalue`` that take the errors for normal and their covariance for right.

        Examples
        --------
        >>> import simresid as sr
        >>> data = sr.datasets.mroz()
        >>> fit = sr.sur({"wife": "educ ~ city", "husband": "huseduc ~ city"}, data)
        >>> round(fit.wald_test("wife.city = husband.city").statistic, 1)
        14.4
        """
        return system_tests.wald_test(*self._testable(hypothesis))

    @shares(TESTS_OF_SYSTEMS)
    def lr_test(self, hypothesis: Hypothesis) -> CorrectedTest:
        """Test restrictions by the likelihood ratio, with its weighted χ² distribution.

        Returns
        -------
        CorrectedTest
            The ``statistic``, ``df`` and ``pvalue``, with the ``weights`` of the weighted χ²
            distribution and the ``naive_pvalue`` from the plain χ².
        """
        return self._restricted(hypothesis)[0]

    @shares(TESTS_OF_SYSTEMS)
    def score_test(self, hypothesis: Hypothesis) -> CorrectedTest:
        """Test restrictions by the LM statistic ``s'H⁻¹s``, with its weighted χ² distribution.

        Returns
        -------
        CorrectedTest
            The ``statistic``, ``df`` and ``pvalue``, with the ``weights`` of the weighted χ²
            distribution and the ``naive_pvalue`` from the plain χ².
        """
        return self._restricted(hypothesis)[1]
