"""Newton's method with step halving, for one problem or a stack of them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simresid.numerics.arrays import Array, Indices, Mask

# (points, which problems) -> (value, gradient, negative Hessian), each stacked by problem
Objective = Callable[[Array, Indices], tuple[Array, Array, Array]]

_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Optimum:
    """Where each problem stopped. `flat` marks those that ran along a direction without a peak."""

    point: Array
    converged: Mask
    flat: Mask


def maximize(objective: Objective, start: Array, *, maxiter: int, flat: float) -> Optimum:
    """Maximise from each row of `start`.

    The coordinates should be scaled so that the curvature is of order one. Convergence is judged
    on the step and not on the gain, because a likelihood without a maximum gains ever less while
    its steps stay long. A curvature below `flat` stops a problem as flat.
    """
    point, count = start.copy(), len(start)
    converged, is_flat = np.zeros(count, bool), np.zeros(count, bool)
    length, active = np.ones(count), np.arange(count)
    with np.errstate(all="ignore"):
        value, gradient, curvature = objective(point, active)
        active = active[_finite(value, gradient, curvature)]
        for _ in range(maxiter):
            step = _ascent(gradient[active], curvature[active])
            done = (np.abs(step) <= _TOLERANCE * (1 + np.abs(point[active]))).all(axis=1)
            gain = (gradient[active] * step).sum(axis=1)
            is_flat[active] = ~done & (gain < flat * (step * step).sum(axis=1))
            point[active[done]] += step[done]
            converged[active[done]] = True
            going = ~done & ~is_flat[active]
            active, step = active[going], step[going]
            if not active.size:
                break
            trial = point[active] + length[active, None] * step
            found = objective(trial, active)
            slack = 1e-11 * (1 + np.abs(value[active]))
            better = _finite(*found) & (found[0] >= value[active] - slack)
            states = zip((point, value, gradient, curvature), (trial, *found), strict=True)
            for state, new in states:
                state[active[better]] = new[better]
            length[active] = np.where(better, 1.0, length[active] / 2)
    is_flat[converged] = np.linalg.eigvalsh(curvature[converged])[:, 0] < flat
    return Optimum(point, converged & ~is_flat, is_flat)


def _finite(value: Array, gradient: Array, curvature: Array) -> Mask:
    return np.asarray(np.isfinite(value + gradient.sum(axis=1) + curvature.sum(axis=(1, 2))))


def _ascent(gradient: Array, curvature: Array) -> Array:
    """Return the Newton step. Where the curvature is not positive, it is made so."""
    ridge = 1e-15 * np.abs(curvature).max(axis=(1, 2), keepdims=True) + 1e-300
    matrix = curvature + ridge * np.eye(gradient.shape[1])
    try:
        np.linalg.cholesky(matrix)
        return np.asarray(np.linalg.solve(matrix, gradient[..., None])[..., 0])
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrix)
    along = np.einsum("pji,pj->pi", vectors, gradient) / np.maximum(np.abs(values), ridge[:, 0])
    step = np.einsum("pij,pj->pi", vectors, along)
    # Near a point of inflection the step can be absurdly long.
    length = np.where(values[:, :1] < 0, np.linalg.norm(step, axis=1, keepdims=True), 1.0)
    return np.asarray(step / np.maximum(length, 1.0))
