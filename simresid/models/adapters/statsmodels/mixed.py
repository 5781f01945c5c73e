"""The outcomes that a linear mixed model predicts for new groups, and their scores."""

from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from simresid.numerics.arrays import Array

_STREAM = 0x3D1CE5


def simulated(result: Any, count: int) -> tuple[Array, Array]:
    """Return draws by rows, and the scores of each data set, the observed one first.

    With ``u = V⁻¹(y − Xb)``, the scores are linear in ``X'u``, ``u'u`` and the products of ``Z'u``.
    """
    model, rng = result.model, np.random.default_rng(_STREAM)
    mean, sigma = model.exog @ np.asarray(result.fe_params), np.sqrt(result.scale)
    values, vectors = np.linalg.eigh(np.asarray(result.cov_re))
    root = vectors * np.sqrt(values.clip(0))
    pairs = list(combinations_with_replacement(range(model.k_re), 2))
    errors = np.vstack([model.endog - mean, rng.normal(0, sigma, (count, len(mean)))])
    pulls, of_groups = np.empty(errors.shape), np.zeros((count + 1, len(pairs) + model.k_vc))
    for number, label in enumerate(model.group_labels):
        rows = model.row_indices[label]
        slopes = model.exog_re[rows] if model.k_re else np.zeros((len(rows), 0))
        others = [_dense(model.exog_vc.mats[j][number]) for j in range(model.k_vc)]
        scaled = (z * np.sqrt(variance) for z, variance in zip(others, result.vcomp, strict=True))
        loadings = np.hstack([slopes @ root, *scaled])
        errors[1:, rows] += rng.normal(size=(count, loadings.shape[1])) @ loadings.T
        inner = loadings.T @ loadings + result.scale * np.eye(loadings.shape[1])
        block = errors[:, rows]
        pulls[:, rows] = u = block - block @ loadings @ np.linalg.solve(inner, loadings.T)
        sums = u @ slopes
        products = [sums[:, j] * sums[:, k] for j, k in pairs]
        of_groups += np.transpose([*products, *(((u @ z) ** 2).sum(axis=1) for z in others)])
    scores = np.column_stack([pulls @ model.exog, (pulls**2).sum(axis=1), of_groups])
    return mean + errors[1:], scores


def _dense(matrix: Any) -> Array:
    return np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix)
