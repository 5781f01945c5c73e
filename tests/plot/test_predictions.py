"""The charts of predictions and of marginal effects."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import simresid as sr
from tests import examples
from tests.plot.test_charts import artist, assert_legible

DATA = examples.table()


@pytest.mark.slow
@pytest.mark.parametrize(
    "draw",
    [partial(sr.plot.effects, x="x"), partial(sr.plot.effects, x="kind"), sr.plot.marginal_effects],
)
def test_every_model_is_drawn_legibly(fit, draw):
    ax = draw(fit)
    assert ax.lines
    assert_legible(ax.figure)


@pytest.mark.thorough
def test_each_curve_is_the_mean_prediction_of_its_fit():
    fits = {"line": sr.logit("logit ~ x + z", DATA), "$none": sr.logit("logit ~ z", DATA)}
    fits["curve"] = fits["line"].refit(add="I(x**2)")
    ax, table = sr.plot.effects(fits, "x", at={"z": 1}), sr.tables.effects(fits, "x", at={"z": 1})
    for (name, fit), band in zip(fits.items(), ax.collections, strict=True):
        x, y = artist(ax, name.replace("$", r"\$")).get_data()
        assert_allclose(y, [fit.predict(DATA.assign(x=v, z=1), "probability").mean() for v in x])
        own = table[table["fit"] == name]
        assert_allclose(band.get_paths()[0].vertices[:, 1].max(), own["upper"].max())
    point = fits["line"].predict({"x": 0.5, "z": 1}, "probability", interval="confidence")
    same = sr.tables.effects(fits["line"], "x", at={"z": 1}, values=[0.5, 1]).iloc[0]
    assert_allclose(same[["lower", "upper"]].astype(float), point.iloc[0, 1:], atol=0.005)


def test_the_forest_shows_each_effect_for_one_standard_deviation():
    fits = {
        "Tobit": sr.tobit("spent ~ x + kind", DATA),
        "two parts": sr.two_part("spent ~ x + u", DATA),
    }
    ax = sr.plot.marginal_effects(fits)
    assert [label.get_text() for label in ax.get_yticklabels()] == [
        "x (+1 SD)",
        "kind = b",
        "kind = c",
        "u (+1 SD)",
    ]
    x, y = artist(ax, "two parts").get_data()
    assert_allclose(
        x, fits["two parts"].marginal_effects()["estimate"] * DATA[["x", "u"]].std(ddof=0)
    )
    assert np.round(y).tolist() == [0, 3]


def test_different_predictions_do_not_share_an_axis():
    fits = [examples.standard("probit"), examples.standard("tobit")]
    with pytest.raises(sr.NotApplicableError, match="predict different things"):
        sr.plot.marginal_effects(fits)
    with pytest.raises(sr.OptionError, match="no variable 'w'"):
        sr.plot.effects(fits[0], "w")
