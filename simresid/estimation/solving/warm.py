"""Starting a refit from where an earlier fit ended, in each of the problems that both solve."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np

from simresid.estimation.design import links
from simresid.estimation.design.linear_predictor import LinearPredictor
from simresid.estimation.design.regression import Regression
from simresid.likelihoods.point import Point
from simresid.numerics.arrays import Array

# The row parameters at each problem's maximum; None if it has more than one
Maxima = dict[Hashable, Point | None]


class _Refit(NamedTuple):
    earlier: Maxima
    reached: Maxima


_REFIT = ContextVar[_Refit | None]("refit", default=None)


def key_of(regression: Regression, names: Sequence[str]) -> Hashable:
    """Return what two problems share if they differ only in their terms."""
    model = regression.likelihood
    kinds = type(model), model.name, model.distribution.adjective, model.ancillary
    return *kinds, len(regression.weights), *names


@contextmanager
def starting_from(earlier: Mapping[Hashable, Point | None]) -> Iterator[Maxima]:
    """Start the fits inside from some maxima, and yield the maxima that they reach."""
    token = _REFIT.set(refit := _Refit(dict(earlier), {}))
    try:
        yield refit.reached
    finally:
        _REFIT.reset(token)


def is_known(key: Hashable) -> bool:
    """Say whether an earlier fit found a single maximum of this problem."""
    return (refit := _REFIT.get()) is not None and refit.earlier.get(key) is not None


def forget(key: Hashable) -> None:
    """Leave a problem to its own starts."""
    if (refit := _REFIT.get()) is not None:
        refit.earlier.pop(key, None)


def start_of(regression: Regression, key: Hashable) -> Array | None:
    """Return the parameters that come nearest to an earlier maximum, which serves only once."""
    if (refit := _REFIT.get()) is None or (at := refit.earlier.pop(key, None)) is None:
        return None
    pieces = []
    for part, values in zip(regression.parts, (*at.index, *at.ancillary), strict=True):
        index = np.broadcast_to(links.forward(part.link, values), len(regression.weights))
        if isinstance(part, LinearPredictor):
            pieces.append(part.regress(index - part.offset))
        else:
            pieces.append(index.mean(keepdims=True))
    return np.concatenate(pieces)


def record(regression: Regression, key: Hashable, theta: Array) -> None:
    """Keep a maximum for later fits."""
    if (refit := _REFIT.get()) is not None:
        is_rival = key in refit.reached and len(regression.equations) > 1
        refit.reached[key] = None if is_rival else regression.at(theta)
