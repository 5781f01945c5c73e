"""Likelihoods and distributions from outside the package, through the protocol alone."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special, stats

import simresid as sr
from simresid import extend
from simresid.diagnostics.sampler import BootstrapSampler
from simresid.distributions.normal import NORMAL
from simresid.numerics import normal
from tests import examples

DATA = examples.table()


class _Given:
    """The residuals of a `Discrete` sample."""

    def __init__(self, model, at):
        self._model, self._at, self._ends = model, at, model.ends(at)

    def value(self, residual):
        model, at = self._model, self._at
        if isinstance(residual, extend.Score):
            return model.derivatives(at).scores[0]
        if isinstance(residual, extend.Event):
            return (model.y > 0) - model.event_probability(at, 0)
        order = getattr(residual, "order", 2)
        return normal.truncated_moments(*self._ends, 4)[1][order - 1]

    def cdf(self, points, equation):
        return normal.truncated_cdf(*(end[..., None] for end in self._ends), points)


@dataclass(frozen=True, eq=False)
class Discrete(extend.LatentModel):
    """Whole numbers, each of which bounds a normal score. A subclass gives their `family`."""

    y: np.ndarray
    name, ancillary = "Own", ()

    def ends(self, at):
        own = self.family(at.index[0])
        return tuple(
            np.where(own.cdf(y) < 0.5, stats.norm.ppf(own.cdf(y)), stats.norm.isf(own.sf(y)))
            for y in (self.y - 1, self.y)
        )

    def derivatives(self, at):
        own = self.family(at.index[0])
        return extend.Derivatives(
            own.logpmf(self.y), [self.y - own.mean()], [[own.var() + 0 * self.y]]
        )

    def moments(self, at):
        return extend.IntegratedMoments(self, at, lambda sample: _Given(sample, at))

    def outcomes(self, at, nodes):
        return (
            (self.family(at.index[0]).pmf(y), replace(self, y=np.array(y))) for y in self.support
        )

    def scores(self, at, uniforms):
        return normal.truncated_quantile(*self.ends(at), uniforms)

    def log_tail(self, at, equation):
        lower, upper = self.ends(at)
        return stats.norm.logcdf(np.minimum(upper, -lower))

    def is_hidden(self, equation):
        return np.ones(self.y.shape, bool)

    def event(self, equation):
        return "positive"

    def event_probability(self, at, equation):
        return self.family(at.index[0]).sf(0)

    def take(self, rows):
        return replace(self, y=self.y[..., rows])


class Poisson(Discrete):
    """Its latent value is the normal score itself, so there is no latent regression."""

    has_latent_regression, support = False, range(25)
    family = staticmethod(lambda index: stats.poisson(np.exp(index)))

    def draw(self, at, uniforms):
        return self.scores(at, uniforms)

    def normal_scores(self, at, equation, latent):
        return latent

    def latent_values(self, at, equation, scores):
        return scores

    def observe(self, at, latent):
        return replace(self, y=self.family(at.index[0]).ppf(stats.norm.cdf(latent[0])))


class Logit(Discrete):
    """It does not say that its errors are logistic."""

    support = (0, 1)
    family = staticmethod(lambda index: stats.bernoulli(special.expit(index)))

    def draw(self, at, uniforms):
        return at.index[0] + stats.logistic.ppf(stats.norm.cdf(self.scores(at, uniforms)))

    def observe(self, at, latent):
        return replace(self, y=1 * (latent[0] > 0))


def own_fit(kind, formula, data=DATA, **options):
    return extend.fit_model(lambda y: kind(y.to_numpy()), formula, data, start=[0, 0, 0], **options)


@pytest.mark.slow
def test_a_count_model_gets_checks_bands_and_a_report():
    data = DATA.assign(n=stats.poisson.rvs(np.exp(0.4 * DATA.x), random_state=0))
    fit, theirs = own_fit(Poisson, "n ~ x + z", data), smf.poisson("n ~ x + z", data).fit(disp=0)
    assert_allclose([fit.params, fit.bse], [theirs.params, theirs.bse], rtol=1e-6)
    assert_allclose(
        fit.score_test("w").statistic,
        theirs.score_test(exog_extra=data[["w"]].to_numpy())[0],
        rtol=1e-6,
    )
    assert stats.kstest(sr.tables.residuals(fit)["residual"], "norm").pvalue > 1e-3
    report = sr.diagnose(fit, bootstrap=19)
    assert report.checks.attrs["refits"] == 19
    assert_allclose(report.tests["t"], theirs.tvalues, rtol=1e-6)
    assert len(sr.plot.overview(fit, bootstrap=0).axes) == 6
    wide = data.assign(
        n=stats.poisson.rvs(np.exp(0.4 * DATA.x + 0.8 * DATA.w).clip(upper=12), random_state=0)
    )
    assert (
        sr.diagnose(own_fit(Poisson, "n ~ x + z", wide), add="w", bootstrap=0).findings[0].check
        == "omitted:w"
    )


def test_a_logit_that_does_not_name_its_errors_is_still_sampled_with_logistic_ones():
    with pytest.warns(sr.SimresidWarning, match="It is given logistic ones"):
        fit = own_fit(Logit, "logit ~ x + z")
    built_in = sr.logit("logit ~ x + z", DATA)
    samples = (
        BootstrapSampler.of(f.view.estimate).latent(np.random.default_rng(0), 3)
        for f in (fit, built_in)
    )
    assert_allclose(*samples, atol=1e-8)
    assert_allclose(fit.simulate(0).params, built_in.simulate(0).params, rtol=1e-6)
    assert_allclose(*(f.check(bootstrap=19)["pvalue"]["nonlinearity:x"] for f in (fit, built_in)))


def test_errors_that_match_no_distribution_are_not_sampled_from():
    class Doubled(Logit):
        def observe(self, at, latent):
            return super().observe(at, latent + 2)

    with pytest.warns(sr.SimresidWarning, match="no bootstrap or lineup"):
        fit = own_fit(Doubled, "logit ~ x + z")
    assert fit.check().attrs["method"] == "asymptotic"


class Plain:
    """It forwards only what the first release asked for."""

    def __init__(self, inner):
        self.inner = inner

    def __getattr__(self, name):
        if name in ("take", "observe"):
            return lambda *given: type(self)(getattr(self.inner, name)(*given))
        if name in ("distribution", "error_distribution", "normal_scores", "latent_values"):
            raise AttributeError(name)
        return getattr(self.inner, name)


def test_a_model_that_inherits_nothing_gets_the_defaults():
    probit = sr.probit("d ~ x + z", DATA)
    fit = own_fit(lambda _: Plain(probit.view.likelihood), "d ~ x + z")
    assert_allclose(fit.check(bootstrap=19)["pvalue"], probit.check(bootstrap=19)["pvalue"])
    assert_allclose(fit.simulate(0).params, probit.simulate(0).params)
    with pytest.raises(sr.OptionError, match="cannot change a likelihood of your own"):
        fit.refit(distribution="logistic")


@dataclass(frozen=True, eq=False)
class Independent(extend.LatentModel):
    """Any number of outcomes, all seen, with errors of variance 1."""

    y: np.ndarray
    name, ancillary = "Independent", ()

    def derivatives(self, at):
        errors = [y - index for y, index in zip(self.y, at.index, strict=True)]
        ones, count = np.ones_like(errors[0]), len(errors)
        curvature = [[ones * (k == 0) for k in range(count - j)] for j in range(count)]
        return extend.Derivatives(sum(map(NORMAL.log_density, errors)), errors, curvature)

    def moments(self, at):
        return _IndependentMoments(self.derivatives(at).scores)

    def draw(self, at, uniforms):
        return self.y[:, None] + 0 * uniforms

    def observe(self, at, latent):
        return replace(self, y=latent)

    def log_tail(self, at, equation):
        return stats.norm.logsf(np.abs(self.y[equation] - at.index[equation]))

    def is_hidden(self, equation):
        return np.zeros(self.y.shape[1:], bool)

    def event_probability(self, at, equation):
        return 0 * at.index[0]

    def take(self, rows):
        return replace(self, y=self.y[..., rows])


class _IndependentMoments:
    def __init__(self, errors):
        self._errors = errors

    def _orders(self, residual):
        if isinstance(residual, extend.Cross):
            pairs = zip(residual.equations, (residual.first, residual.second), strict=True)
            return {equation: order for equation, order in pairs if order}
        if isinstance(residual, extend.Score):
            return {residual.parameter: 1}
        return {residual.equation: residual.order}

    def value(self, residual):
        return np.prod(
            [
                special.eval_hermitenorm(j, self._errors[k])
                for k, j in self._orders(residual).items()
            ],
            axis=0,
        )

    def covariance(self, first, second):
        orders = self._orders(first)
        size = special.factorial(list(orders.values())).prod() * (orders == self._orders(second))
        return np.full(self._errors[0].shape, size)


def test_three_equations():
    formulas = ["x ~ z", "w ~ z", "u ~ kind"]
    fit = extend.fit_model(lambda *ys: Independent(np.array(ys)), formulas, DATA, start=np.zeros(7))
    assert_allclose(fit.equation("u").params, smf.ols("u ~ kind", DATA).fit().params)
    assert_allclose(fit.simulate(0).params, fit.params)
    checks = fit.check(bootstrap=19)
    assert checks.index.unique("equation").tolist() == ["x", "w", "u", "joint"]
    # Each error has a third and a fourth moment, and each of the three pairs five mixed ones.
    assert checks["df"]["joint", "normality"] == 3 * 2 + 3 * 5


class WideNormal(extend.Distribution):
    """Normal errors with a standard deviation of 2, through the six methods alone."""

    name = adjective = "wide"

    def log_density(self, e):
        return stats.norm.logpdf(e, scale=2)

    def score(self, e):
        return e / 4

    def score_slope(self, e):
        return np.full_like(e, 0.25)

    def log_cdf(self, e):
        return special.log_ndtr(e / 2)

    def log_sf(self, e):
        return special.log_ndtr(-e / 2)

    def from_normal(self, u):
        return 2 * u


@pytest.mark.parametrize("model", ["probit", "two_limit_tobit", "brackets", "durations", "ordered"])
def test_the_general_path_gives_what_the_closed_forms_do(model):
    plain = examples.standard(model).refit(spread="u")
    wide = plain.refit(distribution=WideNormal())
    assert_allclose(wide.llf, plain.llf)
    assert_allclose(wide.tvalues, plain.tvalues, rtol=1e-6)
    assert_allclose(*(fit.check(bootstrap=0)["statistic"] for fit in (wide, plain)), rtol=2e-4)
    assert_allclose(*(fit.simulate(0).tvalues for fit in (wide, plain)), rtol=1e-4)
    for table in (sr.tables.worm, sr.tables.spread):
        assert_allclose(
            *(table(fit, bootstrap=0)[["estimate", "upper"]] for fit in (wide, plain)), atol=2e-4
        )
