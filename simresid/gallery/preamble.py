"""What the scenarios share. The gallery prints this file, from the imports on, for copying."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import simresid as sr


def design(n: int = 100) -> pd.DataFrame:
    """The paper's grid of x, with standard normal errors u."""
    i = np.arange(1, n + 1)
    x = 0.04899 * i * 100 / n - 3.474
    return pd.DataFrame({"i": i, "x": x, "u": np.random.default_rng(0).normal(size=n)}, index=i)


def both_fits(data: pd.DataFrame, latent: pd.Series) -> dict[str, sr.Fit]:
    """Fit a line in x to what a probit and a Tobit would see of the latent values."""
    seen = data.assign(d=latent > 0, y=latent.clip(lower=0))
    return {"Probit": sr.probit("d ~ x", seen), "Tobit": sr.tobit("y ~ x", seen)}


def panels(*titles: str, height: float = 4.2) -> list[Any]:
    """Make axes, two in a row. Where a title is empty, the chart gives its own."""
    shape = (len(titles) + 1) // 2, min(len(titles), 2)
    size = 3.7 * shape[1], height * shape[0]
    axes = plt.subplots(*shape, figsize=size, layout="constrained", squeeze=False)[1].ravel()
    for ax, title in zip(axes, titles, strict=True):
        ax.set_title(title, fontsize=8.5, fontweight="bold")
    return list(axes)


def both_kinds(fits: dict[str, sr.Fit], x: str) -> list[Any]:
    """Plot simulated beside generalized residuals, one row a fit."""
    pairs = [(name, kind) for name in fits for kind in ("simulated", "generalized")]
    axes = panels(*(f"{name}, {kind}" for name, kind in pairs))
    for (name, kind), ax in zip(pairs, axes, strict=True):
        sr.plot.residuals(fits[name], x, kind=kind, trend=kind == "simulated", ax=ax)
    return axes


def survey(n: int = 1_000) -> pd.DataFrame:
    """Independent standard normal columns: x, z and w to explain with, u and v for errors."""
    return pd.DataFrame(np.random.default_rng(0).normal(size=(n, 5)), columns=[*"xzwuv"])


def pictures(
    planted: sr.Fit, real: sr.Fit, add: str | None = None, height: float = 4.2
) -> tuple[list[Any], dict[str, Any]]:
    """Show the first finding of one fit, and the finding with the same cause of another."""
    fits = {"Planted": planted, "Real": real}
    reports = {name: sr.diagnose(fit, add=add, bootstrap=0) for name, fit in fits.items()}
    cause = reports["Planted"].findings[0].cause
    axes = panels("", "", height=height)
    for report, ax in zip(reports.values(), axes, strict=True):
        alike = next(finding for finding in report.findings if finding.cause == cause)
        sr.plot.finding(alike, ax=ax, bootstrap=0)
    return axes, reports
