"""Tables as text, HTML and Markdown. Names and levels are always shown literally."""

import html
import math
import re
from numbers import Integral, Real
from typing import Any

import pandas as pd


def number(value: float, digits: int = 4) -> str:
    """Show `digits` significant digits, without an exponent unless the number is extreme."""
    if value == 0 or not math.isfinite(value):
        return f"{value + 0:g}"
    size = math.floor(math.log10(abs(float(f"{value:.{digits - 1}e}"))))
    if not -5 <= size < 9:
        return f"{value:.{digits - 1}e}"
    return f"{value:.{max(digits - 1 - size, 0)}f}"


def pvalue(value: float) -> str:
    """Show a p-value to three decimals."""
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def p_equals(value: float) -> str:
    """Return 'p = 0.021' or 'p < 0.001'."""
    return "p < 0.001" if value < 0.001 else f"p = {value:.3f}"


def rounded_like(value: float, error: float) -> str:
    """Round a figure to the second digit of its standard error."""
    if not 1e-5 < error < 1e9 or error < 1e-6 * abs(value):
        return number(value, 3)
    decimals = max(1 - math.floor(math.log10(error)), 0)
    return f"{round(value, decimals) + 0:.{decimals}f}"


def with_errors(
    estimates: pd.DataFrame, errors: pd.DataFrame, digits: int | None = None
) -> pd.DataFrame:
    """Return each estimate as text, with any standard error after it in brackets.

    Both have so many significant `digits`, or by default are `rounded_like` the error.
    """

    def cell(value: float, error: float) -> str:
        first, second = (
            number(x, digits) if digits else rounded_like(x, error) for x in (value, error)
        )
        return "" if math.isnan(value) else first if math.isnan(error) else f"{first} ({second})"

    rows = zip(estimates.to_numpy(float), errors.to_numpy(float), strict=True)
    return pd.DataFrame([list(map(cell, *row)) for row in rows], estimates.index, estimates.columns)


def _cell(value: Any, column: str) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, bool | Integral) or not isinstance(value, Real):
        return " ".join(str(value).split())
    if column == "df":
        return f"{float(value):g}"
    return pvalue(float(value)) if "pvalue" in column else number(float(value))


def cells(table: pd.DataFrame) -> list[list[str]]:
    """Return the header and the rows as strings, with the row labels first."""
    names = [_label(name) for name in table.columns]
    rows = [
        [_label(label), *(_cell(value, name) for value, name in zip(values, names, strict=True))]
        for label, *values in table.itertuples(name=None)
    ]
    return [[_label(tuple(filter(None, table.index.names))), *names], *rows]


def _label(name: Any) -> str:
    parts = name if isinstance(name, tuple) else (name,)
    return " ".join(" ".join(map(str, parts)).split())


def right_aligned(table: pd.DataFrame) -> list[bool]:
    """Say which columns of `cells` hold numbers."""
    return [False, *(_holds_numbers(table.iloc[:, j]) for j in range(table.shape[1]))]


def _holds_numbers(column: pd.Series) -> bool:
    if pd.api.types.is_numeric_dtype(column):
        return True
    return bool(column.dropna().map(str).str.fullmatch(r"[-<(\d., e+)]*").all())


def _padded(rows: list[list[str]], right: list[bool]) -> list[list[str]]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        [c.rjust(w) if r else c.ljust(w) for c, w, r in zip(row, widths, right, strict=True)]
        for row in rows
    ]


def to_text(table: pd.DataFrame) -> str:
    """Return a table in aligned columns."""
    lines = ["  ".join(row).rstrip() for row in _padded(cells(table), right_aligned(table))]
    return "\n".join([lines[0], "-" * max(map(len, lines)), *lines[1:]])


def to_html(table: pd.DataFrame) -> str:
    """Return a table as escaped HTML."""
    sides = ["right" if right else "left" for right in right_aligned(table)]

    def line(row: list[str], tag: str) -> str:
        pairs = zip(row, sides, strict=True)
        inner = (f'<{tag} style="text-align:{side}">{html.escape(c)}</{tag}>' for c, side in pairs)
        return f"<tr>{''.join(inner)}</tr>"

    header, *rows = cells(table)
    body = "\n".join(line(row, "td") for row in rows)
    parts = f"<thead>{line(header, 'th')}</thead><tbody>{body}</tbody>"
    return f'<table class="tex2jax_ignore mathjax_ignore">{parts}</table>'


def escape_markdown(text: str) -> str:
    """Escape text for Markdown."""
    return re.sub(r"([\\`*_\[\]<>|$&~])", r"\\\1", text)


def to_markdown(table: pd.DataFrame) -> str:
    """Return any table of results as a Markdown table, rounded for reading.

    Parameters
    ----------
    table
        Any DataFrame of results, such as that of `Fit.check`. Its index becomes the first column.

    Returns
    -------
    str
        The Markdown source, with p-values to three decimals and other decimal numbers to four
        significant digits. Missing values are blank, and special characters are escaped.
    """
    right = right_aligned(table)
    header, *rows = ([escape_markdown(cell) for cell in row] for row in cells(table))
    rule = ["---:" if aligned else "---" for aligned in right]
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, rule, *rows])


def sentence(text: str) -> str:
    """Begin some text with a capital."""
    return text[0].upper() + text[1:]


def coverage(alpha: float) -> str:
    """Return the level of a band or an interval, such as '97.5%'."""
    return f"{100 * (1 - alpha):g}%"
