"""The time of a default `diagnose`, on both sides of each size at which the code changes course."""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import simresid as sr

# What grows, its sizes, and what stays
SWEEPS = (
    ("rows", (300, 900, 1_100, 4_000, 24_000, 32_000, 90_000, 110_000, 1_000_000), {}),
    ("regressors", (5, 10, 20, 40, 50, 80), {"rows": 4_000}),
    ("levels", (10, 49, 60, 200, 1_000, 1_500, 2_000, 2_500, 5_000), {"rows": 24_000}),
    ("clusters", (20, 90, 110, 1_000), {"rows": 4_000}),
)


def tobit(rows, regressors=3, levels=0, clusters=0):
    """Return a Tobit that lacks the square of its first regressor."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(rows, regressors))).add_prefix("x")
    terms, slopes = list(data), np.cos(np.arange(regressors)) / max(4, regressors) ** 0.5
    latent = 0.3 + data @ slopes + 0.2 * (data["x0"] ** 2 - 1) + rng.normal(size=rows)
    data["g"] = np.arange(rows) % (levels or clusters or 1)
    if levels:
        latent, terms = latent + 0.3 * rng.normal(size=levels)[data["g"]], [*terms, "C(g)"]
    options = {"separation": "drop", "cluster": "g" if clusters else None}
    return sr.tobit(f"y ~ {' + '.join(terms)}", data.assign(y=latent.clip(0)), **options)


def _seconds(sizes):
    fit, start = tobit(**sizes), time.perf_counter()
    report = sr.diagnose(fit)
    assert report.findings[0].variables == ("x0",)
    return time.perf_counter() - start


def _to_html():
    fit = sr.tobit("hours ~ nwifeinc + educ + exper + age + kidslt6 + kidsge6", sr.datasets.mroz())
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        sr.diagnose(fit).save(Path(folder) / "report.html")
        return time.perf_counter() - start


def rows():
    """Yield the lines of the manual's table. Each time is the better of two."""
    with warnings.catch_warnings(action="ignore"):
        yield ["the Mroz Tobit, with its HTML report", f"{min(_to_html(), _to_html()):.1f}"]
        for name, sizes, fixed in SWEEPS:
            times = {k: min(_seconds({**fixed, name: k}) for _ in range(2)) for k in sizes}
            label = name + "".join(f", with {count:,} {what}" for what, count in fixed.items())
            yield [label, "; ".join(f"{k:,}: **{seconds:.1f}**" for k, seconds in times.items())]
