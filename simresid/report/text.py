"""A diagnosis for the terminal."""

from collections.abc import Sequence

from simresid.data import formatting
from simresid.inference.results import HypothesisTest
from simresid.models.coefficients import Coefficients
from simresid.models.parameters import dotted
from simresid.report.diagnosis import Diagnosis


def exhibits(fit: Coefficients) -> list[str]:
    """Return the tables that come with this kind of fit."""
    return [
        f"{title}\n{formatting.to_text(table)}" for title, (_, table) in fit._exhibits().items()
    ]


def transcript(report: Diagnosis, tests: Sequence[HypothesisTest] = ()) -> str:
    """Return the estimates, the corrected tests, the checks and the findings."""
    checks = report.checks
    notes = "".join(f"\n{name}: {note}" for name, note in dotted(checks)["note"].items() if note)
    parts = [
        repr(report.fit.summary()),
        *exhibits(report.fit),
        f"Corrected tests on one draw of the latent values (seed {report.seed})\n"
        + formatting.to_text(report.tests),
        *map(repr, tests),
        f"Seed-free checks ({checks.attrs['method']})\n"
        + formatting.to_text(checks.drop(columns="note"))
        + notes,
        repr(report),
    ]
    return "\n\n".join(parts) + "\n"
