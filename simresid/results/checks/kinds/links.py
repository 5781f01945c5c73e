"""Checks of what links the equations of a model: spillovers, correlations and their structure."""

from dataclasses import replace
from functools import partial
from typing import cast

from simresid.common.formatting import number
from simresid.diagnostics.checks import link
from simresid.likelihoods.protocol import HasLinks
from simresid.results.checks.examination import Examination
from simresid.results.checks.kind import CheckKind, Failure, Moments, Words
from simresid.results.checks.sizes import SMALL_SHIFT, about


def _moments(role: str, case: Examination) -> Moments:
    if len(case.view.equations) > 1:
        yield (), link(role, cast(HasLinks, case.view.likelihood).links[role])


def _words(title: str, option: str, failure: Failure) -> Words:
    size = f"The largest is {about(failure.effect)} on a standardised scale."
    return Words(title, size, f"Try fit.refit({option}=True).")


def _held_at_zero(role: str, order: int, title: str, option: str) -> CheckKind:
    """Make the `CheckKind` for the parameters of this `role`, which the `option` would estimate."""
    moments, words = partial(_moments, role), partial(_words, title, option)
    kind = CheckKind(role, order, "other", role, moments, words=words, picture=role)
    return replace(kind, is_joint=True, on_request=True, fault=f"a {role} between the equations")


SPILLOVER = _held_at_zero(
    "spillover", 130, "Rationing in one market spills over into the other", "spillovers"
)
CORRELATION = _held_at_zero(
    "correlation", 131, "The errors of the markets are correlated", "correlated"
)


def _covariance_words(failure: Failure) -> Words:
    return Words(
        "The covariance has another structure",
        f"The standardised covariances are typically off by {number(failure.effect, 2)}.",
        "The coefficients stay consistent, but sigma and rho describe a structure that the "
        "errors lack. Try another one, or covariance='unrestricted'.",
        failure.effect < SMALL_SHIFT,
    )


# A system computes it from its own solution, which no single equation has.
COVARIANCE = CheckKind(
    "covariance",
    140,
    "other",
    "covariance",
    words=_covariance_words,
    picture="covariance",
    is_joint=True,
    fault="another structure of the covariance",
)
