"""Value labels, as Stata, SPSS and SAS keep them."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import pandas as pd

from simresid.common.options import listing
from simresid.data.reading.settings import Reading, flag


def spelled(code: Any) -> str:
    """Write a code in full, without the decimals of a whole number."""
    return code if isinstance(code, str) else str(code).removesuffix(".0")


def apply(
    frame: pd.DataFrame, labels: Mapping[Any, Mapping[Any, str]], reading: Reading
) -> list[Any]:
    """Make ordered categories of the columns whose values all have labels, and name them.

    Blank text is missing, unless it has a label.
    """
    whole, partial = [], []
    for name, stored in labels.items():
        # A code that is text may be padded to the width of its column.
        value_labels = {c.rstrip() if isinstance(c, str) else c: text for c, text in stored.items()}
        values = frame[name].dropna().unique()
        seen = sorted(code for code in values if code in value_labels or spelled(code).strip())
        if seen and all(code in value_labels for code in seen):
            whole.append(name)
            if not reading.codes:
                frame[name] = _labelled(frame[name], {code: value_labels[code] for code in seen})
        elif any(code in value_labels for code in seen):
            partial.append(name)
    if reading.codes:
        return whole
    if whole:
        reading.note_detected(
            f"value labels make factors of {listing(whole)}; {flag('codes')} keeps the numbers"
        )
    if partial:
        reading.assumed(
            f"Only some values of {listing(partial)} have labels, so the labels were not used."
        )
    return whole


def _labelled(column: pd.Series, labels: dict[Any, str]) -> pd.Series:
    """Order the categories by code, and add the code to a label that several codes share."""
    labels = {code: label if label.strip() else spelled(code) for code, label in labels.items()}
    uses = Counter(labels.values())
    names = [
        label if uses[label] == 1 else f"{label} ({spelled(code)})"
        for code, label in labels.items()
    ]
    places = pd.Index(list(labels)).get_indexer(pd.Index(column))
    return pd.Series(pd.Categorical.from_codes(places, pd.Index(names), ordered=True), column.index)
