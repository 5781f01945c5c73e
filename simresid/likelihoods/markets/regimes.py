"""The four regimes of two markets, in each of which all that is unknown is normal.

The equations are demand and supply of the first market, and then those of the second. Their latent
values are the notional plans `z`. A regime maps those linearly to ``u = M z``: the two quantities,
and the two excesses of the long sides, which the regime requires to be positive.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import cast

import numpy as np

from simresid.likelihoods.joint import several_equations as several
from simresid.likelihoods.point import Ancillary, Point
from simresid.likelihoods.residuals import Hermite, Residual
from simresid.numerics import linalg, normal
from simresid.numerics.arrays import Array
from simresid.numerics.caching import cached_property
from simresid.numerics.jets import Jet
from simresid.numerics.orthant import Orthant, Partial, partials

# The equation of the long side in each market
LONG_SIDES = list(product((1, 0), (3, 2)))
EXCESSES = (2, 3)
_UNITS = np.eye(4)


@dataclass(frozen=True, eq=False)
class Markets:
    """Two markets `at` some ancillary parameters. A spillover is in the quantities' `units`."""

    ancillary: Sequence[Ancillary]
    at: Point
    units: Array

    @cached_property
    def scales(self) -> Array:
        """The diagonal matrix of each σ."""
        return np.asarray(np.stack(np.broadcast_arrays(*self.at.scale), -1)[..., None] * _UNITS)

    @cached_property
    def correlation(self) -> Array:
        """The correlations of the errors."""
        return several.correlation_matrix(self.ancillary, self.at)

    @cached_property
    def covariance(self) -> Array:
        """The covariance matrix of the errors."""
        return np.asarray(self.scales @ self.correlation @ self.scales)

    def slopes(self, role: str, columns: Sequence[int]) -> Array:
        """Return, for each ancillary parameter with a role, a 1 in the row of its equation."""
        pairs = zip(self.ancillary, columns, strict=True)
        return np.array(
            [np.outer(_UNITS[a.equation], _UNITS[j]) * (a.role == role) for a, j in pairs]
        )

    @cached_property
    def covariance_jet(self) -> Jet:
        """The covariance as a function of the ancillary parameters."""
        half = self.slopes("correlation", [parameter.other for parameter in self.ancillary])
        scales = Jet.linear(self.scales, self.slopes("scale", [a.equation for a in self.ancillary]))
        return scales @ Jet.linear(self.correlation, half + linalg.transpose(half)) @ scales

    @cached_property
    def regimes(self) -> list["Regime"]:
        """The four regimes, one for each of the `LONG_SIDES`."""
        return [Regime(self, long) for long in LONG_SIDES]

    @cached_property
    def determinants(self) -> Array:
        """The Jacobian of each regime, which is 1 without spillovers."""
        corners = (
            regime.mapping[..., regime.long, 2:] - regime.mapping[..., regime.short, 2:]
            for regime in self.regimes
        )
        return np.array([np.linalg.det(corner) for corner in corners])

    def quantities(self, plans: Array) -> Array:
        """Return what is traded, for columns of notional plans."""
        solved = [regime.inverse @ plans for regime in self.regimes]
        margins = [(solution[..., 2:, :] / self.units[:, None]).min(axis=-2) for solution in solved]
        best = np.argmax(margins, axis=0)[..., None, :]
        return np.asarray(np.choose(best, [u[..., :2, :] for u in solved]))


@dataclass(frozen=True, eq=False)
class Regime:
    """The regime in which these equations are the `long` sides."""

    markets: Markets
    long: tuple[int, int]

    @property
    def short(self) -> list[int]:
        """The equations that are the short sides in this regime."""
        return [k ^ 1 for k in self.long]

    @cached_property
    def _slopes(self) -> Array:
        """The derivatives of the `mapping`. Demand in one market is the supplier in the other."""
        markets, units = self.markets, self.markets.units
        equations = np.array([parameter.equation for parameter in markets.ancillary])
        factors = (
            np.isin(3 - equations, self.long) * units[equations // 2] / units[1 - equations // 2]
        )
        return np.asarray(
            -factors[:, None, None] * markets.slopes("spillover", list(3 - equations // 2))
        )

    @cached_property
    def mapping(self) -> Array:
        """``M⁻¹``, which takes the quantities and the excesses to the notional plans."""
        matrix = _UNITS[[0, 0, 1, 1]][None]
        matrix[0, self.long, EXCESSES] = 1.0
        for slope, value in zip(self._slopes, self.markets.at.ancillary, strict=True):
            matrix = matrix + value[..., None, None] * slope if slope.any() else matrix
        return matrix

    @cached_property
    def inverse(self) -> Array:
        """`M`, which takes the notional plans to the quantities and the excesses."""
        return np.linalg.inv(self.mapping)

    @cached_property
    def inverse_jet(self) -> Jet:
        """`M` as a function of the ancillary parameters."""
        return Jet.linear(self.mapping, self._slopes).inverse()

    @cached_property
    def covariance(self) -> Array:
        """The covariance matrix of `u`: the two quantities and the two excesses."""
        return np.asarray(self.inverse @ self.markets.covariance @ linalg.transpose(self.inverse))

    @cached_property
    def frames(self) -> dict[tuple[int, ...], "Frame"]:
        """The coordinates for no quantity, for either, and for both, which are then seen."""
        return {markets: Frame(self, markets) for markets in ((), (0,), (1,), (0, 1))}


@dataclass(frozen=True, eq=False)
class Frame:
    """Coordinates of unit variance for the quantities of some `markets` and the two excesses.

    Quantities that are seen are independent of all other coordinates.
    """

    regime: Regime
    markets: tuple[int, ...]

    @property
    def kept(self) -> list[int]:
        """The entries of `u` that the frame holds: its markets' quantities, and both excesses."""
        return [*self.markets, *EXCESSES]

    @property
    def free(self) -> int:
        """The place of the first coordinate that is not seen."""
        return 2 * (len(self.markets) == 2)

    @cached_property
    def turn(self) -> Array:
        """The matrix that takes the `kept` entries of `u` to the coordinates."""
        covariance, free = self.regime.covariance[..., self.kept, :][..., self.kept], self.free
        spread = np.sqrt(linalg.diagonal(covariance))[..., None, :]
        root = np.linalg.cholesky(covariance / spread / linalg.transpose(spread))
        rest = root[..., free:, free:]
        mixing = np.broadcast_to(np.eye(root.shape[-1]), root.shape).copy()
        mixing[..., free:, free:] = rest / np.linalg.norm(rest, axis=-1, keepdims=True)
        return np.asarray(mixing @ np.linalg.inv(root) / spread)

    @cached_property
    def from_plans(self) -> Array:
        """The matrix that takes the notional plans to the coordinates."""
        return np.asarray(self.turn @ self.regime.inverse[..., self.kept, :])

    @cached_property
    def correlation(self) -> Array:
        """The correlation matrix of the coordinates that are not seen."""
        loadings = self.from_plans[..., self.free :, :]
        return np.asarray(loadings @ self.regime.markets.covariance @ linalg.transpose(loadings))

    @cached_property
    def jets(self) -> tuple[Jet, Jet]:
        """The map from the plans, and the covariance that it gives, in the ancillary parameters."""
        from_plans = self.regime.inverse_jet.after(self.turn @ _UNITS[self.kept])
        return from_plans, from_plans @ self.regime.markets.covariance_jet @ from_plans.transposed

    @cached_property
    def _operators(self) -> dict[tuple[Residual, ...], Array]:
        return {}

    def hermite_operators(self, wanted: Sequence[Residual], order: int) -> Array:
        """Return the operators of some generalized residuals, which are the same in all rows."""
        if (key := tuple(wanted)) not in self._operators:
            loadings = (
                self.from_plans @ self.regime.markets.scales @ self.regime.markets.correlation
            )
            operators = (
                several.hermite_operator(cast(Hermite, r), loadings, order) for r in wanted
            )
            self._operators[key] = several.stacked(list(operators))
        return self._operators[key]


@dataclass(frozen=True, eq=False)
class Piece:
    """The part of a regime in which the quantities of a `frame` are at some `values`.

    A single quantity is beyond its value instead, on the side of the `sign`. The values have a last
    axis for several outcomes, and the mean `plans` are columns.
    """

    frame: Frame
    plans: Array
    values: Sequence[Array]
    sign: float = 1.0

    @cached_property
    def means(self) -> list[Array]:
        """The means of the coordinates, measured from the `values` and from an excess of zero."""
        centre, turn = self.frame.from_plans @ self.plans, self.frame.turn
        return [
            centre[..., j, :] - sum(turn[..., j, k, None] * v for k, v in enumerate(self.values))
            for j in range(len(self.frame.kept))
        ]

    @cached_property
    def orthant(self) -> Orthant:
        """The orthant in which the coordinates that are not seen must lie."""
        signs = [np.array(self.sign)] * (len(self.values) == 1) + [np.array(1.0)] * 2
        means = self.means[self.frame.free :]
        return Orthant(means, signs, self.frame.correlation[..., None, :, :])

    @cached_property
    def log_density(self) -> Array:
        """The log density of what is seen."""
        inverse_scales = linalg.diagonal(self.frame.turn)[..., : self.frame.free]
        logs = map(normal.log_density, self.means[: self.frame.free])
        return np.asarray(sum(logs, np.log(inverse_scales).sum(axis=-1, keepdims=True)))

    def table(self, derivatives: dict[Partial, Array], factor: Array, order: int) -> Array:
        """Extend `derivatives` of the orthant to all coordinates, and multiply them by a factor."""
        keys, free = partials(len(self.frame.kept), order), self.frame.free
        polynomials = [normal.hermite(-mean, order) for mean in self.means[:free]]
        seen: dict[Partial, Array] = {(): factor}
        for key in partials(free, order)[1:]:
            count = key.count(key[-1])
            seen[key] = seen[key[:-count]] * polynomials[key[-1]][count]
        *rows, outcomes = np.broadcast_shapes(factor.shape, derivatives[()].shape)
        table = np.empty((*rows, len(keys), outcomes))
        for j, key in enumerate(keys):
            seen_key = tuple(k for k in key if k < free)
            rest = tuple(k - free for k in key if k >= free)
            np.multiply(seen[seen_key], derivatives[rest], out=table[..., j, :])
        return table

    @cached_property
    def scores(self) -> Array:
        """The operator of the derivative in each row parameter, which is of the second order."""
        (from_plans, covariance), size = self.frame.jets, len(self.frame.kept)
        moves = np.einsum("...pck,...k->...pc", from_plans.first, self.plans[..., 0], optimize=True)
        result = np.zeros((*moves.shape[:-2], 4 + moves.shape[-2], len(partials(size, 2))))
        result[..., 4:, :] = _flat(covariance.first) @ several.placing(size, 2, 2) / 2
        result[..., :4, 1 : size + 1] = linalg.transpose(from_plans.value)
        result[..., 4:, 1 : size + 1] = moves
        return result

    def applied(self, wanted: Sequence[Residual], order: int, table: Array) -> Array:
        """Apply the operators of all scores, and then of other residuals, to a table."""
        count, size = self.scores.shape[-2:]
        others = self.frame.hermite_operators(wanted[count:], order) @ table
        return np.concatenate([self.scores @ table[..., :size, :], others], axis=-2)

    def second_derivatives(self, table: Array) -> Array:
        """Return the second derivatives in the row parameters, from one outcome's `table`.

        The table must reach the fourth order.
        """
        (from_plans, covariance), size = self.frame.jets, len(self.frame.kept)
        low, places = partials(size, 2), {key: j for j, key in enumerate(partials(size, 4))}
        pairs = table.take([[places[tuple(sorted(a + b))] for b in low] for a in low], axis=-1)
        scores, count = self.scores, len(self.frame.regime.markets.ancillary)
        result = scores @ pairs @ np.ascontiguousarray(linalg.transpose(scores))
        # The means and the covariance are not linear in the parameters, which adds their own.
        slopes, bends = pairs[..., 0, 1 : size + 1], pairs[..., 1 : size + 1, 1 : size + 1]
        moves = slopes[..., None] * linalg.transpose(self.plans)
        for factor, jet in ((moves, from_plans), (bends / 2, covariance)):
            second = jet.second.reshape(*jet.second.shape[:-4], count * count, -1)
            added = np.einsum("...c,...pc->...p", _flat(factor), second, optimize=True)
            result[..., 4:, 4:] += added.reshape(*added.shape[:-1], count, count)
        mixed = (slopes[..., None, None, :] @ from_plans.first)[..., 0, :]
        result[..., 4:, :4] += mixed
        result[..., :4, 4:] += linalg.transpose(mixed)
        return np.asarray(result)


def plans_of(at: Point) -> Array:
    """Return the mean notional plans of each row, as a column."""
    return np.stack(np.broadcast_arrays(*at.index), axis=-1)[..., None]


def _flat(matrices: Array) -> Array:
    return matrices.reshape(*matrices.shape[:-2], -1)
