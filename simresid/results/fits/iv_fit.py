"""The fitted result of a model with endogenous regressors."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from simresid.common import options
from simresid.common.docstrings import shares
from simresid.data import missing
from simresid.data.design.design import Design
from simresid.data.equations.instruments import Instrumented
from simresid.data.table.frames import as_new_rows, is_table
from simresid.errors import NotApplicableError, OptionError, SimresidError
from simresid.estimation.design.parameters import Parameters, Solution, by_row
from simresid.estimation.two_step import scales
from simresid.estimation.two_step.anderson_rubin import AndersonRubin
from simresid.estimation.two_step.control_function import ControlFunction
from simresid.estimation.two_step.efficiency import Efficiency
from simresid.estimation.two_step.reduced_form import ReducedForm
from simresid.numerics.arrays import Array
from simresid.numerics.caching import cached_property
from simresid.results.base.coefficients import Coefficients
from simresid.results.base.estimates import Estimates, Exhibits
from simresid.results.base.parameter_texts import INTERVALS, PREDICTIONS
from simresid.results.base.record import FitRecord
from simresid.results.base.view import FitView
from simresid.results.checks.kinds.mean import JUST_IDENTIFIED
from simresid.results.fits import efficiency_tables, fit_statistics
from simresid.results.fits.fit import Fit
from simresid.results.inference import hypotheses, weak_instruments
from simresid.results.inference.exogeneity import exogeneity_tests
from simresid.results.inference.hypothesis_tests import HypothesisTest
from simresid.results.inference.score_tests import omitted_test
from simresid.results.predictions.predictor import Predictor
from simresid.results.predictions.rows import predict
from simresid.results.predictions.undetermined import undetermined

METHODS = {"2scml": "2SCML", "liml": "LIML", "ivp": "IVP", "g2sp": "G2SP"}
REDUCED = ("ivp", "g2sp")
WEAK, ARE_WEAK = 10.0, "The instruments are weak"
_CAVEATS = (
    "No test can confirm that the instruments are valid. Over-identifying ones can only be checked "
    "against each other.",
    "The residuals, draws and checks are on the conditional scale, given the first-stage "
    "residuals. A variable that belongs in the first stage can show as omitted here.",
)


class IVFit(Fit):
    """A `Fit` with instruments. Get one from `iv_probit`, `iv_tobit` or `iv_linear`.

    Residuals, draws, checks and bands are those of the equation with the first-stage residuals
    among its regressors, on the conditional scale. After IVP or G2SP they come from 2SCML. Marginal
    effects are those on the structural predictions. It has every attribute of a `Fit`, such as
    `params` and `bse`, and those below.

    Attributes
    ----------
    method
        The estimator: ``"2scml"`` (two-stage conditional ML), ``"liml"`` (limited-information ML),
        ``"ivp"`` (a probit on the fitted values) or ``"g2sp"`` (GLS on the reduced-form probit).
    scale
        The scale of `params`: ``"reduced"`` after IVP or G2SP, and otherwise ``"conditional"``.
    endogenous
        The names of the endogenous regressors.
    llf
        The log-likelihood of both stages together; after IVP or G2SP, that of 2SCML.

    See Also
    --------
    IVFit.first_stage : The strength of the instruments.
    IVFit.exogeneity_tests : Test whether the instruments are needed.
    IVFit.on_scale : The estimates under another normalisation.

    Notes
    -----
    With endogenous regressors ``D`` and their first-stage errors ``V``, the latent equation is

        y* = D'γ + X'β + V'λ + η.

    2SCML puts the least-squares residuals of the first stage in the place of ``V`` (a control
    function). Their coefficients λ are named like ``"nwifeinc_residual"``, and are zero if ``D`` is
    exogenous. The standard errors allow for the first stage.

    References
    ----------
    Rivers, D. and Q. H. Vuong. *Limited Information Estimators and Exogeneity Tests for
    Simultaneous Probit Models*. Social Science Working Paper 539, California Institute of
    Technology.
    """

    def __init__(
        self, base: ControlFunction, method: str, facts: Mapping[str, str], notes: tuple[str, ...]
    ) -> None:
        self._base, self.method = base, method
        self.scale = "reduced" if method in REDUCED else "conditional"
        self._function = function = base.liml if method == "liml" else base
        problem = function.whole[0].noting(*notes)
        problem = replace(problem, advice=(*problem.advice, *(n for n in notes if ARE_WEAK in n)))
        data = base.data
        facts = {
            **facts,
            "Endogenous": ", ".join(data.names),
            "Instruments": ", ".join(data.excluded),
            "Scale": scales.SCALES[self.scale],
        }
        name = "IV " + base.likelihood.name.replace("Probit", "probit").replace("Linear", "linear")
        record = FitRecord.of(
            problem, name, f"by {METHODS[method]}", facts, function.stages.loglike
        )
        parameters = Parameters.of(problem.regression, problem.samples)
        super().__init__(
            FitView(function.estimate, problem.samples, parameters),
            replace(record, caveats=(*_CAVEATS, *record.caveats)),
        )
        if method in REDUCED:
            shown, self._source = self._solution(method, self.scale)
            self.shown = shown.reported

    @cached_property
    def _of_stages(self) -> Parameters:
        """The parameters of the second stage, without any effects that were taken out of it."""
        if self._function.within is None:
            return self.view.parameters
        return Parameters.of(self._function.plain.regression, self._function.problem.samples)

    @property
    def _data(self) -> Instrumented:
        within = self._base.within
        return within.whole if within else self._base.data

    @cached_property
    def _reduced_form(self) -> ReducedForm:
        return ReducedForm(self._base)

    def _solution(self, method: str, scale: str) -> tuple[Parameters, Solution]:
        options.choice("scale", scale, scales.SCALES)
        if method in REDUCED:
            items = self._of_stages.items[: self._base.size]
            return Parameters.identity(items), self._reduced_form.on_scale(method, scale)
        function = self._base.liml if method == "liml" else self._base
        return Parameters.identity(self._of_stages.items), scales.on_scale(function, scale)

    def on_scale(self, scale: str) -> Estimates:
        """Return the estimates on the ``"conditional"``, ``"structural"`` or ``"reduced"`` scale.

        Their covariance follows by the delta method. Except in a probit, only sigma changes.

        Parameters
        ----------
        scale
            Which error has a variance of 1 in a probit, and is the one that ``sigma`` describes
            otherwise. ``"conditional"`` is the error given the first-stage residuals,
            ``"structural"`` the whole error of the equation (as in Stata's ML), and ``"reduced"``
            the error given the instruments alone.

        Returns
        -------
        Estimates
            The coefficients on that scale, with their standard errors.

        Examples
        --------
        >>> import simresid as sr
        >>> data = sr.datasets.mroz()
        >>> fit = sr.iv_probit("inlf ~ educ + [nwifeinc ~ huseduc + huswage]", data)
        >>> round(float(fit.on_scale("structural").params["educ"]), 3)
        0.142
        """
        solution = self._solution(self.method, scale)
        return Estimates(*solution, replace(self.record, facts={"Scale": scales.SCALES[scale]}))

    @property
    def endogenous(self) -> list[str]:
        """The names of the endogenous regressors."""
        return list(self._base.data.names)

    def exogeneity_tests(self) -> pd.DataFrame:
        """Test that the instrumented regressors are exogenous after all.

        The rows are ``modified_wald``, ``conditional_lr``, ``conditional_score`` and ``hausman``.
        All rest on 2SCML and the expected information, or on the sandwich if one was chosen.

        Returns
        -------
        DataFrame
            One row for each test, with its χ² ``statistic``, ``df`` (the number of endogenous
            regressors) and ``pvalue``. A small p-value says that the instruments are needed.

        Examples
        --------
        >>> import simresid as sr
        >>> data = sr.datasets.mroz()
        >>> fit = sr.iv_probit("inlf ~ educ + [nwifeinc ~ huseduc + huswage]", data)
        >>> round(float(fit.exogeneity_tests()["pvalue"]["modified_wald"]), 3)
        0.927
        """
        return exogeneity_tests(self._base)

    def first_stage(self) -> pd.DataFrame:
        """Return the strength of the excluded instruments for each endogenous regressor.

        ``conditional_f`` is Sanderson and Windmeijer's F, which allows for the other endogenous
        regressors. Below 10 the instruments count as weak.

        Returns
        -------
        DataFrame
            One row for each endogenous regressor, with the excluded instruments'
            ``partial_rsquared``, their ``f_statistic`` with its ``df`` and ``pvalue``, and
            ``conditional_f``.

        Examples
        --------
        >>> import simresid as sr
        >>> data = sr.datasets.mroz()
        >>> fit = sr.iv_probit("inlf ~ educ + [nwifeinc ~ huseduc + huswage]", data)
        >>> fit.first_stage()["conditional_f"].round().to_dict()
        {'nwifeinc': 449.0}
        """
        return self._base.strength()

    @cached_property
    def _anderson_rubin(self) -> AndersonRubin:
        return AndersonRubin.of(self._base)

    def anderson_rubin_test(self, value: Any = 0.0) -> HypothesisTest:
        """Test the endogenous regressors' coefficients, in a way that weak instruments cannot bias.

        Parameters
        ----------
        value
            The coefficients under the null, on the conditional scale: one number for all endogenous
            regressors, 0 by default, or a dict with one for each.

        Returns
        -------
        HypothesisTest
            The ``statistic`` and its ``pvalue``, with as many degrees of freedom ``df`` as there
            are excluded instruments.

        Examples
        --------
        >>> import simresid as sr
        >>> fit = sr.iv_probit("inlf ~ educ + [nwifeinc ~ hushrs]", sr.datasets.mroz())
        >>> fit.anderson_rubin_test().df
        1
        """
        return weak_instruments.test(self._anderson_rubin, self.endogenous, value)

    @shares(INTERVALS)
    def anderson_rubin_set(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence sets for the endogenous regressors that hold with weak instruments.

        A set holds the coefficients, on the conditional scale, that the Anderson–Rubin test does
        not reject. With several endogenous regressors, each set holds the values that pass with
        some value of the others, and so is conservative.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper``, by regressor. A set may have several rows, and infinite ends.
            An empty one has NaN, and rejects the instruments or the model.
        """
        return weak_instruments.confidence_sets(self._anderson_rubin, self.endogenous, alpha)

    @cached_property
    def _if_weak(self) -> tuple[HypothesisTest, pd.DataFrame] | str | None:
        """With weak instruments, the Anderson–Rubin test and sets, or why there are none."""
        if (self.first_stage()["conditional_f"] >= WEAK).all():
            return None
        try:
            return self.anderson_rubin_test(), self.anderson_rubin_set()
        except SimresidError as error:
            return str(error)

    def _details(self) -> dict[str, str]:
        if not isinstance(if_weak := self._if_weak, tuple):
            return super()._details() | ({"Anderson-Rubin": if_weak} if if_weak else {})
        scale = " (conditional scale)" * (self.scale != "conditional")
        return super()._details() | {
            "Anderson-Rubin, no effect": fit_statistics.line(if_weak[0]),
            "Anderson-Rubin 95% set": weak_instruments.in_words(if_weak[1]) + scale,
        }

    def overidentification_test(self) -> HypothesisTest:
        """Test the over-identifying restrictions. For 2SLS this is Sargan's test.

        Returns
        -------
        HypothesisTest
            The χ² ``statistic``, ``df`` and ``pvalue``. A small p-value says that the instruments
            disagree with each other.

        Raises
        ------
        NotApplicableError
            If there are only as many excluded instruments as endogenous regressors.
        """
        estimate = self._base.estimate
        if not (estimate.first_stage_effect and estimate.first_stage_effect.overidentifying.size):
            raise NotApplicableError(
                f"The over-identification test does not apply. {JUST_IDENTIFIED}"
            )
        view = replace(self.view, estimate=estimate)
        columns = estimate.first_stage_effect.overidentifying
        test = omitted_test(view, columns, "no direct effect of the instruments")
        return replace(test, name="Over-identification test")

    @cached_property
    def _efficiency(self) -> Efficiency:
        return Efficiency(self._base.stages)

    def efficiency(self) -> pd.DataFrame:
        """Compare the standard errors of 2SCML with those of full ML (LIML).

        Both are on the conditional scale, and suppose that the model is correct.

        Returns
        -------
        DataFrame
            One row for each parameter, with its two-stage ``std_error``, the ``full_ml_std_error``,
            and ``efficiency``, the variance under full ML over the two-stage variance. ``attrs``
            has ``rank_F`` and ``rank_G``, which are 0 if the first-stage, or the second-stage,
            estimates lose nothing.
        """
        jacobian = scales.converted(self._base, "conditional")[1]
        table = efficiency_tables.efficiency_table(
            self._efficiency, jacobian, self._of_stages.index
        )
        return table.loc[self._of_stages.reported.index]

    def specification_tests(self) -> pd.DataFrame:
        """Test the model by comparing 2SCML with LIML, which agree if it is correct.

        The Hausman tests ``H1``, ``H2`` and ``H`` compare the second-stage, the first-stage and all
        estimates. ``G1`` and ``G2`` are gradient tests, at the 2SCML and at the LIML estimate.

        Returns
        -------
        DataFrame
            One row for each test, with its χ² ``statistic``, ``df`` and ``pvalue``. A test that
            does not apply has NaN, and says why in ``note``.
        """
        full = self._base.stages.maximized(self._base.problem.specification.solver.maxiter)
        return efficiency_tables.tests_table(self._efficiency, full)

    @property
    def exhibits(self) -> Exhibits:
        """The tables that reports show with the estimates. This is internal."""
        return {
            "First stage": (
                f"The instruments are weak if a conditional F is below {WEAK:g}.",
                self.first_stage(),
            ),
            "Exogeneity tests": (
                "A small p-value says that the instruments are needed. Otherwise the plain fit may "
                "serve, and is more precise.",
                self.exogeneity_tests(),
            ),
        }

    def to_dict(self) -> dict[str, Any]:
        """Return the fit as plain values, with its method, scale and tests.

        Returns
        -------
        dict
            The ``model``, its ``specification``, ``nobs``, ``llf``, ``params`` and ``bse`` by name,
            ``method``, ``scale``, ``first_stage``, ``exogeneity_tests`` and, if the instruments are
            weak, ``anderson_rubin``. It holds only text, numbers, None, lists and dicts.
        """
        tables = {"first_stage": self.first_stage(), "exogeneity_tests": self.exogeneity_tests()}
        named: dict[str, Any] = {"method": self.method, "scale": self.scale, "anderson_rubin": None}
        if isinstance(if_weak := self._if_weak, tuple):
            sets = weak_instruments.as_dict(if_weak[1])
            named["anderson_rubin"] = {"test": if_weak[0].to_dict(), "confidence_sets": sets}
        return super().to_dict() | named | {key: by_row(table) for key, table in tables.items()}

    @shares(PREDICTIONS, INTERVALS)
    def predict(
        self,
        new: Any = None,
        kind: str = "latent",
        *,
        structural: bool = False,
        interval: str | None = None,
        alpha: float = 0.05,
        **auxiliary: Any,
    ) -> pd.Series | pd.DataFrame:
        """Predict for the rows of the fit or for `new` rows, given their first-stage residuals.

        Parameters
        ----------
        new
            A table with the regressors and, unless `structural`, the instruments. A Series, or a
            dict of single values, is one row. By default the rows of the fit are used.
        structural
            Whether to predict for regressors that are set from outside. The first-stage residuals
            are then averaged out, and a probit's index is on the structural scale. An `interval`
            needs this.

        Returns
        -------
        Series or DataFrame
            The predictions, labelled like the rows; a row with a missing value gets NaN. With an
            `interval` the columns are ``estimate``, ``lower`` and ``upper``.
        """
        if new is not None and not is_table(new):
            raise OptionError("With instruments, new rows must be a table and not a matrix.")
        if structural:
            view, covariance = self._structural
            return predict(view, new, kind, auxiliary, interval, alpha, covariance)
        if interval is not None:
            raise OptionError(
                "With instruments, an interval needs structural=True. Otherwise each row's own "
                "first-stage residual, which is estimated too, would be taken for known."
            )
        table = None if new is None else self._with_residuals(as_new_rows(new))
        return super().predict(table, kind, alpha=alpha, **auxiliary)

    def _with_residuals(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Give new rows their first-stage residuals; NaN where a variable is missing."""
        data, first = self._data, self._function.first
        residuals = np.full((len(frame), len(data.endogenous)), np.nan)
        design, instruments = data.sample.design, data.first_design
        new = data.sample.rows.others(frame)
        gaps = missing.merged(*(missing.design_gaps(new, terms) for terms in (design, instruments)))
        new = missing.without_gaps(new, gaps)
        for terms in (design, instruments):
            new = new.take(np.flatnonzero(~undetermined(data.sample, terms, new)))
        coefficients = first.instruments.transform @ first.slopes
        if within := self._base.within:
            coefficients = within.first_coefficients(coefficients, first.sampling.weights)
        for k, slopes in enumerate(coefficients.T if len(new) else ()):
            selector = np.eye(1, len(design.names), data.endogenous[k])[0]
            residuals[new.positions, k] = design.mean(new, selector) - instruments.mean(new, slopes)
        names = self.view.sample.design.names[len(design.names) :]
        return frame.assign(**dict(zip(names, residuals.T, strict=True)))

    @cached_property
    def _structural(self) -> tuple[FitView, Array]:
        """The equation without the first-stage residuals, and the covariance of its parameters."""
        estimate, covariance = scales.structural_equation(self._function)
        samples = [self._data.sample]
        return FitView(estimate, samples, Parameters.of(estimate.regression, samples)), covariance

    def predictor(self, kind: str | None) -> Predictor:
        return Predictor.of(self._structural[0], kind, self._structural[1])

    @property
    def _structural_design(self) -> Design:
        return self._data.sample.design

    @property
    def _parameter_count(self) -> int:
        function = self._function
        return len(function.stages.theta) + function.effect_count * (1 + len(self.endogenous))

    def _restriction(self, hypothesis: Any, drop: Any) -> tuple[Array, Array, str]:
        if self.method not in REDUCED:
            return super()._restriction(hypothesis, drop)
        return hypotheses.restriction(self._base.data.sample, [self.shown], hypothesis, drop)


def by_method(fit: IVFit, scale: str) -> dict[str, Coefficients]:
    """Return the structural coefficients by each method of estimation."""
    options.choice("scale", scale, scales.SCALES)
    reducible = not fit.view.likelihood.ancillary and "offset" not in fit.view.sample.auxiliary
    estimates, size = {}, fit._base.size
    for method in (method for method in METHODS if reducible or method not in REDUCED):
        try:
            shown, solution = fit._solution(method, scale)
        except SimresidError as error:
            raise NotApplicableError(f"{METHODS[method]} cannot be fitted. {error}") from error
        structural = Parameters(shown.items[:size], shown.transform[:size])
        estimates[METHODS[method]] = Coefficients(
            structural, solution, fit.record.sampling.cluster_count
        )
    return estimates
