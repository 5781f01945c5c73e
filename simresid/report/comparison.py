"""`compare`: several fits side by side."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from simresid._version import SCHEMA_VERSION, __version__
from simresid.data import formatting, latex
from simresid.errors import OptionError, SimresidError
from simresid.estimation.parameters import by_row, dotted
from simresid.numerics.caching import cached_property
from simresid.report.base import Report
from simresid.report.charts import effects_chart
from simresid.report.diagnosis import diagnose
from simresid.report.document import Block, Card, Document, Grid
from simresid.report.figures import Chart
from simresid.report.fit_report import FitReport
from simresid.results.fit import Fit
from simresid.results.predictive import Predictive
from simresid.results.system_fit import SystemFit

_STATISTICS = {
    "nobs": ("Observations", "{:,.0f}"),
    "llf": ("Log-likelihood", "{:.2f}"),
    "aic": ("AIC", "{:.2f}"),
    "bic": ("BIC", "{:.2f}"),
    "pseudo_rsquared": ("Pseudo R-squared", "{:.4f}"),
}


def _with_errors(estimates: pd.DataFrame, errors: pd.DataFrame) -> pd.DataFrame:
    first, second = (frame.map(formatting.number).astype(str) for frame in (estimates, errors))
    return (first + " (" + second + ")").where(estimates.notna(), "")


def _against(fit: Fit | SystemFit, first: Fit | SystemFit) -> dict[str, Any]:
    """Return the row of the first test that applies."""
    reason = "A system has no test against another fit."
    if isinstance(fit, Fit) and isinstance(first, Fit):
        for test in (fit.lr_test, fit.vuong_test):
            try:
                found = test(first)
            except SimresidError as error:
                reason = str(error)
            else:
                return {
                    "test": found.name,
                    "statistic": found.statistic,
                    "df": found.df,
                    "pvalue": found.pvalue,
                    "note": found.method,
                }
    return {"test": "", "statistic": np.nan, "df": np.nan, "pvalue": np.nan, "note": reason}


class Comparison(Report):
    """Several fits side by side. Get one from `compare`.

    Attributes
    ----------
    diagnoses
        The `Diagnosis` of each fit, by its name.
    """

    def __init__(self, diagnoses: Mapping[str, FitReport]) -> None:
        self.diagnoses = dict(diagnoses)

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
        return self._across(
            {name: item.contents.fit.params for name, item in self.diagnoses.items()}
        )

    @property
    def bse(self) -> pd.DataFrame:
        """Their standard errors."""
        return self._across({name: item.contents.fit.bse for name, item in self.diagnoses.items()})

    @property
    def pvalues(self) -> pd.DataFrame:
        """The p-value of each check, not adjusted, one column a fit."""
        return self._across({name: item.checks["pvalue"] for name, item in self.diagnoses.items()})

    @property
    def marginal_effects(self) -> pd.DataFrame:
        """The average marginal effects on each fit's usual prediction, one column a fit."""
        return self._effects("estimate")

    def _effects(self, column: str) -> pd.DataFrame:
        found = {}
        for name, item in self.diagnoses.items():
            table = item.contents.effects
            own = pd.Series(dtype=float) if table is None else table[column]
            found[name] = own.set_axis(
                [" ".join(map(str, np.atleast_1d(key))) for key in own.index]
            )
        return self._across(found)

    @property
    def statistics(self) -> pd.DataFrame:
        """``nobs``, ``llf``, ``aic``, ``bic`` and ``pseudo_rsquared``, one column a fit."""
        fits = {name: item.contents.fit for name, item in self.diagnoses.items()}
        return pd.DataFrame(
            {
                name: {key: getattr(fit, key, np.nan) for key in _STATISTICS}
                for name, fit in fits.items()
            }
        )

    @cached_property
    def tests(self) -> pd.DataFrame:
        """The test of each later fit against the first: LR if they are nested, and else Vuong's.

        Where neither applies, the numbers are NaN and the ``note`` says why.
        """
        (_, first), *others = ((name, item.contents.fit) for name, item in self.diagnoses.items())
        return pd.DataFrame.from_dict({name: _against(fit, first) for name, fit in others}, "index")

    def _estimates(self) -> pd.DataFrame:
        found = self.statistics.T
        rows = {
            label: found[key].map(form.format).where(found[key].notna(), "")
            for key, (label, form) in _STATISTICS.items()
        }
        for name, test in self.tests.dropna(subset="pvalue").iterrows():
            row = rows.setdefault(
                f"p, {test['test']} against the first", pd.Series("", self.params.columns)
            )
            row[str(name)] = formatting.pvalue(test["pvalue"])
        return pd.concat([_with_errors(self.params, self.bse), pd.DataFrame(rows).T])

    def _effects_table(self) -> pd.DataFrame:
        return _with_errors(self.marginal_effects, self._effects("std_error"))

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
            The text.
        """
        return latex.to_latex(self._table())

    def to_markdown(self) -> str:
        """Return the same table as Markdown.

        Returns
        -------
        str
            The text.
        """
        return formatting.to_markdown(self._table())

    def to_dict(self) -> dict[str, Any]:
        """Return each diagnosis as plain values, under ``fits``.

        Returns
        -------
        dict
            Only text, numbers, None, lists and dicts.
        """
        fits = {name: item.to_dict() for name, item in self.diagnoses.items()}
        return {
            "schema_version": SCHEMA_VERSION,
            "simresid_version": __version__,
            "fits": fits,
            "tests": by_row(self.tests),
        }

    def _compose(self) -> Document:
        items = self.diagnoses.items()
        sections: dict[str, list[Block]] = {
            f"Findings: {name}": [
                *item.contents.conclusion,
                *(Card(found, None) for found in item.findings),
            ]
            for name, item in items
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
        caveats = (caveat for _, item in items for caveat in item.caveats)
        sections["What these data cannot reveal"] = list(dict.fromkeys(caveats))
        for name, item in items:
            sections[f"Record: {name}"] = [item.contents.provenance(), *item.contents.fit.notes]
        return Document("Fits side by side", " | ".join(self.diagnoses), sections)

    def _effects_section(self) -> list[Block]:
        contents = {name: item.contents for name, item in self.diagnoses.items()}
        subjects = {
            name: own.effects.attrs["prediction"]
            for name, own in contents.items()
            if own.effects is not None
        }
        if not subjects:
            return ["No fit has a variable."]
        table, each = (
            self._effects_table(),
            "; ".join(f"{name}: {subject}" for name, subject in subjects.items()),
        )
        chart = effects_chart(
            {name: contents[name].fit for name in subjects},
            len(table),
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
            (name, getattr(charts, kind)())
            for name, item in self.diagnoses.items()
            for charts in item.contents.charts.values()
        )
        named = [_named(name, chart) for name, chart in pairs]
        return Grid(named, 3 if len(named) % 3 == 0 else 2)

    def _inputs(self) -> list[str]:
        return [
            path for item in self.diagnoses.values() for path in item.contents.fit.record.rows.files
        ]


def _named(name: str, chart: Chart) -> Chart:
    """Put the name of its fit into a chart's title."""

    def draw(figure: Any) -> None:
        from simresid.plot import style

        chart.draw(figure)
        style.title(ax := figure.axes[0], f"{name}: {style.unescaped(ax.get_title())}")

    return replace(chart, title=f"{name}: {chart.title}", draw=draw, size=(3.5, 3.4))


def compare(fits: Mapping[str, Any] | list[Any] | tuple[Any, ...], **options: Any) -> Comparison:
    """Set several fits side by side: estimates, effects, tests, checks, findings and charts.

    Parameters
    ----------
    fits
        Fits, simulations or statsmodels results: a mapping by name, or a list.
    **options
        Those of `diagnose`, for every fit.

    Returns
    -------
    Comparison
        It displays in a notebook, and can be saved like a diagnosis.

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
    if any(isinstance(fit, Predictive) for fit in fits.values()):
        raise OptionError(
            "compare sets estimates side by side, and simulations have none. For their checks, "
            "pass the same dict to tidy."
        )
    return Comparison({str(name): diagnose(fit, **options) for name, fit in fits.items()})
