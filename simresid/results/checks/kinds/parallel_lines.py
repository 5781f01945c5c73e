"""The check that a variable's effect on an ordered outcome is the same at every cutpoint."""

from simresid.data.table.names import quoted
from simresid.results.base.view import IN_ONE_CLUSTER
from simresid.results.checks.examination import Examination
from simresid.results.checks.kind import CheckKind, Failure, Moments, Words
from simresid.results.checks.sizes import SMALL_SHIFT, about

_MOST_SLOPES = 200


def _moments(case: Examination) -> Moments:
    """Yield the check for all terms together, and then that for the terms of each variable."""
    if not (cutpoints := case.build.cutpoints):
        return
    design, estimate = case.view.sample.design, case.view.estimate
    groups: dict[tuple[str, ...], list[int]] = {(): list(range(1, len(design.names)))}
    for name in design.variables:
        terms = [term for term in design.terms if name in term.variables]
        alone = [term for term in terms if len(term.variables) == 1]
        groups[name,] = [j for term in alone or terms for j in term.columns]
    for variables, columns in groups.items():
        if not columns:
            yield variables, "No regressor varies."
        elif len(columns) * len(cutpoints) > _MOST_SLOPES:
            yield variables, f"It would test over {_MOST_SLOPES} slopes."
        elif (
            estimate.clusters
            and estimate.confined.involves(estimate.regression.transform[columns]).any()
        ):
            yield variables, IN_ONE_CLUSTER
        else:
            yield variables, case.build.parallel_lines(case.view.mean.original(columns))


def _words(failure: Failure) -> Words:
    names, terms = failure.variables or ("the regressors",), map(quoted, failure.variables)
    remedy = f"fit.refit(nominal={' + '.join(terms)!r})" if failure.variables else "nominal="
    return Words(
        f"The effect of {', '.join(names)} differs between the cutpoints",
        f"With {names[0]}, the distances between the cutpoints are typically off by "
        f"{about(failure.effect)}{failure.view.words.unit}.",
        f"The lines are not parallel. Let the cutpoints vary, with {remedy}. Unequal spread looks "
        "much the same, and needs fewer parameters.",
        failure.effect < SMALL_SHIFT,
    )


PARALLEL_LINES = CheckKind(
    "parallel_lines",
    70,
    "other",
    "parallel_lines",
    moments=_moments,
    words=_words,
    picture="parallel_lines",
    joins_variables=True,
    fault="lines that are not parallel[ in {}]",
)
