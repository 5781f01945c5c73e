"""`diagnose`: the checks, findings and charts of one fit."""

import textwrap
from collections.abc import Mapping
from dataclasses import asdict
from functools import cached_property
from numbers import Integral
from typing import Any

import pandas as pd

from simresid._version import SCHEMA_VERSION, __version__
from simresid.data import formatting, options
from simresid.models import checking
from simresid.models.parameters import by_equation, by_row
from simresid.models.simulation import Simulation
from simresid.numerics.arrays import Seed
from simresid.report import layout
from simresid.report.base import Report
from simresid.report.charts import Charts
from simresid.report.document import Card, Document
from simresid.report.findings import findings
from simresid.tables.sources import whole_simulation

_CAVEATS = (
    "Checks can find faults, but cannot rule them out: in a small sample even a large fault may "
    "pass.",
    "Residuals cannot reveal that a regressor is endogenous, that the sample is selected in a "
    "way that is not modelled, or that "
    "a variable which was not offered is missing.",
)


class Diagnosis(Report):
    """The diagnostics of one fit. Get one from `diagnose`.

    Attributes
    ----------
    fit, simulation
        The fit, and the draws that the charts show.
    checks
        The table of `Fit.check`.
    findings
        The `Finding` objects, worst first. Like the checks, they do not depend on the seed.
    seed
        The seed of the draws, or None if a simulation was given.
    alpha
        The level of the findings, taken together, and of each band.
    """

    def __init__(
        self, sim: Simulation, seed: int | None, add: Any, band: Mapping[str, Any]
    ) -> None:
        self.fit, self.simulation, self.seed = sim.fit, sim, seed
        self.alpha: float = band["alpha"]
        resampling = {name: value for name, value in band.items() if name != "alpha"}
        self.checks = self.fit.check(add, **resampling)
        self._checks = by_equation(self.checks, self.fit._sample.name)
        self.findings = findings(
            self._checks, self.alpha, self.fit.nobs, self.fit._model.assumes_normality
        )
        self._candidates = checking.named_candidates(self.fit, add)
        self._charts = {
            self.fit._samples[k].name: Charts(sim._view(k), {**band, "progress": False}, seed or 0)
            for k in self.fit._equations
        }

    @cached_property
    def tests(self) -> pd.DataFrame:
        """The corrected and the naive t-test of each second-stage coefficient, with the verdict."""
        sim = self.simulation
        slopes = sim._shown.where(lambda item: item.role == "coefficient")
        tests = [
            (sim.equation(item.equation) if item.equation else sim).t_test(
                drop=[item.name], alpha=self.alpha
            )
            for item in slopes.items
        ]
        fields = {
            "t": "statistic",
            "pvalue": "pvalue",
            "naive_t": "naive_statistic",
            "verdict": "verdict",
        }
        columns = {
            column: [getattr(test, field) for test in tests] for column, field in fields.items()
        }
        estimates = {"estimate": sim.params, "std_error": sim.bse, "naive_std_error": sim.naive_bse}
        return pd.DataFrame(estimates).loc[slopes.index].assign(**columns)

    @property
    def caveats(self) -> tuple[str, ...]:
        """Sentences on what these data cannot reveal."""
        return (*self.fit._caveats, *_CAVEATS)

    @property
    def _headline(self) -> str:
        count, level = int(self.checks["pvalue"].notna().sum()), f"{100 * self.alpha:g}%"
        scope = f"at the {level} level, allowing for the {options.counted(count, 'check')} made"
        if not self.findings:
            return f"No fault was detected {scope}. That is absence of evidence, and no more."
        order = (
            " The worst comes first. One fault can set off several checks, so mend it and check "
            "again."
        )
        return (
            f"{options.counted(len(self.findings), 'finding')} "
            f"{scope}.{order * (len(self.findings) > 1)}"
        )

    def __repr__(self) -> str:
        lines = [f"Diagnosis of {self.fit!r}", textwrap.fill(self._headline, 88)]
        for number, finding in enumerate(self.findings, 1):
            lines += ["", f"{number}. {finding.title}"]
            for label, text in Card(finding, None).lines.items():
                lines.append(
                    textwrap.fill(
                        f"{label}: {text}", 88, initial_indent="   ", subsequent_indent="   "
                    )
                )
        return "\n".join(lines)

    def to_latex(self) -> str:
        """Return the table of checks as a LaTeX ``tabular``."""
        return formatting.to_latex(self.checks.drop(columns="note"))

    def to_markdown(self) -> str:
        """Return the table of checks as Markdown."""
        return formatting.to_markdown(self.checks)

    def to_dict(self) -> dict[str, Any]:
        """Return the numbers and the findings as plain values. What does not apply is None."""
        return {
            "schema_version": SCHEMA_VERSION,
            "simresid_version": __version__,
            "seed": self.seed,
            "alpha": self.alpha,
            "fit": self.fit.to_dict(),
            "findings": [asdict(finding) for finding in self.findings],
            "checks": by_row(self.checks),
            "check_method": dict(self.checks.attrs),
            "second_stage": {
                "draws": self.simulation.draws,
                "rsquared": self.simulation.rsquared,
                "tests": by_row(self.tests),
            },
            "caveats": list(self.caveats),
        }

    def _compose(self) -> Document:
        return layout.document(self)

    def _inputs(self) -> list[str]:
        source = self.fit._sample.rows.frame.attrs.get("source")
        return [source] if isinstance(source, str) else []


def diagnose(
    source: Any,
    *,
    add: Any = None,
    rng: Seed = None,
    alpha: float = 0.05,
    bootstrap: int | None = None,
    n_jobs: int | None = None,
    progress: bool = False,
) -> Diagnosis:
    """Check a fit, and return a report that displays in a notebook and can be saved.

    Parameters
    ----------
    source
        A fit, a simulation or a statsmodels result.
    add, bootstrap, n_jobs, progress
        As for `Fit.check`. The last three apply to the bands too.
    rng
        The seed of the draws in the charts, by default 0. A Generator supplies one.
    alpha
        The chance of any false finding, and the level of each band.
    """
    seed = None
    if not isinstance(source, Simulation):
        generator = options.generator(rng)
        seed = int(rng or 0) if isinstance(rng, Integral | None) else int(generator.integers(2**32))
    band = {
        "alpha": options.significance(alpha),
        "bootstrap": bootstrap,
        "n_jobs": n_jobs,
        "progress": progress,
    }
    return Diagnosis(whole_simulation(source, rng if seed is None else seed), seed, add, band)
