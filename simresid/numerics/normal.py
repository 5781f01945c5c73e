"""The standard normal distribution, whole and truncated to an interval.

Every function broadcasts. An interval may be open at one end, and ``lower == upper`` stands for a
value that is seen exactly.
"""

import math

import numpy as np
from scipy import special

from simresid.numerics.arrays import Array

_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
# Beyond this a tail probability, times the smallest uniform, could underflow.
_REMOTE = 30.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


def log_density(x: Array) -> Array:
    """Return ``log φ(x)``."""
    return -0.5 * x * x - _LOG_ROOT_2PI


def cdf(x: Array | float) -> Array:
    """Return ``Φ(x)``."""
    return np.asarray(special.ndtr(x))


def log_cdf(x: Array) -> Array:
    """Return ``log Φ(x)``."""
    return np.asarray(special.log_ndtr(x))


def log_tails(x: Array) -> tuple[Array, Array]:
    """Return ``log Φ(x)`` and ``log Φ(−x)``, from the smaller of the two."""
    near = log_cdf(-np.abs(x))
    far = np.log1p(-np.exp(near))
    return np.where(x < 0, near, far), np.where(x < 0, far, near)


def quantile(probability: Array | float) -> Array:
    """Return ``Φ⁻¹(probability)``."""
    return np.asarray(special.ndtri(probability))


def log_quantile(log_probability: Array) -> Array:
    """Return ``Φ⁻¹(exp(log_probability))``."""
    return np.asarray(special.ndtri_exp(log_probability))


def from_log_tails(below: Array, above: Array) -> Array:
    """Return the value with these log probabilities below and above it, from the smaller one."""
    near = log_quantile(np.minimum(below, above))
    return np.where(below < above, near, -near)


def probability(lower: Array, upper: Array) -> Array:
    """Return ``Φ(upper) − Φ(lower)``, computed on the nearer tail."""
    flip = lower > -upper
    return np.asarray(cdf(np.where(flip, -lower, upper)) - cdf(np.where(flip, -upper, lower)))


def uniforms(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Draw uniforms that exclude both 0 and 1, so that every quantile is finite."""
    values = rng.random(shape)
    return np.maximum(values, 2.0**-53, out=values)


def draw(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Draw standard normal errors."""
    return rng.standard_normal(shape)


def hermite(x: Array, order: int) -> list[Array]:
    """Return ``He_0(x), …, He_order(x)``, from ``He_j = x He_{j−1} − (j−1) He_{j−2}``."""
    values = [np.ones_like(x), x]
    for j in range(2, order + 1):
        values.append(x * values[-1] - (1.0 if j == 2 else (j - 1) * values[-2]))
    return values[: order + 1]


def upper_tail(x: Array) -> tuple[Array, Array]:
    """Return ``log Φ(−x)`` and the hazard ``φ(x)/Φ(−x)``, from one ``erfcx`` call."""
    scaled = 0.5 * special.erfcx(np.abs(x) * math.sqrt(0.5))
    exponent = -0.5 * x * x
    kernel = np.exp(exponent)
    # Products with `left` choose between the two sides faster than a branch would.
    left = (x < 0).astype(float)
    right, small = 1 - left, left * scaled * kernel
    large = 1 - small
    mass = right * scaled + left * large
    # The last term restores what rounding took from ``1 − small``, as log1p does.
    log_mass = np.log(mass) + right * exponent + ((1 - large) - small)
    return log_mass, (right + left * kernel) / (mass * math.sqrt(2 * math.pi))


def both_hazards(x: Array) -> tuple[Array, Array]:
    """Return ``φ(x)/Φ(x)`` and ``φ(x)/Φ(−x)``, from one ``erfcx`` call."""
    scaled = special.erfcx(np.abs(x) * math.sqrt(0.5))
    kernel = np.exp(-0.5 * x * x)
    steep = math.sqrt(2 / math.pi) / scaled
    gentle = math.sqrt(2 / math.pi) * kernel / (2 - scaled * kernel)
    left = (x < 0).astype(float)
    right = 1 - left
    return left * steep + right * gentle, right * steep + left * gentle


def tail_likelihood(x: Array) -> tuple[Array, Array]:
    """Return `upper_tail` in half the time, with the log exact in absolute terms only."""
    if not x.max(initial=0.0) < 6:
        return upper_tail(x)
    log_mass = np.log(special.ndtr(-x))
    return log_mass, np.exp(log_density(x) - log_mass)


def truncated_moments(lower: Array, upper: Array, order: int) -> tuple[Array, list[Array]]:
    """Return the log probability of an interval and ``E[He_j(e)]`` on it, for ``j = 1…order``.

    ``E[He_j] = (He_{j−1}(a) φ(a) − He_{j−1}(b) φ(b)) / P``. For a value seen exactly the log
    probability is the log density.
    """
    bounded = (lower > -np.inf) & (upper < np.inf)
    if not bounded.any():
        log_mass, *moments = _open_moments(lower, upper, order)
        return log_mass, moments
    lower, upper = (end.ravel() for end in np.broadcast_arrays(lower, upper))
    values, exact, closed = np.empty((order + 1, lower.size)), lower == upper, bounded.ravel()
    kinds = (~closed, _open_moments), (exact, _exact_moments), (closed & ~exact, _closed_moments)
    for members, function in kinds:
        if (rows := np.flatnonzero(members)).size:
            results = function(lower[rows], upper[rows], order)
            for target, value in zip(values, results, strict=True):
                target[rows] = value
    log_mass, *moments = values.reshape(order + 1, *bounded.shape)
    return log_mass, moments


def _open_moments(lower: Array, upper: Array, order: int) -> list[Array]:
    near, side = np.maximum(lower, -upper), 2.0 * (upper == np.inf) - 1
    log_mass, hazard = upper_tail(near)
    signed = side * hazard
    return [log_mass, signed, *(value * signed for value in hermite(side * near, order - 1)[1:])]


def _exact_moments(value: Array, _: Array, order: int) -> list[Array]:
    return [log_density(value), *hermite(value, order)[1:]]


def _closed_moments(lower: Array, upper: Array, order: int) -> list[Array]:
    near, far = np.maximum(lower, -upper), np.maximum(upper, -lower)
    narrow = (far - near) * np.maximum(far, 1.0) < 1
    if narrow.all() or not narrow.any():
        values = (_narrow_moments if narrow[0] else _wide_moments)(near, far, order)
    else:
        values = list(np.empty((order + 1, near.size)))
        for members, function in ((narrow, _narrow_moments), (~narrow, _wide_moments)):
            rows = np.flatnonzero(members)
            for target, value in zip(values, function(near[rows], far[rows], order), strict=True):
                target[rows] = value
    side = 2.0 * (near == lower) - 1
    return [value * side if j % 2 else value for j, value in enumerate(values)]


def _wide_moments(near: Array, far: Array, order: int) -> list[Array]:
    log_near, hazard = upper_tail(near)
    share = -np.expm1(upper_tail(far)[0] - log_near)
    drop = np.expm1(-0.5 * (far - near) * (far + near))
    pairs = zip(hermite(near, order - 1), hermite(far, order - 1), strict=True)
    return [log_near + np.log(share), *(hazard / share * (a - b - drop * b) for a, b in pairs)]


def _narrow_moments(near: Array, far: Array, order: int) -> list[Array]:
    """Integrate by Gauss–Legendre where the closed form would cancel."""
    middle, half = (near + far) / 2, (far - near) / 2
    shift = half * _NODES[:, None]
    mass = _WEIGHTS[:, None] * np.exp(-shift * (middle + shift / 2))
    total = mass.sum(axis=0)
    moments = [(mass * value).sum(axis=0) / total for value in hermite(middle + shift, order)[1:]]
    return [log_density(middle) + np.log(half * total), *moments]


def _tail_moments(end: Array, order: int) -> list[Array]:
    """Return ``∫ He_j φ = He_{j−1}(end) φ(end)`` from `end` to infinity, for ``j = 1…order``."""
    density = np.exp(log_density(end))
    return [density * value for value in hermite(np.where(density > 0, end, 0.0), order - 1)]


def partial_moments(lower: Array, upper: Array, order: int) -> list[Array]:
    """Return ``∫ He_j φ`` from `lower` to `upper`, for ``j = 0…order``."""
    pairs = zip(_tail_moments(lower, order), _tail_moments(upper, order), strict=True)
    return [probability(lower, upper), *(start - end for start, end in pairs)]


def partial_moments_up_to(lower: Array, upper: Array, points: Array, order: int) -> list[Array]:
    """Return `partial_moments` of the part below each point, with the points on a new last axis."""
    lower, upper = lower[..., None], upper[..., None]
    above, beyond = points > lower, points > upper
    tails = ([cdf(-end), *_tail_moments(end, order)] for end in (lower, points, upper))
    return [above * (a - np.where(beyond, b, t)) for a, t, b in zip(*tails, strict=True)]


def hermite_product(partial: list[Array], j: int, k: int) -> Array:
    """Return ``∫ He_j He_k φ`` from the `partial_moments` of the same interval."""
    terms = (
        math.comb(j, r) * math.comb(k, r) * math.factorial(r) * partial[j + k - 2 * r]
        for r in range(min(j, k) + 1)
    )
    return np.asarray(sum(terms))


def truncated_quantile(lower: Array, upper: Array, level: Array) -> Array:
    """Invert the truncated distribution function on the nearer tail, in logs if it is remote."""
    near, far = np.maximum(lower, -upper), np.maximum(upper, -lower)
    upward = (near == lower).astype(float)
    share, side = upward * (1 - level) + (1 - upward) * level, 1 - 2 * upward
    beyond = cdf(-far) if (far < np.inf).any() else 0.0
    value = quantile(beyond + share * (cdf(-near) - beyond))
    if (remote := near > _REMOTE).any():
        log_near = log_cdf(-near)
        ratio = np.exp(log_cdf(-far) - log_near)
        value = np.where(
            remote, log_quantile(log_near + np.log(ratio + share * (1 - ratio))), value
        )
    # Rounding alone can leave the result one unit in the last place outside.
    return np.asarray(np.minimum(np.maximum(side * value, lower), upper))


def cdf_above(lower: Array, point: Array) -> Array:
    """Return ``P(e ≤ point)`` given ``e > lower``, for any point."""
    if lower.max(initial=0.0) < _REMOTE:
        return np.asarray(1 - np.minimum(cdf(-point) / cdf(-lower), 1))
    return np.asarray(-np.expm1(np.minimum(log_cdf(-point) - log_cdf(-lower), 0)))


def truncated_cdf(lower: Array, upper: Array, point: Array) -> Array:
    """Return ``P(e ≤ point)`` on the interval, for points within a few units of zero."""
    start, width = cdf(lower), probability(lower, upper)
    inside = (cdf(point) - start) / np.where(width > 1e-300, width, 1.0)
    return np.where(point >= upper, 1.0, np.where(point <= lower, 0.0, inside))
