"""From what the user typed to the matrices of a hypothesis."""

import ast
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from simresid.common.options import counted, listing, suggestion
from simresid.common.size_limits import require_levels
from simresid.data import missing
from simresid.data.design.design import require_finite
from simresid.data.equation_data import EquationData
from simresid.data.formulas.encoding import build, is_large
from simresid.data.formulas.terms import parse_terms
from simresid.data.table.columns import is_factor
from simresid.data.table.frames import columns_of, is_frame
from simresid.data.table.names import matches
from simresid.errors import DataError, OptionError
from simresid.estimation.design.parameters import Parameters
from simresid.numerics import assembly
from simresid.numerics.arrays import Array
from simresid.numerics.dummies import with_dummies


def linear(hypothesis: str | Sequence[str], names: pd.Index) -> tuple[Array, Array, str]:
    """Read equations such as ``"a = 2*b"`` as ``(R, q, description)``, for ``R θ = q``."""
    texts = [hypothesis] if isinstance(hypothesis, str) else hypothesis
    if not len(names):
        raise OptionError("The model has no coefficients to test.")
    if not isinstance(texts, Sequence) or not texts or not all(isinstance(t, str) for t in texts):
        raise OptionError("A hypothesis is a string such as 'educ = 0.1', or a list of them.")
    rows = np.array([row for text in texts for row in _equations(text, names)])
    if not np.isfinite(rows).all():
        raise OptionError(f"The hypothesis {listing(texts)} has a number that is not finite.")
    matrix = rows[:, :-1]
    peaks = np.abs(matrix).max(axis=1, keepdims=True)
    if not peaks.all() or np.linalg.matrix_rank(matrix / peaks) < len(rows):
        raise OptionError(
            f"In {listing(texts)} an equation is empty, or repeats or contradicts the others."
        )
    return matrix, -rows[:, -1], ", ".join(texts)


def _equations(text: str, names: pd.Index) -> list[Array]:
    """Return each equation as its coefficients and a constant that sum to zero.

    Parameter names are swapped for placeholders first, because most are not Python identifiers.
    The result is parsed and never run.
    """
    longest = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    pattern = rf"`({longest})`|(?<![\w.])({longest})(?![\w.])"
    plain = re.sub(pattern, lambda match: f"_p{names.get_loc(match[1] or match[2])}", text)
    rows = []
    for equation in plain.split(","):
        try:
            trees = [
                ast.parse(side.strip(), mode="eval").body for side in re.split("==?", equation)
            ]
        except SyntaxError as error:
            raise OptionError(
                f"The hypothesis {text!r} cannot be read. {suggestion(text, names)}"
            ) from error
        sides = [_affine(tree, text, names) for tree in trees]
        rows += [side - sides[-1] for side in sides[:-1]] or sides
    return rows


def _affine(node: ast.expr, text: str, names: pd.Index) -> Array:
    match node:
        case ast.Constant(int() | float() as value):
            return np.append(np.zeros(len(names)), value)
        case ast.Name(name) if re.fullmatch(r"_p\d+", name) and int(name[2:]) < len(names):
            return np.asarray(np.eye(1, len(names) + 1, int(name[2:]))[0])
        case ast.Name(name):
            raise OptionError(f"The model has no parameter {name!r}. {suggestion(name, names)}")
        case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
            return _affine(operand, text, names) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(first, operator, second):
            left, right = _affine(first, text, names), _affine(second, text, names)
            if isinstance(operator, ast.Add | ast.Sub):
                return left + right if isinstance(operator, ast.Add) else left - right
            if isinstance(operator, ast.Mult) and not (left[:-1].any() and right[:-1].any()):
                return np.asarray(left * right[-1] if left[:-1].any() else left[-1] * right)
            if isinstance(operator, ast.Div) and right[-1] and not right[:-1].any():
                return np.asarray(left / right[-1])
    raise OptionError(f"The hypothesis {text!r} is not linear in the parameters {listing(names)}.")


def called(
    function: Callable[[Mapping[str, float]], Any], parameters: Mapping[str, float]
) -> Array:
    """Return the values of a restriction that is the user's function of the parameters."""
    try:
        with np.errstate(all="ignore"):
            returned = function(parameters)
    except KeyError as error:
        name = str(error.args[0])
        raise OptionError(
            f"The model has no parameter {name!r}. {suggestion(name, parameters)}"
        ) from error
    values = np.atleast_1d(returned)
    if values.ndim != 1 or not values.size or values.dtype.kind not in "fiu":
        raise OptionError(
            "A restriction must return the numbers that it sets to zero, such as b['a'] * b['c'] "
            f"- 1, not {returned!r}."
        )
    return values.astype(float)


def term_columns(sample: EquationData, spec: Any, others: Sequence[str] = ()) -> list[int]:
    """Return the design columns of terms or coefficients, given as a name, a sum or a list.

    The names of `others` are numbered after the design's own.
    """
    design = sample.design
    known: dict[str, tuple[int, ...]] = {
        name: (j,) for j, name in enumerate([*design.names, *others])
    }
    known |= {term.name: term.columns for term in design.terms if term.name != "1"}
    squeezed = {name.replace(" ", ""): columns for name, columns in known.items()}
    if isinstance(spec, str):
        spec = (
            [spec] if spec.replace(" ", "") in squeezed else re.split(r"\+(?![^(\[]*[)\]])", spec)
        )
    if not isinstance(spec, list | tuple) or not spec:
        raise OptionError(f"Give a term of the model or a list of them, not {spec!r}.")
    columns: list[int] = []
    for name in (str(text).strip().strip("`") for text in spec):
        match = known.get(name) or squeezed.get(name.replace(" ", "")) or squeezed.get(f"C({name})")
        if not match:
            raise OptionError(f"The model has no term {name!r}. {suggestion(name, known)}")
        columns += match
    return list(dict.fromkeys(columns))


def restriction(
    sample: EquationData, groups: Sequence[Parameters], hypothesis: Any, drop: Any
) -> tuple[Array, Array, str]:
    """Return ``(R, q, description)`` for a linear hypothesis, or else for terms to drop.

    It may name the parameters of any of the `groups`.
    """
    parameters = (p for group in groups for p in group.items)
    known = {p.label: (p, row) for row, p in enumerate(parameters)}
    every = assembly.join_rows([group.transform for group in groups])
    labels, transform = pd.Index(list(known)), every[[row for _, row in known.values()]]
    if hypothesis is None:
        slopes = [label for label, (p, _) in known.items() if p.role in ("spread", "nominal")]
        offered = [*sample.design.names, *slopes]
        names = [offered[j] for j in term_columns(sample, drop, slopes)]
        if unknown := [name for name in names if name not in known]:
            raise OptionError(f"The model has no term {unknown[0]!r}.")
        return (
            np.asarray(transform[labels.get_indexer(pd.Index(names))]),
            np.zeros(len(names)),
            f"{' = '.join(names)} = 0",
        )
    matrix, target, text = linear(hypothesis, labels)
    logged = np.array([p.link == "log" for p, _ in known.values()])
    for row, j in np.argwhere((matrix != 0) & logged):
        if np.count_nonzero(matrix[row]) > 1 or target[row] / matrix[row, j] <= 0:
            raise OptionError(
                f"{labels[j]} is estimated on the log scale, so an equation can only set it to a "
                "positive number."
            )
        target[row] = matrix[row, j] * np.log(target[row] / matrix[row, j])
    return matrix @ transform, target, text


def candidates(spec: Any) -> list[Any]:
    """Split what `add=` was given into single candidates: names, formulas or values."""
    if is_frame(spec):
        return columns_of(spec)
    if isinstance(spec, np.ndarray) and spec.ndim == 2:
        return [pd.array(column) for column in spec.T]
    is_list = isinstance(spec, list | tuple) and all(isinstance(s, str) or np.ndim(s) for s in spec)
    return list(spec) if is_list else [spec]


def added(sample: EquationData, spec: Any) -> tuple[Array, str]:
    """Return the columns of terms to add, on the rows of the fit, and their description."""
    pieces = [_added(sample, candidate) for candidate in candidates(spec)]
    if not pieces:
        raise OptionError("add is empty. Give a column name, formula terms or values.")
    return np.hstack([columns for columns, _ in pieces]), " + ".join(name for _, name in pieces)


def _added(sample: EquationData, spec: Any) -> tuple[Array, str]:
    rows = sample.rows
    needed = np.ones(len(rows), bool) if sample.unknown is None else ~sample.unknown
    if isinstance(spec, str) and not matches(rows.frame, spec):
        terms = parse_terms(spec, rows.frame).without_offset("add")
        refuse_outcome(sample, terms.columns)
        for name, gap in missing.term_gaps(rows, terms).items():
            _refuse_gaps(sample, name, gap & needed)
        design, part, _ = build(terms, rows if needed.all() else rows.take(np.flatnonzero(needed)))
        matrix = np.zeros((len(rows), part.shape[1]))
        matrix[needed] = part
        wanted = [j for term in design.terms if term.name != "1" for j in term.columns]
        return sample.filled(matrix[:, wanted]), spec
    column = rows.column(spec, "add")
    name = str(column.name)
    refuse_outcome(sample, rows.sources(spec))
    _refuse_gaps(sample, name, column.isna().to_numpy() & needed)
    matrix = sample.filled(as_columns(column))
    require_finite(matrix, [name] * matrix.shape[1], rows)
    return matrix, name


def as_columns(column: pd.Series) -> Array:
    """Return a numeric column as it is, and a factor as dummies for all levels but the first."""
    if not is_factor(column):
        return column.to_numpy(dtype=float)[:, None]
    levels = len(column.cat.categories)
    require_levels(str(column.name), levels)
    codes = column.cat.codes.to_numpy().astype(np.intp) - 1
    dummies = with_dummies(np.zeros((len(codes), 0)), [codes % levels], np.ones(levels - 1))
    return dummies if is_large(levels, len(codes)) else np.array(dummies)


def refuse_outcome(sample: EquationData, columns: Sequence[str]) -> None:
    """Refuse to test residuals against the outcome, with which they move by construction."""
    for name in sample.rows.spelled(columns):
        if name in sample.outcome_variables:
            raise OptionError(
                f"{name!r} is the outcome. Residuals move with it even in a correct model; "
                "use the index or a regressor."
            )


def _refuse_gaps(sample: EquationData, name: str, gap: Array) -> None:
    if gap.any():
        raise DataError(
            f"{name!r} is missing in {counted(int(gap.sum()), 'row')} of the fit, first in "
            f"{sample.rows.name(int(np.argmax(gap)))}. Refit on the rows that have it, with "
            f"data.dropna(subset=[{name!r}]), and test again."
        )
