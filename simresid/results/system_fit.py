"""The fitted result of a fully observed system."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from simresid.data import options
from simresid.data.design import Design
from simresid.data.frames import as_new_rows
from simresid.data.rows import Rows
from simresid.data.sample import Sample
from simresid.errors import NotApplicableError, OptionError
from simresid.estimation.confined import Confined
from simresid.estimation.parameters import JOINT, Parameters, Solution
from simresid.estimation.quasi_ml.procedures import METHODS, SystemSolution
from simresid.estimation.quasi_ml.system import State
from simresid.estimation.restricted import Restriction
from simresid.estimation.sampling import Sampling
from simresid.estimation.specification import Specification
from simresid.estimation.survey import design_notes
from simresid.numerics import assembly, differences, linalg
from simresid.numerics.arrays import Array
from simresid.numerics.caching import cached_property
from simresid.results import hypotheses, system_checks, system_tests
from simresid.results.base import Estimates
from simresid.results.fit import Fit
from simresid.results.hypothesis_tests import CorrectedTest
from simresid.results.predicting import Predicting
from simresid.results.predictions.indices import Index
from simresid.results.predictions.predictor import Predictor
from simresid.results.predictions.rows import complete
from simresid.results.record import FitRecord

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
    samples: Sequence[Sample]
    parameters: Parameters
    mean: Callable[[Rows, Array], Array]
    terms: Callable[[Array], Sequence[tuple[Sample, Array]]]
    designs: Sequence[Design]


class SystemFit(Predicting, Estimates):
    """A system fitted by Gaussian quasi-ML. Get one from `sur` or `quasi_ml`.

    `params` holds what the `method` estimates, and `bse` is the sandwich ``H⁻¹GH⁻¹``. Each test
    takes linear equations such as ``"earn.educ = bens.educ"``, or a function of the dict of
    parameters that returns the values which the hypothesis sets to zero.

    Attributes
    ----------
    method, formula, equations, rows_dropped
        The procedure, the formulas joined by ";", the names of the equations, and as for `Fit`.
    """

    # Of several correlations, `rho` is the first.
    _needs_one_rho = False

    def __init__(
        self,
        description: SystemDescription,
        outcome: SystemSolution,
        sampling: Sampling,
        specification: Specification,
    ) -> None:
        self._description, self.solution, samples = description, outcome, description.samples
        self._tested: dict[str, tuple[CorrectedTest, CorrectedTest]] = {}
        self.method = method = str(specification["method"])
        self.equations = tuple(sample.name for sample in samples)
        everything, places = description.parameters, outcome.places
        wanted = {
            "gls": {"coefficient"},
            "least_squares": {"coefficient"},
            "covariance": {"scale", "correlation"},
        }
        kept = everything.where(lambda item: item.role in wanted.get(method, {item.role}))
        shown = Parameters(kept.items, kept.transform[:, [*places, -1]])
        self._confined = Confined.of(outcome.peak.mean_slopes, sampling).among(
            outcome.peak.system.mean_places, len(places)
        )
        shown = shown.marking(self._confined.involves(shown.transform[:, :-1]))
        solution = Solution(
            np.append(outcome.peak.theta, 1.0),
            self._padded(system_tests.sandwich(outcome.peak, sampling)),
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
            outcome.peak.loglike,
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
            Only text, numbers, None, lists and dicts.
        """
        return super().to_dict() | {
            "method": self.method,
            "naive_bse": self.shown.by_label(self.naive_bse),
        }

    @property
    def residuals(self) -> pd.DataFrame:
        """``Y − f``, one column an equation."""
        return pd.DataFrame(
            self.solution.peak.residuals, self.record.rows.index, self.equations, copy=True
        )

    def predict(self, new: Any = None) -> pd.DataFrame:
        """Return the mean of each equation, for the rows of the fit or for a `new` table.

        Parameters
        ----------
        new
            A table with the regressors.

        Returns
        -------
        DataFrame
            One column an equation.
        """
        if new is None:
            return pd.DataFrame(
                self.solution.peak.mean, self.record.rows.index, self.equations, copy=True
            )
        frame, samples = as_new_rows(new), self._description.samples
        rows, means = (
            complete(frame, [(sample, {}) for sample in samples]),
            np.full((len(frame), len(samples)), np.nan),
        )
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
            own = [
                i.role == "coefficient" and i.equation in ("", sample.name)
                for i in self.shown.items
            ]
            loadings = self.shown.transform[own]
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
            One of the `equations`.

        Returns
        -------
        SystemFit
            With the same estimates.
        """
        options.choice("The equation", name, self.equations)
        chosen = copy.copy(self)
        chosen._equation, vars(chosen)["equation_fits"] = (
            self.equations.index(name),
            self.equation_fits,
        )
        return chosen

    @cached_property
    def equation_fits(self) -> list[Fit]:
        """Each equation as a linear regression. This is internal."""
        state, record = self.solution.whole or self.solution.peak, self.record
        terms = enumerate(self._description.terms(self.solution.theta))
        return [
            Fit(system_checks.equation_view(state, k, *own, record.sampling), record)
            for k, own in terms
        ]

    @property
    def equation_fit(self) -> Fit:
        """The one that charts show. This is internal."""
        return self.equation_fits[self._equation]

    def check(self, add: Any = None, **options: Any) -> pd.DataFrame:
        """Run `Fit.check` on each equation, and test the structure of the covariance.

        Only the rows on normality and outliers suppose normal errors.

        Parameters
        ----------
        add, **options
            As for `Fit.check`.

        Returns
        -------
        DataFrame
            As from `Fit.check`, with the row ``covariance`` under ``joint``.
        """
        tables = {
            name: view.check(add, **options)
            for name, view in zip(self.equations, self.equation_fits, strict=True)
        }
        return system_checks.joined_checks(
            tables
            | {JOINT: system_checks.covariance_check(self.solution.whole, self.record.sampling)}
        )

    def _restriction(self, hypothesis: Hypothesis) -> tuple[Restriction, str]:
        transform, origin, labels = (
            self.shown.transform[:, :-1],
            self.shown.transform[:, -1],
            self.shown.labels,
        )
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

    def _testable(self, hypothesis: Hypothesis) -> tuple[State, Sampling, Restriction, str]:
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
        arguments = self._testable(hypothesis)
        if callable(hypothesis):
            return system_tests.restricted_tests(*arguments, self.record.specification.maxiter)
        if (null := arguments[-1]) not in self._tested:
            self._tested[null] = system_tests.restricted_tests(
                *arguments, self.record.specification.maxiter
            )
        return self._tested[null]

    def wald_test(self, hypothesis: Hypothesis) -> CorrectedTest:
        """Test restrictions by the Wald statistic with the sandwich, which is χ².

        Parameters
        ----------
        hypothesis
            Linear equations, or a function of the dict of parameters that returns the values which
            the hypothesis sets to zero.

        Returns
        -------
        CorrectedTest
            The test, beside its uncorrected form.

        Examples
        --------
        >>> import simresid as sr
        >>> data = sr.datasets.mroz()
        >>> fit = sr.sur({"wife": "educ ~ city", "husband": "huseduc ~ city"}, data)
        >>> round(fit.wald_test("wife.city = husband.city").statistic, 1)
        14.4
        """
        return system_tests.wald_test(*self._testable(hypothesis))

    def lr_test(self, hypothesis: Hypothesis) -> CorrectedTest:
        """Test restrictions by the likelihood ratio, with its weighted χ² distribution.

        Parameters
        ----------
        hypothesis
            As for `wald_test`.

        Returns
        -------
        CorrectedTest
            The test, beside its uncorrected form.
        """
        return self._restricted(hypothesis)[0]

    def score_test(self, hypothesis: Hypothesis) -> CorrectedTest:
        """Test restrictions by the LM statistic ``s'H⁻¹s``, with its weighted χ² distribution.

        Parameters
        ----------
        hypothesis
            As for `wald_test`.

        Returns
        -------
        CorrectedTest
            The test, beside its uncorrected form.
        """
        return self._restricted(hypothesis)[1]
