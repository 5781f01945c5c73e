"""The clauses that every likelihood must keep, tested on a few of its rows at one `Point`.

A clause yields the name of each thing that it compares, with the discrepancy as a share of that
thing's typical size. It raises `NotApplicableError` to be skipped.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import fields
from itertools import combinations_with_replacement
from traceback import extract_tb
from typing import Any, NamedTuple

import numpy as np

from simresid.errors import NotApplicableError, OptionError
from simresid.likelihoods.point import Point
from simresid.likelihoods.protocol import Conditioned, Likelihood
from simresid.likelihoods.random_intercept import GROUP_SIGMA, RandomIntercept
from simresid.likelihoods.residuals import Cross, Event, Hermite, Residual, RowMoments, Score
from simresid.likelihoods.traits import Traits
from simresid.numerics import normal, quadrature
from simresid.numerics.arrays import Array
from simresid.numerics.caching import cached_property

Gaps = Iterator[tuple[str, float]]
ROWS = 32
_OF_ONE_EQUATION = (
    "nearest_flexible",
    "response",
    "checks",
    "predicted_event",
    "is_least_squares",
    "index_limit",
)
_METHODS = {name for name in (*dir(Likelihood), *dir(RowMoments)) if name[0] != "_"}
# Clause -> the methods to look at, what they are compared with, and the tolerance. Where that is
# None it follows from the number of draws. An event can jump between two nodes of a quadrature.
CLAUSES = {
    "take": ("take", "that of the same rows before they were taken from the model", 1e-6),
    "leading_axes": ("the indexing of arrays", "that of each of two stacked samples alone", 1e-6),
    "traits": ("traits", "that of the first equation", 0.0),
    "scores": ("derivatives", "the numerical derivative of the log-likelihood", 1e-5),
    "curvature": ("derivatives", "minus the numerical derivative of the score", 1e-3),
    "score_residuals": ("moments", "the score from derivatives", 1e-5),
    "log_tail": ("log_tail", "the nearest probability", 1e-9),
    "predictions": ("predictions", "the nearest probability", 1e-9),
    "errors": ("errors", "the generalized residual from moments", 0.02),
    "normal_scores": ("normal_scores and latent_values", "the score u", 1e-6),
    "probabilities": ("outcomes (or cells and uncensored_range)", "1", 1e-4),
    "mean_zero": ("outcomes and moments", "zero", 1e-3),
    "covariance": ("moments", "the mean product over the outcomes", 0.01),
    "event": ("event_probability and moments", "what the outcomes imply", 0.02),
    "draws_fit_data": ("draw and observe", "that of the data", 1e-6),
    "draw_means": ("draw", "the generalized residual from moments", None),
    "fresh_samples": ("distribution, latent_values and observe", "zero", None),
    "rare_tails": ("log_tail", "the most that a tail probability allows", 0.05),
}


class Verdict(NamedTuple):
    """Whether a clause is passed, skipped or failed, its largest discrepancy, and why."""

    status: str
    discrepancy: float
    note: str


def _gap(values: Any, expected: Any, size: Any = None) -> float:
    """Return the largest difference over a `size`, by default that of the largest expected."""
    values, expected = np.asarray(values, float), np.asarray(expected, float)
    size = np.abs(expected[np.isfinite(expected)]).max(initial=0) if size is None else size
    is_same = (values == expected) | (np.isnan(values) & np.isnan(expected))
    return float(np.where(is_same, 0, np.abs(values - expected) / (size + 1e-300)).max())


def _bias(values: Array, variance: Array | float) -> float:
    """Return the root mean square over rows of a mean of draws, in standard deviations.

    The model's `variance` covers an outcome too rare to be drawn, and the sample's one that was.
    """
    squares = np.maximum((values**2).mean(axis=0), variance) + 1e-300
    return float(np.sqrt((values.mean(axis=0) ** 2 / squares).mean()))


def _answers(model: Likelihood, at: Point) -> dict[str, Any]:
    """Return what a model says of each row, by the method that says it."""
    terms = model.derivatives(at)
    entries = [terms.loglike, *terms.scores, *(entry for row in terms.curvature for entry in row)]
    answers = {f"derivatives (entry {j})": entry for j, entry in enumerate(entries)}
    for k in range(len(at.index)):
        answers[f"moments (equation {k})"] = model.moments(at).value(Hermite(1, k))
        answers[f"log_tail({k})"] = model.log_tail(at, k)
        answers |= {f"is_hidden({k})": model.is_hidden(k), f"open_sides({k})": model.open_sides(k)}
        if model.traits().knows_outcomes:
            answers[f"event_probability({k})"] = model.event_probability(at, k)
        for kind in (predictions := model.predictions(at, k)):
            with suppress(NotApplicableError):
                parts = value if isinstance(value := predictions[kind], Mapping) else {kind: value}
                answers |= {f"predictions({k})[{kind!r}], {key}": x for key, x in parts.items()}
    return answers


class Contract:
    """Holds a `model` to the `CLAUSES`, each of which is a method, with so many `draws` a row.

    The `ROWS` run from the least first score to the greatest, so as to meet every kind of outcome.
    """

    def __init__(self, model: Likelihood, at: Point, rng: np.random.Generator, draws: int) -> None:
        self._whole, self._whole_at, self._rng, self._draws = model, at, rng, draws
        self._equations = range(len(at.index))
        self._names = [f"index {k}" for k in self._equations] + [a.name for a in model.ancillary]
        self._scores = [Score(j) for j in range(len(self._names))]

    def verdicts(self, clauses: Iterable[str] = CLAUSES) -> dict[str, Verdict]:
        """Test some clauses, by default all. They work on the rows that `take` gives."""
        with np.errstate(all="ignore"):
            if (first := self._verdict("take")).status != "passed":
                skipped = Verdict("skipped", np.nan, "It needs a take that works.")
                return dict.fromkeys(clauses, skipped) | {"take": first}
            return {name: first if name == "take" else self._verdict(name) for name in clauses}

    def _verdict(self, clause: str) -> Verdict:
        methods, reference, tolerance = CLAUSES[clause]
        try:
            what, gap = max(getattr(self, clause)(), key=lambda pair: (np.isnan(pair[1]), pair[1]))
        except NotApplicableError as reason:
            return Verdict("skipped", np.nan, str(reason))
        except Exception as error:
            frames = [f for f in extract_tb(error.__traceback__) if f.filename != __file__]
            culprit = next((f.name for f in frames[::-1] if f.name in _METHODS), "The test")
            return Verdict("failed", np.nan, f"{culprit} raised {error!r}. Look at {methods}.")
        if tolerance is None:
            # By chance alone, that is a χ² of 200 on 32 rows. Fresh samples of one equation are
            # a midpoint rule, whose error is largest for a rare event: 1/√(2 draws).
            is_exact = clause == "fresh_samples" and len(self._equations) == 1
            tolerance = (1.0 if is_exact else 2.5) / self._draws**0.5
        if gap <= tolerance:
            return Verdict("passed", gap, f"The tolerance is {tolerance:.2g}.")
        size = f" by {100 * gap:.3g}% of its scale, where {100 * tolerance:.2g}% is allowed"
        fault = "is not a number" if np.isnan(gap) else f"differs from {reference}"
        fault += size if np.isfinite(gap) else ""
        return Verdict("failed", gap, f"{what} {fault}. Look at {methods}.")

    def _point(self, at: Point, change: Callable[[int, Array], Array]) -> Point:
        """Change each row parameter, given its number, and any σ with it."""
        values, count = [change(*p) for p in enumerate(at.index + at.ancillary)], len(at.index)
        pairs = zip(self._whole.ancillary, values[count:], strict=True)
        scales = dict(enumerate(at.scale)) | {a.equation: x for a, x in pairs if a.role == "scale"}
        return Point(tuple(values[:count]), tuple(values[count:]), tuple(scales.values()))

    def take(self) -> Gaps:
        """Compare some rows with the whole model, and keep them for the other clauses."""
        order = np.argsort(self._whole.derivatives(self._whole_at).scores[0])
        rows = order[np.linspace(0, len(order) - 1, ROWS).astype(np.intp)]
        self._model = model = self._whole.take(rows)
        self._at = self._point(self._whole_at, lambda _, x: x[rows] if x.size > 1 else x)
        self._terms, taken = model.derivatives(self._at), _answers(model, self._at)
        self._sizes = [np.sqrt(np.mean(score**2)) or 1.0 for score in self._terms.scores]
        for name, values in _answers(self._whole, self._whole_at).items():
            yield name, _gap(taken[name], np.broadcast_to(values, order.shape)[rows])
        for k in self._equations:
            yield f"traits({k})", 0 if model.traits(k) == self._whole.traits(k) else np.inf

    def _moved(self, steps: Array) -> Point:
        """Move each row parameter by some steps, each of which changes a loglike by about 1."""
        return self._point(self._at, lambda j, x: x + steps[j] / self._sizes[j])

    def _require_rows(self) -> None:
        if isinstance(self._model, RandomIntercept):
            raise NotApplicableError("The rows of a group share one posterior of their intercept.")

    def leading_axes(self) -> Gaps:
        self._require_rows()
        at, model = self._at, self._model
        points = at, self._moved(0.1 * (np.arange(len(self._names)) < len(at.index)))
        other = points[1].index + points[1].ancillary
        stack = self._point(at, lambda j, x: np.stack([x, other[j]]))
        latent = self._fresh[:, :2] if model.traits().knows_outcomes else None
        together = _answers(model if latent is None else model.observe(at, latent), stack)
        for j, point in enumerate(points):
            alone = _answers(model if latent is None else model.observe(at, latent[:, j]), point)
            for name, values in alone.items():
                yield name, _gap(np.broadcast_to(together[name], (2, ROWS))[j], values)

    def traits(self) -> Gaps:
        if len(self._equations) == 1:
            raise NotApplicableError("There is one equation.")
        for name in (item.name for item in fields(Traits) if item.name not in _OF_ONE_EQUATION):
            values = {getattr(self._model.traits(k), name) for k in self._equations}
            yield f"The trait {name}", 0 if len(values) == 1 else np.inf

    @cached_property
    def _slopes(self) -> list[Array]:
        """In each parameter, those of the loglike and the scores, shaped (step, entry, row).

        The best step counts, as a long one may leave the parameter's range and a short one rounds.
        """
        self._require_rows()

        def slope(steps: Array, size: float) -> Array:
            up, down = (self._model.derivatives(self._moved(move)) for move in (steps, -steps))
            pairs = zip([up.loglike, *up.scores], [down.loglike, *down.scores], strict=True)
            return np.array([(high - low) * size / (2 * steps.max()) for high, low in pairs])

        pairs = zip(np.eye(len(self._sizes)), self._sizes, strict=True)
        return [np.array([slope(h * axis, size) for h in (1e-4, 1e-7)]) for axis, size in pairs]

    def scores(self) -> Gaps:
        for name, score, slopes in zip(self._names, self._terms.scores, self._slopes, strict=True):
            yield f"The score in {name}", np.fmin.reduce([_gap(score, s[0]) for s in slopes])

    def curvature(self) -> Gaps:
        for j, k in combinations_with_replacement(range(len(self._names)), 2):
            entry, size = self._terms.curvature[j][k - j], self._sizes[j] * self._sizes[k]
            gaps = [_gap(entry, -step[1 + j], size + np.abs(entry)) for step in self._slopes[k]]
            yield f"The curvature in {self._names[j]} and {self._names[k]}", np.fmin.reduce(gaps)

    def score_residuals(self) -> Gaps:
        moments = self._model.moments(self._at)
        for kind, score, size in zip(self._scores, self._terms.scores, self._sizes, strict=True):
            # At a σ_group of zero, its score is nothing but rounding.
            scale = self._sizes[0] if self._names[kind.parameter] == GROUP_SIGMA.name else size
            yield f"value({kind})", _gap(moments.value(kind), score, scale)

    def log_tail(self) -> Gaps:
        for k in self._equations:
            yield f"exp(log_tail({k}))", np.expm1(self._model.log_tail(self._at, k)).max(initial=0)

    def predictions(self) -> Gaps:
        """Only a probability has a range that is known without knowing the outcome's scale."""
        for k in self._equations:
            chance = self._model.predictions(self._at, k).get("probability", np.zeros(1))
            values = np.array(list(chance.values())) if isinstance(chance, Mapping) else chance
            yield f"The probability of equation {k}", _gap(values, np.clip(values, 0, 1), 1)

    def errors(self) -> Gaps:
        at, (places, weights) = self._at, quadrature.gauss_hermite(11)
        nodes = [(np.asarray(p), w) for p, w in zip(normal.cdf(places), weights, strict=True)]
        for k in self._equations:
            if (pairs := self._plain.errors(at, k, nodes)) is None:
                raise NotApplicableError("The model has no method errors.")
            latent = ((weight, at.index[k] + at.scale[k] * error) for weight, error in pairs)
            mean = sum(weight * self._plain.normal_scores(at, k, z) for weight, z in latent)
            expected = self._plain.moments(at).value(Hermite(1, k))
            yield f"The mean normal score of the errors of equation {k}", _gap(mean, expected, 1)

    def normal_scores(self) -> Gaps:
        scores = np.linspace(-3, 3, 7)[:, None] + np.zeros(ROWS)
        for k in self._equations:
            latent = self._model.latent_values(self._at, k, scores)
            again = self._model.normal_scores(self._at, k, latent)
            yield f"normal_scores(latent_values(u)) of equation {k}", _gap(again, scores, 1)

    @cached_property
    def _plain(self) -> Likelihood:
        """The model whose residuals are the expected errors, not centred given a choice."""
        return self._model.unconditioned() if isinstance(self._model, Conditioned) else self._model

    @property
    def _sampled(self) -> Likelihood:
        if not self._model.traits().knows_outcomes:
            raise NotApplicableError("It is not known what else the rows could have shown.")
        return self._plain

    @cached_property
    def _outcomes(self) -> tuple[Array, dict[Residual, Array]]:
        """The probabilities of all outcomes and their residuals, each shaped (outcome, row)."""
        model, at = self._sampled, self._at
        kinds: list[Residual] = [*self._scores]
        for k in self._equations:
            kinds += [*(Hermite(j, k) for j in range(1, 5)), model.spread_residual(k), Event(k)]
        if len(at.index) > 1 and model.traits().has_joint_errors:
            kinds += [Cross(1, 1), Cross(2, 1), Cross(2, 2), Cross(1, 3)]
        if (outcomes := model.outcomes(at, quadrature.stacked(1 / 32, 1))) is None:
            raise NotApplicableError("The model has no method outcomes.")
        pieces = []
        for chance, sample in outcomes:
            values = np.broadcast_arrays(chance, *map(sample.moments(at).value, kinds), at.index[0])
            pieces.append(np.where(values[0] == 0, 0, values).reshape(len(values), -1, ROWS))
        chances, *residuals, _ = np.concatenate(pieces, axis=1)
        return chances, dict(zip(kinds, residuals, strict=True))

    def _mean(self, *residuals: Residual) -> Array:
        chances, values = self._outcomes
        return np.asarray(np.prod([chances, *(values[r] for r in residuals)], axis=0).sum(axis=0))

    def _products(self, of_events: bool) -> Gaps:
        kinds, moments = self._outcomes[1], self._plain.moments(self._at)
        sizes = {r: 1 if isinstance(r, Event) else self._mean(r, r).max() ** 0.5 for r in kinds}
        for a, b in combinations_with_replacement(kinds, 2):
            # No check asks for the product of two equations' events.
            if len({r for r in (a, b) if isinstance(r, Event)}) == of_events:
                gap = _gap(moments.covariance(a, b), self._mean(a, b), sizes[a] * sizes[b])
                yield f"covariance({a}, {b})", gap

    def probabilities(self) -> Gaps:
        yield "The sum of the probabilities", _gap(self._mean(), 1)

    def mean_zero(self) -> Gaps:
        for r in (r for r in self._outcomes[1] if not isinstance(r, Event)):
            yield f"The mean of {r}", _gap(self._mean(r), 0, self._mean(r, r).max() ** 0.5)

    def covariance(self) -> Gaps:
        return self._products(of_events=False)

    def event(self) -> Gaps:
        chances, values = self._outcomes
        for k in self._equations:
            chance = self._plain.event_probability(self._at, k)
            happened = values[Event(k)] + chance > 0.5
            yield f"event_probability({k})", _gap(chance, (chances * happened).sum(axis=0), 1)
            yield f"The mean of {Event(k)}", _gap(self._mean(Event(k)), 0, 1)
        yield from self._products(of_events=True)

    def _uniforms(self) -> Array:
        """Return evenly spaced levels, in another order for each equation and row."""
        levels = (np.arange(self._draws)[:, None] + 0.5) / self._draws
        return self._rng.permuted(np.tile(levels, (len(self._equations), 1, ROWS)), axis=1)

    @cached_property
    def _drawn(self) -> Array:
        return self._model.draw(self._at, self._uniforms())

    def draws_fit_data(self) -> Gaps:
        again = self._sampled.observe(self._at, self._drawn[:, :32]).derivatives(self._at)
        yield "The log-likelihood of observe(draw)", _gap(again.loglike, self._terms.loglike)

    def draw_means(self) -> Gaps:
        for k, latent in enumerate(self._drawn):
            mean = self._plain.moments(self._at).value(Hermite(1, k))
            errors = self._model.normal_scores(self._at, k, latent) - mean
            yield f"The mean normal score of the draws of equation {k}", _bias(errors, 1.0)

    @cached_property
    def _fresh(self) -> Array:
        """Latent values as the bootstrap draws them."""
        matrix = np.eye(len(self._equations))
        for item, value in zip(self._model.ancillary, self._at.ancillary, strict=True):
            if item.role == "correlation":
                matrix[item.equation, item.other] = matrix[item.other, item.equation] = value[0]
        scores = np.tensordot(np.linalg.cholesky(matrix), normal.quantile(self._uniforms()), 1)
        return np.array([self._model.latent_values(self._at, *pair) for pair in enumerate(scores)])

    def fresh_samples(self) -> Gaps:
        at = self._at
        samples, moments = self._sampled.observe(at, self._fresh), self._plain.moments(at)
        for j, score in enumerate(samples.derivatives(at).scores):
            bias = _bias(score, moments.covariance(Score(j), Score(j)))
            yield f"The mean score in {self._names[j]} over fresh samples", bias
        # Symmetric errors of the wrong kind may show only in their spread.
        for kind in (Hermite(2, k) for k in self._equations):
            bias = _bias(samples.moments(at).value(kind), 2.0)
            yield f"The mean of {kind} over fresh samples", bias

    def rare_tails(self) -> Gaps:
        """A tail of 5% or less, on either side, can occur in a tenth of the samples at most."""
        samples = self._sampled.observe(self._at, self._fresh)
        for k in self._equations:
            share = float(np.mean(samples.log_tail(self._at, k) <= np.log(0.05)))
            yield f"The share of fresh samples with log_tail({k}) ≤ log 0.05", max(share - 0.1, 0)


def require_kept(likelihood: Likelihood, verdicts: Mapping[str, Verdict]) -> None:
    """Refuse a likelihood that fails any clause, with a line on each."""
    if failed := [f"\n- {name}: {v.note}" for name, v in verdicts.items() if v.status == "failed"]:
        raise OptionError(f"{likelihood.name} fails these clauses:{''.join(failed)}")
