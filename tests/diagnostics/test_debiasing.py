"""The arrays of debiasing, each held to a plain computation with the whole design in memory."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from simresid.diagnostics.debiasing import leverage
from simresid.diagnostics.debiasing.bases import Indicators, Spline
from simresid.diagnostics.debiasing.contrasts import Contrasts, Moves, Setting
from simresid.diagnostics.debiasing.design import FlexibleDesign, thinned
from simresid.diagnostics.debiasing.dictionary import MOST_COLUMNS, Dictionary
from simresid.diagnostics.debiasing.estimator import Debiaser, on_rows
from simresid.diagnostics.debiasing.links import IdentityLink, LogitLink, SoftplusLink
from simresid.diagnostics.debiasing.penalised import Information, fitted
from simresid.estimation.sampling.clusters import Clusters
from simresid.estimation.sampling.survey_design import SurveyDesign
from simresid.numerics.levels import Levels

N = 150
RNG = np.random.default_rng(0)
X, Z, D = RNG.lognormal(size=N), RNG.normal(size=N), RNG.integers(2, size=N)
WEIGHTS, ONES = RNG.uniform(0.5, 2, N), np.ones(N)
Y = np.sin(2 * Z) + D * np.log(X) + RNG.normal(size=N)
LINKS = [IdentityLink(), LogitLink(), SoftplusLink(0.7)]


def design_of(groups=1, x=X, d=D, like=None):
    bases = [Spline.of(X, ONES), Spline.of(Z, ONES), Indicators.of(D, ONES, 2)]
    terms, variables = np.column_stack([x, Z, d, 2 * Z, ONES]), [x, Z, d]
    if like is not None:
        return replace(like, terms=terms, variables=variables)
    dictionary = Dictionary.of(bases, [], np.ones(3), groups)
    return FlexibleDesign.of(
        terms, variables, dictionary, Levels.of_one(np.arange(N) % groups, groups)
    )


def in_full(design):
    factors, dictionary = design.factors, design.dictionary
    products = factors[dictionary.first] * factors[dictionary.second]
    return np.vstack(
        [design.white_terms, products, design.groups.at(np.eye(design.groups.count)).T]
    ).T


def penalty_of(system):
    groups = system.information.design.groups.count
    return np.diag(np.append(system.penalty, np.zeros(groups)))


def switching():
    """Return the effect of the dummy, and that of a small step in the skewed variable."""

    def to(level):
        return lambda rows: Moves([2], (level - D[rows])[:, None], {2: np.array([level])})

    def nudged(_):
        return Moves([0], np.array([[1e-6]]), nudges={0: np.array([1e-6])})

    settings = [Setting(moves, None) for moves in (to(1), to(0), nudged, lambda _: Moves())]
    return Contrasts(
        settings, np.array([[1, -1, 0, 0], [0, 0, 1e6, -1e6]]), WEIGHTS / WEIGHTS.sum()
    )


@pytest.mark.parametrize("link", LINKS)
def test_a_links_variance_is_its_slope(link):
    index = np.linspace(-6, 6, 9)
    slopes = (link.mean(index + 1e-6) - link.mean(index - 1e-6)) / 2e-6
    assert_allclose(link.variance(link.mean(index)), slopes, rtol=1e-6)
    assert_allclose(link.mean(np.array(link.index(0.3))), 0.3)


def test_a_spline_is_natural_and_runs_from_a_line_to_the_roughest_curve():
    spline = Spline.of(X, ONES)
    columns = spline(X)
    assert_allclose(columns @ columns.T / N, np.eye(6), atol=1e-5)
    assert_allclose(columns.mean(axis=1), 0, atol=1e-9)

    def at(places):
        return spline(spline.centre + spline.width * np.sinh(places))

    for beyond in (spline.knots[-1] + np.arange(3), spline.knots[0] - np.arange(3)):
        assert_allclose(np.diff(at(beyond), 2), 0, atol=1e-7)
    bends = np.abs(np.diff(at(np.linspace(*spline.knots[[0, -1]], 200)), 2)).sum(axis=1)
    assert bends[0] < 1e-6 < bends[1] < bends[3] < bends[5]


def test_a_spike_gets_a_dummy_that_a_nudge_leaves_alone():
    spiked = np.where(D, 0.0, X)
    spline = Spline.of(spiked, ONES)
    assert_allclose(spline(spiked, 1e-3)[-1], 2 * (D - D.mean()))
    assert Spline.of(X, ONES).spike is None
    # Years of schooling are heaped at 12, which the slope there needs.
    assert Spline.of(np.where(D, 12.0, np.arange(N) % 18), ONES).spike is None


def test_a_crowded_dictionary_keeps_every_product_of_the_focus():
    bases = [Spline.of(X, ONES)] * 30
    dictionary = Dictionary.of(bases, [29], np.ones(30), 1)
    assert (len(dictionary.first), dictionary.is_whole) == (MOST_COLUMNS, False)
    in_focus = (dictionary.second >= dictionary.spans[29].start) & dictionary.is_product
    assert in_focus.sum() == 29 * 6


@pytest.mark.parametrize("groups", [1, 10])
def test_the_design_acts_as_its_matrix_does(groups):
    design = design_of(groups)
    matrix = in_full(design)
    vectors = np.random.default_rng(1).normal(size=(matrix.shape[1], 2))
    assert design.term_count == 3
    assert_allclose(design.index(vectors[:, 0]), matrix @ vectors[:, 0], atol=1e-9)
    assert_allclose(on_rows(design, vectors), (matrix @ vectors).T, atol=1e-9)
    assert_allclose(design.project(Y), Y @ matrix, atol=1e-9)
    information = Information.of(design, WEIGHTS, N)
    square, system = matrix.T * WEIGHTS @ matrix, information.penalised(np.array([2.0, 5.0]))
    assert_allclose(information.times(vectors), square @ vectors, rtol=1e-5, atol=1e-4)
    assert_allclose(
        system.solve(vectors),
        np.linalg.solve(square + penalty_of(system), vectors),
        rtol=1e-4,
        atol=1e-5,
    )


@pytest.mark.parametrize("link", LINKS)
def test_effects_and_their_gradients_are_those_of_the_changed_design(link):
    design, contrasts = design_of(), switching()
    y = Y if isinstance(link, IdentityLink) else 1.0 * (Y > 0)
    fit = fitted(design, link, y, WEIGHTS)
    changed = [
        design_of(like=design, **change)
        for change in ({"d": ONES}, {"d": 0 * ONES}, {"x": X + 1e-6}, {})
    ]
    matrices = list(map(in_full, changed))

    def effects(coefficients):
        return contrasts.combinations @ [
            contrasts.shares @ link.mean(m @ coefficients) for m in matrices
        ]

    assert_allclose(contrasts.values(design, fit), effects(fit.coefficients), atol=1e-7)
    step = 1e-3 * np.random.default_rng(2).normal(size=len(fit.coefficients)) / 10
    slope = (effects(fit.coefficients + step) - effects(fit.coefficients - step)) / 2
    assert_allclose(step @ contrasts.gradients(design, fit), slope, rtol=2e-3)


def test_the_strengths_are_near_the_peak_of_the_restricted_likelihood():
    design = design_of()
    fit, matrix = fitted(design, IdentityLink(), Y, ONES), in_full(design)

    def deviance(strengths):
        system = fit.information.penalised(strengths)
        whole = matrix.T @ matrix + penalty_of(system)
        rest = Y @ Y - Y @ matrix @ np.linalg.solve(whole, matrix.T @ Y)
        return (
            (N - 4) * np.log(rest) + np.linalg.slogdet(whole)[1] - np.log(system.penalty[3:]).sum()
        )

    grid = np.geomspace(0.1, N, 15)
    assert (
        deviance(fit.strengths) < min(deviance(np.array([a, b])) for a in grid for b in grid) + 0.3
    )


def test_the_influence_is_the_derivative_of_the_estimate_in_the_outcomes():
    design, contrasts = design_of(10), switching()
    debiaser = Debiaser.of(design, IdentityLink(), Y, SurveyDesign(WEIGHTS))
    result = debiaser.effects(contrasts)
    # With fixed strengths the estimate is linear in the outcomes.
    assert_allclose(on_rows(design, result.influence) @ (WEIGHTS * Y), result.estimates, rtol=1e-5)


@pytest.mark.parametrize("clusters", [2, 30])
def test_clustered_residuals_are_those_of_fits_without_the_cluster(clusters):
    design, codes = design_of(), np.arange(N) % clusters
    matrix, system = (
        in_full(design),
        Information.of(design, ONES, N).penalised(np.array([20.0, 50.0])),
    )
    centred = np.column_stack([matrix[:, :-1] - matrix[:, :-1].mean(axis=0)])
    penalty, y = np.diag(system.penalty), Y - Y.mean()

    def residuals(used):
        some = centred[used]
        return y - centred @ np.linalg.solve(some.T @ some + penalty, some.T @ y[used])

    sampling = SurveyDesign(ONES, "cluster", Clusters(codes, clusters))
    enlarged = leverage.enlarged(design, residuals(slice(None)), ONES, system, sampling)
    assert_allclose(
        enlarged[codes == 1], residuals(codes != 1)[codes == 1] / np.sqrt(1 - 1 / N), atol=0.02
    )


@pytest.mark.parametrize("groups", [1, 5])
def test_rows_that_are_certain_are_left_out_of_the_same_information(groups):
    design, working = design_of(groups), np.where(Z > 0.5, WEIGHTS, 1e-20)
    matrix, information = in_full(design), Information.of(design, working, N)
    assert len(information.design) == np.count_nonzero(Z > 0.5)
    square = information.times(np.eye(matrix.shape[1]))
    assert_allclose(square, matrix.T * working @ matrix, atol=1e-5)


def test_thinned_rows_stand_for_all_and_keep_to_no_period():
    sizes = np.where(np.arange(400_000) % 1_000, 1.0, 500.0)
    rows, stands_for = thinned(sizes)
    assert_allclose(np.bincount(rows % 12, stands_for), 400_000 / 12, rtol=0.02)
    assert np.count_nonzero(rows % 1_000 == 0) == 400
