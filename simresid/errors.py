"""The errors and the warning that simresid raises."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType
from typing import Any

_PACKAGE = str(Path(__file__).parent)
_HELD: ContextVar[list[str] | None] = ContextVar("held warnings", default=None)


class SimresidError(ValueError):
    """The base class of every refusal by simresid. Its message names the cause and what to do.

    It is a `ValueError`. Catch it to handle any data, option or model that cannot be used.
    """


class DataError(SimresidError):
    """A file, formula, column or value cannot be used as given."""


class OptionError(SimresidError):
    """An argument is invalid, or cannot be honoured for this model."""


class IdentificationError(SimresidError):
    """The data do not determine the parameters, for example because every row is censored.

    `CollinearityError` and `SeparationError` are special cases of it.
    """


class CollinearityError(IdentificationError):
    """Some terms are linear combinations of others, so their coefficients cannot be told apart."""


class SeparationError(IdentificationError):
    """Some terms predict the outcome perfectly, so an estimate is infinite."""

    # The rows that separation="drop" would leave out, if that would help. It is not public.
    separated: Any = None
    # What predicts them, as the end of a sentence. It is not public either.
    reason = ""


class ConvergenceError(SimresidError):
    """The optimiser did not reach a maximum of the likelihood."""


class LimitError(SimresidError):
    """The request is beyond a limit on size, such as that on columns, draws, refits or memory."""


class NotApplicableError(SimresidError):
    """The data hold no information on what a test or a chart is meant to show."""


class SimresidWarning(UserWarning):
    """Something was done that the user should know of, such as dropping rows."""


def caller() -> tuple[FrameType, int]:
    """Return the nearest stack frame outside simresid, and its ``stacklevel``."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and Path(frame.f_code.co_filename).is_relative_to(_PACKAGE):
        frame, level = frame.f_back, level + 1
    return frame, level


def warn(*messages: str) -> None:
    """Issue a `SimresidWarning` for each message, which points at the user's own line."""
    for message in messages:
        if (held := _HELD.get()) is None:
            warnings.warn(message, SimresidWarning, stacklevel=caller()[1])
        else:
            held.append(message)


@contextmanager
def holding_warnings() -> Iterator[list[str]]:
    """Collect what `warn` is given, for work that may be thrown away."""
    token = _HELD.set(held := list[str]())
    try:
        yield held
    finally:
        _HELD.reset(token)
