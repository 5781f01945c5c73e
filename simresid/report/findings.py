"""What a report says is wrong: a finding, its repair and its rivals."""

from dataclasses import dataclass, field, fields
from typing import Any

from simresid.data.console import Printable
from simresid.data.formatting import p_equals
from simresid.results.fit import Fit
from simresid.results.system_fit import SystemFit


@dataclass(frozen=True)
class Repair(Printable):
    """A fitted model without the fault.

    Attributes
    ----------
    fit
        The model with this repair and those before it, on all rows. For influence and outliers it
        is the original model without those rows, and without any that were named before.
    code
        One expression in ``sr``, ``np`` and ``data`` that gives that fit.
    gain
        How much this repair raises the log-likelihood, on the outcome's own scale. It is None where
        the two cannot be compared: for rows left out, instruments and systems.
    """

    fit: Fit | SystemFit
    code: str
    gain: float | None = None

    @property
    def data(self) -> Any:
        """The table that `code` calls ``data``. For a fit from arrays it is made from them."""
        return self.fit.record.specification["data"]

    def __repr__(self) -> str:
        return self.code


@dataclass(frozen=True)
class Rival(Printable):
    """Another cause, whose repair fits about as well.

    Attributes
    ----------
    cause, variables, title
        As for `Finding`.
    code
        The code of its repair.
    """

    cause: str
    variables: tuple[str, ...]
    title: str
    code: str


@dataclass(frozen=True)
class Finding(Printable):
    """One cause of failed checks.

    Attributes
    ----------
    title, size, advice
        What is wrong, how much, and what to do.
    cause
        Its kind, such as ``"curve"``, ``"interaction"``, ``"spread"`` or ``"influence"``.
    variables
        The columns that it concerns.
    repair
        A `Repair`, or None if none was fitted.
    impact
        A sentence on what the repair does to the average marginal effects; empty without one.
    rivals
        Each `Rival` that the data cannot tell from it.
    symptoms
        The other failed checks that the repair removes.
    rows
        The labels of the rows, for influence and outliers.
    check
        The row of `Fit.check` with the strongest evidence for it.
    pvalue
        That row's adjusted p-value, once the findings before it are repaired.
    small
        Whether it may not matter: its repair changes no conclusion, or without one it is slight.
    equation
        The equation that it concerns, or ``"joint"``; None if the model has only one.
    """

    title: str
    size: str
    advice: str
    check: str
    pvalue: float
    small: bool
    equation: str | None = None
    cause: str = ""
    variables: tuple[str, ...] = ()
    repair: Repair | None = field(default=None, compare=False)
    impact: str = ""
    rivals: tuple[Rival, ...] = ()
    symptoms: tuple[str, ...] = ()
    rows: tuple[Any, ...] = ()
    # For its picture: the fit in which it was found and any repair of that, and what was offered
    fits: tuple[Any, ...] = field(default=(), compare=False, repr=False)
    candidate: Any = field(default=None, compare=False, repr=False)

    @property
    def evidence(self) -> str:
        """The check and its adjusted p-value, in words."""
        text, gain = (
            f"{self.check}, adjusted {p_equals(self.pvalue)}",
            self.repair and self.repair.gain,
        )
        return text if gain is None else f"{text}; the repair gains {gain:,.1f} in log-likelihood"


def as_dict(finding: Finding) -> dict[str, Any]:
    """Return a finding as plain values."""
    plain = {item.name: getattr(finding, item.name) for item in fields(finding) if item.repr}
    repair = finding.repair
    return plain | {
        "variables": list(finding.variables),
        "symptoms": list(finding.symptoms),
        "rows": [row if isinstance(row, int) else str(row) for row in finding.rows],
        "rivals": [{**vars(own), "variables": list(own.variables)} for own in finding.rivals],
        "repair": repair
        and {"code": repair.code, "gain": repair.gain, "fit": repair.fit.to_dict()},
    }
