"""Averages of predictions and of their derivatives over rows, with their gradients."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import TypeVar

import numpy as np

from simresid.data.design.design import LinearMean
from simresid.numerics import assembly, blocks
from simresid.numerics.arrays import Array, Indices, Mask
from simresid.results.predictions import concentration
from simresid.results.predictions.counterfactual import (
    Changes,
    Counterfactuals,
    Shift,
    Slope,
    block_of,
)
from simresid.results.predictions.indices import Index
from simresid.results.predictions.predictor import Function, Predictor

T = TypeVar("T")
_ONE = np.ones((1, 1))
# An average by group and label, and its gradient in the internal parameters on a last axis
Average = tuple[Array, Array]
# An index and its columns, in some rows
_Values = tuple[Array, Array]


def _lacks_terms(index: Index) -> bool:
    """Say whether terms were left out, so that a row may have no prediction at other values."""
    return bool(index.design and index.is_linear and not isinstance(index.design.mean, LinearMean))


class Averages:
    """Averages over the rows of a fit, in `groups` numbered from zero. Rows of −1 are left out.

    If `pooled`, the indices are averaged instead, and the prediction is made at those means.
    Only the rows that are `among` have a weight.
    """

    def __init__(
        self, predictor: Predictor, groups: Indices | None, pooled: bool, among: Mask | None = None
    ) -> None:
        self._predictor, self._pooled, sample = predictor, pooled, predictor.samples[0]
        codes = np.zeros(len(sample.rows), np.intp) if groups is None else groups
        for unknown in (s.unknown for s in predictor.samples if s.unknown is not None):
            codes = np.where(unknown, -1, codes)
        # The rows that lack a regressor cannot be evaluated at all.
        is_known = codes >= 0
        self.rows = sample.rows if is_known.all() else sample.rows.take(np.flatnonzero(is_known))
        if among is not None and any(_lacks_terms(index) for index in predictor.indices):
            codes = np.where(among, codes, -1)
        self._kept = np.flatnonzero(codes >= 0) if (codes < 0).any() else None
        weights = np.where(codes >= 0, sample.population, 0.0)
        weights = weights if among is None else weights * among
        totals = np.bincount(codes + 1, weights)[1:]
        shares, self._count = weights / np.append(totals, 1.0)[codes], len(totals)
        kept = slice(None) if self._kept is None else self._kept
        self._codes, self._shares = codes[kept], shares[kept]
        self.data = Counterfactuals(
            self.rows if self._kept is None else sample.rows.take(self._kept)
        )
        self.indices = [self._on_kept(index) for index in predictor.indices]
        self.weights = weights[is_known]

    def _on_kept(self, index: Index) -> Index:
        """Keep an index to the rows in use."""
        if self._kept is None or index.design is None:
            return index
        matrix = index.matrix(slice(None))[self._kept]
        return replace(
            index, rows=self.data.rows, fitted=index.fitted[self._kept], matrix=matrix.__getitem__
        )

    def _total(self, work: Callable[[slice, Array, Function], T]) -> T:
        """Sum ``work(rows, weights by group, function)`` over blocks of rows."""
        codes, shares, predictor = self._codes, self._shares, self._predictor

        def of_block(rows: slice) -> T:
            weights = shares[rows] * (codes[rows] == np.arange(self._count)[:, None])
            chosen = rows if self._kept is None else self._kept[rows]
            return work(rows, weights, predictor.function(slice(1) if self._pooled else chosen))

        return of_block(slice(None)) if self._pooled else blocks.total(of_block, len(codes))

    def _state(self, shifts: Sequence[Shift | None], rows: slice, weights: Array) -> list[_Values]:
        state = []
        for index, whole in zip(self.indices, shifts, strict=True):
            value, matrix = block_of(index.fitted, rows), index.matrix(rows)
            if whole is not None and not whole.places:
                value = value + whole.part(rows).rest
            elif whole is not None:
                shift = whole.part(rows)
                b = index.coefficients[shift.places]
                value = value + shift.rest + (shift.columns @ b - matrix[:, shift.places] @ b)
                matrix = assembly.with_columns(matrix, shift.places, shift.columns)
            state.append((self._mean(weights, value), self._mean(weights, matrix)))
        return state

    def _mean(self, weights: Array, values: Array) -> Array:
        return np.asarray(weights @ values) if self._pooled and len(values) > 1 else values

    def _summed(self, weights: Array, factor: Array, columns: Array) -> Array:
        """Return the mean of `factor` times each column, by group and label."""
        weighted = (np.eye(self._count) if self._pooled else weights)[:, None] * factor
        return np.asarray(
            weighted @ columns
            if len(columns) > 1
            else weighted.sum(axis=-1, keepdims=True) * columns[0]
        )

    def _gradient(
        self, weights: Array, factors: Sequence[Array], state: Sequence[_Values]
    ) -> Array:
        triples = zip(factors, state, self.indices, strict=True)
        return np.asarray(
            sum(self._summed(weights, f, pair[1]) @ index.loadings for f, pair, index in triples)
        )

    def blank(self) -> Array:
        """Return room for a number by label and row, or by label and group if they are pooled."""
        count = self._count if self._pooled else len(self.data.rows)
        return np.empty((len(self._predictor.labels), count))

    def lopsided(self, terms: Array, is_curved: bool = False) -> str | None:
        """Say how few rows give how much of the average of some terms, if they are few."""
        if self._pooled:
            return None
        rules = [concentration.FEW_GIVE_MOST, *[concentration.HALF_GIVE_ALL] * is_curved]
        return concentration.lopsided(terms, self._shares, self._codes, rules, self.data.rows.name)

    def level(self, changes: Changes, by_row: Array | None = None) -> Average:
        """Return the average prediction, and fill in any `blank` with that of each row."""
        shifts = [self.data.shift(index, changes) for index in self.indices]

        def work(rows: slice, weights: Array, function: Function) -> Average:
            state = self._state(shifts, rows, weights)
            centre, slopes = self._predictor.gradient(function, [value for value, _ in state])
            if by_row is not None:
                by_row[:, rows] = centre
            mean = self._summed(weights, centre, _ONE)[..., 0]
            return mean, self._gradient(weights, slopes, state)

        return self._total(work)

    def slopes(
        self, changes: Changes, variables: Sequence[Sequence[Slope | None]]
    ) -> list[tuple[Average, str | None]]:
        """Return the average derivative in each variable, given those of the indices in it.

        It is masked where some row has none. With it comes whether it is `lopsided`.
        """
        shifts = [self.data.shift(index, changes) for index in self.indices]
        moving = sorted({j for moves in variables for j, slope in enumerate(moves) if slope})
        firsts = {j: self.blank() for j in moving}

        def work(rows: slice, weights: Array, function: Function) -> list[Average]:
            state = self._state(shifts, rows, weights)
            _, first, second = self._predictor.expansion(
                function, [value for value, _ in state], moving
            )
            for j in moving:
                firsts[j][:, rows] = first[j]

            # Most variables move an index by the same amount in every row, and share these means.
            @cache
            def shared(j: int) -> Average:
                mean = self._summed(weights, first[j], _ONE)
                return mean, self._gradient(weights, second[j], state)

            def through(j: int, slope: Shift) -> Average:
                index = self.indices[j]
                columns, rest = self._mean(weights, slope.columns), self._mean(weights, slope.rest)
                move = columns @ index.coefficients[slope.places] + rest
                if len(move) == 1:
                    mean, indirect = shared(j)
                    value, direct = mean[..., 0] * move, mean * columns[0]
                    indirect = indirect * move
                else:
                    value = self._summed(weights, first[j], move[:, None])[..., 0]
                    direct = self._summed(weights, first[j], columns)
                    indirect = self._gradient(
                        weights, [factor * move for factor in second[j]], state
                    )
                return value, direct @ index.loadings[slope.places] + indirect

            parts = (
                [through(j, s.part(rows)) for j, s in enumerate(moves) if s] for moves in variables
            )
            return [
                (np.sum([p[0] for p in terms], axis=0), np.sum([p[1] for p in terms], axis=0))
                for terms in parts
            ]

        @cache
        def lopsided_alone(j: int) -> str | None:
            return self.lopsided(firsts[j])

        def judged(average: Average, slopes: Sequence[Slope | None]) -> tuple[Average, str | None]:
            lacking = np.zeros(average[0].shape, bool)
            moves = {}
            for j, slope in ((j, slope) for j, slope in enumerate(slopes) if slope):
                moves[j] = slope.columns @ self.indices[j].coefficients[slope.places] + slope.rest
                for rows in slope.undefined:
                    lacking |= self._groups_with(rows)[:, None] & firsts[j].any(axis=1)
            if lacking.any():
                return (np.ma.masked_array(average[0], lacking), average[1]), None
            if self._pooled:
                return average, None
            is_curved = any(len(move) > 1 for move in moves.values())
            if len(moves) == 1 and not is_curved:
                ((j, move),) = moves.items()
                return average, lopsided_alone(j) if move[0] else None
            terms = np.asarray(sum(firsts[j] * move for j, move in moves.items()))
            return average, self.lopsided(terms, is_curved)

        return list(map(judged, self._total(work), variables)) if variables else []

    def _groups_with(self, rows: Mask) -> Mask:
        """Say which groups have any of some rows."""
        return np.isin(np.arange(self._count), self._codes[rows & (self._shares > 0)])
