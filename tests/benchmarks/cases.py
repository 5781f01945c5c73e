"""Each benchmark times simresid and a peer on the same data, and checks that they agree."""

import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.discrete.discrete_model import Logit, NegativeBinomial, Poisson, Probit
from statsmodels.miscmodels.ordinal_model import OrderedModel
from threadpoolctl import threadpool_limits

import simresid as sr
from tests.benchmarks import growth, peers, reading, samples
from tests.calibration.redrawn import double_ml
from tests.calibration.truths import truths
from tests.checks import dependence_rows

MILLION = 1_000_000
TERMS, FIRST, SECOND = samples.NAMES, samples.NAMES[:9], samples.NAMES[1:]


@dataclass(frozen=True)
class Result:
    """Our time and that of a peer, in seconds."""

    work: str
    ours: float
    peer: str
    theirs: float


def timed(function, repeats=5):
    """Return the shortest of several times, and the function's value."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        value = function()
        times.append(time.perf_counter() - start)
    return min(times), value


def _estimates(fit):
    return np.array([fit.params, fit.bse])


def _probit(rows, repeats):
    design, latent = samples.regression(rows)
    y = 1.0 * (latent > 0)
    ours, found = timed(lambda: _estimates(sr.probit(y, design)), repeats)
    theirs, expected = timed(lambda: _estimates(Probit(y, design).fit(disp=0)), repeats)
    assert_allclose(found, expected, rtol=1e-6)
    return ours, theirs, y, design


def probit():
    ours, theirs, y, design = _probit(MILLION, 5)
    yield Result("probit fit with standard errors", ours, "statsmodels", theirs)
    whole = timed(lambda: growth.work(y, design), 3)[0]
    yield Result("probit fit, draw and `check()`", whole, "statsmodels' fit alone", theirs)


def logit():
    design, latent = samples.regression(MILLION)
    y = 1.0 * (latent > 0)
    ours, found = timed(lambda: _estimates(sr.logit(y, design)))
    theirs, expected = timed(lambda: _estimates(Logit(y, design).fit(disp=0)))
    assert_allclose(found, expected, rtol=1e-6)
    yield Result("logit fit with standard errors", ours, "statsmodels", theirs)


def counts():
    design, rng = samples.regression(MILLION)[0], np.random.default_rng(1)
    mean = np.exp(design @ samples.SLOPES)
    for name, model, peer, y in (
        ("Poisson", sr.poisson, Poisson, rng.poisson(mean)),
        (
            "negative binomial",
            sr.negative_binomial,
            NegativeBinomial,
            rng.poisson(mean * rng.gamma(2, 0.5, MILLION)),
        ),
    ):
        ours, found = timed(lambda: _estimates(model(y, design)))  # noqa: B023
        theirs, expected = timed(lambda: _estimates(peer(y, design).fit(disp=0)), 3)  # noqa: B023
        assert_allclose(found, expected, rtol=1e-3, atol=1e-4)
        yield Result(f"{name} fit with standard errors", ours, "statsmodels", theirs)


def spread():
    design, latent = samples.regression(MILLION)
    index = design @ samples.SLOPES
    y = np.maximum(index + (latent - index) * np.exp(design[:, 1:3] @ [0.3, -0.2]), 0)
    ours, found = timed(lambda: _estimates(sr.tobit(y, design, spread="x1 + x2")))
    theirs, _ = timed(lambda: _estimates(sr.tobit(y, design)))
    assert_allclose(found[0], [*samples.SLOPES, 0.3, -0.2, 1], atol=0.01)
    yield Result("Tobit with two terms in the spread", ours, "our plain Tobit", theirs)


def effects():
    design, latent = samples.regression(MILLION)
    formula = f"y ~ {' + '.join(TERMS)}"
    for name, model, y in (
        ("probit", sr.probit, 1.0 * (latent > 0)),
        ("Tobit", sr.tobit, np.maximum(latent, 0)),
    ):
        theirs, fit = timed(partial(model, formula, _table(y, design)))
        ours, found = timed(fit.marginal_effects)
        slope = stats.norm.pdf if model is sr.probit else stats.norm.cdf
        share = slope(fit.predict() / fit.params.get("sigma", 1)).mean()
        assert_allclose(found["estimate"], share * fit.params[TERMS], rtol=1e-6)
        yield Result(f"marginal effects of a {name}", ours, "our fit from a formula", theirs)


def debiased():
    design, latent = samples.regression(MILLION)
    y = 1.0 * (latent + 0.2 * design[:, 1] ** 2 > 0)
    fit, theirs = sr.probit(y, design), timed(lambda: Probit(y, design).fit(disp=0), 3)[0]
    memory = _in_a_process("debiased", MILLION)[1]
    one, every = (timed(partial(fit.debiased_effects, names), 2)[0] for names in ("x1", None))
    yield Result("one debiased effect of a probit", one, "statsmodels' fit alone", theirs)
    work = f"all ten debiased effects (extra memory {memory:.1f}× the design)"
    yield Result(work, every, "statsmodels' fit alone", theirs)
    truth = truths()["401ksubs"]
    data = truth.sample(4_000, np.random.default_rng(0))
    ours, table = timed(lambda: truth.fit(data).debiased_effects("e401k"))
    theirs, (estimate, *_) = timed(lambda: double_ml(data, "e401k", True), 3)
    assert abs(table["estimate"].item() - estimate) < table["std_error"].item()
    work = "probit fit and one debiased effect, 4,000 rows, 6 regressors"
    yield Result(work, ours, "DoubleML, boosted trees in five folds", theirs)


def small():
    ours, theirs, *_ = _probit(500, 200)
    yield Result("probit fit, 500 rows", ours, "statsmodels", theirs)


def _table(y, design):
    return pd.DataFrame(design[:, 1:], columns=TERMS).assign(y=y)


def tobit():
    design, latent = samples.regression(MILLION)
    y = np.maximum(latent, 0)
    ours, found = timed(lambda: _estimates(sr.tobit(y, design)))
    survreg = 'survreg(Surv(y, y > 0, type = "left") ~ ., data, dist = "gaussian")'
    fits = {
        "gretl": peers.gretl(f"tobit y const {' '.join(TERMS)}", _table(y, design)),
        "R survreg": peers.r("survival", survreg, _table(y, design)),
    }
    for peer, (theirs, expected) in fits.items():
        assert_allclose(found[0, :11], expected, atol=1e-6)
        yield Result("Tobit fit", ours, peer, theirs)


def ordered():
    design, latent = samples.regression(100_000)
    y, work = np.searchsorted([-1, -0.2, 0.5, 1.3], latent), "ordered probit, 100,000 rows"
    ours, found = timed(lambda: _estimates(sr.ordered_probit(y, design[:, 1:])))
    theirs, expected = timed(
        lambda: _estimates(OrderedModel(y, design[:, 1:]).fit(method="bfgs", disp=0)), 1
    )
    assert_allclose(found, expected[:, :10], atol=1e-4)
    yield Result(work, ours, "statsmodels, BFGS", theirs)
    clm = 'clm(factor(y) ~ ., data = data, link = "probit")'
    theirs, expected = peers.r("ordinal", clm, _table(y, design))
    assert_allclose(found[0], expected[4:], atol=1e-6)
    yield Result(work, ours, "R clm", theirs)


def paired():
    data = samples.two_equations(100_000)
    right = f"const {' '.join(FIRST)}", f"const {' '.join(SECOND)}"
    models = [
        ("Heckman", sr.heckman, "y", "heckit y {} ; s {}"),
        ("bivariate probit", sr.bivariate_probit, "d", "biprobit d s {} ; {}"),
    ]
    for name, model, y, command in models:
        formulas = f"{y} ~ {' + '.join(FIRST)}", f"s ~ {' + '.join(SECOND)}"
        ours, found = timed(lambda m=model, f=formulas: _estimates(m(*f, data)))
        runs = (peers.gretl(command.format(*right), data) for _ in range(3))
        theirs, expected = min(runs, key=lambda run: run[0])
        assert_allclose(found[0, :10], expected[:10], atol=1e-5)
        yield Result(f"{name}, 100,000 rows", ours, "gretl", theirs)


def several():
    formulas = [
        f"{y} ~ {' + '.join(own)}" for y, own in (("d", FIRST), ("s", SECOND), ("t", TERMS))
    ]
    small, large = (samples.two_equations(rows) for rows in (10_000, 100_000))
    ours, fit = timed(lambda: sr.multivariate_probit(formulas, small))
    theirs, pair = timed(lambda: sr.bivariate_probit(*formulas[:2], small))
    assert_allclose(fit.params["d"], pair.params["d"], atol=0.01)
    yield Result("trivariate probit, 10,000 rows", ours, "our bivariate probit", theirs)
    more = timed(lambda: sr.multivariate_probit(formulas, large), 3)[0]
    yield Result("trivariate probit, 100,000 rows", more, "ours at 10,000 rows", ours)


def bands():
    """Each band is timed on a fresh fit, which has computed no expected moments yet."""
    data, first = samples.two_equations(100_000), " + ".join(FIRST)
    data["effect"] = data["full"] + data["s"]
    data["cured"], data["voted"] = data["effect"] > 0.5, data["d"].where(data["s"] > 0)
    choice = f"s ~ {' + '.join(SECOND)}"
    models = {
        "Heckman": partial(sr.heckman, f"y ~ {first}", choice),
        "bivariate probit": partial(sr.bivariate_probit, f"d ~ {first}", choice),
        "recursive probit": partial(sr.bivariate_probit, f"cured ~ s + {first}", choice),
        "treatment": partial(sr.treatment, f"effect ~ s + {first}", choice),
        "probit with selection": partial(sr.heckman_probit, f"voted ~ {first}", choice),
    }
    for name, model in models.items():
        fits = [timed(partial(model, data), 1) for _ in range(4)]
        pairs = zip((sr.tables.worm, sr.tables.qq_band), (fits[:2], fits[2:]), strict=True)
        ours = max(min(timed(partial(table, fit), 1)[0] for _, fit in own) for table, own in pairs)
        work = f"the slower of the worm and QQ bands, 100,000 rows: {name}"
        yield Result(work, ours, "our fit", min(seconds for seconds, _ in fits))


def random():
    design, latent = samples.regression(100_000)
    group = np.arange(len(latent)) // 10
    latent = latent + np.random.default_rng(1).normal(size=10_000)[group]
    data, terms = _table(1.0 * (latent > 0), design).assign(g=group), " + ".join(TERMS[:3])
    ours, fit = timed(lambda: sr.probit(f"y ~ {terms}", data, random="g", nodes=12), 3)
    command = f'glmer(y ~ {terms} + (1 | g), data, binomial("probit"), nAGQ = 12)'
    theirs, estimates = peers.r("lme4", command, data, "fixef")
    assert_allclose(fit.params[:-1], estimates, atol=1e-3)
    work = "random-effects probit, 100,000 rows in 10,000 groups, 3 regressors, 12 nodes"
    yield Result(work, ours, "R glmer", theirs)


def random_counts():
    design, latent = samples.regression(20_000)
    group, rng = np.arange(len(latent)) // 10, np.random.default_rng(1)
    index = 0.3 * design[:, 1:4].sum(axis=1) + 0.5 * rng.normal(size=2_000)[group]
    data, terms = _table(rng.poisson(np.exp(index)), design).assign(g=group), " + ".join(TERMS[:3])
    ours, fit = timed(lambda: sr.poisson(f"y ~ {terms} + (1 | g)", data, nodes=12), 3)
    command = f"glmer(y ~ {terms} + (1 | g), data, poisson, nAGQ = 12)"
    theirs, estimates = peers.r("lme4", command, data, "fixef")
    assert_allclose(fit.params[:-1], estimates, atol=1e-3)
    work = "random-effects Poisson, 20,000 rows in 2,000 groups, 3 regressors, 12 nodes"
    yield Result(work, ours, "R glmer", theirs)


def dependent():
    (design, latent), rng = samples.regression(MILLION), np.random.default_rng(1)
    group, period = np.divmod(np.arange(MILLION), 10)
    theirs, fit = timed(lambda: sr.probit(latent > 0, design), 3)
    options = {
        "serial": {"time": period, "group": group},
        "groups": {"group": group},
        "spatial": {"coordinates": rng.random((MILLION, 2))},
    }

    def check(own):
        fit.view.estimate.memo.clear()
        return next(iter(dependence_rows(fit, **own).values())).pvalue

    for name, own in options.items():
        ours, pvalue = timed(partial(check, own), 2)
        assert pvalue > 1e-4
        yield Result(f"the check `{name}` of a probit", ours, "our fit", theirs)


def draws():
    design, latent = samples.regression(MILLION)
    fit = sr.probit(latent > 0, design)
    index = fit.predict().to_numpy()
    ends = np.where(latent > 0, -index, -np.inf), np.where(latent > 0, np.inf, -index)
    ours, found = timed(lambda: fit.simulate(0).latent)
    theirs, expected = timed(lambda: stats.truncnorm.rvs(*ends, loc=index, random_state=0))
    assert stats.ks_2samp(found - index, expected - index).statistic < 0.003
    yield Result("latent draws", ours, "scipy.stats.truncnorm", theirs)


def whole_path():
    design, latent = samples.regression(MILLION)
    formula, square = f"y ~ {' + '.join(TERMS)}", 0.1 * (design[:, 1] ** 2 - 1)
    for work, fault in (("a correct model", 0), ("a missing square", square)):
        data = _table(1.0 * (latent + fault > 0), design)
        theirs, _ = timed(lambda: Probit.from_formula(formula, data).fit(disp=0).bse, 2)  # noqa: B023
        ours, found = timed(lambda: sr.diagnose(sr.probit(formula, data)), 2)  # noqa: B023
        assert [own.variables for own in found.findings[:1]] == [("x1",)] * (fault is square)
        work = f"probit from a formula to `diagnose`: {work}"
        yield Result(work, ours, "statsmodels' fit alone", theirs)


def _in_a_process(work, argument):
    command = [sys.executable, "-m", growth.__name__, work, str(argument)]
    return tuple(map(float, subprocess.check_output(command).split()))


def large():
    (theirs, _), (ours, memory) = (_in_a_process("arrays", k * MILLION) for k in (1, 10))
    work = f"fit, draw and check, 10,000,000 rows (extra memory {memory:.2f}× the design)"
    yield Result(work, ours, "ours at 1,000,000 rows", theirs)


def _reading(reader, path):
    command = [sys.executable, "-m", reading.__name__, reader, str(path)]
    return tuple(map(float, subprocess.check_output(command).split()))


def files():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        for decimals, kind in ((None, "all digits"), (2, "two decimals"), (2, "1.234,50 €")):
            data, is_clean = reading.table(MILLION, decimals), "€" not in kind
            data.to_csv(path, index=False) if is_clean else reading.write_continental(data, path)
            found = sr.read_table(path)
            assert found["x10"].equals(data["x10"])
            assert_allclose(found["x1"], data["x1"] * (1 if is_clean else 1000), rtol=1e-12)
            (ours, memory), (theirs, peak) = (
                _reading(name, path) for name in ("simresid", "pandas")
            )
            work = f"`read_table`, CSV with {kind} ({memory / peak:.2f}× the memory)"
            yield Result(work, ours, "pandas.read_csv", theirs)


def factors():
    data = reading.table(MILLION, None)
    data["sector"] = np.random.default_rng(2).choice(["farm", "mill", "shop", "state"], MILLION)
    formula = f"y ~ {' + '.join(TERMS)} + town + sector"
    ours, fit = timed(lambda: sr.probit(formula, data), 3)
    theirs, result = timed(lambda: Probit.from_formula(formula, data).fit(disp=0), 3)
    assert_allclose(fit.params, result.params[fit.params.index], atol=1e-8)
    yield Result("probit from a formula with two text factors", ours, "statsmodels", theirs)


def large_factor():
    data, formula = samples.with_factor(50_000, 500), f"y ~ {' + '.join(TERMS)} + g"
    ours, found = timed(lambda: sr.tidy(sr.probit(formula, data)).set_index("term"))
    theirs, result = timed(lambda: Probit.from_formula(formula, data).fit(disp=0), 1)
    expected = pd.DataFrame({"estimate": result.params, "std_error": result.bse})
    assert_allclose(found.loc[expected.index, expected.columns], expected, atol=1e-7)
    yield Result("probit with a factor of 500 levels, 50,000 rows", ours, "statsmodels", theirs)
    whole = timed(lambda: sr.probit(formula, data).check())[0]
    yield Result(
        "`check()` of a probit with 500 levels, 50,000 rows", whole - ours, "our fit", ours
    )
    (few, _), (many, memory) = (_in_a_process("factor", levels) for levels in (500, 20_000))
    work = f"fit and check with a factor of 20,000 levels (extra memory {memory:.1f}× the table)"
    yield Result(work, many, "ours with 500 levels", few)


def fixed_effects():
    """Both programs get one thread."""
    design, rng = samples.regression(200_000)[0], np.random.default_rng(1)
    a, b = (rng.integers(levels, size=len(design)) for levels in (5_000, 500))
    effects = 0.3 * (rng.normal(size=5_000)[a] + rng.normal(size=500)[b])
    index, terms = effects + design[:, 1:6] @ np.linspace(0.3, -0.2, 5), " + ".join(TERMS[:5])
    models = {
        "probit": (sr.probit, 'binomial("probit")', 1.0 * (index > rng.normal(size=len(a)))),
        "Poisson": (sr.poisson, "poisson", 1.0 * rng.poisson(np.exp(index + 0.3))),
    }
    for (name, (model, family, y)), bar in product(models.items(), ("a", "a + b")):
        data, formula = _table(y, design).assign(a=a, b=b), f"y ~ {terms} | {bar}"
        with threadpool_limits(1):
            ours, found = timed(lambda: _estimates(model(formula, data)))  # noqa: B023
            whole = timed(lambda: model(formula, data).check(), 3)[0]  # noqa: B023
        command = f"feglm({formula}, data, {family}, nthreads = 1)"
        if name == "Poisson":
            command = f"fepois({formula}, data, nthreads = 1)"
        runs = (peers.r("fixest", command, data) for _ in range(3))
        theirs, expected = min(runs, key=lambda run: run[0])
        assert_allclose(found[0], expected, atol=1e-5)
        levels = "5,000 and 500" if "b" in bar else "5,000"
        work = f"{name} with {levels} fixed effects, 200,000 rows"
        yield Result(work, ours, "R fixest", theirs)
        yield Result(f"`check()` of a {work}", whole - ours, "our fit", ours)


def file_to_report():
    (theirs, peak), (ours, memory) = (_command(rows) for rows in (MILLION // 2, 5 * MILLION))
    work = f"`simresid report`, CSV to HTML, 5,000,000 rows ({memory / peak:.1f}× the memory)"
    yield Result(work, ours, "ours at 500,000 rows", theirs)


def _command(rows):
    design, latent = samples.regression(rows)
    with tempfile.TemporaryDirectory() as folder:
        _table(1 * (latent > 0), design).round(4).to_csv(Path(folder) / "table.csv", index=False)
        return _in_a_process("report", folder)


CASES = {
    case.__name__: case
    for case in (
        probit,
        small,
        factors,
        logit,
        counts,
        tobit,
        spread,
        effects,
        debiased,
        ordered,
        paired,
        several,
        bands,
        random,
        random_counts,
        dependent,
        draws,
        files,
        whole_path,
        large_factor,
        fixed_effects,
        file_to_report,
        large,
    )
}
