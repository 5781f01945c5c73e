"""The record of the user's call, from which a fit is made and made again."""

import inspect
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import count, takewhile
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from simresid.common import options, progress
from simresid.common.portable import Portable
from simresid.data.auxiliary import OF_THE_SAMPLE, OFFSETS
from simresid.data.equation_data import EquationData, assemble
from simresid.data.equations.system import assemble_system
from simresid.data.formulas.bars import with_bars, without_bars
from simresid.data.formulas.expressions import remembering
from simresid.data.formulas.syntax import sides
from simresid.data.formulas.terms import as_sum
from simresid.data.formulas.vocabulary import FIXED_EFFECT, FOLLOW_ORDER
from simresid.data.rows import Arrays, Excluded, Rows
from simresid.data.table.arrow import is_polars
from simresid.data.table.frames import is_frame, own_frame
from simresid.distributions import registry
from simresid.distributions.base import Distribution
from simresid.errors import OptionError
from simresid.estimation.identification.separation import without_separated
from simresid.estimation.option_groups import (
    RandomEffectOptions,
    SamplingOptions,
    SolverOptions,
    without_random,
)
from simresid.numerics.arrays import Array, Indices
from simresid.numerics.caching import cached_property

# The arguments that give a value for each row
_AUXILIARY = (*OF_THE_SAMPLE, *OFFSETS, "left", "right", "spread", "var_weights")
_MUTABLE = (np.ndarray, pd.Series, list, dict)
_LONGEST = 200
# What the name of an argument starts with in code, if its value cannot be written down
YOURS = "your_"
_IN_ORDER = re.compile(rf"\b(?:{'|'.join(FOLLOW_ORDER)})\s*\(")
_TERMS = "takes terms, such as 'I(age**2)'"


class Origin(NamedTuple):
    """The `package` that made an imported fit.

    Its `variance_factor` multiplies the covariance, in the place of any ``G/(G − 1)``.
    """

    package: str
    variance_factor: float | None = None


@dataclass(frozen=True, eq=False)
class Specification:
    """A `constructor`, the `arguments` that it was called with, and the `estimator` that fits them.

    `excluded` rows are left out. `names` holds the objects of the calling code that the formulas
    use. A call with an `origin` stands for a fit that another package made. `library` is that of
    the user's table, which the call holds as a DataFrame once it is fitted.
    """

    constructor: Callable[..., Any]
    estimator: Callable[["Specification"], Any]
    arguments: Mapping[str, Any]
    excluded: Excluded | None = None
    names: dict[str, Any] = field(default_factory=dict)
    origin: Origin | None = None
    library: str | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Let the user's own functions be pickled, whatever they are."""
        arguments = {k: Portable(v) if callable(v) else v for k, v in self.arguments.items()}
        state = {attribute.name: getattr(self, attribute.name) for attribute in fields(self)}
        return {**state, "arguments": arguments, "names": Portable(self.names)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        arguments = {
            k: v.value if isinstance(v, Portable) else v for k, v in state["arguments"].items()
        }
        vars(self).update(state, arguments=arguments, names=state["names"].value)

    def __getitem__(self, name: str) -> Any:
        value = self.arguments[name]
        return value.frame if isinstance(value, Arrays) else value

    def takes(self, argument: str) -> bool:
        """Say whether the constructor has an argument of this name."""
        return argument in self.arguments

    @cached_property
    def sampling(self) -> SamplingOptions:
        """The weights, clusters, strata and type of covariance."""
        return SamplingOptions.of(self.arguments)

    @cached_property
    def solver(self) -> SolverOptions:
        """The options of the maximisation."""
        return SolverOptions.of(self.arguments)

    @cached_property
    def random_effect(self) -> RandomEffectOptions:
        """The options of a random intercept, which refuses those that do not go with it."""
        group = RandomEffectOptions.of(self.arguments)
        if group.random is not None:
            others = {"mean": self.mean, "start": self.solver.start, "params": self.solver.params}
            for name in (name for name, value in others.items() if value is not None):
                raise OptionError(
                    f"{name}= cannot be combined with random=. Leave out one of the two."
                )
            if self.sampling.cov_type in ("expected", "opg"):
                raise OptionError("With random=, cov_type is 'observed', 'robust' or 'cluster'.")
        return group

    @property
    def mean(self) -> Callable[..., Any] | None:
        """The user's own function for the mean. Without one, the formula's terms give the mean."""
        return self.arguments.get("mean")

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
        arguments = {
            name: self.arguments.get(name, parameter.default)
            for name, parameter in parameters.items()
        }
        return replace(self, constructor=constructor, estimator=estimator, arguments=arguments)

    def fit(self) -> Any:
        """Fit the model. The result has a copy of the arguments, which no later edit reaches."""
        if (spelled := self._without_bars()) is not self:
            return spelled.fit()
        copies: dict[str, Any] = {
            name: value.copy()
            for name, value in self.arguments.items()
            if isinstance(value, _MUTABLE) and name not in ("formula", "data")
        }
        library = self.library or (_library(self["data"]) if self._has_table else "arrays")
        is_ours = self._has_table and self.library and isinstance(self["data"], pd.DataFrame)
        if self._has_table and not is_ours:
            copies["data"] = own_frame(self["data"])
        call = replace(self.changed(**copies), names=dict(self.names), library=library)
        # Each group refuses a bad option as it is built, before any work is done.
        solver, _, _ = call.solver, call.sampling, call.random_effect
        with remembering(call.names), progress.of_rows("fitting"):
            if solver.separation != "drop":
                return self.estimator(call)
            return without_separated(
                call.excluded, lambda out: self.estimator(replace(call, excluded=out))
            )

    def _without_bars(self) -> Self:
        """Turn the spellings of fixest and lme4 into terms, and into ``random=``."""
        formula = self.arguments.get("formula")
        if not isinstance(formula, str):
            return self
        plain, group = without_bars(formula)
        if self._has_hurdle and plain.count(FIXED_EFFECT) > formula.count(FIXED_EFFECT):
            raise OptionError(
                f"In {formula!r} the bar could mean fixed effects, or the terms of the hurdle. "
                "Write the first as fixed_effect(g), and give the second as participation=."
            )
        if group is None:
            return self if plain == formula else self.changed(formula=plain)
        if not self.takes("random"):
            raise OptionError(f"{formula!r} has a random intercept. {without_random(group)}")
        if self["random"] is not None:
            raise OptionError(f"{formula!r} has a random intercept already. Leave out random=.")
        return self.changed(formula=plain, random=group)

    @property
    def _has_hurdle(self) -> bool:
        return self.takes("participation")

    @property
    def _has_table(self) -> bool:
        """Whether the call has formulas and a table, and not an outcome and a matrix."""
        formula = self.arguments.get("formula", "")
        texts = formula if isinstance(formula, list | tuple) else [formula]
        return isinstance(formula, str) or all(isinstance(t, str) and "~" in t for t in texts)

    def assemble(self, *, intercept: bool = False) -> tuple[EquationData, Array]:
        """Return the sample and the design matrix of a model with one formula."""
        return assemble(
            self["formula"], self["data"], self.auxiliary, self.excluded, intercept=intercept
        )

    def assemble_system(
        self, formulas: Sequence[str], names: Sequence[str] | None = None
    ) -> list[tuple[EquationData, Array]]:
        """Return the sample and design matrix of each formula, on the rows that all share."""
        return assemble_system(formulas, names, self["data"], self.auxiliary, self.excluded)

    def on(self, sample: EquationData) -> Self:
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
        """Return the call with these changes, kept to the `rows` unless it is given other rows."""
        for name in changes.keys() - self.arguments.keys():
            hint = options.instead_of(name, ["add", "drop", *self.arguments])
            raise OptionError(f"{self.constructor.__name__} has no argument {name!r}. {hint}")
        # Estimates from elsewhere belong to the model that they were made for.
        stale = {"params": None} if self.takes("params") else {}
        call = replace(self, origin=None).changed(**stale | dict(changes))
        if add is not None:
            call = call._with_terms(equation, f" + {as_sum(add, rows.frame, f'add {_TERMS}')}")
        if drop is not None:
            terms = as_sum(drop, rows.frame, f"drop {_TERMS}")
            terms = " + ".join("1" if t == "Intercept" else t for t in terms.split(" + "))
            call = call._with_terms(equation, f" - ({terms})" if "+" in terms else f" - {terms}")
        if "data" in changes or "subpopulation" in changes:
            return replace(call, excluded=None, library=None if "data" in changes else self.library)
        unused = np.ones(len(rows.source.index), bool)
        unused[rows.positions] = False
        return replace(call, excluded=Excluded(unused, (), rows.separated, required=True))

    @property
    def can_drop_rows(self) -> bool:
        """Whether code may leave rows out of the table, or must leave them out of a subpopulation.

        Lags, a survey's design, and values that are paired with the rows all need the whole table.
        """
        design = self.sampling.sampling_weights, self.sampling.strata, self.sampling.subpopulation
        size = len(self["data"])
        return (
            self.library in (None, "pandas", "arrays")
            and all(option is None for option in design)
            and not any(_needs_all_rows(v, size) for v in self._explicit_arguments.values())
        )

    def without(self, positions: Indices, required: bool = True) -> Self:
        """Leave out some more rows, as its code will. The others may be `required`."""
        mask = np.zeros(len(self["data"]), bool)
        mask[positions] = True
        dropped = Excluded(mask, (), separated=False, required=required)
        call = replace(self, excluded=dropped.joined(self.excluded or dropped))
        if self.can_drop_rows or self.sampling.subpopulation is not None:
            return call
        return call.changed(subpopulation=~mask)

    def _with_terms(self, equation: int, ending: str) -> Self:
        return self.with_formula(equation, lambda text: text + ending)

    def with_formula(self, equation: int, edit: Callable[[str], str], alone: bool = False) -> Self:
        """Change one of the formulas, which may lie in a list or a dict.

        An equation that only repeats the terms of this one follows it, unless it changes `alone`.
        """
        call = self
        if self._has_hurdle and (equation or alone):
            terms = self["participation"] or sides(self["formula"])[1]
            terms = as_sum(terms, self["data"], f"participation {_TERMS}")
            call = self.changed(participation=edit(terms) if equation else terms)
            if equation:
                return call
        numbers = count()

        def edited(value: Any) -> Any:
            if isinstance(value, Mapping):
                return {key: edited(entry) for key, entry in value.items()}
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
    def _explicit_arguments(self) -> dict[str, Any]:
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
        shown = {name: _written(value) or name for name, value in self._explicit_arguments.items()}
        if isinstance(formula := self.arguments.get("formula"), str) and not self._has_hurdle:
            shown["formula"] = repr(with_bars(formula))
        first = [shown.pop(name) for name in self._positional]
        keywords = [f"{name}={text}" for name, text in shown.items()]
        name = self.constructor.__name__
        module = "sr.extend" if name == "fit_model" else "sr"
        return f"{module}.{name}({', '.join([*first, data, *keywords])})"

    def to_dict(self) -> dict[str, Any]:
        """Return the call as plain values. What is neither text nor numbers is None."""
        arguments = {
            k: _plain(v) if _is_plain(v) else None for k, v in self._explicit_arguments.items()
        }
        return {"constructor": self.constructor.__name__, "arguments": arguments, "code": self.code}


def _library(data: Any) -> str:
    if isinstance(data, pd.DataFrame):
        return "pandas"
    if not is_frame(data):
        return "dict"
    return "polars" if is_polars(data, "DataFrame", "LazyFrame") else "arrow"


def _needs_all_rows(value: Any, size: int) -> bool:
    if isinstance(value, str):
        return bool(_IN_ORDER.search(value))
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple) and len(value) < size:
        return any(_needs_all_rows(entry, size) for entry in value)
    return is_frame(value) or (hasattr(value, "__len__") and len(value) >= size)


def _written(value: Any) -> str | None:
    if isinstance(value, float | np.floating) and math.isinf(value):
        return "-" * bool(value < 0) + "np.inf"
    return repr(_plain(value)) if _is_plain(value) else None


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
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return value.item() if isinstance(value, np.generic) else value
