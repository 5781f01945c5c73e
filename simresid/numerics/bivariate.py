"""The standard bivariate normal on a quadrant ``u ≤ h, v ≤ k``, with correlation `r`."""

import numpy as np
from scipy import special

from simresid.numerics import interpolation, normal
from simresid.numerics.arrays import Array

# A bound this large restricts nothing.
UNBOUNDED = 1e3
# Owen's formula is accurate to about 1e-16, so below this a probability is integrated in logs.
_SMALL = 1e-7
# Up to these correlations, so many nodes are exact to rounding (Genz 2004). They are faster than
# Owen's T if many rows share a correlation.
_RULES = {r: np.polynomial.legendre.leggauss(n) for r, n in ((0.3, 6), (0.75, 12), (0.925, 20))}
_MANY = 1_000
# Nodes of the exp-sinh rule on the half-line
_STEPS = np.arange(-3.4, 2.4, 0.04)
_DISTANCES = np.exp(np.pi / 2 * np.sinh(_STEPS))[:, None]
_LOG_WEIGHTS = np.log(0.04 * np.pi / 2 * np.cosh(_STEPS)[:, None] * _DISTANCES)


def cdf(h: Array, k: Array, r: Array) -> Array:
    """Return the probability of the quadrant, accurate in absolute terms."""
    size = np.abs(r)
    if np.broadcast(h, k, r).size >= _MANY and size.min() == size.max() < max(_RULES):
        return _by_angles(h, k, np.sign(r), float(size.max()))
    h, k = (np.where(np.abs(bound) < 1e-100, 1e-100, bound) for bound in (h, k))
    root = np.sqrt(1 - r * r)
    owen = special.owens_t(h, (k / h - r) / root) + special.owens_t(k, (h / k - r) / root)
    return np.asarray((normal.cdf(h) + normal.cdf(k) - (h * k < 0)) / 2 - owen)


def _by_angles(h: Array, k: Array, sign: Array, size: float) -> Array:
    """Integrate the density over ``asin r``, where all correlations have one `size`."""
    h, k = (np.clip(bound, -UNBOUNDED, UNBOUNDED) for bound in (h, k))
    nodes, weights = next(rule for reach, rule in _RULES.items() if size < reach)
    half, product, squares = np.arcsin(size) / 2, sign * h * k, (h * h + k * k) / 2
    total = sum(
        weight * np.exp((sine * product - squares) / (1 - sine * sine))
        for sine, weight in zip(np.sin(half * (1 + nodes)), weights, strict=True)
    )
    return np.asarray(normal.cdf(h) * normal.cdf(k) + sign * total * (half / (2 * np.pi)))


def log_cdf(h: Array, k: Array, r: Array, known: Array | None = None) -> Array:
    """Return the log probability however far out the quadrant lies. Its `cdf` may be `known`."""
    low, high, r = np.broadcast_arrays(np.minimum(h, k), np.maximum(h, k), r)
    result, bounded = np.array(normal.log_cdf(low)), high < UNBOUNDED
    low, high, r = low[bounded], high[bounded], r[bounded]
    chance = cdf(low, high, r) if known is None else known[bounded]
    small, values = chance < _SMALL, np.log(np.maximum(chance, _SMALL))
    values[small] = _log_tail(low[small], high[small], r[small])
    result[bounded] = values
    return result


def _log_tail(low: Array, high: Array, r: Array) -> Array:
    """Integrate `log_edge` down from the lower bound, in steps that suit its rate of decay."""
    root = np.sqrt(1 - r * r)
    hazard = normal.upper_tail((r * low - high) / root)[1]
    scale = 1 / (1 + np.abs(low) + np.maximum(-r, 0) / root * hazard)
    terms = _LOG_WEIGHTS + log_edge(low - scale * _DISTANCES, high, r)
    return np.asarray(np.log(scale) + special.logsumexp(terms, axis=0)) if low.size else low


def log_edge(h: Array, k: Array, r: Array) -> Array:
    """Return the log of the derivative of `cdf` in `h`: ``φ(h) Φ((k − r h)/√(1 − r²))``."""
    return np.asarray(normal.log_density(h) + normal.log_cdf((k - r * h) / np.sqrt(1 - r * r)))


def log_density(h: Array, k: Array, r: Array) -> Array:
    """Return the log of the standard bivariate normal density at ``(h, k)``."""
    root = np.sqrt(1 - r * r)
    return np.asarray(normal.log_density(h) + normal.log_density((k - r * h) / root) - np.log(root))


def below_and_above(points: Array, floor: Array, r: Array) -> Array:
    """Return ``P(u ≤ point, v > floor)`` to about 1e-12, with the points on a new last axis."""
    root = np.sqrt(1 - r * r)[..., None]
    nodes, integral = interpolation.running_integral(points, float(root.min()))

    def exact(floors: Array) -> Array:
        return np.asarray(normal.cdf((r[..., None] * nodes - floors[..., None]) / root) @ integral)

    if floor.ndim != 1 or r.size > 1 or len(floor) < interpolation.WORTHWHILE:
        return exact(floor)
    places, matrix = interpolation.piecewise(floor, float(root.min()) / 4, np.zeros(0))
    return np.asarray(matrix @ exact(places))


def quantile(h: Array, k: Array, r: Array, level: Array) -> Array:
    """Return a quantile of `u` given the quadrant.

    The log of its distribution function is concave, so Newton's method converges from any start.
    """
    target = log_cdf(h, k, r) + np.log(level)
    start = normal.truncated_quantile(np.array(-np.inf), h, level)
    h, k, r, u = (np.broadcast_to(v, target.shape).flatten() for v in (h, k, r, start))
    active = np.flatnonzero(k < UNBOUNDED)
    for _ in range(200):
        if not active.size:
            break
        arguments = u[active], k[active], r[active]
        value = log_cdf(*arguments)
        gap = target.flat[active] - value
        step = gap * np.exp(np.minimum(value - log_edge(*arguments), 50))
        # Where the function is almost flat a full step would overshoot by far.
        u[active] = np.minimum(u[active] + np.maximum(step, -1 - np.abs(u[active])), h[active])
        active = active[np.abs(gap) > 1e-8 * (1 + np.abs(value))]
    return u.reshape(target.shape)
