"""Every wrapper of a likelihood, crossed with every family that it can hold."""

import copy
import importlib
import inspect
import pkgutil
import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import simresid as sr
from simresid import likelihoods
from simresid.distributions.counts.poisson import POISSON
from simresid.estimation.problem import Problem
from simresid.estimation.procedures.counts import solve_counts
from simresid.estimation.random_effects.fitting import with_random_intercept
from simresid.likelihoods.contract import Contract
from simresid.likelihoods.counts.count import Count
from simresid.likelihoods.counts.hurdle import Hurdle
from simresid.likelihoods.counts.response import HasCounts
from simresid.likelihoods.joint.given_choice import Choice
from simresid.likelihoods.point import Point
from simresid.likelihoods.protocol import HasLimits, HasQuantiles, Likelihood, Nests
from simresid.likelihoods.random_intercept import AtNodes, Posterior, RandomIntercept
from simresid.likelihoods.single.binary import Binary
from simresid.likelihoods.single.two_part import TwoPart
from simresid.likelihoods.traits import Traits
from simresid.likelihoods.user_models import completed
from simresid.numerics import quadrature
from tests import examples
from tests.likelihoods import test_protocol as users

DATA = examples.table()
ROWS, SOME = 40, np.array([7, 3, 3, 39, 0, 12, 25, 18])
SIGMA_GROUP, LIMIT = 0.6, -2.0
CHOICE_INDEX = np.linspace(-1, 1.5, ROWS)
CLASSES = [
    kind
    for module in pkgutil.walk_packages(likelihoods.__path__, "simresid.likelihoods.")
    for kind in vars(importlib.import_module(module.name)).values()
    if inspect.isclass(kind) and kind.__module__ == module.name
]
OPTIONAL = {kind for kind in CLASSES if vars(kind).get("_is_runtime_protocol")}


class Floored(sr.extend.Censored):
    cells = (sr.extend.Cell(-np.inf, 0.0, is_event=True),)
    uncensored_range = (0.0, np.inf)

    def predictions(self, at, equation):
        ratio = at.index[0] / at.scale[0]
        mean = at.index[0] * stats.norm.cdf(ratio) + at.scale[0] * stats.norm.pdf(ratio)
        return {"latent": at.index[0], "observed": mean}


class Duck(users.Plain):
    """It inherits nothing from the package, and gives one of its traits as an attribute."""

    traits, assumes_normality = None, False


def _floored(y):
    return Floored(np.where(y > 0, y, -np.inf), y.to_numpy())


def _undeclared_logit():
    with pytest.warns(sr.SimresidWarning, match="It is given logistic ones"):
        return users.own_fit(users.Logit, "logit ~ x + z")


OTHER_FITS = {
    "linear": lambda: sr.linear("w ~ x", DATA),
    "quasi_poisson": lambda: sr.poisson("visits ~ x", DATA, cov_type="robust"),
    "poisson_hurdle": lambda: sr.two_part("trips ~ x", DATA, amount="poisson"),
    "users_censored": lambda: sr.extend.fit_model(_floored, "y ~ x", DATA),
    "users_duck": lambda: users.own_fit(lambda y: Duck(Binary.of(y > 0)), "d ~ x + z"),
    "users_logit": _undeclared_logit,
}
AMOUNT_OF = {
    "log_linear": "lognormal",
    "truncated_poisson": "poisson_hurdle",
    "truncated_negative_binomial": "hurdle",
}
COUNTS = ["poisson", "quasi_poisson", "negative_binomial"]
COUNTS += ["truncated_poisson", "truncated_negative_binomial"]
# The amount of a two-part model must predict the mean of its outcome.
WITH_MEAN = ["probit", "logit", "tobit", "two_limit_tobit", "spread_t_tobit", "linear"]
WITH_MEAN += ["log_linear", "truncated", "users_censored", "users_duck"]
SINGLE = [*WITH_MEAN, *COUNTS, "brackets", "durations", "ordered", "users_logit"]
JOINT = ["cragg", "hurdle", "heckman", "bivariate", "disequilibrium", "heckman_probit"]
JOINT += ["recursive", "treatment", "trivariate", "markets"]


@cache
def family(name):
    """Return a likelihood of a few rows, and their parameters at a fit."""
    if name in AMOUNT_OF:
        whole, at = family(AMOUNT_OF[name])
        return whole.amount, Point(at.index[:1], at.ancillary, at.scale[:1])
    fit = OTHER_FITS[name]() if name in OTHER_FITS else examples.standard(name)
    part = fit.view.estimate.take(slice(ROWS))
    return part.likelihood, part.at


def predicted(likelihood, at, equation=0):
    """Return every kind of prediction, with one that has labels as a row for each."""
    kinds = likelihood.predictions(at, equation).items()
    return {k: np.array(list(v.values())) if isinstance(v, Mapping) else v for k, v in kinds}


def with_intercept(inner, at, kind=RandomIntercept):
    nodes, chances = (np.tile(x[:, None], 4) for x in quadrature.gauss_hermite(3))
    outer = kind.of(inner, np.arange(ROWS) % 4, np.full(4, ROWS / 4))
    outer = replace(outer, posterior=Posterior(nodes + 0.2, np.log(chances), chances, -chances[0]))
    return outer, replace(at, ancillary=(np.array([SIGMA_GROUP]), *at.ancillary))


def over_intercept(function, at):
    """Integrate a function of the inner model's point, by another rule than the package's."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    values = [function(replace(at, index=(at.index[0] + SIGMA_GROUP * u,))) for u in nodes]
    return np.average(values, axis=0, weights=weights)


def averaged_predictions(inner, at, equation):
    def mean(*kinds):
        return over_intercept(lambda p: np.prod([predicted(inner, p)[k] for k in kinds], 0), at)

    means = {kind: mean(kind) for kind in inner.predictions(at, 0)}
    if "conditional" in means:
        means["conditional"] = mean("conditional", "probability") / means["probability"]
    return means


def with_participation(kind, limit):
    def wrap(inner, at):
        outer = kind(inner, Binary.of(np.arange(ROWS) % 3 > 0), limit)
        return outer, Point((*at.index, CHOICE_INDEX), at.ancillary, (*at.scale, np.ones(1)))

    def predictions(inner, at, equation):
        chance, mean = stats.norm.cdf(CHOICE_INDEX), predicted(inner, at)["observed"]
        if equation:
            return {"latent": CHOICE_INDEX, "probability": chance}
        observed = (1 - chance) * limit + chance * mean
        return {"latent": at.index[0], "conditional": mean, "observed": observed}

    return {"wrap": wrap, "predictions": predictions, "changes": two_part_changes}


def two_part_changes(inner):
    return {
        "json_name": "two_part",
        "effects_rest_on": "distribution",
        "slopes_rest_on_mean": False,
        "assumes_distribution": True,
        "is_quasi": False,
        "has_joint_errors": False,
        "has_latent_regression": False,
        "predicted_event": None,
        "index_limit": np.inf,
    }


def intercept_changes(inner):
    of_distribution = {"effects_rest_on": "distribution", "slopes_rest_on_mean": False}
    return {
        "json_name": inner.traits().json_name or inner.name.lower().replace(" ", "_"),
        **({} if inner.traits().is_least_squares else of_distribution),
        "knows_outcomes": False,
        "is_slow": True,
        "is_least_squares": False,
        "checks": (*inner.traits().checks, "mundlak", "intercept_normality"),
    }


def some_rows(inner, at):
    parts = (at.index, at.ancillary, at.scale)
    return inner.take(SOME), Point(*(tuple(x[SOME] if x.size > 1 else x for x in p) for p in parts))


OF_OUTCOMES = {"probabilities", "mean_zero", "covariance", "event"}
OF_SAMPLES = OF_OUTCOMES | {"draws_fit_data", "fresh_samples", "rare_tails"}


@dataclass(frozen=True)
class Wrapper:
    """All that a wrapper may do to the families that it `holds`. The rest it must leave alone.

    It `changes` some traits, `gains` and `loses` optional protocols, and `skips` some clauses.
    """

    holds: list
    wrap: Callable
    predictions: Callable = predicted
    changes: Callable = lambda inner: {}
    gains: set = field(default_factory=set)
    loses: set = field(default_factory=set)
    skips: set = field(default_factory=set)


WRAPPERS = {
    "random_intercept": Wrapper(
        SINGLE,
        with_intercept,
        averaged_predictions,
        intercept_changes,
        loses={HasQuantiles},
        skips=OF_SAMPLES | {"leading_axes", "scores", "curvature", "draw_means", "errors"},
    ),
    "two_part": Wrapper(
        WITH_MEAN,
        **with_participation(TwoPart, LIMIT),
        gains={HasQuantiles, Nests},
        loses={HasLimits},
    ),
    "hurdle": Wrapper(COUNTS, **with_participation(Hurdle, 0.0), gains={Nests}),
    "completed": Wrapper(SINGLE + JOINT, lambda inner, at: (completed(inner), at)),
    "completed_with_errors": Wrapper(
        SINGLE + JOINT, lambda inner, at: (completed(inner, distribution=inner.distribution), at)
    ),
    "completed_without_outcomes": Wrapper(
        SINGLE + JOINT,
        lambda inner, at: (completed(inner, knows_outcomes=False), at),
        changes=lambda inner: {"knows_outcomes": False},
        skips=OF_SAMPLES,
    ),
    "take": Wrapper(
        SINGLE + JOINT,
        some_rows,
        lambda *given: {kind: x[..., SOME] for kind, x in predicted(*given).items()},
    ),
}
# They hold a likelihood, but are asked for nothing but derivatives or moments.
HELPERS = {AtNodes, Choice}
PAIRS = [(wrapper, name) for wrapper, entry in WRAPPERS.items() for name in entry.holds]
COMPLETED = [pair for pair in PAIRS if pair[0].startswith("completed")]


def crossed(pairs, mark=(), applies=lambda wrapper, name: False):
    cases = [pytest.param(*pair, marks=mark if applies(*pair) else ()) for pair in pairs]
    return pytest.mark.parametrize(("wrapper", "name"), cases)


def wrapped(wrapper, name):
    return WRAPPERS[wrapper].wrap(*family(name))


def wrong_traits(entry, inner, at):
    """Return the traits that are neither the inner model's nor what the wrapper's entry lists."""
    outer, changes = entry.wrap(inner, at)[0], entry.changes(inner)
    return {
        item.name
        for k in range(len(at.index))
        for item in fields(Traits)
        if getattr(outer.traits(k), item.name)
        != changes.get(item.name, getattr(inner.traits(k), item.name))
    }


def unusual(inner):
    """Return a model none of whose traits has its default, so that the loss of any one shows."""

    def other(item):
        if isinstance(item.default, bool):
            return not item.default
        if isinstance(item.default, int):
            return item.default + 1
        return (item.name,) if isinstance(item.default, tuple) else item.name

    class Unusual(type(inner)):
        def traits(self, equation=0):
            return Traits(**{item.name: other(item) for item in fields(Traits)})

    object.__setattr__(marked := copy.copy(inner), "__class__", Unusual)
    return marked


@crossed(PAIRS)
def test_traits_and_checks_are_kept(wrapper, name):
    inner, at = family(name)
    assert wrong_traits(WRAPPERS[wrapper], inner, at) == set()
    assert set(inner.traits().checks) <= set(wrapped(wrapper, name)[0].traits().checks)
    if not name.startswith("users"):
        assert wrong_traits(WRAPPERS[wrapper], unusual(inner), at) == set()


@pytest.mark.parametrize("trait", [item.name for item in fields(Traits)])
def test_a_wrapper_that_drops_any_one_trait_is_caught(trait):
    class Careless:
        def __init__(self, inner):
            self.inner = inner

        def traits(self, equation):
            return replace(self.inner.traits(equation), **{trait: getattr(Traits(), trait)})

    entry, (inner, at) = Wrapper([], lambda inner, at: (Careless(inner), at)), family("poisson")
    assert wrong_traits(entry, unusual(inner), at) == {trait}


def test_a_random_intercept_that_forgets_what_counts_are_is_caught(monkeypatch):
    (inner, at), right = family("poisson"), RandomIntercept.traits
    lost = {"has_latent_regression": True, "checks": ("mundlak", "intercept_normality")}
    monkeypatch.setattr(RandomIntercept, "traits", lambda *given: replace(right(*given), **lost))
    assert wrong_traits(WRAPPERS["random_intercept"], inner, at) == lost.keys()


def test_a_model_that_inherits_nothing_has_its_attributes_as_traits():
    traits = family("users_duck")[0].traits()
    assert traits == Traits(effects_rest_on="mean", assumes_distribution=False)


def offered(likelihood):
    return {protocol for protocol in OPTIONAL if isinstance(likelihood, protocol)}


@crossed(PAIRS)
def test_optional_protocols_are_kept(wrapper, name):
    entry, outer = WRAPPERS[wrapper], wrapped(wrapper, name)[0]
    assert (offered(family(name)[0]) - entry.loses | entry.gains) - offered(outer) == set()


@crossed(COMPLETED)
def test_the_models_that_a_completed_one_makes_are_completed_too(wrapper, name):
    (outer, at), made = wrapped(wrapper, name), []
    if family(name)[0].traits().knows_outcomes:
        made.append(outer.observe(at, np.array(at.index)))
        if name != "markets":
            made += [sample for _, sample in outer.outcomes(at, quadrature.stacked(4, 1))]
    if isinstance(outer, HasLimits):
        made.append(outer.with_limits(outer.left, outer.right))
    for other in [outer.take(SOME), *made]:
        assert other.traits().knows_outcomes == outer.traits().knows_outcomes
        assert other.distribution == family(name)[0].distribution


@pytest.mark.thorough
@crossed(PAIRS)
def test_every_prediction_equals_an_independent_derivation(wrapper, name):
    outer, at = wrapped(wrapper, name)
    for equation in range(len(at.index)):
        expected = WRAPPERS[wrapper].predictions(*family(name), equation)
        values = predicted(outer, at, equation)
        assert values.keys() == expected.keys()
        for kind, value in values.items():
            assert_allclose(value, expected[kind], rtol=1e-5, atol=1e-9, err_msg=kind)


@pytest.mark.parametrize("name", ["poisson", "quasi_poisson", "negative_binomial"])
def test_a_random_intercept_multiplies_the_mean_count_by_that_of_a_lognormal(name):
    outer, at = wrapped("random_intercept", name)
    assert_allclose(predicted(outer, at)["observed"], np.exp(at.index[0] + SIGMA_GROUP**2 / 2))


@pytest.mark.parametrize("name", COUNTS)
def test_wrapped_counts_keep_their_distribution_function(name):
    (inner, at), counts = family(name), np.arange(4.0)
    chance = stats.norm.cdf(CHOICE_INDEX)
    for wrapper, expected in {
        "random_intercept": over_intercept(lambda point: inner.count_cdf(point, counts), at),
        "hurdle": 1 - chance + chance * inner.count_cdf(at, counts),
    }.items():
        outer, point = wrapped(wrapper, name)
        assert isinstance(outer, HasCounts)
        assert_allclose(outer.count_cdf(point, counts), expected, atol=1e-6)


@pytest.mark.slow
@crossed(PAIRS, pytest.mark.costly, lambda wrapper, name: name == "markets")
def test_the_contract_holds(wrapper, name):
    (inner, _), (outer, at) = family(name), wrapped(wrapper, name)
    verdicts = Contract(outer, at, np.random.default_rng(0), 64).verdicts()
    assert {c: v.note for c, v in verdicts.items() if v.status == "failed"} == {}
    skips = WRAPPERS[wrapper].skips | ({"traits"} if len(at.index) == 1 else set())
    skips |= set() if inner.traits().knows_outcomes else OF_SAMPLES
    skips |= OF_OUTCOMES if name == "markets" else set()
    skips |= {"errors"} if name in ("markets", "users_logit") else set()
    assert {c for c, v in verdicts.items() if v.status == "skipped"} == skips


def is_wrapper(kind):
    """Say whether a class is made from a likelihood, and answers as one."""
    if not (hasattr(kind, "derivatives") or hasattr(kind, "__getattr__")):
        return False
    hints = typing.get_type_hints(kind) | typing.get_type_hints(kind.__init__)

    def is_likelihood(hint):
        is_one = Likelihood in getattr(hint, "__mro__", ())
        return is_one or any(map(is_likelihood, typing.get_args(hint)))

    return "likelihood" in hints or any(map(is_likelihood, hints.values()))


def test_every_wrapper_in_the_package_is_in_the_table():
    built = {type(wrapped(*pair)[0]) for pair in PAIRS if pair[0] != "take"}
    wrappers = set(filter(is_wrapper, CLASSES))
    assert wrappers - built == HELPERS
    assert {RandomIntercept, TwoPart, Hurdle, type(family("users_duck")[0])} < wrappers


def test_a_poisson_fit_with_a_random_intercept_has_the_right_mean_and_the_checks_of_counts():
    rng = np.random.default_rng(0)
    data = DATA[["x"]].assign(group=np.arange(len(DATA)) // 5)
    data["n"] = rng.poisson(np.exp(0.3 + 0.4 * data.x + 0.7 * rng.normal(size=80)[data.group]))
    call = sr.poisson("n ~ x", data).record.specification.changed(random="group")
    sample, matrix = call.assemble()
    problem = Problem.of(Count(data.n.to_numpy(float), POISSON, "n"), [(sample, matrix)], call)
    fit = sr.Fit.of(*with_random_intercept(problem, solve_counts(problem)), {})
    b, mean = fit.params, fit.predict(kind="observed")
    assert_allclose(b[["Intercept", "x", "sigma_group"]], [0.3, 0.4, 0.7], atol=0.2)
    assert_allclose(mean, np.exp(b["Intercept"] + b["x"] * data.x + b["sigma_group"] ** 2 / 2))
    assert_allclose(mean.mean(), data.n.mean(), rtol=0.05)
    pvalues = fit.check()["pvalue"][["dispersion", "zeros"]]
    assert pvalues.between(1e-3, 1).all()
    assert sr.extend.check_model(fit)["status"]["score_residuals"] == "passed"
