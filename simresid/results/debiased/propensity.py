"""The groups that an effect compares, and each row's chance of being in one and not the other."""

import numpy as np

from simresid.diagnostics.debiasing.design import FlexibleDesign
from simresid.diagnostics.debiasing.dictionary import Dictionary
from simresid.diagnostics.debiasing.links import LogitLink
from simresid.diagnostics.debiasing.penalised import fitted
from simresid.errors import NotApplicableError
from simresid.numerics.arrays import Array, Mask
from simresid.numerics.levels import Levels
from simresid.results.debiased.regressors import Regressors
from simresid.results.debiased.scope import Effect

# A row has no counterpart if its chance of one of the two levels is below this.
_RARE = 0.01


def compared_groups(regressors: Regressors, effect: Effect) -> dict[str, Mask]:
    """Return the rows at an effect's base and those at its other level, by the levels' labels."""
    variable, codes = effect.variable, regressors.values(effect.variable.name)
    changes = (change for variation in effect.signs for change in variation.changes)
    stored = [value for name, value in changes if name == variable.name]
    levels = enumerate(variable.levels.items())
    return {label: codes == code for code, (label, value) in levels if value in stored}


def propensities(regressors: Regressors, effect: Effect, weights: Array) -> Array:
    """Return each row's chance of the effect's level and not its base, given the others."""
    whole, group = regressors.design, regressors.effects.dummies.set_of(effect.variable.name)
    tied = set(group.members if group else [effect.variable.name])
    if not (kept := [j for name, j in regressors.numbers.items() if name not in tied]):
        raise NotApplicableError("There is no other regressor, so the groups overlap in full.")
    bases, variables = [whole.dictionary.bases[j] for j in kept], [whole.variables[j] for j in kept]
    terms = np.vstack([b(x)[b.orders == 1] for b, x in zip(bases, variables, strict=True)]).T
    dictionary = Dictionary.of(bases, [], np.ones(len(bases)), 1)
    everyone = Levels.of_one(np.zeros(len(terms), np.intp), 1)
    design = FlexibleDesign.of(terms, variables, dictionary, everyone)
    base, level = compared_groups(regressors, effect).values()
    fit = fitted(design, LogitLink(), 1.0 * level, weights * (base | level))
    return fit.link.mean(fit.index)


def share_alone(chances: Array, shares: Array) -> float:
    """Return the share of the rows in an average that have no counterparts in one of the groups."""
    return float(shares @ (np.minimum(chances, 1 - chances) < _RARE) / shares.sum())
