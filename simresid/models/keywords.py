"""What a constructor says of an option that it does not have."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from simresid.common.options import instead_of
from simresid.errors import LimitError, OptionError
from simresid.estimation.option_groups import without_random

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class UnknownOptionError(OptionError, TypeError):
    """A keyword that the function lacks, for which Python itself would raise a `TypeError`."""


def constructor(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Let a model's constructor say what to write in the place of an unknown keyword."""
    known = inspect.signature(function).parameters

    @wraps(function)
    def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        for name in (name for name in keywords if name not in known):
            advice = instead_of(name, known)
            if name == "random":
                advice = without_random(keywords[name])
            raise UnknownOptionError(f"{function.__name__} has no option {name}=. {advice}")
        try:
            return function(*arguments, **keywords)
        except MemoryError as error:
            raise LimitError("The fit ran out of memory. Use fewer rows or terms.") from error

    checked.__kwdefaults__ = function.__kwdefaults__  # type: ignore[attr-defined]
    return checked
