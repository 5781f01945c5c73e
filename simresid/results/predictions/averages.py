"""Averages of predictions and of their derivatives over rows, with their gradients."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import TypeVar

import numpy as np

from simresid.numerics import assembly, blocks
from simresid.numerics.arrays import Array, Indices
from simresid.results.predictions.counterfactual import Changes, Counterfactuals, Shift, block_of
from simresid.results.predictions.indices import Index
from simresid.results.predictions.predictor import Function, Predictor

T = TypeVar("T")
_ONE = np.ones((1, 1))
# An average by group and label, and its gradient in the internal parameters on a last axis
Average = tuple[Array, Array]
# An index and its columns, in some rows
_Values = tuple[Array, Array]


class Averages:
    """Averages over the rows of a fit, in `groups` numbered from zero. Rows of −1 are left out.

    If `pooled`, the indices are averaged instead, and the prediction is made at those means.
    """

    def __init__(self, predictor: Predictor, groups: Indices | None, pooled: bool) -> None:
        self._predictor, self._pooled, sample = predictor, pooled, predictor.samples[0]
        codes = np.zeros(len(sample.rows), np.intp) if groups is None else groups
        for own in (s.unknown for s in predictor.samples if s.unknown is not None):
            codes = np.where(own, -1, codes)
        # The rows that lack a regressor cannot be evaluated at all.
        self._kept = np.flatnonzero(codes >= 0) if (codes < 0).any() else None
        self._codes, weights = codes, np.where(codes >= 0, sample.population, 0.0)
        totals = np.bincount(codes + 1, weights)[1:]
        self._shares, self._count = weights / np.append(totals, 1.0)[codes], len(totals)
        self.data = Counterfactuals(
            sample.rows if self._kept is None else sample.rows.take(self._kept)
        )
        self.indices = [self._on_kept(index) for index in predictor.indices]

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
        kept = slice(None) if self._kept is None else self._kept
        codes, shares, predictor = self._codes[kept], self._shares[kept], self._predictor

        def own(rows: slice) -> T:
            weights = shares[rows] * (codes[rows] == np.arange(self._count)[:, None])
            chosen = rows if self._kept is None else self._kept[rows]
            return work(rows, weights, predictor.function(slice(1) if self._pooled else chosen))

        return own(slice(None)) if self._pooled else blocks.total(own, len(codes))

    def _state(self, shifts: Sequence[Shift | None], rows: slice, weights: Array) -> list[_Values]:
        found = []
        for index, whole in zip(self.indices, shifts, strict=True):
            value, matrix = block_of(index.fitted, rows), index.matrix(rows)
            if whole is not None:
                shift = whole.part(rows)
                own = index.coefficients[shift.places]
                value = value + shift.rest + (shift.columns @ own - matrix[:, shift.places] @ own)
                matrix = assembly.with_columns(matrix, shift.places, shift.columns)
            found.append((self._mean(weights, value), self._mean(weights, matrix)))
        return found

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
            sum(self._summed(weights, f, own[1]) @ index.loadings for f, own, index in triples)
        )

    def level(self, changes: Changes) -> Average:
        """Return the average prediction."""
        shifts = [self.data.shift(index, changes) for index in self.indices]

        def work(rows: slice, weights: Array, function: Function) -> Average:
            state = self._state(shifts, rows, weights)
            centre, slopes = self._predictor.gradient(function, [value for value, _ in state])
            return self._summed(weights, centre, _ONE)[..., 0], self._gradient(
                weights, slopes, state
            )

        return self._total(work)

    def slopes(
        self, changes: Changes, variables: Sequence[Sequence[Shift | None]]
    ) -> list[Average]:
        """Return the average derivative in each variable, given those of the indices in it."""
        shifts = [self.data.shift(index, changes) for index in self.indices]
        moving = sorted({j for own in variables for j, slope in enumerate(own) if slope})

        def work(rows: slice, weights: Array, function: Function) -> list[Average]:
            state = self._state(shifts, rows, weights)
            _, first, second = self._predictor.expansion(
                function, [value for value, _ in state], moving
            )

            # Most variables move an index by the same amount in every row, and share these means.
            @cache
            def shared(j: int) -> Average:
                return self._summed(weights, first[j], _ONE), self._gradient(
                    weights, second[j], state
                )

            def through(j: int, slope: Shift) -> Average:
                index, columns, rest = (
                    self.indices[j],
                    self._mean(weights, slope.columns),
                    self._mean(weights, slope.rest),
                )
                move = columns @ index.coefficients[slope.places] + rest
                if len(move) == 1:
                    mean, indirect = shared(j)
                    value, direct, indirect = (
                        mean[..., 0] * move,
                        mean * columns[0],
                        indirect * move,
                    )
                else:
                    value, direct = (
                        self._summed(weights, first[j], move[:, None])[..., 0],
                        self._summed(weights, first[j], columns),
                    )
                    indirect = self._gradient(
                        weights, [factor * move for factor in second[j]], state
                    )
                return value, direct @ index.loadings[slope.places] + indirect

            parts = (
                [through(j, s.part(rows)) for j, s in enumerate(own) if s] for own in variables
            )
            return [
                (np.sum([p[0] for p in own], axis=0), np.sum([p[1] for p in own], axis=0))
                for own in parts
            ]

        return self._total(work) if variables else []
