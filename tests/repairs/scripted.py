"""Fits whose log-likelihoods, checks and effects are given, so that each decision is exact.

A script maps the names of some repairs, such as ``"square_x spread_z"``, to the `Model` that they
give together. ``""`` is the user's fit, and ``"-7"`` leaves out row 7. A repair is a candidate
wherever the script has the model that it leads to. The repairs inherit from the package's own, and
the states, the tables of checks and the evidence are the package's too.
"""

import math
from dataclasses import dataclass, field, replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import special

import simresid as sr
from simresid.common.facts import with_facts
from simresid.data.design.design import Term
from simresid.likelihoods.traits import Traits
from simresid.numerics.caching import cached_property
from simresid.repairs import far_rows, impact, ranking, search
from simresid.repairs.causes.curve import CurvedTerm
from simresid.repairs.causes.distribution import OtherErrors
from simresid.repairs.causes.groups import GroupEffects
from simresid.repairs.causes.interaction import Interaction
from simresid.repairs.causes.log_outcome import LogOutcome
from simresid.repairs.causes.serial import Serial
from simresid.repairs.causes.spread import VaryingSpread
from simresid.repairs.state import Scale, SearchState
from simresid.report.findings import causes, symptoms
from simresid.results.checks.kind import CheckId, CheckRow, Words
from simresid.results.checks.kinds import dependence, intercepts, mean, screened, shape
from simresid.results.checks.kinds.influence import INFLUENCE
from simresid.results.checks.kinds.spread import HETEROSCEDASTICITY
from simresid.results.checks.table import CheckTable
from simresid.results.predictions.interest import Interest

ALPHA, ROWS = 0.05, 100
# Each has one degree of freedom, and Bonferroni's adjustment. So it fails from a statistic of 9.15.
CHECKS = {
    **{f"curve_{name}": CheckId(mean.NONLINEARITY, (name,)) for name in "xzuvw"},
    **{f"spread_{name}": CheckId(HETEROSCEDASTICITY, (name,)) for name in "xzuvw"},
    "product": CheckId(screened.INTERACTION, ("x", "z")),
    "form": CheckId(mean.FUNCTIONAL_FORM),
    "instruments": CheckId(mean.OVERIDENTIFICATION),
    "mundlak": CheckId(intercepts.MUNDLAK),
    "normality": CheckId(shape.NORMALITY),
    "outliers": CheckId(shape.OUTLIERS),
    "influence": CheckId(INFLUENCE),
    "groups": CheckId(dependence.GROUPS),
    "serial": CheckId(dependence.SERIAL),
    "spatial": CheckId(dependence.SPATIAL),
}
# The manual's "alpha over the number of checks"
LEVEL = ALPHA / len(CHECKS)


def chi2(pvalue, df=1):
    """Return the statistic that has this p-value."""
    return float(special.chdtri(df, pvalue))


def chi2_at_log(log_pvalue, df=1):
    return chi2(math.exp(log_pvalue), df)


class Model:
    """A fit that gains `lr` / 2 over the user's. Checks that are not named have the statistic 0.

    `effects` holds an estimate and a standard error by variable, or the reason why there are none.
    `slope` is the coefficient of x, whose standard error is `error`. `far` are the rows that the
    checks of influence and outliers name. A `jacobian` is not part of `lr`. A fit may lose some
    `missing` rows, or end on a `bound`, which holds the complaint. An `obstacle` says why a fit
    cannot be offered.
    """

    def __init__(
        self,
        lr=0.0,
        *,
        effects=None,
        slope=10.0,
        error=1.0,
        far=(),
        clusters=None,
        jacobian=None,
        missing=0,
        bound="",
        obstacle=None,
        **statistics,
    ):
        assert statistics.keys() <= CHECKS.keys()
        self.lr, self.statistics, self.clusters = lr, statistics, clusters
        self.effects = {"x": (1.0, 0.1)} if effects is None else effects
        self.slope, self.error, self.far = slope, error, far
        self.jacobian, self.missing, self.bound = jacobian, missing, bound
        self.obstacle = obstacle

    def require_interior(self):
        if self.bound:
            raise sr.NotApplicableError(self.bound)


NO_MAXIMUM = "No maximum."
# Effects with twenty times the standard error of the default ones
UNUSABLE = {"x": (1.0, 2.0)}


class _Scripted:
    @classmethod
    def candidates(cls, part):
        state = part.state
        for name, change in CHANGES.items():
            is_next = name not in state.steps and state.steps | {name} in state.script
            if isinstance(change, cls) and is_next:
                yield change

    def apply(self, call):
        return call | set(named([self]).replace("+", " ").split())

    def scale(self, before):
        return before.scale

    @property
    def remedy(self):
        return named([self])

    def title(self, after):
        return f"Needs {named([self])}"

    def size(self, before, after):
        return ""

    def obstacle(self, after):
        return after.state.model.obstacle

    def cited(self, after):
        return self.checks


_KINDS = [
    type(kind.__name__, (_Scripted, kind), {})
    for kind in (
        CurvedTerm,
        OtherErrors,
        GroupEffects,
        Interaction,
        LogOutcome,
        Serial,
        VaryingSpread,
    )
]
_Curve, _Errors, _Groups, _Product, _Log, _Serial, _Spread = _KINDS
CHANGES = {
    **{f"square_{name}": _Curve(0, "", (name,), f"square_{name}") for name in "xzuvw"},
    **{f"spread_{name}": _Spread(0, "", (name,), (f"spread_{name}",)) for name in "xzuvw"},
    "spline_x": _Curve(0, "", ("x",), "spline_x"),
    "product": _Product(0, "", ("x", "z"), "product"),
    "tails": _Errors(0, "", (), "t", "normal"),
    "log_outcome": _Log(0, "", (), "y", True),
    "random": _Groups(0, "", ("g",), "random", {"random": "g"}),
    "clusters": _Groups(0, "", ("g",), "clusters", {"cluster": "g"}),
    "blocks": _Serial(0, "", ("t",), "blocks", {"cluster": "t"}),
}
# The parameters that a repair adds, where that is not one
_ADDED = {"spline_x": 3, "log_outcome": 0, "clusters": 0, "blocks": 0}


def named(chain):
    """Return the names of some repairs. Those that have been merged are joined by a plus."""
    names = {change: name for name, change in CHANGES.items()}
    return " ".join(names.get(change) or "+".join(change.terms) for change in chain)


def effects_table(effects, prediction="E[y]", index_names=("variable",)):
    """Return marginal effects with their normal p-values."""
    index = pd.Index(list(effects)).set_names(list(index_names))
    estimate, error = np.array(list(effects.values()), float).T
    pvalue = 2 * special.ndtr(-np.abs(estimate / error))
    table = pd.DataFrame({"estimate": estimate, "std_error": error, "pvalue": pvalue}, index)
    return with_facts(table, kind="mean", prediction=prediction, notes=[])


@dataclass(frozen=True, eq=False)
class ScriptedState(SearchState):
    """The model of a `script` after some `steps`. All states share the list of those `fitted`."""

    script: dict = field(default_factory=dict)
    steps: frozenset = frozenset()
    fitted: list = field(default_factory=list)

    @property
    def model(self):
        return self.script[self.steps]

    @property
    def specification(self):
        return self.steps

    def refitted(self, specification, scale=None):
        self.fitted.append(specification)
        # A model that the script lacks is a KeyError, which the search does not pass over.
        if isinstance(model := self.script[specification], str):
            raise sr.ConvergenceError(model)
        state = _state(self.script, specification, self.fit.setting, self.fitted)
        return replace(state, scope=self.scope)

    @property
    def robust(self):
        return self

    def without(self, positions):
        return self.refitted(self.steps | {f"-{row}" for row in positions})

    def averages(self, kind=None, at=None):
        raise sr.NotApplicableError("A script has no rows to average over.")

    @cached_property
    def _table(self):
        effects = self.model.effects
        if isinstance(effects, str):
            self.refusals["mean"] = effects
            return None
        return effects if isinstance(effects, pd.DataFrame) else effects_table(effects)

    interest = Interest()

    def effects(self, kind=None):
        return self._table


def _checks(model):
    rows = {}
    for name, check in CHECKS.items():
        statistic = model.statistics.get(name, 0.0)
        pvalue = float(special.chdtrc(1, statistic))
        rows[check] = CheckRow(statistic, 1, pvalue, min(1.0, len(CHECKS) * pvalue), 1.0)
    return CheckTable(rows, {"refits": 99})


class _Fit(SimpleNamespace):
    @property
    def params(self):
        return pd.Series({"x": self.model.slope})

    def predictor(self, kind):
        raise sr.NotApplicableError("A script has no rows to predict for.")

    def debiased_view(self):
        raise sr.NotApplicableError("A script has no residuals.")

    @property
    def bse(self):
        return pd.Series({"x": self.model.error})


def _fit(model, steps, setting):
    positions = np.array([row for row in range(ROWS) if f"-{row}" not in steps])
    rows = SimpleNamespace(
        positions=positions,
        source=SimpleNamespace(index=pd.RangeIndex(ROWS)),
        name=lambda place: f"row {positions[place]}",
    )
    sampling = SimpleNamespace(
        is_sandwich=False,
        sampling_weights=None,
        cluster_count=model.clusters,
        weights=np.ones(len(positions)),
        counts=np.full(len(positions), setting.frequency),
    )
    estimate = SimpleNamespace(
        theta=np.zeros(sum(_ADDED.get(name, 1) for name in steps if name in CHANGES)),
        weights=np.ones(setting.size),
        sampling=sampling,
        unit_sampling=sampling,
        cluster_count=model.clusters,
        require_interior=model.require_interior,
    )
    design = SimpleNamespace(names=["x"], terms=[Term("x", (0,), ("x",))])
    sample = SimpleNamespace(name="", rows=rows, design=design)
    words = SimpleNamespace(unit="σ", mean="mean", spread="spread")
    view = SimpleNamespace(
        estimate=estimate,
        traits=setting.traits,
        sample=sample,
        nobs=len(positions),
        words=words,
        mean=SimpleNamespace(levels=0),
    )
    call = SimpleNamespace(origin=None, excluded=None, constructor=None, arguments={})
    record = SimpleNamespace(rows=rows, sampling=sampling, specification=call, advice=())
    return _Fit(
        model=model,
        setting=setting,
        views={0: view},
        record=record,
        llf=model.lr / 2 - 500,
        nobs=len(positions) - model.missing,
        why_incomparable="",
        cov_type="robust" if setting.traits.estimates_mean else "observed",
    )


def _state(script, steps, setting, fitted):
    model = script[steps]
    fit, scale = _fit(model, steps, setting), Scale(model.jacobian)
    return ScriptedState(
        fit, known=_checks(model), scale=scale, script=script, steps=steps, fitted=fitted
    )


def start(script, *, least_squares=False, frequency=1, size=ROWS):
    """Return the user's fit of a script.

    A fit by `least_squares` has robust errors. Each row stands for `frequency` observations.
    The estimate claims to be from `size` rows.
    """
    models = {frozenset(steps.split()): model for steps, model in script.items()}
    traits = Traits(slopes_rest_on_mean=least_squares, assumes_distribution=not least_squares)
    setting = SimpleNamespace(traits=traits, frequency=frequency, size=size)
    return _state(models, frozenset(), setting, [])


def with_effects(effects, *, in_logs=False, clusters=None):
    """Return a fit of which only the marginal effects matter."""
    if in_logs:
        return start({"": Model(effects=effects_table(effects, "E[log y]"), jacobian=-80.0)})
    return start({"": Model(effects=effects, clusters=clusters)})


def compared(before, after, alpha=ALPHA, **options):
    """Return the table of verdicts on some effects. The `options` are those of the second fit."""
    return impact.impact(with_effects(before), with_effects(after, **options), alpha)


def additive(faults):
    """Return the script in which each repair gains its check's statistic, whatever the others."""
    names = list(faults)
    script = {}
    for choice in np.ndindex(*[2] * len(names)):
        made = [name for name, is_made in zip(names, choice, strict=True) if is_made]
        left = {name.replace("square", "curve"): faults[name] for name in names if name not in made}
        script[" ".join(made)] = Model(sum(faults[name] for name in made), **left)
    return script


@pytest.fixture
def scripted(monkeypatch):
    """Take the candidates and the far rows from the script, and put names in the place of prose."""
    described = symptoms.described

    def suspects(part, check):
        return np.array(part.state.model.far, np.intp), part.row(check).pvalue

    def briefly(kind, failure):
        return described(replace(kind, words=lambda _: Words(kind.name, "", "Advice.")), failure)

    for module in (search, ranking):
        monkeypatch.setattr(module, "causes", lambda: _KINDS)
    monkeypatch.setattr(far_rows, "suspects", suspects)
    monkeypatch.setattr(symptoms, "described", briefly)
    monkeypatch.setattr(causes, "values_of", lambda view, rows: "")
    monkeypatch.setattr(causes, "code", lambda state, dropped: " ".join(sorted(state.steps)))
    monkeypatch.setattr("simresid.repairs.code.as_written", lambda state, dropped: state)
    monkeypatch.setattr("simresid.report.findings.conclusion.legend", lambda state, texts: "")


def cases(names, table):
    """Parametrize a test by a table whose keys say what each case is."""
    return pytest.mark.parametrize(names, list(table.values()), ids=list(table))
