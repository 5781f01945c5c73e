"""The data of the benchmarks: an intercept and ten independent normal regressors."""

import numpy as np
import pandas as pd

NAMES = [f"x{j}" for j in range(1, 11)]
SLOPES = np.r_[0.2, 0.3 * np.cos(np.arange(10))]


def regression(rows):
    """Return the design and the latent values, making no temporary of any size."""
    rng, design, latent = np.random.default_rng(0), np.empty((rows, 11)), np.empty(rows)
    rng.standard_normal(out=design), rng.standard_normal(out=latent)
    design[:, 0] = 1
    for start in range(0, rows, 10_000):
        latent[start : start + 10_000] += design[start : start + 10_000] @ SLOPES
    return design, latent


def with_factor(rows, levels):
    """Return a table in which a binary `y` also depends on the effects of a factor `g`."""
    (design, latent), rng = regression(rows), np.random.default_rng(1)
    codes = rng.integers(levels, size=rows)
    y = 1.0 * (latent + 0.3 * rng.normal(size=levels)[codes] > 0)
    return pd.DataFrame(design[:, 1:], columns=NAMES).assign(y=y, g=pd.Categorical(codes))


def two_equations(rows):
    """`y` and `d` depend on x1 to x9, and `s` on x2 to x10. The errors' correlation is 0.5.

    `full` is `y` in all rows, and `t` a third binary outcome.
    """
    design, _ = regression(rows)
    first, other = np.random.default_rng(1).normal(size=(2, rows))
    latent = design[:, :10] @ SLOPES[:10] + first
    selected = 0.3 + design[:, 2:] @ SLOPES[1:10] + 0.5 * first + np.sqrt(0.75) * other > 0
    columns = {"y": np.where(selected, latent, np.nan), "d": latent > 0, "s": selected}
    third = 0.4 * first + np.sqrt(0.84) * np.random.default_rng(2).normal(size=rows)
    columns |= {"full": latent, "t": design @ SLOPES[::-1] + third > 0}
    return pd.DataFrame(design[:, 1:], columns=NAMES).assign(**columns).astype(float)
