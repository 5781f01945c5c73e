"""The part of a fit that rests on its likelihood: criteria, and tests of it against others."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pandas as pd

from simresid.common.docstrings import shares
from simresid.common.facts import facts_of
from simresid.common.options import significance
from simresid.data.design.design import Design
from simresid.diagnostics.simulated.restrictions import wald_gap
from simresid.errors import OptionError, SimresidError, warn
from simresid.numerics import assembly, linalg
from simresid.numerics.arrays import Array
from simresid.numerics.caching import cached_property
from simresid.numerics.implicit import MAX_COLUMNS
from simresid.results.base.parameter_texts import INTERVALS
from simresid.results.base.view import FitView
from simresid.results.debiased.effects import DebiasedEffects
from simresid.results.debiased.subgroups import BY_THE_VARIABLES, require_modelled
from simresid.results.fits import fit_statistics
from simresid.results.inference import model_tests
from simresid.results.inference.hypothesis_tests import (
    Discrepancy,
    HypothesisTest,
    require_one_restriction,
)
from simresid.results.predictions.predicting import Predicting
from simresid.results.predictions.predictor import Predictor


class LikelihoodFit(Predicting):
    """Estimates at the maximum of a likelihood, with the `view` that all else works from."""

    view: FitView

    def predictor(self, kind: str | None) -> Predictor:
        return Predictor.of(self.view, kind)

    def debiased_view(self) -> FitView:
        return self.view

    @shares(INTERVALS)
    def debiased_effects(
        self,
        variables: str | Sequence[str] | None = None,
        among: Any = None,
        *,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return the average effects without the bias of a wrong form, and a test of that bias.

        The effects are those of `marginal_effects`, on the mean of the outcome as it was seen, or
        on the probability of each level. They are estimated again with a flexible mean in the same
        variables. That mends a missing curve, interaction or link, or a wrong distribution. It
        cannot mend an omitted confounder.

        Parameters
        ----------
        variables
            The name of the variable whose effect is wanted, or a list of them. Two names with a
            colon, as in ``"after:treated"``, give a double difference. The default is all but
            factors with over 20 levels.
        among
            The rows to average over: a condition such as ``"treat == 1"``, or a column or an array
            of True and False. It may read only variables of the model. The default is all rows.

        Returns
        -------
        DataFrame
            The debiased ``estimate``, with its ``std_error``, its ``pvalue`` and the interval from
            ``lower`` to ``upper``, in the rows of `marginal_effects`. ``fitted`` is the fit's own
            effect, and ``bias_pvalue`` tests that it has no bias. ``effective_rows`` is the number
            of equally weighted rows that would carry the estimate as evenly. If it is a handful,
            the effect is extrapolated, and there is a warning.

        Raises
        ------
        NotApplicableError
            If the model is not about the mean of what was seen: under selection, truncation,
            brackets or limits that vary, or with instruments.

        See Also
        --------
        Fit.marginal_effects : The fit's own effects.
        diagnose : With ``focus=``, a report on one effect.

        Notes
        -----
        An average effect is linear in the mean ``μ(x)``, so it equals ``Σ a(x) μ(x)`` for some
        weights ``a``. The bias of the fit's effect is then the expectation of ``Σ a (y − μ)``,
        which the test compares with its standard error. The estimate is the effect on a penalised
        fit of splines and their products, plus that sum of its own residuals. It uses no random
        numbers. Its standard error is robust, and follows the fit's weights, clusters and strata.

        References
        ----------
        Chernozhukov, V., W. Newey and R. Singh (2022). Automatic debiased machine learning of
        causal and structural effects. *Econometrica* 90, 967–1027.

        Examples
        --------
        >>> import simresid as sr
        >>> fit = sr.probit("inlf ~ city", sr.datasets.mroz())
        >>> fit.debiased_effects()[["estimate", "bias_pvalue"]].round(3).values.tolist()
        [[-0.006, 1.0]]
        """
        source = DebiasedEffects(self.view, variables)
        is_plain = among is None or require_modelled(source.effects, self.view.sample, among)
        result = source.table(among, significance(alpha))
        facts_of(result.table)["notes"] += [BY_THE_VARIABLES] * (not is_plain)
        warn(*result.warnings)
        return result.table

    @property
    def _parameter_count(self) -> int:
        return self.view.estimate.parameter_count

    @property
    def aic(self) -> float:
        """Akaike's criterion ``2k − 2 llf``, counting every parameter. Lower is better.

        With sampling weights, `k` is the sum of the design effects, after Lumley and Scott (2015).
        """
        estimate = self.view.estimate
        if self.record.is_pseudo:
            return math.nan
        if not self._is_weighted:
            return 2 * self._parameter_count - 2 * self.llf
        information = estimate.observed_information
        effects = linalg.covariances(
            information, estimate.covariance, assembly.identity_for(information)
        )
        return 2 * float(effects.sum() - self.llf)

    @property
    def _is_weighted(self) -> bool:
        return self.record.sampling.sampling_weights is not None

    @property
    def bic(self) -> float:
        """Schwarz's criterion ``k log(nobs) − 2 llf``. Lower is better; NaN for a weighted fit."""
        if self._is_weighted or self.record.is_pseudo:
            return math.nan
        return math.log(self.nobs) * self._parameter_count - 2 * self.llf

    @cached_property
    def _null(self) -> tuple[float, int]:
        return fit_statistics.null_loglike(self.view, self.record)

    @property
    def llnull(self) -> float:
        """The log-likelihood with a constant alone; NaN with instruments or joint errors."""
        return self._null[0]

    @property
    def pseudo_rsquared(self) -> float:
        """McFadden's ``1 − llf/llnull``. With a continuous outcome it depends on the units."""
        return 1 - self.llf / self.llnull

    def wald_test(
        self, hypothesis: str | Sequence[str] | None = None, *, drop: Any = None
    ) -> HypothesisTest:
        """Test restrictions on the estimates, with the fit's own covariance.

        Parameters
        ----------
        hypothesis
            Linear equations in the parameters, such as ``"age = 0"`` or ``["a = b", "c = 1"]``.
            Give either this or `drop`.
        drop
            Terms of the model whose coefficients are all zero under the null: a name, a sum such as
            ``"educ + age"``, or a list.

        Returns
        -------
        HypothesisTest
            The χ² ``statistic``, its degrees of freedom ``df`` and its ``pvalue``. With clusters
            the p-value comes from Hotelling's T².

        Examples
        --------
        >>> import simresid as sr
        >>> fit = sr.tobit("hours ~ educ + age + I(age**2)", sr.datasets.mroz())
        >>> fit.wald_test(drop="age + I(age**2)").df
        2
        """
        return self._wald(hypothesis, drop)[0]

    def t_test(self, hypothesis: str | None = None, *, drop: Any = None) -> HypothesisTest:
        """Test one restriction on the estimates, by its t statistic with the fit's own covariance.

        Parameters
        ----------
        hypothesis
            One linear equation in the parameters, such as ``"educ = 0"`` or ``"educ = 2*exper"``.
            Give either this or `drop`.
        drop
            A term of the model that has one coefficient, which is zero under the null.

        Returns
        -------
        HypothesisTest
            The ``statistic`` is the left side less the right, over its standard error. The
            ``pvalue`` is two-sided, and is that of `wald_test`. ``df`` counts the one restriction.

        See Also
        --------
        Fit.wald_test : Test several restrictions together.
        Simulation.t_test : The corrected test of a regression on simulated latent values.

        Examples
        --------
        >>> import simresid as sr
        >>> fit = sr.probit("inlf ~ educ + age", sr.datasets.mroz())
        >>> round(fit.t_test("educ = 0").statistic, 2) == round(float(fit.tvalues["educ"]), 2)
        True
        """
        test, gap = self._wald(hypothesis, drop)
        require_one_restriction(test.null, test.df)
        signed = math.copysign(math.sqrt(test.statistic), gap[0])
        return replace(test, name="t test", statistic=signed)

    def _wald(self, hypothesis: Any, drop: Any) -> tuple[HypothesisTest, Array]:
        """Return the Wald test, and how far the estimates are from each restriction."""
        self._require_interior()
        if (hypothesis is None) == (drop is None):
            raise OptionError("Give exactly one of a hypothesis and drop=.")
        matrix, target, null = self._restriction(hypothesis, drop)
        gap = wald_gap(self.view.estimate, self._source.theta, matrix, target)
        variance = matrix @ self._source.covariance @ matrix.T
        test = Discrepancy(null, variance, variance, self._clusters).quadratic("Wald", gap)
        method = f"{self.cov_type} covariance"
        return HypothesisTest(test.name, null, test.statistic, test.df, test.pvalue, method), gap

    def _restriction(self, hypothesis: Any, drop: Any) -> tuple[Array, Array, str]:
        return self.view.restriction(hypothesis, drop)

    def lr_test(self, other: "LikelihoodFit") -> HypothesisTest:
        """Test the smaller of two nested fits against the larger, by their likelihood ratio.

        With a robust or clustered covariance the statistic is referred to a weighted χ².

        Parameters
        ----------
        other
            A fit to the same rows and outcome. It may be the smaller or the larger one.

        Returns
        -------
        HypothesisTest
            Twice the gain in log-likelihood, with as many degrees of freedom as restrictions.

        Raises
        ------
        SimresidError
            If the rows or the outcomes differ, or neither model is a case of the other.

        Examples
        --------
        >>> import simresid as sr
        >>> fit = sr.tobit("hours ~ educ + age", sr.datasets.mroz())
        >>> round(fit.refit(add="kidslt6").lr_test(fit).statistic)
        76
        """
        return model_tests.lr_test(self.view, _view_of(other))

    def vuong_test(self, other: "LikelihoodFit", correction: str = "none") -> HypothesisTest:
        """Test that two fits that are not nested are equally close to the truth.

        Parameters
        ----------
        other
            A fit of another model to the same rows and outcome. One may transform the outcome, as
            ``np.log(y) ~ ...`` does; the test then allows for the Jacobian.
        correction
            The penalty for each further parameter, in log-likelihood: 0 for ``"none"`` (the
            default), 1 for ``"aic"``, and ``log(nobs)/2`` for ``"bic"``.

        Returns
        -------
        HypothesisTest
            A normal statistic, which is positive if this fit is ahead, with a two-sided p-value.

        Examples
        --------
        >>> import simresid as sr
        >>> cragg = sr.two_part("hours ~ educ + age", sr.datasets.mroz())
        >>> cragg.vuong_test(cragg.refit(amount="lognormal")).statistic > 2
        True
        """
        return model_tests.vuong_test(self.view, _view_of(other), correction)

    @property
    def _structural_design(self) -> Design:
        return self.view.sample.design

    def _all_zero(self, role: str) -> HypothesisTest:
        labels = self.view.parameters.where(lambda p: p.role == role).labels
        return self.wald_test([f"`{label}` = 0" for label in labels])

    @cached_property
    def _overall_tests(self) -> dict[str, HypothesisTest]:
        """The tests of a summary: against a constant alone, and of independent equations."""
        view, tests = self.view, {}
        estimate, design = view.estimate, self._structural_design
        slopes = [design.names[j] for term in design.terms if term.variables for j in term.columns]
        shown = set(self.shown.within(view.sample.name if view.only is None else "").labels)
        slopes = [name for name in slopes if name in shown]
        by_likelihood, (loglike, count) = not estimate.sampling.is_sandwich, self._null
        has_constant = all(mean.spans_constant for mean in estimate.regression.equations)
        with suppress(SimresidError):
            if by_likelihood and has_constant and 0 < count < self._parameter_count:
                statistic, df = max(0.0, 2 * (self.llf - loglike)), self._parameter_count - count
                pvalue = model_tests.ratio_pvalue(estimate, statistic, df)
                test = HypothesisTest("LR test", "", statistic, df, pvalue, "")
                tests["LR, all slopes"] = test
            elif 0 < len(slopes) <= MAX_COLUMNS:
                tests[view.in_equation("Wald, slopes")] = self.wald_test(drop=slopes)
        with suppress(SimresidError):
            if estimate.regression.having("correlation").any() and not estimate.at_boundary:
                if by_likelihood:
                    tests["LR, rho = 0"] = fit_statistics.independence_test(view, self.record)
                else:
                    tests["Wald, rho = 0"] = self._all_zero("correlation")
        with suppress(SimresidError):
            if estimate.regression.having("spillover").any():
                tests["Wald, no spillover"] = self._all_zero("spillover")
        with suppress(SimresidError):
            is_plain = by_likelihood and not estimate.intercepts
            if estimate.regression.having("dispersion").sum() == 1 and is_plain:
                tests["LR, alpha = 0"] = fit_statistics.overdispersion_test(view)
        if estimate.intercepts and by_likelihood:
            tests["LR, sigma_group = 0"] = fit_statistics.pooling_test(
                estimate.intercepts, self.llf
            )
        return tests

    def _details(self) -> dict[str, str]:
        facts = super()._details()
        last = {"Covariance": facts.pop("Covariance")}
        if not math.isnan(self.bic):
            facts["AIC, BIC"] = f"{self.aic:.2f}, {self.bic:.2f}"
        elif not math.isnan(self.aic):
            facts["Design-based AIC"] = f"{self.aic:.2f}"
        # With a density in the likelihood, the ratio can lie anywhere, and then says nothing.
        if -1e-9 <= self.pseudo_rsquared <= 1 and "R-squared" not in facts:
            facts["Pseudo R-squared"] = f"{self.pseudo_rsquared:.4f}"
        tests = {name: fit_statistics.line(test) for name, test in self._overall_tests.items()}
        return facts | tests | last

    def _statistics(self) -> dict[str, Any]:
        """Return the criteria and the tests of the summary as plain values."""
        values = {name: getattr(self, name) for name in ("aic", "bic", "llnull", "pseudo_rsquared")}
        tests = {
            name: {"statistic": test.statistic, "df": test.df, "pvalue": test.pvalue}
            for name, test in self._overall_tests.items()
        }
        criteria = {name: None if math.isnan(v) else v for name, v in values.items()}
        return {**criteria, "overall_tests": tests}


def _view_of(other: Any) -> FitView:
    if not isinstance(other, LikelihoodFit):
        raise OptionError(
            f"Expected another fit, not {type(other).__name__}. To test terms, use wald_test, or "
            "make the other fit with refit."
        )
    return other.view
