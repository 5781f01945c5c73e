"""A predictive distribution for each row: one of SciPy's, or the probabilities of classes."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import special

from simresid.data.predictive.classes import classes_of
from simresid.data.predictive.labels import labels_of
from simresid.data.predictive.outcome import Observed
from simresid.errors import DataError, warn
from simresid.numerics.arrays import Array, Indices

# The normal score of an outcome to which the distribution gives no chance
_IMPOSSIBLE = 38.0
# SciPy does not export the base classes of its random variables, so they are known by name. The
# pmf of a continuous one may recurse without end, and some have quantiles only by a slow search.
_CONTINUOUS = {"ContinuousDistribution", "Mixture"}
_SEARCHED = {"Mixture", "FoldedDistribution", "MonotonicTransformedDistribution"}
_ROLE = "the distribution's parameters"


class Law(Protocol):
    """The predictive distribution of the outcome in every row."""

    def tails(self, y: Array) -> tuple[Array, Array, Array]:
        """Return the probabilities of less than `y`, of `y` itself, and of more."""

    def draw(self, rng: np.random.Generator, draws: int) -> Array:
        """Return outcomes, as draws by rows."""


@dataclass(frozen=True)
class _Scipy:
    """A `distribution` whose parameters have this `shape`, and each row's `places` among them."""

    distribution: Any
    shape: tuple[int, ...]
    places: Indices

    def _is(self, kinds: set[str]) -> bool:
        """Say whether the distribution, or one that it is a transform of, is of these classes."""
        law = self.distribution
        while law is not None and not kinds & {kind.__name__ for kind in type(law).__mro__}:
            law = getattr(law, "_dist", None)
        return law is not None

    @property
    def _is_discrete(self) -> bool:
        return hasattr(self.distribution, "pmf") and not self._is(_CONTINUOUS)

    def at(self, method: str, y: Array) -> Array:
        """Return one of the distribution's functions, at a value for each row."""
        values = np.zeros(len(y))
        values[self.places] = y
        with np.errstate(all="ignore"):
            return np.asarray(getattr(self.distribution, method)(values), dtype=float)[self.places]

    def tails(self, y: Array) -> tuple[Array, Array, Array]:
        upto = self.at("cdf", y)
        above = self.at("sf" if hasattr(self.distribution, "sf") else "ccdf", y)
        if not self._is_discrete:
            return upto, np.zeros(len(y)), above
        mass, before = self.at("pmf", y), self.at("cdf", y - 1)
        # The step before is more precise than a difference, unless other values lie between.
        is_next = (mass > 0) & np.isclose(before + mass, upto, rtol=1e-9, atol=0)
        return np.where(is_next, before, np.maximum(upto - mass, 0)), mass, above

    def draw(self, rng: np.random.Generator, draws: int) -> Array:
        law, size = self.distribution, (draws, len(self.places))
        if hasattr(law, "rvs"):
            values = law.rvs(size=size, random_state=rng)
            # SciPy cuts the draws to whole numbers, even after a shift by a fraction.
            if self._is_discrete and hasattr(law, "ppf") and not (law.pmf(values[0]) > 0).all():
                values = law.ppf(rng.random(size))
        elif self._is(_SEARCHED):
            with np.errstate(all="ignore"):
                values = law.sample((draws,) if self.shape == size[1:] else size, rng=rng)
        else:
            values = law.icdf(rng.random(size))
        values = np.asarray(values, dtype=float).reshape(size)
        return values if _is_in_order(self.places) else values[:, self.places]


def _is_in_order(places: Indices) -> bool:
    return bool((places == np.arange(len(places))).all())


def law_of(distribution: Any, observed: Observed) -> Law:
    """Return the user's predictive distribution, unless it does not fit the rows or outcome."""
    if not callable(getattr(distribution, "cdf", None)):
        return classes_of(distribution, observed)
    y, rows = observed.y, observed.sample.rows
    needed = [("sf", "ccdf"), ("rvs", "icdf")]
    if not all(any(hasattr(distribution, name) for name in names) for names in needed):
        raise DataError(
            "The distribution must be of one variable, with the methods of SciPy's: cdf, sf and "
            "rvs. For any other, pass its draws to from_simulations."
        )
    distribution, places = _paired(distribution, observed)
    try:
        with np.errstate(all="ignore"):
            shape = np.shape(distribution.cdf(0.0))
    except TypeError as error:
        raise DataError(
            "Give the distribution its parameters, as in scipy.stats.poisson(mean)."
        ) from error
    except ValueError as error:
        raise DataError(
            f"The distribution's parameters do not go together ({error}). Give each one value, or "
            f"one for each of the {len(y):,} rows."
        ) from error
    if shape not in ((), (1,), y.shape):
        raise DataError(
            f"The distribution's parameters have the shape {shape}, but there are {len(y):,} rows. "
            "Give each one value, or a flat array with one for each row."
        )
    law = _Scipy(distribution, shape, places)
    if (bad := np.isnan(law.at("cdf", y))).any():
        raise DataError(
            f"The distribution's parameters are missing or invalid in "
            f"{rows.name(int(np.argmax(bad)))} ({int(bad.sum()):,} such in all)."
        )
    return law


def _paired(distribution: Any, observed: Observed) -> tuple[Any, Indices]:
    """Pair labelled parameters with the rows. Return the distribution, and the rows' places in it.

    A frozen distribution is made again in the order of the rows. A random variable cannot be.
    """
    is_frozen = all(hasattr(distribution, name) for name in ("dist", "args", "kwds"))
    given = (
        dict(enumerate(distribution.args)) | distribution.kwds
        if is_frozen
        else getattr(distribution, "_original_parameters", {})
    )
    vectors = {key: value for key, value in given.items() if np.size(value) > 1}
    places = {
        key: observed.places_in(value, _ROLE)
        for key, value in vectors.items()
        if labels_of(value) is not None
    }
    in_order = np.arange(len(observed.y))
    is_shuffled = not observed.sample.rows.frame.index.is_monotonic_increasing
    if is_shuffled and len(vectors) > 1 and not (is_frozen or places):
        warn(
            "A random variable of SciPy's drops the labels of its parameters if it has several, so "
            "they are paired with the rows by position. If they were Series, give each in the "
            "order of the data, or use a frozen distribution such as stats.norm(mean, sd)."
        )
    if all(_is_in_order(p) and len(vectors[key]) == len(p) for key, p in places.items()):
        return distribution, in_order
    if len(places) == len(vectors):
        if is_frozen:
            given |= {key: np.asarray(vectors[key])[places[key]] for key in places}
            positional = [given.pop(key) for key in range(len(distribution.args))]
            return distribution.dist(*positional, **given), in_order
        first = next(iter(places.values()))
        if all(len(vectors[key]) == len(p) and (p == first).all() for key, p in places.items()):
            return distribution, first
    raise DataError(
        "The distribution's parameters are labelled in another order than the data, and not all "
        "alike. Put each in the order of the data first, as with mean.loc[data.index]."
    )


def score_bounds(law: Law, y: Array) -> tuple[Array, Array]:
    """Return the normal scores between which each outcome lies, each from its nearer tail."""
    below, mass, above = law.tails(y)
    lower, upper = (
        np.where(less < more, special.ndtri(less), -special.ndtri(more))
        for less, more in ((below, mass + above), (below + mass, above))
    )
    upper = np.maximum(lower, upper)
    return lower.clip(-_IMPOSSIBLE, _IMPOSSIBLE), upper.clip(-_IMPOSSIBLE, _IMPOSSIBLE)
