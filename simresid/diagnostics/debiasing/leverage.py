"""Residuals as they would be if the flexible fit had not seen their own rows."""

from functools import partial

import numpy as np

from simresid.diagnostics.debiasing.design import FlexibleDesign
from simresid.diagnostics.debiasing.penalised import PenalisedSystem
from simresid.estimation.sampling.clusters import Clusters
from simresid.estimation.sampling.survey_design import SurveyDesign
from simresid.numerics.arrays import Array, Indices

# With more rows, or more clusters, than these, no one of them holds the fit to itself.
_MANY_ROWS, _MANY_CLUSTERS = 60_000, 1_000
# What is added to one less a leverage. A row that is fitted exactly has no residual to enlarge.
_FLOOR = 1e-3


def enlarged(
    design: FlexibleDesign,
    residuals: Array,
    variance: Array,
    system: PenalisedSystem,
    sampling: SurveyDesign,
) -> Array:
    """Undo what the fit takes from the residuals, given their working `variance`.

    A row's residual is divided by the root of one less its leverage in the fit's own terms, which
    is exact for equal variances. In the dictionary the leverage counts in full, since smoothing
    adds a bias. Clusters are left out as a whole, as in the jackknife.
    """
    information, clusters = system.information, sampling.clusters
    working = variance * sampling.case_weights
    # Crossed effects are taken to be uncorrelated, which leaves a little of their leverage out.
    shares = 1 / information.squares.diagonal
    if clusters:
        for codes in design.groups.codes:
            shares[np.flatnonzero(clusters.confining(codes)[: len(shares)])] = 0.0
    of_groups = working * design.groups.at(shares)
    if clusters and clusters.count <= _MANY_CLUSTERS:
        residuals = _without_own_cluster(design, residuals, variance, system, sampling)
        return np.asarray(residuals / np.sqrt(np.maximum(1 - of_groups, _FLOOR)))
    of_terms = of_dictionary = np.zeros(1)
    if len(design) <= _MANY_ROWS:
        whitener = system.whitener

        def of_block(part: FlexibleDesign, rows: slice) -> Array:
            squares = (_whitened(part, system, whitener) ** 2) * working[rows]
            return np.array([half.sum(axis=0) for half in np.split(squares, [design.term_count])])

        of_terms, of_dictionary = np.hstack(design.each(of_block))
    left = np.maximum(1 - of_groups - of_terms, _FLOOR)
    return np.asarray(residuals * np.sqrt(left) / np.maximum(left - of_dictionary, _FLOOR))


def _whitened(part: FlexibleDesign, system: PenalisedSystem, whitener: Array) -> Array:
    """Return the columns within groups, in coordinates where the penalised information is 1."""
    means, groups = system.information.means, part.groups
    return np.hstack(
        [whitener @ (columns - groups.take(rows).at(means).T) for rows, columns in part.pieces()]
    )


def _without_own_cluster(
    design: FlexibleDesign,
    residuals: Array,
    variance: Array,
    system: PenalisedSystem,
    sampling: SurveyDesign,
) -> Array:
    """Return the residuals from fits that each leave one cluster out, to the first order."""
    information, whitener, result = system.information, system.whitener, residuals.copy()
    clusters = min(sampling.clusterings, key=lambda kind: kind.count)
    weighted = sampling.weights * residuals
    guide = information.design
    members = zip(_members(clusters), _members(clusters.take(guide.positions)), strict=True)
    for rows, guiding in members:
        if not len(rows):
            continue
        cluster, size = design.take(rows), 1 + _FLOOR
        sums = cluster.total(lambda part, _: part.project(weighted[part.positions]))
        score = whitener @ (sums[: design.width] - sums[design.width :] @ information.means)
        some = cluster if guide is design else guide.take(guiding)
        root = np.sqrt(information.working[guiding])
        if not len(some):
            move = score
        elif len(some) < design.width:
            columns = _whitened(some, system, whitener) * root
            inner = size * np.eye(len(some)) - columns.T @ columns
            move = (score + columns @ np.linalg.solve(inner, score @ columns)) / size
        else:
            squares = some.total(partial(_squares, system, whitener, root))
            move = np.linalg.solve(size * np.eye(design.width) - squares, score)
        slopes = move @ whitener
        coefficients = np.append(slopes, -information.means @ slopes)
        result[rows] += variance[rows] * cluster.times(coefficients)
    return result


def _squares(
    system: PenalisedSystem, whitener: Array, root: Array, part: FlexibleDesign, rows: slice
) -> Array:
    columns = _whitened(part, system, whitener) * root[rows]
    return np.asarray(columns @ columns.T)


def _members(clusters: Clusters) -> list[Indices]:
    """Return the rows of each cluster."""
    ends = np.cumsum(np.bincount(clusters.codes, minlength=clusters.count))
    return np.split(np.argsort(clusters.codes, kind="stable"), ends[:-1])
