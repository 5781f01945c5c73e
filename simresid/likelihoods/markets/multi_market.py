"""Two markets in disequilibrium: in each, only the smaller of demand and supply is seen."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, reduce
from itertools import combinations, product
from typing import ClassVar, Self, cast

import numpy as np
from scipy import special

from simresid.common.formatting import number
from simresid.errors import NotApplicableError
from simresid.likelihoods.joint import several_equations as several
from simresid.likelihoods.joint.regions import Quadrant
from simresid.likelihoods.markets.disequilibrium import NO_FLEXIBLE_MARKET, SIDES, Disequilibrium
from simresid.likelihoods.markets.regimes import LONG_SIDES, Markets, Piece, plans_of
from simresid.likelihoods.point import Ancillary, Derivatives, Point
from simresid.likelihoods.protocol import Likelihood, Prediction, Predictions
from simresid.likelihoods.residuals import Cross, Event, Hermite, Residual, RowMoments, Score
from simresid.likelihoods.traits import Traits
from simresid.numerics import linalg, normal
from simresid.numerics.arrays import Array, Indices, Mask
from simresid.numerics.caching import cached_property
from simresid.numerics.orthant import SMALL
from simresid.numerics.quadrature import Nodes

_UP = np.array(1.0)
_SPILLOVERS = tuple(Ancillary("spillover", "spillover", k) for k in range(4))
# The product of four three-point Gauss–Hermite rules, for the rough location of the quantities
_ROUGH = np.array(list(product(math.sqrt(3) * np.arange(-1, 2), repeat=4))).T
_ROUGH_WEIGHTS = np.where(_ROUGH == 0, 2 / 3, 1 / 6).prod(axis=0)
# The grid of the quantities reaches this far, before a stretch that grows over this distance.
_REACH, _STRETCH = 5.4, 4.5
# A regime whose log density is this far below another's likelihood needs no relative accuracy.
_NEGLIGIBLE = 5.0
_NO_MOMENT_TEST = "With two markets there is no moment test. Use score_test or check."


@dataclass(frozen=True, eq=False)
class MultiMarket(Likelihood):
    """The `quantities` of two markets. An equation's event is a quantity above its `middles`.

    `names` are those of the four equations. Spillovers are measured in the quantities' `units`.
    """

    quantities: tuple[Array, Array]
    names: tuple[str, ...]
    correlated: bool
    spillovers: bool
    middles: Array
    units: Array

    name: ClassVar[str] = "Multi-market disequilibrium"
    outcome_count: ClassVar[int] = 400
    caveats: ClassVar[tuple[str, ...]] = (
        *Disequilibrium.caveats,
        "The latent values are the notional plans, before any spillover. The worm plot shows what "
        "the first four moments imply.",
    )

    @cached_property
    def ancillary(self) -> tuple[Ancillary, ...]:
        """Each side's σ, then any spillovers, then any correlations."""
        scales = tuple(Ancillary("sigma", "scale", k) for k in range(4))
        return (
            scales
            + _SPILLOVERS * self.spillovers
            + several.correlations_of(self.names) * self.correlated
        )

    @property
    def links(self) -> dict[str, tuple[Residual, ...]]:
        """The scores of what could link the markets, but is held at zero."""
        scores: dict[str, tuple[Residual, ...]] = {}
        if not self.spillovers:
            scores["spillover"] = tuple(Score(4 + len(self.ancillary) + k) for k in range(4))
        if not self.correlated:
            scores["correlation"] = tuple(Cross(1, 1, pair) for pair in combinations(range(4), 2))
        return scores

    @cached_property
    def _last(self) -> dict[object, Markets]:
        return {}

    def markets(self, at: Point) -> Markets:
        """Return the markets at some ancillary parameters, often those of the last call."""
        key = tuple((value.shape, value.tobytes()) for value in at.ancillary)
        if (cached := self._last.get(key)) is None:
            self._last.clear()
            # Spillovers that are not estimated come last, at zero, so that they have scores too.
            held = _SPILLOVERS * (not self.spillovers)
            wider = replace(at, ancillary=(*at.ancillary, *(np.zeros(1) for _ in held)))
            cached = self._last[key] = Markets(self.ancillary + held, wider, self.units)
        return cached

    def _pieces(self, at: Point, values: Mapping[int, Array], sign: float = 1.0) -> list[Piece]:
        """Return the part of each regime with some markets' quantities at values, or beyond one."""
        frames = (regime.frames[tuple(values)] for regime in self.markets(at).regimes)
        plans = plans_of(at)
        return [Piece(frame, plans, list(values.values()), sign) for frame in frames]

    def _seen(self, at: Point, order: int) -> tuple[Array, list[Piece], list[Array]]:
        """Return the log-likelihood, and each regime with its derivatives over the likelihood."""
        pieces = self._pieces(
            at, {k: quantity[..., None] for k, quantity in enumerate(self.quantities)}
        )
        rough = [
            np.where(
                p.orthant.probability < SMALL,
                -np.inf,
                p.log_density + p.orthant.log_probability(False),
            )
            for p in pieces
        ]
        least = np.max(rough, axis=0) - _NEGLIGIBLE
        by_regime = [
            piece.orthant.relative_derivatives(order, piece.log_density > least) for piece in pieces
        ]
        logs = np.array(
            [piece.log_density + log for piece, (log, _) in zip(pieces, by_regime, strict=True)]
        )
        loglike = special.logsumexp(logs, axis=0)
        triples = zip(pieces, by_regime, np.exp(logs - loglike), strict=True)
        tables = [piece.table(table, share, order)[..., 0] for piece, (_, table), share in triples]
        return loglike[..., 0], pieces, tables

    def shares(self, at: Point) -> Array:
        """Return the probability of each regime, given the quantities."""
        return np.array([table[..., 0] for table in self._seen(at, 0)[2]])

    def _kept_to(self, at: Point, valid: Mask) -> Point:
        """Put harmless values in the place of ancillary parameters that are not valid."""
        if valid.all():
            return at
        harmless = (self.units[a.equation // 2] * (a.role == "scale") for a in self.ancillary)
        ancillary = tuple(
            np.where(valid, *pair) for pair in zip(at.ancillary, harmless, strict=True)
        )
        return Point(at.index, ancillary, ancillary[:4])

    def derivatives(self, at: Point) -> Derivatives:
        """Return the rows' derivatives. Incoherent or degenerate markets have no likelihood."""
        valid = np.abs(np.sign(np.nan_to_num(self.markets(at).determinants)).sum(axis=0)) == 4
        for regime in self.markets(self._kept_to(at, valid)).regimes:
            valid = valid & linalg.are_positive_definite(regime.covariance, 1e-10)
        at = self._kept_to(at, valid)
        loglike, pieces, tables = self._seen(at, 4)
        pairs = list(zip(pieces, tables, strict=True))
        scores = reduce(
            np.add, (linalg.apply(p.scores, t[..., : p.scores.shape[-1]]) for p, t in pairs)
        )
        second = reduce(np.add, (piece.second_derivatives(table) for piece, table in pairs))
        first = np.ascontiguousarray(np.moveaxis(scores, -1, 0)[: 4 + len(self.ancillary)])
        bends = np.moveaxis(second, (-2, -1), (0, 1))
        curvature = [
            list(score * first[j:] - bends[j, j : len(first)]) for j, score in enumerate(first)
        ]
        return Derivatives(np.where(valid, loglike, -np.inf), list(first), curvature)

    def residuals(self, at: Point, wanted: Sequence[Residual], order: int) -> Array:
        """Return the `wanted` residuals of the observed outcome, on a last axis."""
        pairs = zip(*self._seen(at, order)[1:], strict=True)
        return np.asarray(
            sum(piece.applied(wanted, order, t[..., None])[..., 0] for piece, t in pairs)
        )

    def possible(self, at: Point, wanted: Sequence[Residual], order: int) -> Array:
        """Return the residuals on a grid of quantities times its root weights, on two last axes."""
        values, weights = _grid(self.markets(at), plans_of(at))
        sums = density = most = np.zeros(())
        for piece in self._pieces(at, dict(enumerate(values))):
            factor = weights * np.exp(piece.log_density)
            table = piece.table(piece.orthant.derivatives(order), factor, order)
            sums = sums + piece.applied(wanted, order, table)
            density, most = density + table[..., 0, :], most + factor
        density = np.where(density > 1e-9 * most + 1e-300, density, np.inf)
        total = np.where(density < np.inf, density, 0.0).sum(axis=-1, keepdims=True)
        return np.asarray(sums / np.sqrt(density * total)[..., None, :])

    def moments(self, at: Point) -> RowMoments:
        return _MarketMoments(self, at)

    def draw(self, at: Point, uniforms: Array) -> Array:
        """Draw a regime with its probability, and then the two excesses within it."""
        _, pieces, tables = self._seen(at, 0)
        shares = np.cumsum([table[..., 0] for table in tables], axis=0)
        chosen = sum(uniforms[0] * shares[-1] > share for share in shares[:-1])
        edges = [np.choose(chosen, [-piece.means[j][..., 0] for piece in pieces]) for j in (2, 3)]
        rho = np.choose(chosen, [piece.orthant.correlation[..., 0, 0, 1] for piece in pieces])
        errors = Quadrant((edges[0], edges[1]), (_UP, _UP), rho).draw(uniforms[1], uniforms[2])
        plans = []
        for piece in pieces:
            excesses = (
                np.maximum(errors[j] - edges[j], 0) / piece.frame.turn[..., j + 2, j + 2]
                for j in (0, 1)
            )
            values = np.stack(np.broadcast_arrays(*self.quantities, *excesses), axis=-1)
            plans.append(np.moveaxis(linalg.apply(piece.frame.regime.mapping, values), -1, 0))
        return np.asarray(np.choose(chosen, plans))

    def errors(self, at: Point, equation: int, nodes: Nodes) -> Iterator[tuple[Array, Array]]:
        raise NotApplicableError(_NO_MOMENT_TEST)

    def outcomes(self, at: Point, nodes: Nodes) -> Iterator[tuple[Array, Self]]:
        raise NotApplicableError(_NO_MOMENT_TEST)

    def recorded(self, equation: int) -> Array:
        """Return the quantity that was traded in the equation's market."""
        return self.quantities[equation // 2]

    def observe(self, at: Point, latent: Array) -> Self:
        traded = self.markets(at).quantities(np.moveaxis(latent, 0, -1)[..., None])[..., 0]
        return replace(self, quantities=(traded[..., 0], traded[..., 1]))

    def beyond(self, at: Point, market: int, value: Array, sign: float = 1.0) -> list[Piece]:
        """Return the parts of the regimes in which a quantity is above a value, or below it."""
        return self._pieces(at, {market: value[..., None]}, sign)

    def log_tail(self, at: Point, equation: int) -> Array:
        """Return the smaller tail of the market's quantity, which is the same for both sides."""
        market = equation // 2
        sides = [self.beyond(at, market, self.quantities[market], sign) for sign in (1, -1)]
        tails = []
        for pieces in sides:
            small = sum(piece.orthant.probability for piece in pieces) < 100 * SMALL
            tails.append(
                special.logsumexp([p.orthant.log_probability(small) for p in pieces], axis=0)
            )
        return np.asarray(np.minimum(*tails)[..., 0])

    def is_hidden(self, equation: int) -> Mask:
        return np.ones(self.quantities[0].shape, bool)

    def classes(self, at: Point, equation: int) -> tuple[Indices, list[str]]:
        """Tell the rows apart by whether this side is likely to be the short one."""
        return (is_short(equation) @ self.shares(at) > 0.5).astype(np.intp), SIDES

    def event(self, equation: int) -> str:
        return f"above {number(self.middles[equation // 2])}"

    def traits(self, equation: int = 0) -> Traits:
        return Traits(
            json_name="multi_market",
            is_slow=True,
            has_several_peaks=True,
            nearest_flexible=NO_FLEXIBLE_MARKET,
            checks=tuple(self.links),
            predicted_event=f"{self.names[equation]} being the short side",
        )

    def event_probability(self, at: Point, equation: int) -> Array:
        pieces = self.beyond(at, equation // 2, self.middles[equation // 2, None])
        return np.asarray(np.clip(sum(piece.orthant.probability[..., 0] for piece in pieces), 0, 1))

    def predictions(self, at: Point, equation: int) -> Predictions:
        """Return a side's mean plan, the chance that it is short, and its market's quantity."""

        def alone(kind: str) -> Array:
            """Predict from this market alone, so that the other has no effect, even by rounding."""
            sides = slice(first := equation & 2, first + 2)
            rho = self.markets(at).correlation[..., first, first + 1]
            point = Point(at.index[sides], (*at.scale[sides], rho), at.scale[sides])
            return Disequilibrium(np.zeros(0), True, 0.0).predictions(point, equation % 2)[kind]

        def chance() -> Array:
            if not self.spillovers:
                return alone("probability")
            pairs = zip(self._pieces(at, {}), is_short(equation), strict=True)
            return np.asarray(
                sum(piece.orthant.probability[..., 0] for piece, short in pairs if short)
            )

        def mean() -> Array:
            if not self.spillovers:
                return alone("observed")
            return np.asarray(
                sum(_partial_mean(piece, equation // 2) for piece in self._pieces(at, {}))
            )

        traded = Predictions(**{self.names[equation & 2].removesuffix("_demand"): mean})
        return Predictions(
            latent=lambda: at.index[equation],
            probability=chance,
            observed=lambda: cast(Prediction, traded),
        )

    def take(self, rows: Indices | slice) -> Self:
        first, second = self.quantities
        return replace(self, quantities=(first[..., rows], second[..., rows]))


def is_short(equation: int) -> Array:
    """Return 1 for each regime in which an equation is the short side of its market."""
    return np.array([1.0 * (equation not in long) for long in LONG_SIDES])


def _partial_mean(piece: Piece, market: int) -> Array:
    """Return the mean of a quantity within a regime, times its probability (Tallis 1961)."""
    regime, table = piece.frame.regime, piece.orthant.derivatives(1)
    centre = (regime.inverse @ piece.plans)[..., market, :]
    slopes = piece.frame.turn @ regime.covariance[..., 2:, market, None]
    total = centre * table[()] + slopes[..., 0, :] * table[0,] + slopes[..., 1, :] * table[1,]
    return np.asarray(total[..., 0])


@cache
def _nodes(counts: tuple[int, ...]) -> tuple[Array, Array]:
    """Return the trapezoidal rule on a disc, with so many steps to its edge, stretched outwards."""
    places = np.array(list(product(*(np.arange(-count, count + 1) / count for count in counts)))).T
    places = places[:, (places**2).sum(axis=0) < 1.05] * _REACH / _STRETCH
    return _STRETCH * np.sinh(places), np.cosh(places).prod(axis=0) * _REACH**2 / math.prod(counts)


def _grid(markets: Markets, plans: Array) -> tuple[list[Array], Array]:
    """Return values of both quantities for each row, and their weights in an integral."""
    errors = markets.scales @ np.linalg.cholesky(markets.correlation) @ _ROUGH
    rough = markets.quantities(plans + errors)
    centre = (rough @ _ROUGH_WEIGHTS)[..., None]
    root = np.linalg.cholesky((rough - centre) * _ROUGH_WEIGHTS @ linalg.transpose(rough - centre))
    # The density changes its shape over the least spread that a side has, given the other plans.
    scales = linalg.diagonal(markets.scales)
    narrow = scales / linalg.diagonal(np.linalg.inv(markets.correlation)) ** 0.5
    ratios = (scales[..., sides].max(-1) / narrow[..., sides].min(-1) for sides in ([0, 1], [2, 3]))
    places, weights = _nodes(tuple(int(np.clip(np.ceil(4 * r.max()), 7, 24)) for r in ratios))
    values = centre + root @ places
    volume = linalg.diagonal(root).prod(axis=-1)[..., None]
    return [values[..., 0, :], values[..., 1, :]], volume * weights


class _MarketMoments(several.SeveralMoments):
    """The residuals of two markets, with the events and the distribution function of an error.

    Products with an event come from the event's own regions. The distribution function is the
    Gram–Charlier series to the fourth order, which has mean Φ under the model too.
    """

    def __init__(self, likelihood: MultiMarket, at: Point) -> None:
        super().__init__(likelihood, at, likelihood.links.get("spillover", ()))
        self._multi_market, self._events = likelihood, dict[tuple[int, int], Array]()

    @cached_property
    def _chances(self) -> list[Array]:
        return [self._multi_market.event_probability(self._at, k) for k in (0, 2)]

    def value(self, residual: Residual) -> Array:
        if not isinstance(residual, Event):
            return super().value(residual)
        k = residual.equation // 2
        return np.asarray(
            (self._multi_market.quantities[k] > self._multi_market.middles[k]) - self._chances[k]
        )

    def covariance(self, first: Residual, second: Residual) -> Array:
        event, other = (second, first) if isinstance(second, Event) else (first, second)
        if not isinstance(event, Event):
            return super().covariance(first, second)
        if other == event:
            chance = self._chances[event.equation // 2]
            return np.asarray(chance * (1 - chance))
        market, order = event.equation // 2, several.order_of(other)
        if (market, order) not in self._events:
            pieces = self._multi_market.beyond(
                self._at, market, self._multi_market.middles[market, None]
            )
            tables = (
                piece.table(piece.orthant.derivatives(order), np.ones(1), order) for piece in pieces
            )
            pairs = zip(pieces, tables, strict=True)
            parts = (piece.applied(self.wanted[order], order, table) for piece, table in pairs)
            self._events[market, order] = reduce(np.add, parts)
        return self._events[market, order][..., self.place(other), 0]

    @staticmethod
    def _series(points: Array, equation: int) -> dict[Hermite, Array]:
        density, polynomials = np.exp(normal.log_density(points)), normal.hermite(points, 3)
        return {
            Hermite(j, equation): -density * polynomial / math.factorial(j)
            for j, polynomial in enumerate(polynomials, 1)
        }

    def cdf(self, points: Array, equation: int) -> Array:
        terms = self._series(points, equation).items()
        return np.asarray(
            sum((self.value(r)[..., None] * factor for r, factor in terms), normal.cdf(points))
        )

    def cdf_moments(
        self, points: Array, equation: int, weights: Array
    ) -> tuple[Array, list[Array]]:
        terms, level = self._series(points, equation).items(), normal.cdf(points)
        squares = np.multiply.outer(weights.sum(axis=-1), np.outer(level, level))
        for (first, left), (second, right) in product(terms, terms):
            total = self.covariance(first, second) @ weights
            squares = squares + np.multiply.outer(total, np.outer(left, right))
        products = (
            sum(self.covariance(residual, score)[..., None] * factor for residual, factor in terms)
            for score in self.scores
        )
        return squares, list(map(np.asarray, products))
