"""A table with outcomes that have one gross fault each."""

import numpy as np
import pandas as pd
from scipy import stats

import simresid as sr
from tests.calibration.public import require_reproduced


def _table(n=1_200):
    rng = np.random.default_rng(0)
    x, w, u, e, v = rng.normal(size=(5, n))
    z, g, few = rng.uniform(0.1, 3, n), rng.choice(list("abc"), n), rng.integers(0, 5, n)
    heaped, line = rng.gamma(3, size=n) * (rng.random(n) < 0.6), 0.3 + 0.6 * x - 0.3 * z
    curved, endogenous = line + 0.8 * (z - 1.5) ** 2 + e, u + 0.6 * v
    selected = 0.4 + 0.8 * u + 0.5 * e + 0.87 * v > 0
    latent = {
        "fine": line + e,
        "square": curved,
        "log": 0.6 * x + 2 * np.log(z) + e / 2,
        "levels": line + 1.0 * (few % 2) + e,
        "spike": line + 0.2 * heaped + 1.5 * (heaped == 0) + e,
        "product": line + 0.6 * x * (z - 1.5) + e,
        "by_group": line + 0.8 * x * (g == "b") + e,
        "lacks_w": line + 0.5 * w + e,
        "spread": line + 1 + e * np.exp(0.4 * x),
        "tails": line + 1 + stats.t(3).ppf(stats.norm.cdf(e)),
        "both": curved + e * (np.exp(0.4 * x) - 1),
    }
    amount = stats.truncnorm.ppf(stats.norm.cdf(e), -(1.5 + 0.6 * x), np.inf, 1.5 + 0.6 * x)
    hurdle = (0.4 - 0.8 * x + v > 0) * amount
    cuts = np.array([-0.8, 0.2, 1.4]) + np.outer(z - 1.5, [-0.3, 0.3, -0.1])
    return pd.DataFrame(
        {"x": x, "z": z, "my z": z, "w": w, "u": u, "g": g, "few": few, "heaped": heaped}
        | {name: np.maximum(values, 0) for name, values in latent.items()}
        | {
            "hurdle": hurdle,
            "capped": 10 - hurdle,
            "positive": np.maximum(np.exp(1 + 0.5 * x + 0.6 * e), 1.5),
            "wage": np.exp(1 + 0.5 * x + 0.6 * e),
            "binary": 1 * (curved > 0.5),
            "rating": np.digitize(curved, [-0.3, 0.5, 1.3]),
            "crossing": ((line + e)[:, None] > cuts).sum(axis=1),
            "lo": np.floor(curved),
            "hi": np.floor(curved) + 1,
            "whole": curved,
            "heavy": latent["tails"],
            "selected": 1 * selected,
            "seen": np.where(selected, curved, np.nan),
            "d": endogenous,
            "bent": 1 * (0.4 + 0.5 * endogenous - 0.4 * endogenous**2 + 0.5 * v + 0.8 * e > 0),
            "firm": np.arange(n) // 10,
        }
    ).set_axis([f"r{j}" for j in range(n)])


DATA = _table()


def diagnosed(call, data=DATA, **options):
    """Diagnose a call, and hold the code of its repairs to their fits."""
    report = sr.diagnose(eval(call, {"sr": sr, "np": np, "data": data}), bootstrap=0, **options)
    require_reproduced(report, data)
    return report
