"""The formula of ``spread=``: the terms in which log σ is linear."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from simresid.data.formulas.syntax import Product
from simresid.data.formulas.terms import Terms, as_sum, parse_terms


@dataclass(frozen=True, eq=False)
class SpreadFormula:
    """The user's `text` and its `terms`, which start with an intercept.

    `constant` says whether the text asks for a constant, or for none; None if it is silent.
    """

    text: str
    terms: Terms
    constant: bool | None

    @classmethod
    def parse(cls, spec: Any, frame: pd.DataFrame) -> "SpreadFormula":
        """Read terms, or a list of names and terms."""
        text = as_sum(spec, frame, "spread takes terms, such as spread='age + C(region)'")
        text = text.strip().removeprefix("~").strip()
        terms = parse_terms(text, frame).without_offset("spread")
        constant = None if Product(()) in terms.products else False
        if Product(()) in parse_terms(f"0 + {text}", frame).products:
            constant = True
        return cls(text, terms.with_intercept(), constant)


def spread_terms(auxiliary: Mapping[str, Any]) -> list[Terms]:
    """Return the terms of the spread, if there is one."""
    return [spec.terms for spec in auxiliary.values() if isinstance(spec, SpreadFormula)]
