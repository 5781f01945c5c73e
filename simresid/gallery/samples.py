"""Scenarios with a survey, a panel and a map."""

import numpy as np

import simresid as sr
from simresid.gallery.preamble import panels, survey
from simresid.gallery.scenario import Drawn, Scenario


def choice_based_sample() -> Drawn:
    data = survey(6_000)
    data["rail"] = -1.2 + data.x + data.u > 0
    data["weight"] = np.where(data.rail, 1, 6)
    data = data[data.rail | (data.index % 6 == 0)]
    plain, weighted = (sr.probit("rail ~ x", data, sampling_weights=w) for w in (None, "weight"))
    axes = panels("Weighted residuals", "The effect of x")
    sr.plot.residuals(weighted, ax=axes[0])
    sr.plot.effects({"unweighted": plain, "weighted": weighted}, "x", ax=axes[1])
    return axes, {"Weighted probit": weighted}


def shared_effect() -> Drawn:
    data = survey(1_200)
    data["firm"] = data.index // 12
    data["exports"] = data.x + 0.8 * data.v.to_numpy()[data.firm] + data.u > 0
    fit = sr.probit("exports ~ x", data)
    axes = panels("The pooled probit", "With a random intercept")
    sr.plot.group_means(fit, "firm", ax=axes[0])
    sr.plot.intercepts(fit.refit(random="firm"), ax=axes[1])
    return axes, {"Pooled probit": fit}


def spatial_correlation() -> Drawn:
    data = survey(3_000)
    data["east"], data["north"] = 100 * np.random.default_rng(1).random((2, len(data)))
    soil = 1.5 * np.sin(data.east / 15) * np.cos(data.north / 12)
    data["adopts"], data["control"] = data.x + soil + data.u > 0, data.x + data.u > 0
    fit, control = sr.probit("adopts ~ x", data), sr.probit("control ~ x", data)
    axes = panels("With an unseen field", "Without it")
    sr.plot.residual_map(fit, ["east", "north"], ax=axes[0])
    sr.plot.residual_map(control, ["east", "north"], ax=axes[1])
    return axes, {"With the field": fit, "Without it": control}


SCENARIOS = (
    Scenario(
        choice_based_sample,
        "A sample that depends on the outcome",
        "All rail users were asked, and one in six of the others. The area of a point is its "
        "weight. Without the weights the probit describes the sample, and not the population.",
    ),
    Scenario(
        shared_effect,
        "An effect that a group shares",
        "With independent rows, one firm in twenty would have its mean outside the grey range.",
        options={"group": "firm"},
    ),
    Scenario(
        spatial_correlation,
        "Errors that neighbours share",
        "Marked cells come in patches where something that varies over space is missing.",
        options={"coordinates": ["east", "north"]},
    ),
)
