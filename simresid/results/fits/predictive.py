"""A model of any kind, known by the outcomes that it predicts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from simresid.common import options
from simresid.common.console import Printable
from simresid.common.docstrings import shares
from simresid.data.equation_data import EquationData
from simresid.data.predictive.unordered import name_of
from simresid.data.predictive.variables import named_variables
from simresid.diagnostics.predictive.checks import PoolChecks
from simresid.diagnostics.predictive.pool import Pool
from simresid.errors import NotApplicableError, OptionError
from simresid.numerics import normal
from simresid.numerics.arrays import Array, Seed
from simresid.results.base.parameter_texts import DEPENDENCE, DRAWS
from simresid.results.checks import predictive_checks
from simresid.results.checks.dependence import Dependence
from simresid.results.fits import frequencies
from simresid.results.inference import hypotheses

CONSERVATIVE = (
    "The model was fitted to these rows, and the checks cannot allow for that. They are "
    "conservative: a correct model passes more often than the level says, and a fault that the "
    "fit can partly take up is easier to miss."
)


class Predictive(Printable):
    """Observed outcomes beside their predictive distribution.

    Get one from `from_simulations` or `from_cdf`, and pass it to `diagnose`, `trend` or a chart.

    Attributes
    ----------
    observed, predicted
        The outcome, and its mean over the data sets.
    nobs, draws
        The numbers of rows and of simulated data sets.
    variables
        The names of the columns that the residuals are checked against.
    allows_for_estimation
        Whether the checks and the bands allow for the model's having been fitted to these rows.
        They do for a fit of statsmodels, whose scores are known.
    held_out
        Whether the model was fitted without these rows.
    notes
        Sentences on any columns that are not checked, and on any order that was assumed.
    equations
        The names of the classes, if they have no order, and otherwise empty. Then `observed` holds
        each row's class, and `predicted` its likeliest one. Residuals and charts are those of one
        class, from `equation`.

    See Also
    --------
    from_simulations : Make one from outcomes that any model has simulated.
    from_cdf : Make one from a SciPy distribution or a classifier's probabilities.
    diagnose : Run the checks, and report those that fail.

    Notes
    -----
    If the model is right, the observed data are one more data set like the simulated ones. So the
    rank of an outcome among its row's simulations is uniform, and gives a quantile residual that is
    standard normal. Each check ranks a statistic of the observed data among those of the simulated
    data sets. The checks have their exact size on held-out rows, and are conservative on the rows
    that the model was fitted to.

    References
    ----------
    Hartig, F. *DHARMa: Residual Diagnostics for Hierarchical (Multi-Level/Mixed) Regression
    Models*. Vignette of the R package.
    """

    def __init__(
        self,
        sample: EquationData,
        draws: Array,
        columns: Mapping[str, pd.Series],
        held_out: bool,
        bounds: tuple[Array, Array] | None = None,
        has_classes: bool = False,
        scores: Array | None = None,
        regressors: tuple[str, ...] = (),
    ) -> None:
        y = sample.outcome.to_numpy()
        self.sample, self.columns, self.pool = sample, columns, Pool.of(y, draws, scores)
        self.allows_for_estimation, self.regressors = self.pool.scores is not None, regressors
        self.tally = frequencies.tally(y, draws, self.pool.means, self.pool.is_binary)
        self.are_counts = self.tally.bins.are_counts and not has_classes
        self.equations: tuple[str, ...] = ()
        self.observed, self.predicted = sample.outcome, sample.rows.series(self.pool.means, "mean")
        self.nobs, self.draws, self.held_out = len(y), len(draws), held_out
        self.variables, self.notes = tuple(columns), sample.notes
        lower, upper = (ranks[:, 0] / self.pool.size for ranks in (self.pool.below, self.pool.upto))
        self._bounds = bounds or (
            normal.quantile(lower).clip(-38),
            normal.quantile(upper).clip(max=38),
        )

    def __repr__(self) -> str:
        name, rows = self.observed.name, "held-out rows" if self.held_out else "rows"
        return f"<Predictive distribution of {name!r}, {self.nobs:,} {rows}, {self.draws:,} draws>"

    def equation(self, name: Any) -> "Predictive":
        """Return one of some classes without an order, as an outcome of yes or no.

        Parameters
        ----------
        name
            The class: one of `equations`, or the number that it stands for.

        Returns
        -------
        Predictive
            The residuals and the checks of that class against all others, for the charts.

        Examples
        --------
        >>> import numpy as np
        >>> import simresid as sr
        >>> model = sr.from_cdf(np.arange(30) % 3, np.tile([0.2, 0.5, 0.3], (30, 1)), ordered=False)
        >>> model.equations
        ('1', '2', '0')
        >>> model.equation(2).observed.name
        '[y is 2]'
        """
        raise OptionError(
            f"The outcome has an order, and so no equation {name!r}. For classes without one, pass "
            "ordered=False."
        )

    @shares(DRAWS)
    def residuals(self, rng: Seed = None) -> pd.Series:
        """Draw the randomised quantile residuals, which are standard normal under the model.

        Returns
        -------
        Series
            One residual for each row, as a normal score. The standard normal distribution function
            turns them into DHARMa's scaled residuals.
        """
        (lower, upper), levels = self._bounds, normal.uniforms(options.generator(rng), (self.nobs,))
        return self.sample.rows.series(normal.truncated_quantile(lower, upper, levels), "residual")

    def generalized_residuals(self) -> pd.Series:
        """Return the expectation of each row's randomised quantile residual, which needs no draw.

        Returns
        -------
        Series
            One residual for each row, on the scale of a standard normal variable.
        """
        (lower, upper), values = self._bounds, np.mean(self._bounds, axis=0)
        if (is_wide := upper - lower > 1e-6).any():
            values[is_wide] = normal.truncated_moments(lower[is_wide], upper[is_wide], 1)[1][0]
        return self.sample.rows.series(values, "residual")

    @shares(DEPENDENCE)
    def check(
        self,
        add: Any = None,
        *,
        time: Any = None,
        group: Any = None,
        coordinates: Any = None,
        neighbors: Any = None,
        distance: str | None = None,
    ) -> pd.DataFrame:
        """Test the model by ranking the observed data among the simulated data sets.

        Unless the rows were held out, the tests are conservative. Dependence between rows is a
        fault only beyond that which the simulations have.

        Parameters
        ----------
        add
            Further variables to check the residuals against: a column name, an expression, an array
            of values, or a list of these.

        Returns
        -------
        DataFrame
            One row for each check, with ``statistic``, ``df``, ``pvalue``, ``adjusted_pvalue``
            (which allows for the number of checks), ``effect`` (the size of the departure), its
            ``unit``, and a ``note``. Classes without an order have their rows under their names.
        """
        neighbours = Dependence(time, group, coordinates, neighbors, distance).checked()
        return checked(self, add, neighbours).table.frame()


class UnorderedPredictive(Predictive):
    """Classes without an order. Each of its `parts` is one class against all others."""

    def __init__(self, sample: EquationData, parts: Mapping[str, Predictive]) -> None:
        first, names = next(iter(parts.values())), np.array(list(parts))
        self.sample, self.columns, self.parts = sample, first.columns, parts
        self.nobs, self.draws, self.held_out = first.nobs, first.draws, first.held_out
        self.variables, self.notes, self.equations = first.variables, sample.notes, tuple(parts)
        self.are_counts, self.regressors = False, first.regressors
        self.allows_for_estimation = first.allows_for_estimation
        shown = np.argmax([part.observed for part in parts.values()], axis=0)
        likeliest = np.argmax([part.predicted for part in parts.values()], axis=0)
        self.observed = sample.rows.series(names[shown], str(sample.outcome.name))
        self.predicted = sample.rows.series(names[likeliest], "likeliest")

    def __getattr__(self, name: str) -> Any:
        """Refuse the ranks of the outcome, which all residuals and charts are made from."""
        if name not in ("pool", "tally", "_bounds"):
            raise AttributeError(f"A Predictive has no attribute {name!r}.")
        raise NotApplicableError(
            "Classes without an order have no one residual. Take a class, as in "
            f"model.equation({self.equations[0]!r}), for its residuals and charts."
        )

    def equation(self, name: Any) -> Predictive:
        """Return one of the classes, as an outcome of yes or no."""
        options.choice("name", name_of(name), self.equations)
        return self.parts[name_of(name)]


def parts_of(source: Predictive) -> dict[str, Predictive]:
    """Return each class without an order by its name, or else the one outcome without a name."""
    return {name: source.equation(name) for name in source.equations} or {"": source}


def variables_with(source: Predictive, add: Any) -> dict[str, pd.Series]:
    """Return the variables that are checked, and any further ones."""
    specs = [] if add is None else hypotheses.candidates(add)
    return {**source.columns, **named_variables(source.sample, specs)}


def checked(source: Predictive, add: Any, neighbours: Dependence) -> predictive_checks.Checked:
    """Run the checks of a `Predictive`, and return their table with the sums behind it."""
    builds = {
        name: PoolChecks(
            part.pool, part.observed.to_numpy(), part.held_out, part.are_counts, part.regressors
        )
        for name, part in parts_of(source).items()
    }
    return predictive_checks.check(builds, source.sample, variables_with(source, add), neighbours)
