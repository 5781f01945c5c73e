"""The record of the user's call, from which a fit is made and made again."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import count, takewhile
from typing import Any, Self, cast, get_args

import numpy as np
import pandas as pd

from simresid.data import options, progress
from simresid.data.auxiliary import OF_THE_SAMPLE, OFFSETS
from simresid.data.formulas.expressions import remembering
from simresid.data.formulas.terms import as_sum
from simresid.data.frames import own_frame
from simresid.data.portable import Portable
from simresid.data.rows import Arrays, Excluded, Rows
from simresid.data.sample import Sample, assemble
from simresid.data.system import assemble_system
from simresid.distributions import registry
from simresid.distributions.base import Distribution
from simresid.errors import OptionError
from simresid.estimation.sampling import CovType
from simresid.estimation.separation import without_separated
from simresid.numerics.arrays import Array

# The arguments that give a value for each row
_AUXILIARY = (*OF_THE_SAMPLE, *OFFSETS, "left", "right", "spread")
_MUTABLE = (np.ndarray, pd.Series, list, dict)
_LONGEST = 200
_TERMS = "takes terms, such as 'I(age**2)'"


@dataclass(frozen=True, eq=False)
class Specification:
    """A `constructor`, the `arguments` that it was called with, and the `estimator` that fits them.

    `excluded` rows are left out. `names` holds the objects of the calling code that the formulas
    use. A call that `is_imported` stands for a fit from another program, whose `variance_factor`
    multiplies the covariance, in the place of any ``G/(G − 1)``.
    """

    constructor: Callable[..., Any]
    estimator: Callable[["Specification"], Any]
    arguments: Mapping[str, Any]
    excluded: Excluded | None = None
    names: dict[str, Any] = field(default_factory=dict)
    is_imported: bool = False
    variance_factor: float | None = None

    def _validate(self) -> None:
        options.whole_number("maxiter", self.maxiter)
        options.choice("separation", self.arguments.get("separation", "raise"), ["raise", "drop"])
        if self.cov_type is not None:
            options.choice("cov_type", self.cov_type, get_args(CovType))

    def __getstate__(self) -> dict[str, Any]:
        """Let the user's own functions be pickled, whatever they are."""
        own = {k: Portable(v) if callable(v) else v for k, v in self.arguments.items()}
        return {**vars(self), "arguments": own, "names": Portable(self.names)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        own = {k: v.value if isinstance(v, Portable) else v for k, v in state["arguments"].items()}
        vars(self).update(state, arguments=own, names=state["names"].value)

    def __getitem__(self, name: str) -> Any:
        value = self.arguments[name]
        return value.frame if isinstance(value, Arrays) else value

    @property
    def cov_type(self) -> CovType | None:
        """The type of covariance that was asked for."""
        return self.arguments.get("cov_type")

    @property
    def maxiter(self) -> int:
        """The most Newton steps."""
        return cast(int, self.arguments["maxiter"])

    @property
    def distribution(self) -> Distribution:
        """The error distribution."""
        return registry.named(self.arguments.get("distribution", "normal"))

    @property
    def auxiliary(self) -> dict[str, Any]:
        """The auxiliary variables that the model takes, with None for those not given."""
        return {role: self.arguments[role] for role in _AUXILIARY if role in self.arguments}

    def changed(self, **arguments: Any) -> Self:
        """Return the same call with other arguments."""
        return replace(self, arguments={**self.arguments, **arguments})

    def passed_to(self, constructor: Callable[..., Any], estimator: Callable[..., Any]) -> Self:
        """Return the call of another model, with those of these arguments that it takes."""
        parameters = inspect.signature(constructor).parameters
        given = {name: self.arguments.get(name, own.default) for name, own in parameters.items()}
        return replace(self, constructor=constructor, estimator=estimator, arguments=given)

    def fit(self) -> Any:
        """Return the result. It has its own copy of the arguments, which no later edit reaches."""
        self._validate()
        own: dict[str, Any] = {
            name: value.copy()
            for name, value in self.arguments.items()
            if isinstance(value, _MUTABLE) and name not in ("formula", "data")
        }
        if self._has_table:
            own["data"] = own_frame(self["data"])
        call = replace(self, arguments={**self.arguments, **own}, names=dict(self.names))
        with remembering(call.names), progress.of_rows("fitting"):
            if self.arguments.get("separation") != "drop":
                return self.estimator(call)
            return without_separated(
                call.excluded, lambda out: self.estimator(replace(call, excluded=out))
            )

    @property
    def _has_table(self) -> bool:
        """Whether the call has formulas and a table, and not an outcome and a matrix."""
        formula = self.arguments.get("formula", "")
        texts = formula if isinstance(formula, list | tuple) else [formula]
        return isinstance(formula, str) or all(isinstance(t, str) and "~" in t for t in texts)

    def assemble(self, *, intercept: bool = False) -> tuple[Sample, Array]:
        """Return the sample and the design matrix of a model with one formula."""
        return assemble(
            self["formula"], self["data"], self.auxiliary, self.excluded, intercept=intercept
        )

    def assemble_system(
        self, formulas: Sequence[str], names: Sequence[str] | None = None
    ) -> list[tuple[Sample, Array]]:
        """Return the same for each of several formulas, on the rows that all of them have."""
        return assemble_system(formulas, names, self["data"], self.auxiliary, self.excluded)

    def on(self, sample: Sample) -> Self:
        """Put a formula and the sample's own table in the place of any arrays."""
        return (
            self
            if sample.code is None
            else self.changed(formula=sample.code, data=sample.rows.source)
        )

    @property
    def _positional(self) -> list[str]:
        return list(takewhile(lambda name: name != "data", self.arguments))

    def refitted(
        self, rows: Rows, equation: int, add: Any, drop: Any, changes: Mapping[str, Any]
    ) -> Self:
        """Return the call with these changes, kept to the `rows` unless it is given other data."""
        for name in changes.keys() - self.arguments.keys():
            hint = options.suggestion(name, ["add", "drop", *self.arguments])
            raise OptionError(f"{self.constructor.__name__} has no argument {name!r}. {hint}")
        # Estimates from elsewhere belong to the model that they were made for.
        stale = {"params": None} if "params" in self.arguments else {}
        call = replace(self, is_imported=False, variance_factor=None).changed(
            **stale | dict(changes)
        )
        if add is not None:
            call = call._with_terms(equation, f" + {as_sum(add, rows.frame, f'add {_TERMS}')}")
        if drop is not None:
            terms = as_sum(drop, rows.frame, f"drop {_TERMS}")
            terms = " + ".join("1" if t == "Intercept" else t for t in terms.split(" + "))
            call = call._with_terms(equation, f" - ({terms})" if "+" in terms else f" - {terms}")
        if "data" in changes:
            return replace(call, excluded=None)
        unused = np.ones(len(rows.source.index), bool)
        unused[rows.positions] = False
        return replace(call, excluded=Excluded(unused, (), rows.separated, required=True))

    def _with_terms(self, equation: int, ending: str) -> Self:
        return self.with_formula(equation, lambda text: text + ending)

    def with_formula(self, equation: int, edit: Callable[[str], str], alone: bool = False) -> Self:
        """Change one of the formulas, which may lie in a list or a dict.

        An equation that only repeats the terms of this one follows it, unless it changes `alone`.
        """
        call = self
        if "participation" in self.arguments and (equation or alone):
            own = self["participation"] or self["formula"].partition("~")[2].strip()
            own = as_sum(own, self["data"], f"participation {_TERMS}")
            call = self.changed(participation=edit(own) if equation else own)
            if equation:
                return call
        numbers = count()

        def edited(value: Any) -> Any:
            if isinstance(value, Mapping):
                return {key: edited(own) for key, own in value.items()}
            if isinstance(value, list | tuple):
                return list(map(edited, value))
            return edit(value) if isinstance(value, str) and next(numbers) == equation else value

        changes = {name: edited(self.arguments[name]) for name in self._positional}
        if next(numbers) > equation:
            return call.changed(**changes)
        raise OptionError(
            "This model has no formula of its own to add terms to, or drop them from."
        )

    @property
    def _given(self) -> dict[str, Any]:
        """The arguments, but for the data and those that have their default."""
        defaults = getattr(self.constructor, "__kwdefaults__", None) or {}
        return {
            name: value
            for name, value in self.arguments.items()
            if name != "data"
            and not (
                name in defaults and type(value) is type(defaults[name]) and value == defaults[name]
            )
        }

    @property
    def code(self) -> str:
        """The call, in terms of ``sr`` and ``data``. Values and functions are named."""
        return self.code_on("data")

    def code_on(self, data: str) -> str:
        """Return the `code` with another expression for the data."""
        shown = {k: repr(_plain(v)) if _is_plain(v) else k for k, v in self._given.items()}
        first = [shown.pop(name) for name in self._positional]
        keywords = [f"{name}={text}" for name, text in shown.items()]
        name = self.constructor.__name__
        module = "sr.extend" if name == "fit_model" else "sr"
        return f"{module}.{name}({', '.join([*first, data, *keywords])})"

    def to_dict(self) -> dict[str, Any]:
        """Return the call as plain values. What is neither text nor numbers is None."""
        arguments = {k: _plain(v) if _is_plain(v) else None for k, v in self._given.items()}
        return {"constructor": self.constructor.__name__, "arguments": arguments, "code": self.code}


def _is_plain(value: Any) -> bool:
    """Say whether a value is short, and can be written both in Python and in JSON."""
    if isinstance(value, dict):
        return all(isinstance(key, str) for key in value) and _is_plain(list(value.values()))
    if isinstance(value, list | tuple):
        return len(value) <= _LONGEST and all(map(_is_plain, value))
    if isinstance(value, float | np.floating):
        return math.isfinite(value)
    return value is None or isinstance(value, str | int | np.integer | np.bool_)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return value.item() if isinstance(value, np.generic) else value
