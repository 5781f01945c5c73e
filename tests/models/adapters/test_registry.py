"""An adapter is one new module, after which every function takes that package's results."""

import numpy as np
import pytest

import simresid as sr
from simresid.models import adapters
from simresid.models.adapters import registry
from tests import examples

ADAPTER = """
import simresid as sr

def adapt(result):
    if result.draws is None:
        return sr.probit(result.formula, result.data)
    return sr.from_simulations("d", result.draws, result.data, variables=["x"])
"""


class Foreign:
    """The result of a package that is called otherpackage."""

    __module__ = "otherpackage.results"

    def __init__(self, draws=None):
        self.formula, self.data, self.draws = "d ~ x", examples.table(), draws


class Subclass(Foreign):
    """A user's subclass of that result."""


@pytest.fixture
def _adapter(tmp_path, monkeypatch):
    (tmp_path / "otherpackage.py").write_text(ADAPTER)
    monkeypatch.setattr(adapters, "__path__", [*adapters.__path__, str(tmp_path)])
    registry.packages.cache_clear()
    yield
    registry.packages.cache_clear()


def test_without_an_adapter_a_result_is_refused():
    assert registry.packages() == ("pyfixest", "statsmodels")
    with pytest.raises(sr.OptionError, match=r"or statsmodels result, not Foreign\. Any model"):
        sr.trend(Foreign())


@pytest.mark.usefixtures("_adapter")
def test_an_adapter_that_gives_a_fit():
    fit = sr.probit("d ~ x", examples.table())
    assert sr.trend(Subclass(), bootstrap=0).equals(sr.trend(fit, bootstrap=0))
    assert sr.tidy(Foreign()).equals(sr.tidy(fit))
    assert sr.diagnose(Foreign(), bootstrap=0, repair=False).checks.equals(fit.check(bootstrap=0))
    comparison = sr.compare([Foreign(), fit.refit(add="z")], bootstrap=0, repair=False)
    assert comparison.params["(1)"].dropna().equals(fit.params)


@pytest.mark.usefixtures("_adapter")
def test_an_adapter_that_gives_simulations():
    result = Foreign(np.random.default_rng(0).integers(2, size=(199, 400)))
    report = sr.diagnose(result)
    assert isinstance(report, sr.PredictiveDiagnosis)
    assert report.findings[0].check == "omitted:x"
    assert sr.trend(result, "x")["outside"].any()
