"""Charts. Each draws the table of the same name in `simresid.tables`.

A chart takes ``ax=`` and returns the Axes; `lineup`, `overview` and `pairs` take ``figure=`` and
return the Figure. Without one, a pyplot figure of a journal's column width is made. A chart
follows the style in force, and changes no global setting of matplotlib.
"""

from simresid.plot.dependence import correlogram, group_means, intercepts, residual_map
from simresid.plot.distribution import calibration, qq, worm
from simresid.plot.findings import finding
from simresid.plot.focused import bias, focus, overlap
from simresid.plot.frequencies import outcomes, rootogram
from simresid.plot.inference import intervals, iv_methods, outcome_test, seed_spread, verdict
from simresid.plot.joint_errors import joint, pairs
from simresid.plot.look import restyle
from simresid.plot.panels import lineup, overview
from simresid.plot.predictions import effects, impact, marginal_effects
from simresid.plot.regression import added_variable, component, influence, latent
from simresid.plot.residual import residuals, spread, trend
from simresid.plot.systems import covariance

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
    "overview",
    "pairs",
    "qq",
    "residual_map",
    "residuals",
    "restyle",
    "rootogram",
    "seed_spread",
    "spread",
    "trend",
    "verdict",
    "worm",
]
