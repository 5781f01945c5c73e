"""The numbers behind each chart, as DataFrames. `simresid.plot` draws the one of the same name.

A `source` is a fit, a simulation or a statsmodels result. Where a table needs draws and is given a
fit, it makes one draw with `rng`, by default the seed 0. Labels and settings are in ``attrs``.
Of several equations a table shows the first; pass ``fit.equation(name)`` for another.
"""

from simresid.tables.curves import calibration, outcomes, qq_band, rootogram, spread, trend, worm
from simresid.tables.dependence import correlogram, group_means, intercepts, residual_map
from simresid.tables.findings import finding
from simresid.tables.focused import bias, focus, overlap
from simresid.tables.inference import intervals, iv_methods, outcome_test, seed_spread, verdict
from simresid.tables.joint_errors import joint, pairs
from simresid.tables.points import latent, lineup, qq, residuals
from simresid.tables.predictions import effects, impact, marginal_effects
from simresid.tables.regression import added_variable, component, influence
from simresid.tables.systems import covariance

__all__ = [
    "added_variable",
    "bias",
    "calibration",
    "component",
    "correlogram",
    "covariance",
    "effects",
    "finding",
    "focus",
    "group_means",
    "impact",
    "influence",
    "intercepts",
    "intervals",
    "iv_methods",
    "joint",
    "latent",
    "lineup",
    "marginal_effects",
    "outcome_test",
    "outcomes",
    "overlap",
    "pairs",
    "qq",
    "qq_band",
    "residual_map",
    "residuals",
    "rootogram",
    "seed_spread",
    "spread",
    "trend",
    "verdict",
    "worm",
]
