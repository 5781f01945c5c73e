"""`compare`: several fits side by side."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from simresid._version import SCHEMA_VERSION, __version__
from simresid.common import formatting, latex
from simresid.common.facts import facts_of
from simresid.errors import OptionError, SimresidError
from simresid.estimation.design.parameters import by_row, dotted
from simresid.models.adapters.registry import adapted
from simresid.numerics.caching import cached_property
from simresid.report.base import Report
from simresid.report.charts import effects_chart
from simresid.report.diagnosis import diagnose
from simresid.report.fit_report import FitReport
from simresid.report.formats.document import Block, Card, Document, Grid
from simresid.results.fits.fit import Fit
from simresid.results.fits.predictive import Predictive
from simresid.results.fits.system_fit import SystemFit

_STATISTICS = {
    "nobs": ("Observations", "{:,.0f}"),
    "llf": ("Log-likelihood", "{:.2f}"),
    "aic": ("AIC", "{:.2f}"),
    "bic": ("BIC", "{:.2f}"),
    "pseudo_rsquared": ("Pseudo R-squared", "{:.4f}"),
}


def _against(fit: Fit | SystemFit, first: Fit | SystemFit) -> dict[str, Any]:
    """Return a row with the LR test of `fit` against `first`, or else Vuong's, or why neither."""
    if not (reason := fit.why_incomparable or first.why_incomparable):
        fit, first = cast(Fit, fit), cast(Fit, first)
        for test in (fit.lr_test, fit.vuong_test):
            try:
                result = test(first)
            except SimresidError as error:
                reason = str(error)
            else:
                return {
                    "test": result.name,
                    "statistic": result.statistic,
                    "df": result.df,
                    "pvalue": result.pvalue,
                    "note": result.method,
                }
    return {"test": "", "statistic": np.nan, "df": np.nan, "pvalue": np.nan, "note": reason}


class Comparison(Report):
    """Several fits side by side. Get one from `compare`.

    Attributes
    ----------
    diagnoses
        The `Diagnosis` of each fit, by its name.
    params, bse
        The estimates and their standard errors, as DataFrames with one column a fit.
    pvalues
        The p-value of each check, not of each estimate, and not adjusted for their number.
    marginal_effects, marginal_effects_bse
        The average marginal effects on each fit's usual prediction, and their standard errors.
    statistics
        The rows ``nobs``, ``llf``, ``aic``, ``bic`` and ``pseudo_rsquared``.
    tests
        One row for each later fit, with the name of its ``test`` against the first fit, the
        ``statistic``, ``df``, ``pvalue`` and a ``note``.
    """

    def __init__(self, diagnoses: Mapping[str, FitReport]) -> None:
        self.diagnoses = dict(diagnoses)

    @property
    def _fits(self) -> dict[str, Fit | SystemFit]:
        return {name: diag.contents.fit for name, diag in self.diagnoses.items()}

    def _across(self, columns: Mapping[str, pd.Series]) -> pd.DataFrame:
        """Join columns, placing each new row after the one that precedes it in its own column."""
        columns = {name: dotted(column.to_frame()).iloc[:, 0] for name, column in columns.items()}
        order: list[str] = []
        for column in columns.values():
            place = 0 if column.index.isin(order).any() else len(order)
            for label in column.index:
                if label not in order:
                    order.insert(place, label)
                place = order.index(label) + 1
        return pd.DataFrame({name: column.reindex(order) for name, column in columns.items()})

    @property
    def params(self) -> pd.DataFrame:
        """The estimates, one column a fit."""
        return self._across({name: fit.params for name, fit in self._fits.items()})

    @property
    def bse(self) -> pd.DataFrame:
        """The standard errors of the estimates, one column a fit."""
        return self._across({name: fit.bse for name, fit in self._fits.items()})

    @property
    def pvalues(self) -> pd.DataFrame:
        """The p-value of each check, not adjusted, one column a fit."""
        return self._across({name: diag.checks["pvalue"] for name, diag in self.diagnoses.items()})

    @property
    def marginal_effects(self) -> pd.DataFrame:
        """The average marginal effects on each fit's usual prediction, one column a fit."""
        return self._effects("estimate")

    @property
    def marginal_effects_bse(self) -> pd.DataFrame:
        """The standard errors of the `marginal_effects`, one column a fit."""
        return self._effects("std_error")

    def _effects(self, column: str) -> pd.DataFrame:
        columns = {}
        for name, diag in self.diagnoses.items():
            table = diag.contents.effects
            series = pd.Series(dtype=float) if table is None else table[column]
            columns[name] = series.set_axis(
                [" ".join(map(str, np.atleast_1d(key))) for key in series.index]
            )
        return self._across(columns)

    @property
    def statistics(self) -> pd.DataFrame:
        """``nobs``, ``llf``, ``aic``, ``bic`` and ``pseudo_rsquared``, one column a fit."""
        return pd.DataFrame(
            {
                name: {key: getattr(fit, key, np.nan) for key in _STATISTICS}
                for name, fit in self._fits.items()
            }
        )

    @cached_property
    def tests(self) -> pd.DataFrame:
        """The test of each later fit against the first: LR if they are nested, and else Vuong's.

        Where neither applies, the numbers are NaN and the ``note`` says why.
        """
        (_, first), *others = self._fits.items()
        return pd.DataFrame.from_dict({name: _against(fit, first) for name, fit in others}, "index")

    def _estimates(self) -> pd.DataFrame:
        by_fit = self.statistics.T
        rows = {
            label: by_fit[key].map(form.format).where(by_fit[key].notna(), "")
            for key, (label, form) in _STATISTICS.items()
        }
        for name, test in self.tests.dropna(subset="pvalue").iterrows():
            row = rows.setdefault(
                f"p, {test['test']} against the first", pd.Series("", self.params.columns)
            )
            row[str(name)] = formatting.pvalue(test["pvalue"])
        return pd.concat([formatting.with_errors(self.params, self.bse, 4), pd.DataFrame(rows).T])

    def _effects_table(self) -> pd.DataFrame:
        return formatting.with_errors(self.marginal_effects, self.marginal_effects_bse, 4)

    def _checks(self) -> pd.DataFrame:
        return self.pvalues.map(formatting.pvalue).where(self.pvalues.notna(), "")

    def _table(self) -> pd.DataFrame:
        return pd.concat(
            [
                self._estimates(),
                self._effects_table().rename(index="effect, {}".format),
                self._checks().rename(index="p, {}".format),
            ]
        )

    def __repr__(self) -> str:
        return formatting.to_text(self._table())

    def to_latex(self) -> str:
        """Return the estimates, the effects and the p-values of the checks as a LaTeX ``tabular``.

        Returns
        -------
        str
            The LaTeX source, with one column a fit. It needs the ``booktabs`` package.
        """
        return latex.to_latex(self._table())

    def to_markdown(self) -> str:
        """Return the estimates, the effects and the p-values of the checks as a Markdown table.

        Returns
        -------
        str
            The table, with one column a fit and standard errors in brackets.
        """
        return formatting.to_markdown(self._table())

    def to_dict(self) -> dict[str, Any]:
        """Return each diagnosis as plain values, under ``fits``.

        Returns
        -------
        dict
            Only text, numbers, None, lists and dicts. ``tests`` holds the tests against the first
            fit.
        """
        fits = {name: diag.to_dict() for name, diag in self.diagnoses.items()}
        return {
            "schema_version": SCHEMA_VERSION,
            "simresid_version": __version__,
            "fits": fits,
            "tests": by_row(self.tests),
        }

    def _compose(self) -> Document:
        reports = self.diagnoses.items()
        sections: dict[str, list[Block]] = {
            f"Findings: {name}": [
                *diag.contents.conclusion,
                *(Card(finding, None) for finding in diag.findings),
            ]
            for name, diag in reports
        }
        sections["Estimates"] = [
            "Standard errors are in brackets. Log-likelihoods compare only for one outcome on "
            "the same rows.",
            self._estimates(),
        ]
        sections["Tests against the first fit"] = [
            self.tests.drop(columns="note"),
            *(f"{name}: {note}" for name, note in self.tests["note"].items()),
        ]
        sections["Marginal effects"] = self._effects_section()
        sections["Checks"] = ["P-values, not adjusted for the number of checks.", self._checks()]
        sections["Charts"] = [
            self._grid(kind) for kind in ("trend", "spread", "worm", "calibration")
        ]
        caveats = (caveat for _, diag in reports for caveat in diag.caveats)
        sections["What these data cannot reveal"] = list(dict.fromkeys(caveats))
        for name, diag in reports:
            sections[f"Record: {name}"] = [diag.contents.provenance(), *diag.contents.fit.notes]
        return Document("Fits side by side", " | ".join(self.diagnoses), sections)

    def _effects_section(self) -> list[Block]:
        contents = {name: diag.contents for name, diag in self.diagnoses.items()}
        subjects = {
            name: facts_of(part.effects)["prediction"]
            for name, part in contents.items()
            if part.effects is not None
        }
        if not subjects:
            return ["No fit has a variable."]
        table = self._effects_table()
        each = "; ".join(f"{name}: {subject}" for name, subject in subjects.items())
        chart = effects_chart(
            {name: contents[name].fit for name in subjects},
            next(iter(contents.values())).alpha,
        )
        what = (
            f"They are on, for {each}"
            if len(set(subjects.values())) > 1
            else f"All are on {subjects.popitem()[1]}"
        )
        return [f"Averages over the rows, with standard errors. {what}.", table, Grid([chart])]

    def _grid(self, kind: str) -> Grid:
        pairs = (
            (name, charts.panel(kind))
            for name, diag in self.diagnoses.items()
            for charts in diag.contents.charts.values()
        )
        named = [
            replace(chart, title=f"{name}: {chart.title}", prefix=f"{name}: ")
            for name, chart in pairs
        ]
        return Grid(named, 3 if len(named) % 3 == 0 else 2)

    def _inputs(self) -> list[str]:
        return [path for fit in self._fits.values() for path in fit.record.rows.files]


def compare(fits: Mapping[str, Any] | list[Any] | tuple[Any, ...], **options: Any) -> Comparison:
    """Set several fits side by side: estimates, effects, tests, checks, findings and charts.

    Parameters
    ----------
    fits
        Two or more fits, simulations or statsmodels results: a dict by name, or a list, whose
        members are then called (1), (2) and so on.
    **options
        Keywords that are passed to `diagnose` for every fit. ``add`` offers variables that may have
        been omitted, and ``focus`` and ``among`` name the effect that each fit's findings are
        about. ``time``, ``group``, ``coordinates``, ``neighbors`` and ``distance`` ask for checks
        of dependence between the rows. ``repair=False`` skips the search for causes. ``alpha`` is
        the level of the findings and the bands, and ``rng`` the seed of the draws. ``bootstrap`` is
        the number of refits for the p-values, or 0 for none, ``n_jobs`` the number of workers, and
        ``progress=True`` shows a progress bar.

    Returns
    -------
    Comparison
        The estimates, effects and checks with one column a fit, and the tests between the fits. It
        displays in a notebook, and ``save`` writes it to a file.

    See Also
    --------
    diagnose : The report on one fit.
    Fit.lr_test : The likelihood ratio test of two nested fits.
    Fit.vuong_test : Vuong's test of two fits that are not nested.
    tidy : The estimates of several fits as one long table.

    Notes
    -----
    Each fit is diagnosed alone, and each later one is tested against the first: by the likelihood
    ratio test if they are nested, and otherwise by Vuong's test. Where neither applies, a note says
    why. Log-likelihoods and information criteria compare only for one outcome on the same rows.
    Coefficients of different models can be on different scales, so compare their marginal effects.

    References
    ----------
    Gourieroux, C., A. Monfort, E. Renault and A. Trognon (1984). *Simulated Residuals*. Working
    paper 8502. It is the source of the generalized and simulated residuals.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.tobit("hours ~ educ + age", data)
    >>> fits = {"plain": fit, "spread": fit.refit(spread="age")}
    >>> sr.compare(fits, bootstrap=0).params.loc["educ"].round().to_dict()
    {'plain': 91.0, 'spread': 89.0}
    """
    if isinstance(fits, list | tuple):
        fits = {f"({number})": fit for number, fit in enumerate(fits, 1)}
    if not isinstance(fits, Mapping) or len(set(map(str, fits))) < max(len(fits), 2):
        raise OptionError("Give two or more fits, as a list or as a dict by distinct names.")
    fits = {name: adapted(fit) for name, fit in fits.items()}
    if any(isinstance(fit, Predictive) for fit in fits.values()):
        raise OptionError(
            "compare sets estimates side by side, and simulations have none. For their checks, "
            "pass the same dict to tidy."
        )
    return Comparison({str(name): diagnose(fit, **options) for name, fit in fits.items()})
