"""The table for a paper: some effects under each model, with their standard errors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from simresid.common import formatting, latex
from simresid.common.console import Printable
from simresid.common.facts import facts_of
from simresid.estimation.design.parameters import by_row
from simresid.repairs.answer import Answer, aligned
from simresid.repairs.impact import of_interest
from simresid.repairs.judgement import FIGURE
from simresid.repairs.result import SearchResult
from simresid.results.predictions.effects import effect_name


@dataclass(frozen=True, eq=False)
class EffectColumn:
    """The `effects` under one model, in the plug-in format of maketables."""

    effects: pd.DataFrame
    model: str
    outcome: str
    nobs: int

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        names = {
            "estimate": "b",
            "std_error": "se",
            "pvalue": "p",
            "lower": "ci95l",
            "upper": "ci95u",
        }
        table = self.effects[list(names)].rename(columns=names).dropna(subset="b")
        return table.assign(t=table["b"] / table["se"]).rename_axis("Coefficient")

    @property
    def __maketables_depvar__(self) -> str:
        return self.outcome

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["N"]

    def __maketables_stat__(self, key: str) -> Any:
        return self.nobs if key == "N" else None


class EffectTable(Printable):
    """Average effects as fitted, after each repair and debiased: a report's ``effect_table``.

    Attributes
    ----------
    names
        The heads of the columns: "As fitted", "Repair 1" and so on, and "Debiased".
    estimates, std_errors
        DataFrames with one row an effect and one column a model.
    models
        A list with one entry for each column, to pass to ``maketables.ETable``.
    notes
        Sentences that say what the effects are on, and what each repair does.
    """

    def __init__(self, columns: Mapping[str, EffectColumn], notes: Sequence[str]) -> None:
        self.names, self.notes = list(columns), list(notes)
        self.models = [
            replace(column, effects=_flat(column.effects)) for column in columns.values()
        ]
        self.estimates, self.std_errors = (
            pd.DataFrame(
                {
                    name: model.effects[key]
                    for name, model in zip(self.names, self.models, strict=True)
                }
            )
            for key in ("estimate", "std_error")
        )

    def cells(self) -> pd.DataFrame:
        """Return the table as it is printed.

        Returns
        -------
        DataFrame
            Text, with the standard errors in brackets, and rows for the model and the observations.
        """
        facts = {
            "Model": [model.model for model in self.models],
            "Observations": [f"{model.nobs:,}" for model in self.models],
        }
        cells = formatting.with_errors(self.estimates, self.std_errors)
        return pd.concat([cells, pd.DataFrame(facts, self.names).T])

    def __repr__(self) -> str:
        return "\n".join([formatting.to_text(self.cells()), *self.notes])

    def to_latex(self) -> str:
        """Return the table as a LaTeX ``tabular``.

        Returns
        -------
        str
            The LaTeX source, with standard errors in brackets and without the `notes`. It needs the
            ``booktabs`` package.
        """
        return latex.to_latex(self.cells())

    def to_markdown(self) -> str:
        """Return the table as Markdown.

        Returns
        -------
        str
            The table, with standard errors in brackets, and the `notes` below it.
        """
        notes = formatting.escape_markdown(" ".join(self.notes))
        return f"{formatting.to_markdown(self.cells())}\n{notes}\n"

    def to_dict(self) -> dict[str, Any]:
        """Return the table as plain values.

        Returns
        -------
        dict
            The ``notes``, and under ``models`` each column's ``name``, ``model`` and ``effects``.
        """
        pairs = zip(self.names, self.models, strict=True)
        models = [
            {"name": name, "model": m.model, "effects": by_row(m.effects)} for name, m in pairs
        ]
        return {"models": models, "notes": self.notes}


def _flat(effects: pd.DataFrame) -> pd.DataFrame:
    return effects.set_axis([effect_name(key, effects.index) for key in effects.index])


def effect_table(result: SearchResult, answer: Answer | None, alpha: float) -> EffectTable | None:
    """Tabulate the focus, or else the effects of interest, if the model has any."""
    refits, chain = result.all_rows, result.chain
    states = [refits[chain[:count]] for count in range(len(chain) + 1)]
    if answer:
        tables = [
            variant.effects for variant in answer.variants if variant.role in ("fitted", "kept")
        ]
        debiased = answer.debiased
    else:
        if (fitted := refits.base.effects()) is None:
            return None
        kind, tables = facts_of(fitted)["kind"], []
        fitted = of_interest(fitted, refits.base, refits.base)
        for state in states:
            effects = state.effects(kind)
            effects = None if effects is None else of_interest(effects, state, refits.base)
            tables.append(aligned(effects, fitted, state, alpha))
        debiased = result.referee.table({}, alpha)
    outcome, nobs = str(refits.base.view.sample.outcome.name), refits.base.fit.nobs
    heads = ["As fitted", *(f"Repair {j + 1}" for j in range(len(chain)))]
    columns = {
        head: EffectColumn(table[FIGURE], state.fit.record.name, outcome, nobs)
        for head, table, state in zip(heads, tables, states, strict=True)
    }
    among = answer.focus.whose if answer else ""
    notes = [
        f"Average effects on {facts_of(tables[0])['prediction']}{among}, with standard errors in "
        "brackets."
    ]
    notes += [f"Repair {j + 1}: {change.remedy}." for j, change in enumerate(chain)]
    notes += ["Each repair includes those before it."] * (len(chain) > 1)
    if debiased:
        columns["Debiased"] = EffectColumn(debiased.table[FIGURE], "Flexible mean", outcome, nobs)
        notes += debiased.warnings
    return EffectTable(columns, notes)
