"""What a table may be made from: a fit, a simulation or a statsmodels result."""

from typing import Any

from simresid.errors import NotApplicableError, OptionError
from simresid.models.imported import from_statsmodels, is_statsmodels
from simresid.numerics.arrays import Seed
from simresid.results.base import Estimates
from simresid.results.fit import Fit
from simresid.results.simulation import Simulation
from simresid.results.system_fit import SystemFit


def whole_fit(source: Any) -> Fit:
    """Return the fit behind a source, with all the equations that it shows."""
    if isinstance(source, Fit):
        return source
    if isinstance(source, Simulation):
        return source.fit
    if is_statsmodels(source):
        return from_statsmodels(source)
    if isinstance(source, SystemFit):
        raise NotApplicableError(
            "Every outcome of a system is seen, so there are no draws or instruments to show."
        )
    if isinstance(source, Estimates):
        raise OptionError(
            f"{source!r} has no residuals of its own. Use the fit that it came from, or for a "
            "two-stage Tobit the one from tobit, whose check one_index is the same gradient test."
        )
    raise OptionError(
        f"Expected a fit, a simulation or a statsmodels result, not {type(source).__name__}."
    )


def whole_simulation(source: Any, rng: Seed) -> Simulation:
    """Return a simulation as it is, and draw once from anything else."""
    if not isinstance(source, Simulation):
        return whole_fit(source).simulate(0 if rng is None else rng)
    if rng is not None:
        raise OptionError("A simulation has its draws already. Leave out rng, or pass the fit.")
    return source


def fit_of(source: Any) -> Fit:
    """Return the fit behind a source, as seen from one equation."""
    if isinstance(source, SystemFit):
        return source._views[source._equation]
    fit = whole_fit(source)
    return fit._view(fit._equation)


def simulation_of(source: Any, rng: Seed) -> Simulation:
    """Return the `whole_simulation`, as seen from one equation."""
    sim = whole_simulation(fit_of(source) if isinstance(source, SystemFit) else source, rng)
    return sim._view(sim.fit._equation)
