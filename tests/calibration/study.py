"""The tables of the calibration study, and how one is run."""

import itertools
import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import simresid as sr
from tests.calibration import (
    adapters,
    causes,
    charts,
    counts,
    debiased,
    effects,
    family,
    grouped,
    mean_models,
    measures,
    outside,
    panels,
    quasi,
    repairs,
    several,
    staged,
    surveys,
    systems,
    trials,
    twins,
)
from tests.calibration.designs import OTHER_ERRORS

_CHUNK = 50


def cells(sizes, designs=("paper", "five"), models=("probit", "tobit")):
    return tuple((m, d, n) for n, m, d in itertools.product(sizes, models, designs))


@dataclass(frozen=True)
class Study:
    """`measure(*cell, rng)` is run `samples` times in each cell. `target` is in per cent."""

    measure: Callable
    cells: tuple
    target: tuple[float, float] | None = None
    samples: int = 2_000
    cells_are_rows: bool = False

    def label(self, cell):
        """Name a cell by what tells it from the others."""
        varies = [len(set(values)) > 1 for values in zip(*self.cells, strict=True)]
        return ", ".join(str(value) for value in itertools.compress(cell, varies) if value != "")

    def limits(self, row):
        """Return the range that a row's rate should lie in, if it has one."""
        if self.target is None or row.startswith(("naive t", "samples replaced", "plain", "mean")):
            return None
        if row.startswith("standard error"):
            return 93, 107
        return (0, self.target[1]) if row.startswith(("outliers", "any")) else self.target


def _planted(design, n, samples):
    faults = causes.DESIGNS[design].faults
    own = tuple(itertools.product([design], [n], faults, ("probit", "tobit")))
    return Study(causes.named, own, samples=samples, cells_are_rows=True)


_ERRORS = cells([200, 1_000], ["five"], list(OTHER_ERRORS)[:4])
_SHAPES = cells([1_000], ["five"], list(OTHER_ERRORS)[4:])
_DISPERSED = tuple((fault,) for fault in trials.FAULTS if fault not in ("group effect", "square"))
_CROSSED = "probit", "tobit", "linear", "poisson", "clustered poisson", "clustered iv_linear"

STUDIES = {
    "tests": Study(measures.corrected_tests, cells([100, 500]), (3.5, 7)),
    "checks": Study(measures.checks, cells([100, 500, 1_000, 5_000]), (3.5, 7)),
    "bands": Study(measures.bands, cells([100, 500, 5_000]), (3.5, 7)),
    "grouped-bands": Study(measures.grouped_bands, cells([500, 2_000], ["five"]), (3.5, 7), 3_000),
    "titles": Study(
        charts.correct,
        (
            *(
                (m, 1_000)
                for m in (
                    "probit",
                    "tobit",
                    "linear",
                    "ordered_probit",
                    "poisson",
                    "negative_binomial",
                )
            ),
            ("clustered Tobit", 1_000),
        ),
        (3, 7.5),
        400,
    ),
    "planted-titles": Study(
        charts.planted,
        tuple(itertools.product(charts.FAULTS, (10, 40, 75), [2_000])),
        samples=200,
        cells_are_rows=True,
    ),
    "errors-tests": Study(measures.corrected_tests, _ERRORS, (3.5, 7)),
    "errors-checks": Study(measures.checks, _ERRORS, (3.5, 7)),
    "errors-bands": Study(measures.bands, _ERRORS, (3.5, 7)),
    "shapes": Study(measures.everything, _SHAPES, (3, 7.5), 1_000),
    "moments": Study(measures.moment_tests, cells([100], ["paper"]), (3.5, 7), 500),
    "power": Study(measures.power, cells([100, 500], ["paper"]), samples=1_000),
    "clusters": Study(measures.clustered, cells([500]) + cells([5_000], ["five"]), (3, 8), 1_000),
    "clustered-bands": Study(measures.clustered_bands, cells([500]), samples=500),
    "robust": Study(measures.robust, cells([1_000]), samples=500),
    "family": Study(
        family.family,
        tuple((model, 0, 1_000) for model in ("brackets", "durations", "ordered", "non-linear"))
        + tuple(itertools.product(("heckman", "bivariate", "market"), (0, 0.6), [1_000])),
        (3, 7.5),
        1_000,
    ),
    "correlation": Study(
        family.correlation,
        (*itertools.product(("heckman", "bivariate"), (0, 0.6), [1_000]), ("market", 0.6, 1_000)),
        (3, 7.5),
        1_000,
    ),
    "unknown-regressor": Study(
        family.family, (("z unknown", 0, 1_000), ("z unknown", 0.6, 1_000)), (3, 7.5), 500
    ),
    "selection": Study(
        several.several,
        (
            *(
                (model, 1_000)
                for model in ("recursive", "treatment", "selected probit", "selected, z unknown")
            ),
        ),
        (3, 7.5),
        1_000,
    ),
    "selection-small": Study(several.several, (("recursive", 300),), (3, 7.5), 500),
    "several": Study(
        several.several, (("three probits", 1_000), ("linked markets", 1_000)), (3, 7.5), 1_000
    ),
    "several-small": Study(
        several.several, (("four probits", 500), ("separate markets", 500)), (3, 7.5), 500
    ),
    "weak-instruments": Study(
        several.weak_instruments,
        tuple(
            itertools.product(("linear", "probit", "tobit"), ("plain", "robust", "clusters"), [500])
        ),
        (3, 7.5),
        1_000,
    ),
    "surveys": Study(
        surveys.survey,
        (
            *cells([2_000], ["outcome"]),
            ("tobit", "regressor", 4_000),
            ("probit", "survey", 2_000),
            ("tobit", "two-way", 2_000),
        ),
        (3, 7.5),
        1_000,
    ),
    "every-model": Study(
        surveys.every_model,
        tuple((model, 1_000) for model in surveys.MODELS),
        (3, 7.5),
        500,
        cells_are_rows=True,
    ),
    "dependence": Study(
        panels.independent,
        (
            *itertools.product(("probit", "tobit"), ("100 groups", "20 groups")),
            *(("probit", design) for design in ("rare event", "dummies", "weights", "clusters")),
            ("linear", "20 groups"),
        ),
        (3, 7.5),
        1_000,
    ),
    "random-intercept": Study(
        panels.random_intercept, (("probit", 200, 5), ("tobit", 200, 5)), (3, 7.5), 1_000
    ),
    "random-others": Study(
        panels.random_intercept,
        (*((model, 200, 5) for model in ("logit", "interval", "ordered")), ("probit", 20, 20)),
        (3, 7.5),
        500,
    ),
    "random-findings": Study(
        grouped.correct,
        tuple((model, 100, 5) for model in grouped.MODELS + grouped.TWO_PARTS),
        (0, 6.5),
        1_000,
    ),
    "random-causes": Study(
        grouped.named,
        tuple((model, 100, 5) for model in grouped.MODELS + grouped.TWO_PARTS),
        samples=40,
        cells_are_rows=True,
    ),
    "quasi": Study(quasi.correct, tuple((name, 1_000) for name in quasi.DESIGNS), (0, 6.5), 1_000),
    "quasi-causes": Study(
        quasi.named,
        tuple((name, 1_000) for name in quasi.DESIGNS),
        samples=200,
        cells_are_rows=True,
    ),
    "adapters": Study(
        adapters.correct,
        tuple((name, 600) for name in adapters.DESIGNS),
        (0, 6.5),
        300,
        cells_are_rows=True,
    ),
    "adapter-causes": Study(
        adapters.named,
        tuple((name, 1_000) for name in adapters.DESIGNS),
        None,
        30,
        cells_are_rows=True,
    ),
    "counts": Study(
        counts.counts,
        (
            *(("poisson", *own) for own in (("small", 200), ("rare", 1_000), ("large", 1_000))),
            *(("negative_binomial", *own) for own in (("small", 200), ("small", 1_000))),
            ("robust Poisson", "small", 1_000),
        ),
        (3.5, 7),
    ),
    "hurdle": Study(counts.counts, (("hurdle", "small", 1_000),), (3, 7.5), 1_000),
    "count-causes": Study(
        counts.named,
        (
            *(("poisson", fault, 2_000) for fault in counts.FAULTS),
            *(("negative_binomial", fault, 2_000) for fault in ("excess zeros", "square")),
        ),
        samples=200,
        cells_are_rows=True,
    ),
    "count-findings": Study(
        counts.false_findings,
        tuple((model, 2_000) for model in counts.ALPHAS),
        (0, 6.5),
        500,
        cells_are_rows=True,
    ),
    "count-power": Study(
        counts.beside_plain, tuple((fault, 500) for fault in ("no fault", *counts.FAULTS))
    ),
    "outside-true": Study(
        outside.outside, (("Poisson", "true", 500), ("mixed", "true", 500)), (3.5, 6.5)
    ),
    "outside-fitted": Study(
        outside.outside,
        (
            *(("Poisson", how, 500) for how in ("estimates", "posterior")),
            ("logit", "estimates", 500),
            *(("mixed", how, 500) for how in ("new intercepts", "intercepts kept")),
        ),
        (0, 6.5),
        1_000,
    ),
    "early-stop": Study(
        measures.early_stop,
        tuple(("tobit", size, 300) for size in (0, 0.5)),
        samples=200,
        cells_are_rows=True,
    ),
    "second-look": Study(
        family.second_look,
        (("interval, trend",), ("Heckman, kurtosis",), ("IV probit, heteroscedasticity",)),
        (3, 7.5),
        cells_are_rows=True,
    ),
    "robust-instruments": Study(
        staged.robust_instruments,
        (("probit", "robust", 1_000), ("tobit", "clusters", 1_000), ("linear", "robust", 1_000)),
        (3, 7.5),
        1_000,
    ),
    "own-covariance": Study(systems.own_covariance, (("t(10)", 500),), (3, 7.5), 1_000),
    "effects": Study(
        effects.many_effects,
        tuple(
            (model, *shape)
            for model in ("probit", "tobit")
            for shape in ((30, 4), (150, 4), (60, 10), (50, 25))
        ),
        (0, 7.5),
        200,
    ),
    "large-factor": Study(
        effects.large_factor,
        tuple(
            (model, *shape)
            for model in ("probit", "tobit", "linear", "clustered linear")
            for shape in ((10_000, 5), (2_500, 40))
        ),
        (0, 7.5),
        200,
    ),
    "count-effects": Study(
        effects.large_factor,
        tuple(
            (model, *shape)
            for model in ("poisson", "clustered poisson", "negative binomial")
            for shape in ((100, 5), (50, 40), (10_000, 5), (2_500, 40))
        ),
        (0, 7.5),
        200,
    ),
    "crossed": Study(
        effects.crossed,
        tuple((m, 1_000, 12) for m in _CROSSED),
        (0, 6.5),
        1_000,
        cells_are_rows=True,
    ),
    "crossed-bands": Study(
        effects.crossed_bands,
        tuple((m, *shape) for m in _CROSSED[:4] for shape in ((2_000, 5), (600, 25))),
        (0, 7.5),
        200,
    ),
    "crossed-causes": Study(
        effects.crossed_named,
        tuple((m, 1_000, 12) for m in _CROSSED),
        None,
        30,
        cells_are_rows=True,
    ),
    "repairs": Study(
        repairs.repairs,
        tuple(
            (model, 1_000)
            for model in ("truncated", "Cragg", "log-normal", "linear", "ordered", "nominal")
        ),
        (3.5, 7),
    ),
    "intervals": Study(
        repairs.intervals,
        tuple(
            (model, 500)
            for model in (
                "Tobit, spread",
                "probit, clusters",
                "ordered",
                "truncated",
                "Cragg",
                "log-normal",
                "Heckman",
                "IV probit",
            )
        ),
        (3, 7),
    ),
    "debiased": Study(
        debiased.correct,
        (
            *(("probit", "", n) for n in (300, 4_000)),
            *((model, "", 1_000) for model in debiased.MODELS),
            *itertools.product(("probit", "tobit"), ("clusters", "weights"), [1_000]),
            *(("tobit", sampling, 1_000) for sampling in ("20 clusters", "survey")),
            *((model, "fixed effects", 1_000) for model in ("linear", "probit", "poisson")),
            ("probit", "random intercept", 1_000),
        ),
        (3, 7),
        600,
        cells_are_rows=True,
    ),
    "between-fits": Study(
        repairs.between_fits, (("independent", 500), ("clusters", 1_000)), (3.5, 7)
    ),
    "causes": _planted("plain", 2_000, 200),
    "causes-small": _planted("plain", 500, 100),
    "causes-survey": _planted("survey", 2_000, 100),
    "dispersion": Study(
        mean_models.dispersion,
        (
            *(("overdispersed", mean) for mean in (1, 10, 100, 1_000, 10_000)),
            *(("with group=", mean) for mean in (3, 1_000)),
            *(("underdispersed", mean) for mean in (3, 100)),
        ),
        samples=200,
        cells_are_rows=True,
    ),
    "poisson-checks": Study(
        mean_models.poisson_checks,
        ((0.1, 0, 500), (0.1, 1, 500), (3, 0, 200), (3, 1, 500), (100, 2, 200)),
        (3, 7.5),
        600,
        cells_are_rows=True,
    ),
    "least-squares": Study(
        mean_models.least_squares,
        tuple(
            itertools.product(
                ("square", "spread", "skewed", "logs", "square and spread", "skewed and spread"),
                ("observed", "robust"),
            )
        ),
        samples=100,
        cells_are_rows=True,
    ),
    "under-clusters": Study(
        mean_models.under_clusters,
        tuple(itertools.product(("poisson", "linear"), ("no curve", "square"))),
        samples=100,
        cells_are_rows=True,
    ),
    "trials-level": Study(
        trials.level,
        tuple(
            (design,)
            for design in (
                *trials.DESIGNS,
                *("frequencies", "sampling weights", "weights on the outcome"),
                *("random intercept", "50 dummies"),
            )
        ),
        (3, 7),
        1_000,
        cells_are_rows=True,
    ),
    "trials-false-findings": Study(
        trials.false_findings,
        tuple((design,) for design in (*trials.DESIGNS, "frequencies", "sampling weights")),
        (0, 6.5),
        500,
        cells_are_rows=True,
    ),
    "trials-causes": Study(trials.named, _DISPERSED, None, 200, cells_are_rows=True),
    "trials-outside": Study(trials.named_outside, _DISPERSED, None, 200, cells_are_rows=True),
    "dispersion-outside": Study(
        trials.counts_outside,
        tuple(itertools.product(("overdispersed", "underdispersed"), (1, 30, 10_000))),
        None,
        200,
        cells_are_rows=True,
    ),
    "close-fits-outside": Study(
        trials.correct_outside,
        (("few parameters",), ("a dummy to 10 rows",), ("intercepts kept",)),
        (0, 6.5),
        200,
        cells_are_rows=True,
    ),
    "trials-other-causes": Study(
        trials.named, (("group effect",), ("square",)), None, 40, cells_are_rows=True
    ),
    "classes": Study(trials.classes, (("", True), ("", False)), None, 500, cells_are_rows=True),
    "twins": Study(
        twins.twins,
        tuple((m, f, t) for m, faults in twins.FAULTS.items() for f in faults for t in twins.TWINS),
        samples=10,
        cells_are_rows=True,
    ),
    "false-findings": Study(
        causes.false_findings,
        (
            *cells([2_000], ("plain", "clusters", "30 regressors")),
            *cells([100, 500], ["five"]),
            *((model, "", 1_000) for model in ("linear", "ordered", "Cragg", "IV probit")),
        ),
        (0, 6.5),
        500,
        cells_are_rows=True,
    ),
    "instruments": Study(
        staged.instrumented,
        (*itertools.product(("probit", "tobit"), (1, 2), [1_000]), ("linear", 2, 1_000)),
        (3.5, 7),
    ),
    "instrument-diagnostics": Study(
        staged.instrumented_diagnostics,
        (
            ("probit", "2scml", 400),
            ("tobit", "liml", 1_000),
            ("linear", "2scml", 1_000),
        ),
        (3, 7.5),
        500,
    ),
    "systems": Study(
        systems.system_tests,
        tuple((distribution, 1_000) for distribution in systems.LAWS),
        (3.5, 7.5),
    ),
    "system-diagnostics": Study(
        systems.system_diagnostics,
        tuple((distribution, 1_000) for distribution in systems.LAWS),
        (3, 7.5),
        500,
    ),
    "two-stage": Study(staged.two_stage, (("tobit", 1_000), ("shared slope", 1_000)), (3.5, 7)),
}


def samples_of(measure, cell, numbers):
    """Each sample's seed comes from its study, cell and number, and from nothing else."""
    key = zlib.crc32(repr((measure.__name__, cell)).encode())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sr.SimresidWarning)
        return [measure(*cell, np.random.default_rng([key, number])) for number in numbers]


def rates(measure, cell, samples, n_jobs=None):
    """Return the rejection rates of one cell, in per cent."""
    spans = (range(samples)[start : start + _CHUNK] for start in range(0, samples, _CHUNK))
    chunks = Parallel(n_jobs)(delayed(samples_of)(measure, cell, span) for span in spans)
    table = pd.DataFrame(itertools.chain(*chunks))
    ratios = {}
    if "estimates" in table:
        estimates, errors = (np.stack(table.pop(name)) for name in ("estimates", "errors"))
        ratio = np.sqrt((errors**2).mean(axis=0)) / estimates.std(axis=0, ddof=1)
        ratios = {
            "standard error / spread, least": ratio.min(),
            "standard error / spread, most": ratio.max(),
        }
    return 100 * pd.Series(ratios | table.astype(float).mean().to_dict())
