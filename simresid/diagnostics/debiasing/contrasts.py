"""An average effect as a combination of the mean under a few settings of the variables."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from simresid.diagnostics.debiasing.design import FlexibleDesign, thinned
from simresid.diagnostics.debiasing.penalised import FlexibleFit
from simresid.numerics.arrays import Array, Indices


@dataclass(frozen=True)
class Moves:
    """What a setting does to some rows.

    The terms at `places` change by the columns of `terms`. Some `variables` take new values, and
    some get `nudges`, which leave their spikes as they are. Both are by the variable's number.
    """

    places: list[int] = field(default_factory=list)
    terms: Array = field(default_factory=lambda: np.zeros((1, 0)))
    variables: Mapping[int, Array] = field(default_factory=dict)
    nudges: Mapping[int, Array] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Setting:
    """Gives the `moves` of the rows at some positions, and the user's `fitted` mean after them."""

    moves: Callable[[Indices], Moves]
    fitted: Callable[[Indices], Array]


@dataclass(frozen=True, eq=False)
class Contrasts:
    """Effects that are `combinations`, one a row, of the average means under the `settings`.

    The averages give each row its share. The `shares` sum to one.
    """

    settings: Sequence[Setting]
    combinations: Array
    shares: Array

    def values(self, design: FlexibleDesign, fit: FlexibleFit) -> Array:
        """Return the effects on the mean of a flexible fit."""
        inside = np.flatnonzero(self.shares)

        def of_block(part: FlexibleDesign, _: slice) -> Array:
            indices, shares = _indices(part, fit, self.settings), self.shares[part.positions]
            return np.array([shares @ fit.link.mean(index) for index in indices])

        whole = design if len(inside) == len(design) else design.take(inside)
        return np.asarray(self.combinations @ whole.total(of_block))

    def gradients(self, design: FlexibleDesign, fit: FlexibleFit) -> Array:
        """Return the derivatives of those effects in the coefficients, one column an effect."""

        def slopes(part: FlexibleDesign) -> list[Array]:
            link = fit.link
            return [link.variance(link.mean(index)) for index in _indices(part, fit, self.settings)]

        return self.along(design, slopes)

    def along(
        self, design: FlexibleDesign, slopes: Callable[[FlexibleDesign], list[Array]]
    ) -> Array:
        """Return the effects on each column, if that moves the mean with `slopes` by setting.

        They only choose the weights of the residuals, so part of a large sample will do.
        """
        rows, stands_for = np.flatnonzero(self.shares), np.ones(1)
        if design.groups.count == 1:
            rows, stands_for = thinned(self.shares)
        shares = self.shares[rows] * stands_for

        def of_block(part: FlexibleDesign, block: slice) -> Array:
            pairs = zip(self.settings, slopes(part), strict=True)
            return np.array(
                [part.project(shares[block] * slope, _changed(part, s)) for s, slope in pairs]
            )

        whole = design if len(rows) == len(design) else design.take(rows)
        return np.asarray((self.combinations @ whole.total(of_block)).T / shares.sum())


def _factor_changes(part: FlexibleDesign, moves: Moves) -> tuple[Indices, Array]:
    """Return which factors move, and by how much."""
    dictionary, places, changes = part.dictionary, list[int](), [np.zeros((0, len(part)))]
    for j in sorted({*moves.variables, *moves.nudges}):
        values, span = moves.variables.get(j, part.variables[j]), dictionary.spans[j]
        changes.append(dictionary.bases[j](values, moves.nudges.get(j, 0.0)) - part.factors[span])
        places += range(span.start, span.stop)
    return np.array(places, np.intp), np.vstack(changes)


def _indices(part: FlexibleDesign, fit: FlexibleFit, settings: Sequence[Setting]) -> list[Array]:
    """Return the index under each setting. It is quadratic in the few factors that move."""
    of_terms, of_dictionary, _ = part.split(fit.coefficients)
    index, slopes = part.index_and_slopes(fit.coefficients)
    form, paired = part.dictionary.form(of_dictionary), part.dictionary.paired
    of_terms = part.whitening @ of_terms + part.fixed
    index, indices = index + part.offset, []
    for setting in settings:
        moves = setting.moves(part.positions)
        places, changes = _factor_changes(part, moves)
        both, among_moved, among_paired = np.intersect1d(places, paired, True, True)
        midway = slopes[among_paired] + form[np.ix_(both, both)] / 2 @ changes[among_moved]
        moved = form[0, places] @ changes + np.einsum("fr,fr->r", midway, changes[among_moved])
        indices.append(index + moves.terms @ of_terms[moves.places] + moved)
    return indices


def _changed(part: FlexibleDesign, setting: Setting) -> tuple[Array, Array]:
    """Return the terms and the factors under a setting."""
    moves, factors = setting.moves(part.positions), part.factors.copy()
    places, changes = _factor_changes(part, moves)
    factors[places] += changes
    return part.white_terms + part.whitening[moves.places].T @ moves.terms.T, factors
