"""Outside predictions: their labels, their coding, and every sort of SciPy distribution."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import simresid as sr
from simresid.data.predictive import coding

N = 200
RNG = np.random.default_rng(0)
X = RNG.normal(size=N)
NAMES = pd.Index([f"r{j}" for j in range(N)])
SHUFFLE = RNG.permutation(N)
# The model predicts so little that rows in the wrong order would not show.
MEAN = 0.1 * X
Y, DRAWS = MEAN + RNG.normal(size=N), MEAN + RNG.normal(size=(100, N))
DATA = pd.DataFrame({"x": X, "y": Y}, NAMES)
NUMBERED = DATA.reset_index(drop=True)
RIGHT = sr.from_simulations(Y, DRAWS).generalized_residuals().to_numpy()


def tree(draws_order, seen_order, labels=NAMES):
    draws = xr.Dataset({"y": (("chain", "draw", "obs"), DRAWS[None])}, {"obs": labels})
    seen = xr.Dataset({"y": ("obs", Y)}, {"obs": labels})
    return xr.DataTree.from_dict(
        {
            "posterior_predictive": draws.isel(obs=draws_order),
            "observed_data": seen.isel(obs=seen_order),
        }
    )


def table(columns):
    return pd.DataFrame(DRAWS, columns=columns)


ALL, SOME = np.arange(N), SHUFFLE[:150]
PAIRS = pd.MultiIndex.from_arrays([ALL // 4, ALL % 4])
DAYS = pd.date_range("2020", periods=N)
# The arguments, and the rows that they then hold
LABELLED = {
    "a subset": (("y", table(NAMES), DATA.iloc[SOME]), SOME),
    "a list of Series": (("y", [pd.Series(d, NAMES)[::-1] for d in DRAWS], DATA), ALL),
    "an outcome in another order": ((DATA.y.iloc[SHUFFLE], DRAWS, DATA), ALL),
    "an outcome alone": ((DATA.y.iloc[SHUFFLE], table(NAMES)), SHUFFLE),
    "two levels": (("y", table(PAIRS), DATA.set_axis(PAIRS).iloc[SHUFFLE]), SHUFFLE),
    "dates": (("y", table(DAYS), DATA.set_axis(DAYS).iloc[SHUFFLE]), SHUFFLE),
    "numbers as text": (("y", table(map(str, ALL + 7)), DATA.set_axis(ALL + 7)[::-1]), ALL[::-1]),
    "labels in a column": (("y", table(NAMES), DATA.iloc[SHUFFLE].reset_index()), SHUFFLE),
    "numbers from 1": (("y", table(ALL + 1), DATA.set_axis(ALL + 1).iloc[SHUFFLE]), SHUFFLE),
    "Stan's names": (("y", table([f"y[{j + 1}]" for j in ALL]), NUMBERED), ALL),
    "R's row names": (("y", table(ALL + 1), NUMBERED), ALL),
    "default labels": (("y", table(None), DATA), ALL),
    "repeated labels": (("y", table(ALL // 2), DATA.set_axis(ALL // 2)), ALL),
    "rows without labels": ((Y, table(NAMES)), ALL),
    "Polars": (("y", pl.DataFrame(DRAWS), pl.DataFrame({"y": Y})), ALL),
    "ArviZ, outcome recorded": (("y", tree(ALL, ALL), DATA[["x"]].iloc[SHUFFLE]), SHUFFLE),
    "ArviZ, outcome in the data": (("y", tree(ALL, ALL), DATA.iloc[SHUFFLE]), SHUFFLE),
    "ArviZ, groups in two orders": (("y", tree(SHUFFLE, ALL[::-1]), DATA), ALL),
    "ArviZ alone": (("y", tree(SHUFFLE, ALL)), ALL),
    "ArviZ, default labels": (("y", tree(ALL, ALL, ALL), NUMBERED.iloc[SHUFFLE]), SHUFFLE),
    "ArviZ, default positions": (("y", tree(ALL, ALL, ALL), DATA.set_axis(SHUFFLE)), ALL),
    "ArviZ, borne out": (("y", tree(ALL, ALL, DAYS), NUMBERED), ALL),
    "an xarray outcome": ((tree(ALL, SHUFFLE).observed_data["y"], DRAWS, DATA[["x"]]), ALL),
}


@pytest.mark.parametrize("case", LABELLED)
def test_draws_are_paired_by_their_labels(case):
    arguments, rows = LABELLED[case]
    model = sr.from_simulations(*arguments)
    assert_array_equal(model.observed, Y[rows])
    assert_allclose(model.generalized_residuals(), RIGHT[rows])


def test_labels_that_only_count_are_read_as_the_outcome_bears_out():
    data, draws = NUMBERED.assign(y=Y + X).iloc[SHUFFLE], DRAWS + X
    for form in (draws, draws[:, SHUFFLE]):
        model = sr.from_simulations("y", pd.DataFrame(form), data)
        assert_allclose(model.generalized_residuals(), RIGHT[SHUFFLE])
    with pytest.warns(sr.SimresidWarning, match="paired with the data by position"):
        model = sr.from_simulations("y", table(None), DATA.set_axis(SHUFFLE))
    assert_allclose(model.generalized_residuals(), RIGHT)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("y", table(NAMES.str.replace("r", "s")), DATA), "they lack 'r0'"),
        (("y", table([*NAMES[1:], "other"]), DATA), "they lack 'r0'"),
        (("y", table(ALL + 1000), NUMBERED), "do not match"),
        (("y", table(DAYS), NUMBERED), "do not match"),
        (("y", table(PAIRS), DATA), "do not match"),
        (("y", table(NAMES), DATA.set_axis(PAIRS)), "do not match"),
        (("y", table(SHUFFLE // 2), DATA.set_axis(ALL // 2)), "repeated"),
        (("y", table(None), NUMBERED.iloc[SOME].reset_index()), "200 values a draw"),
        (("y", tree(ALL, ALL), DATA[["x"]].set_axis(DAYS)), "labels of observed do not match"),
        (("y", pd.DataFrame(np.tile(DRAWS, (2, 1)).T, NAMES), DATA), r"Pass simulated\.T"),
    ],
)
def test_labels_that_cannot_be_paired_are_refused(arguments, message):
    with pytest.raises(sr.DataError, match=message):
        sr.from_simulations(*arguments)


def scores(*arguments):
    return sr.from_cdf(*arguments, draws=99).residuals(rng=0).to_numpy()


def test_parameters_are_paired_by_their_labels():
    mean, sd = pd.Series(MEAN, NAMES), pd.Series(np.exp(0.1 * X), NAMES)
    right = (Y - MEAN) / sd.to_numpy()
    assert_allclose(scores("y", stats.norm(mean.iloc[SHUFFLE], scale=sd[::-1]), DATA), right)
    assert_allclose(scores("y", stats.norm(mean, sd), DATA.iloc[SOME]), right[SOME])
    assert_allclose(scores("y", stats.norm(mean.reset_index(drop=True)), DATA), Y - MEAN)
    in_xarray = xr.DataArray(MEAN, {"obs": NAMES})[::-1]
    assert_allclose(scores("y", stats.norm(in_xarray), DATA), Y - MEAN)
    numbered = stats.norm(pd.Series(MEAN))
    assert_allclose(scores("y", numbered, NUMBERED.iloc[SHUFFLE]), (Y - MEAN)[SHUFFLE])
    with pytest.warns(sr.SimresidWarning, match="by position"):
        assert_allclose(scores(Y, stats.norm(pd.Series(MEAN, SHUFFLE))), Y - MEAN)
    with pytest.raises(sr.DataError, match="not all alike"):
        scores("y", stats.norm(mean[::-1], sd.to_numpy()), DATA)
    with pytest.raises(sr.DataError, match="do not match"):
        scores("y", stats.norm(mean.set_axis(DAYS)), DATA)


CHANCES = special.softmax(np.outer(X, [-1, 0, 1]), axis=1)
CLASS = (RNG.random((N, 1)) > CHANCES.cumsum(axis=1)).sum(axis=1)
WORDS = np.array(["low", "mid", "high"])


def chances(columns):
    return pd.DataFrame(CHANCES, NAMES, columns).iloc[SHUFFLE, [2, 0, 1]]


@pytest.mark.parametrize(
    ("y", "probabilities"),
    [
        (CLASS, chances([0, 1, 2])),
        (CLASS, chances(["0", "1", "2"])),
        (CLASS, chances(["p0", "p1", "p2"])),
        (CLASS, pd.DataFrame(CHANCES, columns=["V1", "V2", "V3"])),
        (CLASS + 1, chances([1, 2, 3])),
        (2.5 * CLASS - 1, chances([-1, 1.5, 4])),
        (pd.Categorical(WORDS[CLASS], WORDS, ordered=True), chances(WORDS)),
        (CLASS, xr.DataArray(chances([0, 1, 2]))),
        (CLASS, pl.DataFrame({str(j): CHANCES[:, j] for j in (1, 2, 0)})),
    ],
)
def test_probabilities_are_paired_with_their_classes_and_rows(y, probabilities):
    assert_allclose(scores("y", probabilities, DATA.assign(y=y)), scores(CLASS, CHANCES))


@pytest.mark.parametrize("classes", [[False, True], ["no", "yes"], [-1, 1]])
def test_two_classes_may_have_any_labels(classes):
    event, chance = 1 * (CLASS == 2), CHANCES[:, 2]
    columns = pd.DataFrame({classes[1]: chance, classes[0]: 1 - chance})
    assert_allclose(scores(np.array(classes)[event], columns), scores(event, chance))


@pytest.mark.parametrize(
    ("y", "probabilities", "message"),
    [
        (CLASS, chances([1, 2, 3]), "are the classes 3, 1, 2"),
        (CLASS + 1, CHANCES, "number the 3 classes from 0"),
        (CLASS, chances(WORDS), "cannot be paired"),
        (CLASS, chances([0, 1, 1]), "cannot be paired"),
        (WORDS[CLASS], chances([0, 1, 2]), "Label each column"),
        (WORDS[CLASS], CHANCES, "same numeric codes"),
        (CLASS, chances([0, 1, 2]).set_axis(DAYS), "do not match"),
        (CLASS, [[0.5], [0.5, 0.5]], "SciPy distribution"),
        (CLASS, [stats.poisson(1)] * N, "one distribution for each row"),
        (CLASS, stats.multivariate_normal([0, 0]), "of one variable"),
        (CLASS, stats.norm(X, np.ones(3)), "do not go together"),
        (CLASS, stats.norm(X[:, None]), "flat array"),
    ],
)
def test_classes_and_distributions_that_do_not_fit_are_refused(y, probabilities, message):
    with pytest.raises(sr.DataError, match=message):
        scores("y", probabilities, DATA.assign(y=y))


SIZE, TRIALS = (100, N), RNG.integers(5, 30, N)
EVENTS = RNG.binomial(1, special.expit(2 * X), SIZE)
SUCCESSES = RNG.binomial(TRIALS, special.expit(X), SIZE)
RARE = RNG.binomial(100, 0.005, SIZE)
SHARES, LOGS = RNG.beta(2, 4, SIZE), 2 + X / 2 + RNG.normal(0, 0.5, SIZE)
# The same data sets in two codings, and the cause
CODINGS = {
    "1 and 2": (EVENTS, EVENTS + 1, "has the values"),
    "-1 and 1": (EVENTS, 2 * EVENTS - 1, "has the values"),
    "the other event": (EVENTS, 1 - EVENTS, "other way round"),
    "grades": (SUCCESSES // 8, SUCCESSES // 8 + 1, "has the values"),
    "counts": (SUCCESSES, SUCCESSES / TRIALS, "has shares"),
    "rare counts": (RARE, RARE / 100, "shares"),
    "single trials": (EVENTS, SUCCESSES / TRIALS, "shares"),
    "percent": (SHARES, 100 * SHARES, "percentages"),
    "thousands": (LOGS + 5, 1000 * (LOGS + 5), "thousands"),
    "logs": (LOGS, np.exp(LOGS), r"np\.log"),
    "common logs": (LOGS, 10**LOGS, r"np\.log10"),
    "words": (EVENTS, WORDS[EVENTS], "codes"),
}


@pytest.mark.parametrize("case", CODINGS)
def test_another_coding_is_refused_whichever_side_has_it(case):
    first, second, message = CODINGS[case]
    for y, draws in ((first, second), (second, first)):
        with pytest.raises(sr.DataError, match=message):
            sr.from_simulations(y[0], draws[1:])


def test_a_distribution_in_another_coding_is_refused():
    with pytest.raises(sr.DataError, match="has shares"):
        scores(SUCCESSES[0] / TRIALS, stats.binom(TRIALS, special.expit(X)))
    with pytest.raises(sr.DataError, match="outcome seems to have levels, and the model logs"):
        scores(np.exp(LOGS[0]), stats.norm(2 + X / 2, 0.5))


NOISE = RNG.normal(size=SIZE)
BAD = {
    "far too low": (NOISE[0] + 50, NOISE[1:]),
    "too low by what a log would take off": (1 + NOISE[0] / 10, NOISE[1:] / 10),
    "far too wide": (NOISE[0], 100 * NOISE[1:]),
    "three times too large": (np.exp(LOGS[0]), 3 * np.exp(LOGS[1:])),
    "normal for a lognormal": (np.exp(NOISE[0]), 1.65 + 2.2 * NOISE[1:]),
    "normal for a share": (SHARES[0], 0.33 + 0.5 * NOISE[1:]),
    "Poisson for a share": (SHARES[0], RNG.poisson(1 / 3, SIZE)),
    "Poisson for an event": (EVENTS[0], RNG.poisson(0.5, SIZE)),
    "counts without zeros": (1 + RNG.poisson(1, N), RNG.poisson(2, SIZE)),
    "counts far too low": (RNG.poisson(20, N), RNG.poisson(3, SIZE)),
    "too few events": (EVENTS[0], RNG.binomial(1, 0.02, SIZE)),
}


@pytest.mark.parametrize("case", BAD)
def test_a_model_that_is_merely_bad_is_diagnosed(case):
    assert sr.from_simulations(*BAD[case], held_out=True).check()["adjusted_pvalue"].min() < 0.05


@pytest.mark.thorough
@pytest.mark.parametrize("rows", [10, 30, 300])
def test_a_true_model_is_never_taken_for_another_coding(rows):
    rng, refused = np.random.default_rng(rows), []
    for level in np.linspace(-3, 2, 40):
        latent = level + rng.normal(size=(100, rows))
        shares = rng.binomial(2, special.expit(latent)) / 2
        for sets in (np.exp(2 * latent), latent.clip(0), rng.poisson(np.exp(latent)), shares):
            try:
                coding.require_same_coding(1.0 * sets[0], 1.0 * sets[1:])
            except sr.DataError as error:
                refused.append(str(error))
    assert refused == []


def assert_is_taken(law, y, lower, upper):
    """The outcome lies between these levels, and the draws agree with the distribution."""
    model = sr.from_cdf(y, law, draws=99, held_out=True)
    levels = stats.norm.cdf(model.residuals(rng=0))
    assert ((lower - 1e-7 <= levels) & (levels <= upper + 1e-7)).all()
    assert abs(np.mean(levels - (lower + upper) / 2)) < 0.04
    middles = (model.pool.below[:, 0] / 100 + model.pool.upto[:, 0] / 100) / 2
    assert np.abs(middles - (lower + upper) / 2).mean() < 0.05
    assert abs(np.corrcoef(model.pool.below[:2, 1:])[0, 1]) < 0.4  # the rows are independent


@pytest.mark.parametrize(
    ("law", "step"),
    [
        (stats.rv_discrete(values=([0, 1, 2], [0.3, 0.3, 0.4])), 1),
        (stats.rv_discrete(values=([0, 0.5, 1], [0.3, 0.5, 0.2])), 0.5),
        (stats.rv_discrete(values=([0, 1, 2], [0.3, 0.3, 0.4]))(loc=TRIALS), 1),
        (stats.rv_histogram(np.histogram(X), density=False), 0),
        (stats.norm, 0),
        (stats.poisson(np.exp(X), loc=0.5), 1),
        (stats.truncnorm(-X, np.inf, loc=X), 0),
    ],
)
def test_the_older_distributions_of_scipy_are_taken(law, step):
    y = law.ppf(np.random.default_rng(1).random(N))
    assert_is_taken(law, y, law.cdf(y - step), law.cdf(y))


def normal(mean=X):
    return stats.Normal(mu=mean, sigma=1)


# Each random variable, and its distribution function by other means
VARIABLES = {
    "normal": (normal, stats.norm(X).cdf),
    "scaled": (lambda: 2 * stats.Normal() + X, stats.norm(X, 2).cdf),
    "negated": (lambda: -1 * normal(), stats.norm(-X).cdf),
    "exp": (lambda: stats.exp(normal()), stats.lognorm(1, scale=np.exp(X)).cdf),
    "exp, shifted": (lambda: stats.exp(stats.Normal()) + X, stats.lognorm(1, X).cdf),
    "exp of a shift": (lambda: stats.exp(stats.Normal() + X), stats.lognorm(1, 0, np.exp(X)).cdf),
    "abs": (lambda: stats.abs(normal()), stats.foldnorm(abs(X)).cdf),
    "abs, scaled": (lambda: 2 * stats.abs(stats.Normal()) + X, stats.halfnorm(X, 2).cdf),
    "square": (lambda: stats.Normal() ** 2, stats.chi2(1).cdf),
    "truncated": (lambda: stats.truncate(normal(), lb=0), stats.truncnorm(-X, np.inf, X).cdf),
    "order": (
        lambda: stats.order_statistic(normal(), r=3, n=3),
        lambda y: special.ndtr(y - X) ** 3,
    ),
    "made": (lambda: stats.make_distribution(stats.gamma)(a=TRIALS), stats.gamma(TRIALS).cdf),
    "mixture": (
        lambda: stats.Mixture([stats.exp(stats.Normal()), normal(3)], weights=[0.3, 0.7]),
        lambda y: 0.3 * stats.lognorm.cdf(y, 1) + 0.7 * stats.norm.cdf(y, 3),
    ),
}
new_scipy = pytest.mark.skipif(not hasattr(stats, "Normal"), reason="needs SciPy 1.15")


@pytest.mark.slow
@new_scipy
@pytest.mark.parametrize("case", VARIABLES)
def test_the_random_variables_of_scipy_are_taken(case):
    make, cdf = VARIABLES[case]
    y = (law := make()).icdf(np.random.default_rng(1).random(N))
    assert_is_taken(law, y, cdf(y), cdf(y))


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy 1.16")
def test_a_discrete_random_variable_is_taken():
    chance, y = special.expit(X), SUCCESSES[0]
    bounds = (stats.binom.cdf(k, TRIALS, chance) for k in (y - 1, y))
    assert_is_taken(stats.Binomial(n=TRIALS, p=chance), y, *bounds)


@new_scipy
def test_a_random_variable_is_paired_by_the_labels_of_its_parameters():
    law, data = stats.exp(normal(pd.Series(3 * X, NAMES))), DATA.assign(y=np.exp(3 * X + Y))
    model = sr.from_cdf("y", law, data.iloc[SHUFFLE], draws=99)
    assert_allclose(model.residuals(), Y[SHUFFLE])
    assert np.corrcoef(model.generalized_residuals(), model.pool.below[:, 0])[0, 1] > 0.9
    with pytest.raises(sr.DataError, match="Give the distribution its parameters"):
        sr.from_cdf(Y, stats.Normal)


@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="SciPy has no random variables yet")
def test_parameters_that_lose_their_labels_inside_scipy_are_warned_of():
    rng = np.random.default_rng(0)
    mean = pd.Series(rng.normal(size=50), rng.permutation(50))
    law = stats.Normal(mu=mean, sigma=1 + 0 * mean.sort_index())
    with pytest.warns(sr.SimresidWarning, match="drops the labels of its parameters"):
        sr.from_cdf(mean + rng.normal(size=50), law, draws=99)
