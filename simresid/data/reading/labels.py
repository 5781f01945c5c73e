"""Value labels, as Stata, SPSS and SAS keep them."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import pandas as pd

from simresid.data.options import listing
from simresid.data.reading.settings import Reading, flag


def spelled(code: Any) -> str:
    """Write a code in full, without the decimals of a whole number."""
    return str(code).removesuffix(".0") if not isinstance(code, str) else code


def apply(frame: pd.DataFrame, labels: Mapping[Any, Mapping[Any, str]], reading: Reading) -> None:
    """Make ordered categories of each column whose values all have labels."""
    whole, partial = [], []
    for name, own in labels.items() if not reading.codes else ():
        seen = sorted(frame[name].dropna().unique())
        if seen and all(code in own for code in seen):
            frame[name] = _labelled(frame[name], {code: own[code] for code in seen})
            whole.append(name)
        elif any(code in own for code in seen):
            partial.append(name)
    if whole:
        reading.found(
            f"value labels make factors of {listing(whole)}; {flag('codes')} keeps the numbers"
        )
    if partial:
        reading.assumed(
            f"Only some values of {listing(partial)} have labels, so all were kept as numbers."
        )


def _labelled(column: pd.Series, labels: dict[Any, str]) -> pd.Series:
    """Order the categories by code, and add the code to a label that several codes share."""
    uses = Counter(labels.values())
    names = [
        label if uses[label] == 1 else f"{label} ({spelled(code)})"
        for code, label in labels.items()
    ]
    coded = pd.Categorical(column, categories=list(labels), ordered=True)
    return pd.Series(coded.rename_categories(dict(zip(labels, names, strict=True))), column.index)
