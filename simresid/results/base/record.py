"""What a result says about itself, beside its estimates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from simresid.data.equation_data import EquationData
from simresid.data.formulas.bars import with_bars
from simresid.data.rows import Rows
from simresid.estimation.problem import Problem
from simresid.estimation.sampling.survey import design_facts
from simresid.estimation.sampling.survey_design import SurveyDesign
from simresid.estimation.specification import Specification


@dataclass(frozen=True, eq=False)
class FitRecord:
    """How estimates were made, and from which rows.

    `model` names the model in JSON, `name` in a sentence, and `title` over the summary. A model
    without formulas has `rows` but no `samples`. `caveats` say what such data cannot reveal,
    and `advice` repeats the notes on the choice of the model. The likelihood `is_pseudo` if it is
    no model of the data.
    """

    model: str
    name: str
    title: str
    facts: Mapping[str, str]
    notes: tuple[str, ...]
    llf: float
    sampling: SurveyDesign
    specification: Specification
    rows: Rows
    samples: Sequence[EquationData] = ()
    caveats: tuple[str, ...] = ()
    advice: tuple[str, ...] = ()
    is_pseudo: bool = False

    @classmethod
    def of(
        cls, problem: Problem, name: str, method: str, facts: Mapping[str, str], llf: float
    ) -> Self:
        """Return the record of an estimation problem that was solved by a `method`."""
        first, regression = problem.samples[0], problem.regression
        return cls(
            regression.likelihood.traits().json_name or name.lower().replace(" ", "_"),
            name,
            f"{name} {method}",
            facts,
            first.notes,
            llf,
            regression.sampling,
            problem.specification,
            first.rows,
            problem.samples,
            regression.likelihood.caveats,
            problem.advice,
        )

    @property
    def formula(self) -> str:
        """The formulas, joined by ";"."""
        return "; ".join(dict.fromkeys(with_bars(sample.formula) for sample in self.samples))

    @property
    def rows_used(self) -> int:
        """The number of rows of the table that were used."""
        return len(self.samples[0].distinct if self.samples else self.rows)

    @property
    def rows_dropped(self) -> int:
        """The number of rows that were left out."""
        return (
            self.samples[0].dropped
            if self.samples
            else len(self.rows.source.index) - len(self.rows)
        )

    def details(self) -> dict[str, str]:
        """Return the lines over the table of a summary."""
        nobs, used = self.sampling.nobs, self.rows_used
        facts = {"Formula": self.formula} if self.samples else {}
        facts["Observations"] = f"{nobs:,}"
        if nobs != used or self.rows_dropped:
            facts["Rows"] = f"{used:,} used, {self.rows_dropped:,} dropped"
        effects = (term for s in self.samples for term in s.design.terms if term.is_fixed_effect)
        if levels := {term.label: term.levels for term in effects}:
            facts["Fixed effects"] = ", ".join(f"{k} ({v:,} levels)" for k, v in levels.items())
        facts |= self.facts
        arguments, sampling = self.specification.arguments, self.specification.sampling
        auxiliary = {
            "Trials": arguments.get("trials"),
            "Exposure": arguments.get("exposure"),
            "Variance weights": arguments.get("var_weights"),
            "Weights": sampling.freq_weights,
            "Sampling weights": sampling.sampling_weights,
            "Cluster": sampling.cluster,
            "Stratum": sampling.strata,
            "Subpopulation": sampling.subpopulation,
        }
        auxiliary |= {f"Offset {s.name}".strip(): s.auxiliary.get("offset") for s in self.samples}
        for label, spec in auxiliary.items():
            if spec is not None:
                facts[label] = _as_given(spec)
        is_pseudo = self.is_pseudo or self.sampling.sampling_weights is not None
        facts |= design_facts(self.sampling)
        facts["Log pseudo-likelihood" if is_pseudo else "Log-likelihood"] = f"{self.llf:.4f}"
        return facts | {"Covariance": self.sampling.cov_type}


def _as_given(spec: Any) -> str:
    if isinstance(spec, list | tuple) and len(spec) <= 4:
        return " and ".join(dict.fromkeys(map(_as_given, spec)))
    return str(spec) if np.ndim(spec) == 0 else "given as values"
