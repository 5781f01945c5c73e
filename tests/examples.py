"""One simulated table, and a correct fit of every model to it."""

import numpy as np
import pandas as pd

import simresid as sr

MROZ_TERMS = "nwifeinc + educ + exper + expersq + age + kidslt6 + kidsge6"


def table(n=400, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "x": rng.normal(size=n),
            "z": rng.uniform(0, 4, n),
            "w": rng.normal(size=n),
            "kind": rng.choice(["a", "b", "c"], n),
            "group": rng.integers(40, size=n),
            "count": rng.integers(1, 4, n),
            "floor": rng.uniform(-1.5, 0, n),
            "shift": rng.normal(size=n) / 4,
        },
        index=[f"r{i}" for i in range(n)],
    )
    latent = 0.7 * data.x - 0.3 * data.z + 0.5 * (data.kind == "b") + 0.5 + rng.normal(size=n)
    return data.assign(
        d=1 * (latent > 0), y=3 * latent.clip(lower=0), both=latent.clip(data.floor, 1.2)
    )


MODELS = {
    "probit": lambda data, **options: sr.probit("d ~ x + z + kind", data, **options),
    "tobit": lambda data, **options: sr.tobit("y ~ x + z + kind", data, **options),
    "two_limit_tobit": lambda data, **options: sr.tobit(
        "both ~ x + z + kind", data, left="floor", right=1.2, **options
    ),
}


def fitted(model, data=None, **options):
    return MODELS[model](table() if data is None else data, **options)
