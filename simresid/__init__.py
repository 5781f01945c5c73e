"""Residual diagnostics for probit, Tobit and other latent-variable regressions.

The public names are those in ``__all__``, and those of `datasets`, `plot`, `tables` and `extend`.
Each is imported when it is first used, so importing simresid itself loads no numerical library.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from simresid._version import __version__
from simresid.errors import (
    CollinearityError,
    ConvergenceError,
    DataError,
    IdentificationError,
    LimitError,
    NotApplicableError,
    OptionError,
    SeparationError,
    SimresidError,
    SimresidWarning,
)

if TYPE_CHECKING:
    from simresid import extend, plot, tables
    from simresid.data import datasets
    from simresid.data.formatting import to_markdown
    from simresid.data.latex import to_latex
    from simresid.data.reading.table import read_table
    from simresid.inference.results import CorrectedTest, HypothesisTest, SimulatedTest
    from simresid.models.bivariate_probit import bivariate_probit
    from simresid.models.disequilibrium import DisequilibriumFit, disequilibrium
    from simresid.models.estimates import Estimates
    from simresid.models.fit import Fit
    from simresid.models.heckman import heckman
    from simresid.models.imported import from_statsmodels
    from simresid.models.interval import interval_regression
    from simresid.models.ordered_probit import OrderedFit, ordered_probit
    from simresid.models.probit import probit
    from simresid.models.simulation import Simulation
    from simresid.models.staged.iv import iv_linear, iv_probit, iv_tobit
    from simresid.models.staged.iv_fit import IVFit
    from simresid.models.staged.two_stage import two_stage
    from simresid.models.staged.two_stage_fit import TwoStageFit
    from simresid.models.staged.two_stage_tobit import two_stage_tobit
    from simresid.models.summary import Summary
    from simresid.models.systems.quasi_ml import quasi_ml
    from simresid.models.systems.sur import sur
    from simresid.models.systems.system_fit import SystemFit
    from simresid.models.tobit import tobit
    from simresid.numerics.quadratic_form import weighted_chi2
    from simresid.report.comparison import Comparison, compare
    from simresid.report.diagnosis import Diagnosis, SystemDiagnosis, diagnose
    from simresid.report.findings import Finding
    from simresid.tables.curves import trend

__all__ = [
    "CollinearityError",
    "Comparison",
    "ConvergenceError",
    "CorrectedTest",
    "DataError",
    "Diagnosis",
    "DisequilibriumFit",
    "Estimates",
    "Finding",
    "Fit",
    "HypothesisTest",
    "IVFit",
    "IdentificationError",
    "LimitError",
    "NotApplicableError",
    "OptionError",
    "OrderedFit",
    "SeparationError",
    "SimresidError",
    "SimresidWarning",
    "SimulatedTest",
    "Simulation",
    "Summary",
    "SystemDiagnosis",
    "SystemFit",
    "TwoStageFit",
    "__version__",
    "bivariate_probit",
    "compare",
    "datasets",
    "diagnose",
    "disequilibrium",
    "extend",
    "from_statsmodels",
    "heckman",
    "interval_regression",
    "iv_linear",
    "iv_probit",
    "iv_tobit",
    "ordered_probit",
    "plot",
    "probit",
    "quasi_ml",
    "read_table",
    "sur",
    "tables",
    "to_latex",
    "to_markdown",
    "tobit",
    "trend",
    "two_stage",
    "two_stage_tobit",
    "weighted_chi2",
]

_MODULES = {"datasets": "data.datasets", "extend": "extend", "plot": "plot", "tables": "tables"}
_HOMES = {
    "data.formatting": ["to_markdown"],
    "data.latex": ["to_latex"],
    "data.reading.table": ["read_table"],
    "inference.results": ["CorrectedTest", "HypothesisTest", "SimulatedTest"],
    "models.bivariate_probit": ["bivariate_probit"],
    "models.disequilibrium": ["DisequilibriumFit", "disequilibrium"],
    "models.heckman": ["heckman"],
    "models.interval": ["interval_regression"],
    "models.ordered_probit": ["OrderedFit", "ordered_probit"],
    "models.fit": ["Fit"],
    "models.imported": ["from_statsmodels"],
    "models.probit": ["probit"],
    "models.simulation": ["Simulation"],
    "models.estimates": ["Estimates"],
    "models.staged.iv": ["iv_linear", "iv_probit", "iv_tobit"],
    "models.staged.iv_fit": ["IVFit"],
    "models.staged.two_stage": ["two_stage"],
    "models.staged.two_stage_fit": ["TwoStageFit"],
    "models.staged.two_stage_tobit": ["two_stage_tobit"],
    "models.systems.quasi_ml": ["quasi_ml"],
    "models.systems.sur": ["sur"],
    "models.systems.system_fit": ["SystemFit"],
    "models.summary": ["Summary"],
    "models.tobit": ["tobit"],
    "numerics.quadratic_form": ["weighted_chi2"],
    "report.comparison": ["Comparison", "compare"],
    "report.diagnosis": ["Diagnosis", "SystemDiagnosis", "diagnose"],
    "report.findings": ["Finding"],
    "tables.curves": ["trend"],
}


def _load(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"simresid.{_MODULES[name]}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"simresid.{home}"), name)
    raise AttributeError(f"module 'simresid' has no attribute {name!r}")


if not TYPE_CHECKING:  # A type checker would take every misspelt name for a lazy one.
    __getattr__ = _load


def __dir__() -> list[str]:
    return __all__
