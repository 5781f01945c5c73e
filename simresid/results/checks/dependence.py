"""Which rows might depend on each other, and the test of that which a fit's clusters leave."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from simresid.data.equation_data import EquationData
from simresid.data.neighbours import places
from simresid.data.neighbours.links import Links, in_groups
from simresid.data.neighbours.periods import Periods, RepeatedTimeError
from simresid.diagnostics.dependence import NeighbourCorrelation, Residuals, beyond_intercepts
from simresid.diagnostics.pairs import cells_of, share_within
from simresid.errors import NotApplicableError, OptionError
from simresid.estimation.sampling.clusters import Clusters
from simresid.results.base.view import FitView

_ALL = 1 - 1e-9
# Clusters allow for a dependence if they hold this share of its pairs. Blocks of time or space
# always cut some.
_ENOUGH = {"serial": 0.5, "groups": _ALL, "spatial": 0.5}
# Terms have taken up the groups' effects if they leave this share of the variance of their totals.
ABSORBED = 0.02


@dataclass(frozen=True, eq=False)
class Dependence:
    """The options that say which rows might depend on each other."""

    time: Any = None
    group: Any = None
    coordinates: Any = None
    neighbors: Any = None
    distance: str | None = None

    def checked(self) -> "Dependence":
        """Refuse options that would be ignored. A sparse matrix may come as the coordinates."""
        options = self
        if sparse.issparse(options.coordinates) and options.neighbors is None:
            options = replace(options, coordinates=None, neighbors=options.coordinates)
        if options.coordinates is None and options.neighbors is not None and not options.has_matrix:
            raise OptionError("A number of neighbors needs coordinates=.")
        if options.distance is not None and (options.coordinates is None or options.has_matrix):
            raise OptionError("distance= finds the nearest neighbours, so it needs coordinates=.")
        return options

    @property
    def options(self) -> dict[str, Any]:
        """The options that the user gave, by name."""
        every = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in every.items() if value is not None}

    @property
    def has_matrix(self) -> bool:
        """Whether the user gave the weights between the rows."""
        return places.is_matrix(self.neighbors)

    def periods(self, sample: EquationData, most: int = 1) -> Periods:
        """Read the times. Without a group, the fit's own groups are the series if need be."""
        rows, auxiliary = sample.rows, sample.auxiliary
        group = auxiliary.get("random") if self.group is None else self.group
        try:
            return Periods.of(rows, self.time, group, most)
        except RepeatedTimeError:
            if group is not None or "cluster" not in auxiliary:
                raise
            return Periods.of(rows, self.time, auxiliary["cluster"], most)

    def places(self, sample: EquationData) -> places.Places:
        """Return the places of the rows, read from the option `coordinates`."""
        return places.Places.of(sample.rows, self.coordinates, self.distance)

    def links(self, sample: EquationData) -> Iterator[tuple[str, Links]]:
        """Yield the name and the links of each check that was asked for."""
        if self.time is not None:
            yield "serial", self.periods(sample).links(1)
        if self.group is not None:
            yield "groups", in_groups(sample.rows, self.group)
        if self.has_matrix:
            yield "spatial", places.from_matrix(sample.rows, self.neighbors)
        elif self.coordinates is not None:
            count = places.NEIGHBOURS if self.neighbors is None else self.neighbors
            yield "spatial", self.places(sample).links(count)


class Tested(NamedTuple):
    """The `correlations` for some links, their `unit`, and a `note` on which pairs they are of.

    The correlations are `allowed` for if the fit's clusters hold those pairs.
    """

    correlations: list[NeighbourCorrelation | None]
    unit: str = "correlation of the errors"
    note: str = ""
    allowed: bool = False


def tested(view: FitView, kind: str, every: Sequence[Links]) -> Tested:
    """Test each set of links, in the way that the fit's groups and clusters leave for the first."""
    estimate, residuals = view.estimate, Residuals.of(view.estimate, view.equation)
    counts, clusterings = estimate.sampling.counts, estimate.sampling.clusterings
    held = max((share_within(every[0], clusters, counts) for clusters in clusterings), default=0.0)
    note = (
        f"The clusters hold {held:.0%} of these pairs of rows, so the standard errors allow for it."
    )
    if (intercepts := view.intercepts) and (unit_sums := estimate.unit_sums):
        inside = share_within(every[0], intercepts.groups, counts)
        if inside > _ALL and kind != "serial":
            raise NotApplicableError("The random intercept allows for it.")
        allowed = held >= _ENOUGH[kind] and (
            inside > _ALL or clusterings[0].count < intercepts.groups.count
        )
        if inside > _ALL:
            unit = "correlation beyond the random intercept"
            return Tested(beyond_intercepts(unit_sums, every), unit, note * allowed, allowed)
        # What the intercepts leave is no latent error, so only its own correlation is reported.
        spread = np.full(len(counts), np.sqrt(np.sum(residuals.values**2 / counts) / counts.sum()))
        residuals = replace(residuals, mehler=np.outer(spread * counts, [1, 0, 0, 0]))
        units = intercepts.groups if allowed else estimate.clusters or intercepts.groups
        correlations = [residuals.correlation(links, units) for links in every]
        return Tested(correlations, "correlation of the residuals", note * allowed, allowed)
    if kind == "groups" and _is_absorbed(residuals, every[0]):
        raise NotApplicableError("The terms give each group an effect, or nearly so.")
    if not clusterings or held >= _ENOUGH[kind]:
        # The cases of one row of the table may be alike without any link to their neighbours.
        is_grouped = kind != "groups" and view.nobs > len(view.sample.distinct)
        rows = Clusters.of(view.sample.rows.positions) if is_grouped else None
        correlations = [residuals.correlation(links, rows) for links in every]
        return Tested(correlations, note=note * bool(clusterings), allowed=bool(clusterings))
    if len(clusterings) > 1:
        raise NotApplicableError("Two-way clusters leave no independent units to test it with.")
    correlations = [residuals.correlation(links, clusterings[0]) for links in every]
    return Tested(correlations, note="It takes the pairs of rows in different clusters.")


def _is_absorbed(residuals: Residuals, links: Links) -> bool:
    if len(residuals.estimate.theta) < (links.matrix.shape[0] - 1) / 2:
        return False
    return bool(residuals.group_totals(cells_of(links))[2][:-1].mean() < ABSORBED)
