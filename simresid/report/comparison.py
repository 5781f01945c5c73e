"""`compare`: several fits side by side."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from simresid._version import SCHEMA_VERSION, __version__
from simresid.data import formatting, latex
from simresid.errors import OptionError
from simresid.estimation.parameters import dotted
from simresid.report.base import Report
from simresid.report.diagnosis import diagnose
from simresid.report.document import Block, Card, Document, Grid
from simresid.report.fit_report import FitReport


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
            place = 0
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

    def _estimates(self) -> pd.DataFrame:
        shown = (frame.map(formatting.number) for frame in (self.params, self.bse))
        table = (next(shown) + " (" + next(shown) + ")").where(self.params.notna(), "")
        totals = {
            name: {
                "Observations": f"{item.contents.fit.nobs:,}",
                "Log-likelihood": f"{item.contents.fit.llf:.2f}",
            }
            for name, item in self.diagnoses.items()
        }
        return pd.concat([table, pd.DataFrame(totals)])

    def _checks(self) -> pd.DataFrame:
        return self.pvalues.map(formatting.pvalue).where(self.pvalues.notna(), "")

    def _table(self) -> pd.DataFrame:
        return pd.concat([self._estimates(), self._checks().rename(index="p, {}".format)])

    def __repr__(self) -> str:
        return formatting.to_text(self._table())

    def to_latex(self) -> str:
        """Return the estimates and the p-values of the checks as a LaTeX ``tabular``.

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
        return {"schema_version": SCHEMA_VERSION, "simresid_version": __version__, "fits": fits}

    def _compose(self) -> Document:
        items = self.diagnoses.items()
        sections: dict[str, list[Block]] = {
            f"Findings: {name}": [
                item.contents.headline,
                *(Card(found, None) for found in item.findings),
            ]
            for name, item in items
        }
        sections["Estimates"] = [
            "Standard errors are in brackets. Log-likelihoods compare only for one outcome on "
            "the same rows.",
            self._estimates(),
        ]
        sections["Checks"] = ["P-values, not adjusted for the number of checks.", self._checks()]
        sections["Charts"] = [
            self._grid(kind) for kind in ("trend", "spread", "worm", "calibration")
        ]
        caveats = (caveat for _, item in items for caveat in item.caveats)
        sections["What these data cannot reveal"] = list(dict.fromkeys(caveats))
        for name, item in items:
            sections[f"Record: {name}"] = [item.contents.provenance(), *item.contents.fit.notes]
        return Document("Fits side by side", " | ".join(self.diagnoses), sections)

    def _grid(self, kind: str) -> Grid:
        pairs = (
            (name, getattr(charts, kind)())
            for name, item in self.diagnoses.items()
            for charts in item.contents.charts.values()
        )
        named = [replace(chart, title=f"{name}: {chart.title}") for name, chart in pairs]
        return Grid(named, 3 if len(named) % 3 == 0 else 2)

    def _inputs(self) -> list[str]:
        return [path for item in self.diagnoses.values() for path in item.contents.inputs]


def compare(fits: Mapping[str, Any] | list[Any] | tuple[Any, ...], **options: Any) -> Comparison:
    """Set several fits side by side: estimates, checks, findings and charts.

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
    return Comparison({str(name): diagnose(fit, **options) for name, fit in fits.items()})
