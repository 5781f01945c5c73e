"""`check_model` passes correct models of a user's, and names each defect that is planted in one."""

import re
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import simresid as sr
from simresid.distributions.normal import NORMAL
from simresid.extend import Cell, Censored, Event, Hermite, Score, check_model, fit_model
from simresid.likelihoods.contract import CLAUSES
from tests import examples
from tests.likelihoods import test_protocol as users

DATA = examples.table()
OF_OUTCOMES = {"probabilities", "mean_zero", "covariance", "event"}


@dataclass(frozen=True, eq=False)
class Floored(Censored):
    """A Tobit, whose `floor` may differ between the rows."""

    floor: np.ndarray = 0.0

    @property
    def cells(self):
        return [Cell(-np.inf, self.floor, is_event=True)]

    @property
    def uncensored_range(self):
        return self.floor, np.inf

    def take(self, rows):
        return replace(super().take(rows), floor=self.floor[rows])


def floored(kind=Floored):
    def build(y):
        floor = DATA["floor"].to_numpy()
        return kind(np.where(y > floor, y, -np.inf), y.to_numpy(), floor)

    return fit_model(build, "both ~ x + z", DATA)


def independent(kind=users.Independent):
    formulas = ["x ~ z", "w ~ z", "u ~ z"]
    return fit_model(lambda *ys: kind(np.array(ys)), formulas, DATA, start=np.zeros(6))


def skipped(fit, **options):
    table = check_model(fit, **options)
    assert table.index.tolist() == list(CLAUSES)
    assert (table["discrepancy"].isna() == (table["status"] == "skipped")).all()
    return table.loc[table["status"] != "passed", "note"].to_dict()


def failures(fit):
    with pytest.raises(sr.OptionError, match="fails these clauses") as caught:
        check_model(fit)
    return dict(re.findall(r"^- (\w+): (.*)$", str(caught.value), re.MULTILINE))


@pytest.mark.parametrize("name", ["TopBracketed", "HyperbolicSecant"])
def test_the_manuals_examples_pass(name):
    manual = (Path(__file__).parents[2] / "docs/extending.md").read_text(encoding="utf-8")
    (code,) = (c for c in re.findall(r"```python\n(.*?)```", manual, re.DOTALL) if name in c)
    exec(code.partition("\nprint(")[0], namespace := {})
    assert skipped(namespace["fit"]) == {"traits": "There is one equation."}


@pytest.mark.slow
def test_the_models_from_outside_the_package_pass():
    counts = DATA.assign(n=stats.poisson.rvs(np.exp(0.4 * DATA.x), random_state=0))
    with pytest.warns(sr.SimresidWarning, match="It is given logistic ones"):
        logit = users.own_fit(users.Logit, "logit ~ x + z")
    probit = examples.standard("probit").view.likelihood
    for fit in (
        floored(),
        logit,
        users.own_fit(users.Poisson, "n ~ x + z", counts),
        users.own_fit(lambda _: users.Plain(probit), "d ~ x + z"),
        sr.tobit("y ~ x", DATA, distribution=users.WideNormal()),
    ):
        assert skipped(fit).keys() - {"errors"} == {"traits"}  # Some have no method errors.
    assert skipped(independent()) == {
        **dict.fromkeys(OF_OUTCOMES, "The model has no method outcomes."),
        "errors": "The model has no method errors.",
    }


HARD = {
    "huge units": lambda: sr.tobit("I(1e9 * y) ~ x", DATA),
    "tiny units": lambda: sr.tobit("I(y / 1e9) ~ x", DATA),
    "few rows": lambda: sr.tobit("y ~ x", DATA.head(9)),
    "rare events": lambda: sr.probit("I(1 * (8 * x + w > 12)) ~ x", DATA),
    "many rows": lambda: sr.tobit(
        "both ~ x", DATA.sample(30_000, replace=True, random_state=0), left="floor"
    ),
    "instruments": lambda: sr.iv_probit("d ~ z + [x ~ chosen]", DATA),
}


@pytest.mark.filterwarnings("ignore::simresid.SimresidWarning")
@pytest.mark.parametrize("case", HARD)
def test_hard_data_do_not_fail_a_correct_model(case):
    assert skipped(HARD[case]()).keys() == {"traits"}


def test_a_random_intercept_at_its_boundary_passes_the_clauses_on_single_rows():
    fit = sr.probit("d ~ x", DATA, random="group")
    assert fit.params["sigma_group"] == 0
    ran = CLAUSES.keys() - skipped(fit).keys()
    assert ran == {"take", "score_residuals", "log_tail", "predictions", "normal_scores"}


def test_the_seed_fixes_the_draws_and_none_comes_near_the_tolerance():
    fit = examples.standard("heckman")
    sizes = [check_model(fit, rng=seed)["discrepancy"]["fresh_samples"] for seed in (0, 0, 1, 2, 3)]
    assert sizes[0] == sizes[1] != sizes[2]
    assert max(sizes) < 0.6 * 2.5 / 32


class Altered:
    """The `RowMoments` of a model, with a `change` to what a `method` gives for some residuals."""

    def __init__(self, moments, method, residuals, change):
        self.value, self.covariance = moments.value, moments.covariance
        right = getattr(moments, method)
        setattr(self, method, lambda *rs: change(right(*rs)) if rs == residuals else right(*rs))


def altered(*how):
    return "moments", lambda moments, *_: Altered(moments, *how)


def with_sigma_score(terms, factor):
    return replace(terms, scores=[terms.scores[0], factor * terms.scores[1]])


# Defect -> the method, what becomes of its (answer, model, arguments), and the clauses that fail.
# The first of those is the clause that is meant for the defect.
DEFECTS = {
    "take resets a field": (
        "take",
        lambda part, *_: replace(part, floor=-1 + 0 * part.floor),
        "take",
    ),
    "rows depend on each other": ("log_tail", lambda tail, *_: tail - tail.max(), "take"),
    "stacked samples are mixed": (
        "log_tail",
        lambda tail, *_: np.atleast_2d(tail)[0],
        "leading_axes",
    ),
    "a score has the wrong sign": (
        "derivatives",
        lambda terms, *_: with_sigma_score(terms, -1),
        "scores curvature score_residuals",
    ),
    "the log-likelihood lacks its Jacobian": (
        "derivatives",
        lambda terms, model, at: replace(
            terms, loglike=terms.loglike + np.log(at.scale[0]) * ~model.is_hidden(0)
        ),
        "scores",
    ),
    "the curvature lacks its mixed term": (
        "derivatives",
        lambda t, *_: replace(t, curvature=[[t.curvature[0][0], 0 * t.loglike], t.curvature[1]]),
        "curvature",
    ),
    "a Score is off": (*altered("value", (Score(1),), lambda x: 1.001 * x), "score_residuals"),
    "the tail is no log": ("log_tail", lambda tail, *_: np.exp(tail), "log_tail"),
    "the tail is no number": ("log_tail", lambda tail, *_: np.log(tail), "log_tail"),
    "the tail is too small": ("log_tail", lambda tail, *_: 3 * tail, "rare_tails"),
    "a probability is above 1": (
        "predictions",
        lambda _, model, at, k: {"probability": at.index[0]},
        "predictions",
    ),
    "errors have the wrong sign": (
        "errors",
        lambda pairs, *_: ((w, -e) for w, e in pairs),
        "errors",
    ),
    "normal scores are stretched": ("normal_scores", lambda u, *_: 1.001 * u, "normal_scores"),
    "probabilities are too large": (
        "outcomes",
        lambda pairs, *_: ((1.002 * chance, sample) for chance, sample in pairs),
        "probabilities",
    ),
    "a residual is not centred": (
        *altered("value", (Hermite(3),), lambda x: x + 0.01),
        "mean_zero",
    ),
    "a product is missing": (
        *altered("covariance", (Score(0), Score(1)), np.zeros_like),
        "covariance",
    ),
    "the event is the other one": ("event_probability", lambda chance, *_: 1 - chance, "event"),
    "the event's variance is off": (*altered("covariance", (Event(), Event()), np.sqrt), "event"),
    "seen values are drawn": ("draw", lambda latent, *_: latent + 0.01, "draws_fit_data"),
    "draws are not uniform": (
        "draw",
        lambda _, model, at, uniforms: Censored.draw(model, at, uniforms**2),
        "draw_means",
    ),
    "observe censors at the wrong place": (
        "observe",
        lambda seen, *_: replace(seen, upper=seen.upper + 0.3 * seen.is_hidden(0)),
        "fresh_samples draws_fit_data",
    ),
}
correct = cache(floored)


@pytest.mark.parametrize("defect", DEFECTS)
def test_a_planted_defect_fails_its_clause_and_no_unrelated_one(defect, monkeypatch):
    # It is planted after the fit, as some of these would keep the solver from a maximum.
    fit, (method, change, clauses) = correct(), DEFECTS[defect]
    right = getattr(Floored, method)
    monkeypatch.setattr(Floored, method, lambda *given: change(right(*given), *given))
    notes = failures(fit)
    assert notes.keys() == set(clauses.split())
    assert method in notes[clauses.split()[0]]


def test_every_clause_has_a_defect_that_fails_it():
    planted = {clauses.split()[0] for *_, clauses in DEFECTS.values()}
    assert CLAUSES.keys() - planted == {"traits"}  # which has the next test


def test_traits_that_differ_between_equations_fail():
    class Uneven(users.Independent):
        def traits(self, equation=0):
            return replace(super().traits(), is_slow=equation == 2)

    assert failures(independent(Uneven)) == {
        "traits": "The trait is_slow differs from that of the first equation. Look at traits."
    }


def test_a_take_that_forgets_a_field_or_a_trait_is_the_only_failure():
    class Forgetful(Floored):
        take = Censored.take

    class Fickle(Floored):
        def take(self, rows):
            return Other(**vars(super().take(rows)))

    class Other(Floored):
        has_latent_regression = False

    ((clause, note),) = failures(floored(Forgetful)).items()
    assert clause == "take"
    assert re.fullmatch(r"\w+ raised ValueError\(.*broadcast.*\)\. Look at take\.", note)
    assert failures(floored(Fickle))["take"].startswith("traits(0) differs")


def test_errors_that_are_not_those_declared_fail():
    class Misdeclared(users.Logit):
        distribution = NORMAL

    assert (
        "Look at distribution"
        in failures(users.own_fit(Misdeclared, "logit ~ x + z"))["fresh_samples"]
    )


def test_symmetric_errors_of_the_wrong_width_fail_although_the_scores_have_mean_zero():
    class Wide(users.Independent):
        distribution = users.WideNormal()

    assert failures(independent(Wide))["fresh_samples"].startswith("The mean of Hermite(order=2")


def test_the_message_gives_the_clause_the_size_and_the_method():
    class Flat(Floored):
        def moments(self, at):
            return Altered(super().moments(at), "covariance", (Hermite(2),) * 2, lambda x: x / 2)

    with pytest.raises(sr.OptionError) as caught:
        check_model(floored(Flat))
    assert str(caught.value) == (
        "Flat fails these clauses:\n- covariance: covariance(Hermite(order=2, equation=0), "
        "Hermite(order=2, equation=0)) differs from the mean product over the outcomes by 50% of "
        "its scale, where 1% is allowed. Look at moments."
    )


def test_an_exception_fails_the_clauses_that_meet_it_and_names_the_method():
    class Broken(Floored):
        def draw(self, at, uniforms):
            return self.helper()

        def helper(self):
            raise KeyError("lost")

    notes = failures(floored(Broken))
    assert notes.keys() == {"draws_fit_data", "draw_means"}
    assert all(note.startswith("draw raised KeyError('lost').") for note in notes.values())


@pytest.mark.parametrize(
    ("source", "name"),
    [
        (lambda: DATA, "DataFrame"),
        (lambda: correct().view.likelihood, "Floored"),
        (lambda: correct().simulate(0), "Simulation"),
        (lambda: sr.sur(["x ~ z", "w ~ u"], DATA), "SystemFit"),
    ],
)
def test_what_is_no_fit_is_refused(source, name):
    with pytest.raises(sr.OptionError, match=f"needs the Fit of a likelihood.*not {name}"):
        check_model(source())


def test_a_bad_seed_and_a_fit_at_the_boundary_are_refused():
    with pytest.raises(sr.OptionError, match="The seed must be"):
        check_model(correct(), rng="a")
    data = DATA.assign(first=1 * (DATA.x + DATA.w > 0), second=1 * (DATA.u + DATA.w > 0))
    with pytest.warns(sr.SimresidWarning, match="boundary"):
        fit = sr.bivariate_probit("first ~ x", "second ~ u", data)
    with pytest.raises(sr.NotApplicableError, match="boundary"):
        check_model(fit)


@pytest.mark.parametrize(
    ("change", "clause"),
    [
        (lambda terms: with_sigma_score(terms, -1), "scores"),
        (lambda t: replace(t, curvature=[[-x for x in row] for row in t.curvature]), "curvature"),
    ],
)
def test_a_fit_that_fails_for_wrong_derivatives_says_so_and_does_not_blame_the_data(change, clause):
    class Wrong(Floored):
        def derivatives(self, at):
            return change(super().derivatives(at))

    with pytest.raises(sr.OptionError, match=f"- {clause}: .*Look at derivatives"):
        floored(Wrong)


def test_a_correct_model_that_does_not_converge_keeps_its_own_error():
    with pytest.raises(sr.ConvergenceError, match="maxiter"):
        correct().refit(maxiter=1)
