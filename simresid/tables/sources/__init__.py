"""What a table may be made from. This is the one place that asks which kind of result it is."""

from typing import Any

from simresid.errors import OptionError
from simresid.models.adapters.elsewhere import advice_on
from simresid.models.adapters.registry import adapted, packages
from simresid.results.base.estimates import Estimates
from simresid.results.base.view import FitView
from simresid.results.fits.fit import Fit
from simresid.results.fits.predictive import Predictive
from simresid.results.fits.simulation import Simulation
from simresid.results.fits.system_fit import SystemFit
from simresid.tables.sources.base import ResidualSource
from simresid.tables.sources.fitted import FitSource, SystemSource
from simresid.tables.sources.pooled import PooledSource


def resolve(source: Any) -> ResidualSource:
    """Return the source of residuals behind a result of ours, or of a package with an adapter."""
    match source := adapted(source):
        case ResidualSource():
            return source
        case Fit():
            return FitSource(source)
        case Simulation():
            return FitSource(source.fit, source)
        case SystemFit():
            return SystemSource(source.equation_fit, whole=source)
        case Predictive():
            return PooledSource(source)
        case Estimates():
            raise OptionError(
                f"{source!r} has no residuals of its own. Use the fit that it came from. For a "
                "two-stage Tobit use diagnose, or the fit from tobit."
            )
    raise OptionError(
        f"Expected a fit, a simulation or a {' or '.join(packages())} result, not "
        f"{type(source).__name__}. {advice_on(source)}"
    )


def view_of(source: Any) -> FitView:
    """Return the fit behind a source, as seen from the one equation that charts show."""
    return resolve(source).view
