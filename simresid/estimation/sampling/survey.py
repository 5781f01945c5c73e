"""From the user's weights, clusters and strata to the record of how the rows were sampled."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from simresid.common.options import counted, listing
from simresid.data.auxiliary import SECOND_CLUSTER, auxiliary_values, frequencies
from simresid.data.rows import Rows
from simresid.errors import OptionError, warn
from simresid.estimation.sampling.clusters import Clusters, Strata
from simresid.estimation.sampling.survey_design import CovType, SurveyDesign
from simresid.estimation.specification import Specification
from simresid.numerics.arrays import Array

FEW_CLUSTERS = 30


def groups_of(rows: Rows, spec: Any, role: str) -> tuple[Clusters, pd.Index]:
    """Return the groups that a column names, and their labels."""
    codes, labels = pd.factorize(column := rows.column(spec, role, labels=True), sort=True)
    return Clusters(codes, len(labels)), pd.Index(np.asarray(labels), name=column.name)


def sampling_of(
    rows: Rows, auxiliary: Mapping[str, Any], specification: Specification
) -> SurveyDesign:
    """Return the weights, the type of covariance, the clusters and the strata of a call."""
    counts = frequencies(rows, 1) if rows.weights is None else rows.weights
    cov_type = _cov_type(auxiliary, specification.sampling.cov_type)
    sampling_weights = rows.sampling_weights
    weights = counts if sampling_weights is None else counts * sampling_weights
    # The rows of a random intercept's group are one unit of a sandwich.
    unit = "random" if cov_type == "robust" else "cluster"
    sampling = SurveyDesign(weights, cov_type, _clusters(rows, auxiliary, unit), sampling_weights)
    if second := _clusters(rows, auxiliary, SECOND_CLUSTER):
        return _two_way(sampling, second, auxiliary)
    if (
        "strata" in auxiliary
        or sampling_weights is not None
        or (sampling.clusters and "subpopulation" in auxiliary)
    ):
        sampling = _surveyed(sampling, rows, auxiliary, unit)
    if sampling.strata:
        return sampling
    if specification.origin and (factor := specification.origin.variance_factor):
        usual = 1 - 1 / sampling.clusters.count if sampling.clusters else 1.0
        return replace(sampling, correction=factor * usual)
    return sampling


def _cov_type(auxiliary: Mapping[str, Any], chosen: CovType | None) -> CovType:
    """Return the type of covariance, refusing one that would ignore the design."""
    if "cluster" in auxiliary:
        if chosen not in (None, "cluster"):
            raise OptionError(
                f"cov_type={chosen!r} would ignore the clusters. Leave out one of the two."
            )
        return "cluster"
    if chosen == "cluster":
        raise OptionError("cov_type='cluster' needs cluster=, the column that names the groups.")
    for role in (role for role in ("sampling_weights", "strata") if role in auxiliary):
        if chosen not in (None, "robust"):
            raise OptionError(
                f"cov_type={chosen!r} does not hold with {role}=. Leave it out, for the covariance "
                "that follows from the design."
            )
        return "robust"
    return chosen or "observed"


def _clusters(rows: Rows, auxiliary: Mapping[str, Any], role: str) -> Clusters | None:
    if role not in auxiliary:
        return None
    clusters, labels = groups_of(rows, auxiliary[role], "cluster")
    if clusters.count < 2:
        which = f" of {labels.name!r}" * (SECOND_CLUSTER in auxiliary)
        raise OptionError(f"All rows are in one cluster{which}. A clustered covariance needs many.")
    return clusters


def _two_way(
    sampling: SurveyDesign, second: Clusters, auxiliary: Mapping[str, Any]
) -> SurveyDesign:
    if "strata" in auxiliary:
        raise OptionError(
            "Strata go with one kind of cluster, the primary sampling unit. Leave out strata, or "
            "the second column of cluster."
        )
    both = second.crossed(sampling.clusters or second)
    return replace(sampling, second=second, both=both if both.count < sampling.nobs else None)


def _surveyed(
    sampling: SurveyDesign, rows: Rows, auxiliary: Mapping[str, Any], unit: str
) -> SurveyDesign:
    """Add the strata. Clusters are numbered within them, as many surveys reuse the labels."""
    strata = Clusters(np.zeros(len(rows), np.intp), 1)
    if "strata" in auxiliary:
        strata = groups_of(rows, auxiliary["strata"], "strata")[0]
    clusters = sampling.clusters and strata.crossed(sampling.clusters)
    units = strata.take(clusters.representatives) if clusters else strata
    sizes = present = units.total(np.ones(clusters.count) if clusters else sampling.counts)
    if rows.chosen is not None:
        in_design = _stratum_sizes(Rows(rows.source), auxiliary, unit)
        sizes = np.maximum(present, in_design[rows.positions[strata.representatives]])
    if clusters and "strata" not in auxiliary and sizes[0] == present[0]:
        return sampling
    if sizes.max() < 2:
        raise OptionError(
            f"Every stratum has a single {'cluster' if clusters else 'row'}, which leaves nothing "
            "to estimate a variance from. Merge the strata, or leave them out."
        )
    return replace(sampling, clusters=clusters, strata=Strata(units, sizes))


def _stratum_sizes(table: Rows, auxiliary: Mapping[str, Any], unit: str) -> Array:
    """Return, for each row of the whole table, how many units were sampled in its stratum.

    A row belongs to the design if its weight, its cluster and its stratum are known, whether or
    not the fit uses it.
    """
    cases = np.ones(len(table))
    for role in ("freq_weights", "trials", "sampling_weights"):
        if role in auxiliary:
            values = auxiliary_values(table, auxiliary[role], role)
            cases = cases * (values >= 0 if role == "sampling_weights" else np.fmax(values, 0))
    strata, clusters = (
        groups_of(table, auxiliary[role], role)[0] if role in auxiliary else None
        for role in ("strata", unit)
    )
    strata = strata or Clusters(np.zeros(len(table), np.intp), 1)
    is_sampled = (cases > 0) & (strata.codes >= 0) & (clusters is None or clusters.codes >= 0)
    sampled = strata.take(members := np.flatnonzero(is_sampled))
    if clusters is None:
        return sampled.total(cases[members])[strata.codes]
    units = sampled.take(sampled.crossed(clusters.take(members)).representatives)
    return units.total(np.ones(len(units.codes)))[strata.codes]


def design_notes(sampling: SurveyDesign, rows: Rows, auxiliary: Mapping[str, Any]) -> list[str]:
    """Say how the strata were treated, and whether there are too few clusters to trust."""
    notes, strata, clusters = [], sampling.strata, sampling.clusters
    named = auxiliary.get("cluster", auxiliary.get("random"))
    if strata and clusters and groups_of(rows, named, "cluster")[0].count < clusters.count:
        notes.append("Clusters that share a label, but lie in different strata, count as distinct.")
    if strata and (alone := strata.sizes == 1).any():
        labels = groups_of(rows, auxiliary["strata"], "strata")[1][alone].tolist()
        notes.append(
            f"There is a single {'cluster' if clusters else 'row'} in the "
            f"{'strata' if len(labels) > 1 else 'stratum'} {listing(labels, 4)}. It is compared "
            "with the mean of all strata, which errs towards larger standard errors."
        )
        warn(notes[-1])
    if (count := sampling.cluster_count) and count < FEW_CLUSTERS:
        few = f"{count} clusters" if clusters else f"{count} rows"
        if strata and len(strata.sizes) > 1:
            few = f"{counted(count - 1, 'degree')} of freedom"
        notes.append(f"With only {few}, p-values are rough.")
    return notes


def design_facts(sampling: SurveyDesign) -> dict[str, str]:
    """Return the lines of a summary that count the clusters and the strata."""
    facts = {}
    if sampling.clusters:
        facts["Clusters"] = " and ".join(f"{clusters.count:,}" for clusters in sampling.clusterings)
        if (
            sampling.strata
            and (whole := int(sampling.strata.sizes.sum())) > sampling.clusters.count
        ):
            facts["Clusters"] += f" with rows, of {whole:,}"
    if sampling.strata and len(sampling.strata.sizes) > 1:
        facts["Strata"] = f"{len(sampling.strata.sizes):,}"
    if sampling.sampling_weights is not None:
        facts["Effective size"] = f"{sampling.nobs / sampling.design_effect:,.0f} (Kish)"
    return facts
