"""One kind of prediction as a function of the indices, with its numerical derivatives."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np

from simresid.common import options
from simresid.data.design.design import Design
from simresid.data.equation_data import EquationData
from simresid.errors import NotApplicableError
from simresid.estimation.design import links
from simresid.estimation.sampling.confined import Confined
from simresid.likelihoods.point import Point
from simresid.likelihoods.protocol import HasLimits, Likelihood
from simresid.likelihoods.traits import Wording
from simresid.numerics.arrays import Array, Indices
from simresid.results.base.view import FitView
from simresid.results.predictions.indices import Index, indices_of

# In the unit of each index. It balances the error of first differences and the noise of second.
_STEP = 2e-4
_USUAL = ("observed", "probability", "latent")
# The indices of some rows -> their predictions, one row for each label
Function = Callable[[Sequence[Array]], Array]


@dataclass(frozen=True, eq=False)
class Predictor:
    """What is predicted from the `indices`, and the `covariance` of the internal parameters.

    There is one prediction for each of the `labels`, which are levels or equations, as `label_name`
    says. `function` gives the prediction for a block of the fit's rows. `samples` are those whose
    variables count, and `subject` says in words what is predicted. A sandwich
    covariance cannot see the `confined` directions.
    """

    kind: str
    subject: str
    labels: list[Any]
    label_name: str
    function: Callable[[Indices | slice], Function]
    indices: Sequence[Index]
    samples: Sequence[EquationData]
    covariance: Array
    clusters: int | None
    confined: Confined | None = None

    @classmethod
    def of(cls, view: FitView, kind: str | None, covariance: Array | None = None) -> Self:
        """Set up a kind of prediction, by default the mean of the outcome or else probabilities."""
        offered = kinds(view)
        kind = next(usual for usual in _USUAL if usual in offered) if kind is None else kind
        options.choice("kind", kind, offered)
        view.estimate.require_interior()
        first = view.estimate.take(slice(1))
        labels = list(by_label(view, first.likelihood, first.at, kind))
        return cls(
            kind,
            _subject(view, kind, labels),
            labels,
            _label_name(view, labels),
            lambda rows: function_of(view, view.likelihood.take(rows), kind),
            [index if _is_needed(view, index) else _frozen(index) for index in indices_of(view)],
            [view.samples[k] for k in view.equations],
            view.estimate.covariance if covariance is None else covariance,
            view.estimate.cluster_count,
            view.estimate.confined if covariance is None else None,
        )

    def in_logs(self) -> Self:
        """Return the log of the prediction, which is refused where that is not positive."""

        def function(rows: Indices | slice) -> Function:
            plain = self.function(rows)

            def logs(values: Sequence[Array]) -> Array:
                if ((predicted := plain(values)) <= 0).any():
                    raise NotApplicableError(
                        f"In some rows {self.subject} is not positive, so it has no elasticity. "
                        "Use the effects in its own units, or a model whose mean is positive."
                    )
                return np.asarray(np.log(predicted))

            return logs

        return replace(self, function=function, subject=f"the log of {self.subject}")

    def gradient(self, function: Function, values: Sequence[Array]) -> tuple[Array, list[Array]]:
        """Return the predictions, and their derivative in each index."""
        centre, slopes, _ = self.expansion(function, values, [])
        return centre, slopes

    def expansion(
        self, function: Function, values: Sequence[Array], moving: Sequence[int]
    ) -> tuple[Array, list[Array], dict[int, list[Array]]]:
        """Return the `gradient`, and its derivative in each of the `moving` indices."""
        steps = [_STEP * index.unit for index in self.indices]

        def pair(*moved: int) -> tuple[Array, Array]:
            up, down = (
                function([v + sign * steps[j] if j in moved else v for j, v in enumerate(values)])
                for sign in (1, -1)
            )
            return up - down, up + down - 2 * centre

        centre = function(values)
        rises, bends = zip(*map(pair, range(len(steps))), strict=True)
        mixed = {
            j: [
                bends[j] / step**2
                if k == j
                else (pair(j, k)[1] - bends[j] - bends[k]) / (2 * steps[j] * step)
                for k, step in enumerate(steps)
            ]
            for j in moving
        }
        return centre, [rise / (2 * step) for rise, step in zip(rises, steps, strict=True)], mixed


def kinds(view: FitView) -> list[str]:
    """Return the kinds of prediction that the equations shown have."""
    first = view.estimate.take(slice(1))
    return list(
        dict.fromkeys(
            kind for k in view.equations for kind in first.likelihood.predictions(first.at, k)
        )
    )


def by_label(view: FitView, likelihood: Likelihood, at: Point, kind: str) -> Mapping[Any, Array]:
    """Return a prediction by equation, market or level. A single one has the label None."""
    offered = {view.samples[k].name: likelihood.predictions(at, k) for k in view.equations}
    of_kind = {name: offer[kind] for name, offer in offered.items() if kind in offer}
    # Equations that share a prediction, as the sides of a market do, give it one label.
    parts = (x if isinstance(x, Mapping) else {name: x} for name, x in of_kind.items())
    owners: dict[Any, Mapping[Any, Array]] = {label: part for part in parts for label in part}
    return {label if len(owners) > 1 else None: part[label] for label, part in owners.items()}


def point_of(view: FitView, values: Sequence[Array]) -> Point:
    """Return the row parameters that have these indices."""
    regression = view.estimate.regression
    pairs = zip(regression.parts, values, strict=True)
    return regression.point([links.inverse(part.link, value) for part, value in pairs])


def function_of(view: FitView, likelihood: Likelihood, kind: str) -> Function:
    """Return the prediction of a model as a function of its indices."""

    def function(values: Sequence[Array]) -> Array:
        return np.array(
            np.broadcast_arrays(*by_label(view, likelihood, point_of(view, values), kind).values())
        )

    return function


def _label_name(view: FitView, labels: list[Any]) -> str:
    if len(view.equations) == 1:
        return "level"
    return "equation" if labels[0] in (None, *(s.name for s in view.samples)) else "market"


def _subject(view: FitView, kind: str, labels: list[Any]) -> str:
    """Say what is predicted, as in 'the mean of hours'."""
    outcome, several = view.sample.outcome.name, len(view.equations) > 1 and len(labels) > 1
    if kind == "latent":
        return (Wording() if several else view.words).index
    if several and kind in ("probability", "observed"):
        return "the mean of each outcome" if kind == "observed" else "each equation's probability"
    if kind in ("both", "all"):
        return f"the probability of {kind} events"
    if several or kind not in ("probability", "observed", "conditional"):
        return f"the predictions of kind {kind!r}"
    if len(labels) > 1:
        return f"the probability of each level of {outcome}"
    if isinstance(view.likelihood, HasLimits) and kind == "probability":
        return f"the probability that {outcome} is within its limits"
    first = view.estimate.take(slice(1))
    offer = first.likelihood.predictions(first.at, view.equation)
    if kind == "probability" or (
        "probability" in offer
        and np.array_equal(
            np.asarray(offer["probability"]), by_label(view, first.likelihood, first.at, kind)[None]
        )
    ):
        event = view.traits.predicted_event or view.likelihood.event(view.equation)
        return f"the probability of {event.removeprefix('of ')}"
    return f"the mean of {outcome}" + f" {view.words.conditional}" * (kind == "conditional")


def _is_needed(view: FitView, index: Index) -> bool:
    """Say whether an index may read the data. That of a hidden equation may lack its regressors."""
    others = (s for k, s in enumerate(view.samples) if k not in view.equations)
    return not any(
        s.unknown is not None and index.design in (s.design, s.spread or s.design) for s in others
    )


def _frozen(index: Index) -> Index:
    return replace(index, design=replace(cast(Design, index.design), terms=()), offsets={})
