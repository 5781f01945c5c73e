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
    from simresid.common.formatting import to_markdown
    from simresid.common.latex import to_latex
    from simresid.data import datasets
    from simresid.data.reading.table import read_table
    from simresid.models.adapters.statsmodels import from_statsmodels
    from simresid.models.bivariate_probit import bivariate_probit
    from simresid.models.counts import negative_binomial, poisson
    from simresid.models.disequilibrium import disequilibrium
    from simresid.models.heckman import heckman
    from simresid.models.heckman_probit import heckman_probit
    from simresid.models.interval import interval_regression
    from simresid.models.iv import iv_linear, iv_probit, iv_tobit
    from simresid.models.linear import linear
    from simresid.models.mean_models import fractional
    from simresid.models.multi_market import multi_market
    from simresid.models.multivariate_probit import multivariate_probit
    from simresid.models.ordered_probit import ordered_logit, ordered_probit
    from simresid.models.predictive import from_cdf, from_simulations
    from simresid.models.probit import logit, probit
    from simresid.models.quasi_glm import quasi_glm
    from simresid.models.quasi_ml import quasi_ml
    from simresid.models.sur import sur
    from simresid.models.tobit import tobit
    from simresid.models.treatment import treatment
    from simresid.models.truncated import truncated
    from simresid.models.two_part import two_part
    from simresid.models.two_stage import two_stage
    from simresid.models.two_stage_tobit import two_stage_tobit
    from simresid.numerics.quadratic_form import weighted_chi2
    from simresid.report.comparison import Comparison, compare
    from simresid.report.diagnosis import Diagnosis, SystemDiagnosis, diagnose
    from simresid.report.effect_table import EffectTable
    from simresid.report.findings.finding import Alternative, Finding, Repair, Rival
    from simresid.report.predictive import PredictiveDiagnosis
    from simresid.report.tidy import tidy
    from simresid.results.base.estimates import Estimates
    from simresid.results.base.summary import Summary
    from simresid.results.fits.fit import Fit
    from simresid.results.fits.iv_fit import IVFit
    from simresid.results.fits.market_fits import DisequilibriumFit, MultiMarketFit
    from simresid.results.fits.ordered_fit import OrderedFit
    from simresid.results.fits.predictive import Predictive
    from simresid.results.fits.simulation import Simulation
    from simresid.results.fits.system_fit import SystemFit
    from simresid.results.fits.treatment_fit import TreatmentFit
    from simresid.results.fits.two_stage_fit import TwoStageFit
    from simresid.results.inference.hypothesis_tests import (
        CorrectedTest,
        HypothesisTest,
        SimulatedTest,
    )
    from simresid.results.inference.simulated_outcomes import OutcomeTest
    from simresid.tables.curves import trend

__all__ = [
    "Alternative",
    "CollinearityError",
    "Comparison",
    "ConvergenceError",
    "CorrectedTest",
    "DataError",
    "Diagnosis",
    "DisequilibriumFit",
    "EffectTable",
    "Estimates",
    "Finding",
    "Fit",
    "HypothesisTest",
    "IVFit",
    "IdentificationError",
    "LimitError",
    "MultiMarketFit",
    "NotApplicableError",
    "OptionError",
    "OrderedFit",
    "OutcomeTest",
    "Predictive",
    "PredictiveDiagnosis",
    "Repair",
    "Rival",
    "SeparationError",
    "SimresidError",
    "SimresidWarning",
    "SimulatedTest",
    "Simulation",
    "Summary",
    "SystemDiagnosis",
    "SystemFit",
    "TreatmentFit",
    "TwoStageFit",
    "__version__",
    "bivariate_probit",
    "compare",
    "datasets",
    "diagnose",
    "disequilibrium",
    "extend",
    "fractional",
    "from_cdf",
    "from_simulations",
    "from_statsmodels",
    "heckman",
    "heckman_probit",
    "interval_regression",
    "iv_linear",
    "iv_probit",
    "iv_tobit",
    "linear",
    "logit",
    "multi_market",
    "multivariate_probit",
    "negative_binomial",
    "ordered_logit",
    "ordered_probit",
    "plot",
    "poisson",
    "probit",
    "quasi_glm",
    "quasi_ml",
    "read_table",
    "sur",
    "tables",
    "tidy",
    "to_latex",
    "to_markdown",
    "tobit",
    "treatment",
    "trend",
    "truncated",
    "two_part",
    "two_stage",
    "two_stage_tobit",
    "weighted_chi2",
]

_MODULES = {"datasets": "data.datasets", "extend": "extend", "plot": "plot", "tables": "tables"}
_HOMES = {
    "common.formatting": ["to_markdown"],
    "common.latex": ["to_latex"],
    "data.reading.table": ["read_table"],
    "results.inference.hypothesis_tests": ["CorrectedTest", "HypothesisTest", "SimulatedTest"],
    "results.inference.simulated_outcomes": ["OutcomeTest"],
    "models.bivariate_probit": ["bivariate_probit"],
    "models.mean_models": ["fractional"],
    "models.quasi_glm": ["quasi_glm"],
    "models.counts": ["negative_binomial", "poisson"],
    "models.disequilibrium": ["disequilibrium"],
    "results.fits.market_fits": ["DisequilibriumFit", "MultiMarketFit"],
    "models.heckman": ["heckman"],
    "models.heckman_probit": ["heckman_probit"],
    "models.treatment": ["treatment"],
    "results.fits.treatment_fit": ["TreatmentFit"],
    "models.multivariate_probit": ["multivariate_probit"],
    "models.multi_market": ["multi_market"],
    "models.interval": ["interval_regression"],
    "models.ordered_probit": ["ordered_logit", "ordered_probit"],
    "results.fits.ordered_fit": ["OrderedFit"],
    "results.fits.fit": ["Fit"],
    "models.adapters.statsmodels": ["from_statsmodels"],
    "models.predictive": ["from_cdf", "from_simulations"],
    "results.fits.predictive": ["Predictive"],
    "report.predictive": ["PredictiveDiagnosis"],
    "models.probit": ["logit", "probit"],
    "results.fits.simulation": ["Simulation"],
    "results.base.estimates": ["Estimates"],
    "models.iv": ["iv_linear", "iv_probit", "iv_tobit"],
    "results.fits.iv_fit": ["IVFit"],
    "models.two_stage": ["two_stage"],
    "results.fits.two_stage_fit": ["TwoStageFit"],
    "models.two_stage_tobit": ["two_stage_tobit"],
    "models.quasi_ml": ["quasi_ml"],
    "models.sur": ["sur"],
    "results.fits.system_fit": ["SystemFit"],
    "results.base.summary": ["Summary"],
    "models.tobit": ["tobit"],
    "models.linear": ["linear"],
    "models.truncated": ["truncated"],
    "models.two_part": ["two_part"],
    "numerics.quadratic_form": ["weighted_chi2"],
    "report.comparison": ["Comparison", "compare"],
    "report.diagnosis": ["Diagnosis", "SystemDiagnosis", "diagnose"],
    "report.findings.finding": ["Alternative", "Finding", "Repair", "Rival"],
    "report.effect_table": ["EffectTable"],
    "report.tidy": ["tidy"],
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
