"""What a report says is wrong: a finding, its repair and its rivals."""

from dataclasses import dataclass, field, fields
from typing import Any

from simresid.common.console import Printable
from simresid.common.formatting import p_equals
from simresid.common.options import counted
from simresid.data.table.frames import plain_frame
from simresid.estimation.design.parameters import JOINT
from simresid.repairs.state import SearchState
from simresid.results.checks.kind import CheckId
from simresid.results.fits.fit import Fit
from simresid.results.fits.system_fit import SystemFit

# Above this adjusted p-value, a check is no evidence for its cause.
_PASSES = 0.1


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
    data
        The table that the code calls ``data``.
    gain
        How much this repair raises the log-likelihood, on the outcome's own scale. It is None where
        the two cannot be compared: for rows left out, instruments and systems, and for a
        likelihood that only serves to estimate the mean or that has sampling weights.
    """

    fit: Fit | SystemFit
    code: str
    gain: float | None = None

    @property
    def data(self) -> Any:
        """The table that `code` calls ``data``. For a fit from arrays it is made from them."""
        return plain_frame(self.fit.record.specification["data"])

    def __repr__(self) -> str:
        return self.code


@dataclass(frozen=True)
class Rival(Printable):
    """Another cause, whose repair fits about as well.

    Attributes
    ----------
    cause
        The kind of fault, such as ``"curve"``, ``"interaction"`` or ``"spread"``.
    variables
        The names of the columns that it concerns.
    title
        What would be wrong, in one line.
    code
        One expression in ``sr``, ``np`` and ``data`` that fits its repair.
    """

    cause: str
    variables: tuple[str, ...]
    title: str
    code: str


@dataclass(frozen=True)
class Alternative(Printable):
    """Another model, which answers another question or assumes more. It corrects nothing.

    Attributes
    ----------
    purpose
        What the model is good for, in a sentence or two.
    code
        One expression in ``sr``, ``np`` and ``data`` that fits it.
    """

    purpose: str
    code: str


@dataclass(frozen=True)
class Finding(Printable):
    """One cause of failed checks. The ``findings`` of a report from `diagnose` hold them.

    Attributes
    ----------
    title
        What is wrong, in one line.
    size
        How large the fault is, in words.
    advice
        What to do about it.
    evidence
        The check, its adjusted p-value and any gain in log-likelihood from the repair, in words.
    cause
        The kind of fault, such as ``"curve"``, ``"interaction"``, ``"spread"`` or ``"influence"``.
    variables
        The names of the columns that it concerns.
    repair
        A `Repair`, with the refitted model and its code, or None if none was fitted.
    impact
        A sentence on what the repair does to the average marginal effects; empty without one.
    rivals
        A `Rival` for each other cause that the data cannot tell from this one.
    alternative
        After least squares or Poisson, an `Alternative` that models the fault, or None.
    symptoms
        The names of the other failed checks that this cause accounts for.
    rows
        The labels of the rows, for influence and outliers.
    check
        The name of the row of `Fit.check` with the strongest evidence for it.
    pvalue
        That row's adjusted p-value, once the findings before it are repaired.
    small
        Whether it may not matter: its repair changes no conclusion, or without one it is slight.
    equation
        The equation that it concerns, or ``"joint"``; None if the model has only one.
    touches_focus
        Whether it bears on the effect in focus or on its standard error; None without a focus.
    bias_share
        The share of the bias in that effect that its repair removes. It is None unless the
        residuals show a bias, and negative if the repair moves the effect the wrong way.

    See Also
    --------
    diagnose : Check a fit and make its findings.
    plot.finding : The picture of a finding, before and after its repair.

    Notes
    -----
    One fault can set off several checks. A finding names the cause whose repair fits best, and
    lists the other checks that the repair removes as its symptoms. Repairs build on each other, so
    each includes those made before it. Without repairs, the findings are the failed checks, and
    their sizes are one-step estimates from the fitted model.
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
    alternative: Alternative | None = None
    touches_focus: bool | None = None
    bias_share: float | None = None
    # The check behind `check`. A finding on dependence `comes_first`, as it inflates the others.
    identifier: CheckId = field(kw_only=True, compare=False, repr=False)
    comes_first: bool = field(default=False, compare=False, repr=False)
    # For its picture: the picture's name, the fit that has the fault with any repaired fit, and
    # what the user offered
    picture: str = field(default="trend", compare=False, repr=False)
    fits: tuple[Any, ...] = field(default=(), compare=False, repr=False)
    candidate: Any = field(default=None, compare=False, repr=False)
    # The states of the search between which its repair moves the effects
    compared: tuple[SearchState, ...] = field(default=(), compare=False, repr=False)

    @property
    def evidence(self) -> str:
        """The check and its adjusted p-value, in words."""
        text = f"The test for {self.identifier.in_words} has an adjusted {p_equals(self.pvalue)}."
        if self.pvalue > _PASSES and self.symptoms:
            text = (
                f"The test for {self.identifier.in_words} passes, with an adjusted "
                f"{p_equals(self.pvalue)}, but a refit for this cause mends {self.symptoms[0]}, "
                "which fails."
            )
        gain = self.repair and self.repair.gain
        return (
            text if gain is None else f"{text} The repair raises the log-likelihood by {gain:,.1f}."
        )


def as_dict(finding: Finding) -> dict[str, Any]:
    """Return a finding as plain values."""
    plain = {attr.name: getattr(finding, attr.name) for attr in fields(finding) if attr.repr}
    repair = finding.repair
    return plain | {
        "variables": list(finding.variables),
        "symptoms": list(finding.symptoms),
        "rows": [row if isinstance(row, int) else str(row) for row in finding.rows],
        "rivals": [{**vars(rival), "variables": list(rival.variables)} for rival in finding.rivals],
        "alternative": finding.alternative and vars(finding.alternative).copy(),
        "repair": repair
        and {"code": repair.code, "gain": repair.gain, "fit": repair.fit.to_dict()},
    }


def tally(
    findings: int, checks: int, alpha: float, *, has_repairs: bool = False, fault: str = "fault"
) -> str:
    """Say how many findings there are, and at what level."""
    scope = f"at the {100 * alpha:g}% level, allowing for the {counted(checks, 'check')} made"
    if not (findings or checks):
        return "No check applies to this fit. That does not prove the model right."
    if not findings:
        return f"No {fault} was detected {scope}. That does not prove the model right."
    several = " One fault can set off several checks, so repair the worst and check again."
    return f"{counted(findings, 'finding')} {scope}." + several * (findings > 1 and not has_repairs)


def in_equation(title: str, equation: str) -> str:
    """Add the name of its equation to a finding's title, if there is a choice."""
    return f"{title} ({equation} equation)" if equation not in ("", JOINT) else title
