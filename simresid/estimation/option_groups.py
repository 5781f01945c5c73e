"""The options that many constructors share, in typed groups that refuse what cannot be used."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self, get_args

import numpy as np

from simresid.common import options
from simresid.errors import OptionError
from simresid.estimation.sampling.survey_design import CovType

FEWEST_NODES, MOST_NODES = 5, 192


@dataclass(frozen=True, eq=False)
class OptionGroup:
    """Each field is an argument of the constructors, with its value where a model lacks it."""

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> Self:
        """Pick the group's options from all the arguments of a call."""
        return cls(
            **{name: arguments[name] for name in cls.__dataclass_fields__ if name in arguments}
        )


@dataclass(frozen=True, eq=False)
class SamplingOptions(OptionGroup):
    """How the rows were sampled, with each variable as the user gave it, and the covariance."""

    freq_weights: Any = None
    sampling_weights: Any = None
    cluster: Any = None
    strata: Any = None
    subpopulation: Any = None
    cov_type: CovType | None = None

    def __post_init__(self) -> None:
        if self.cov_type is not None:
            options.choice("cov_type", self.cov_type, get_args(CovType))

    @property
    def is_sandwich(self) -> bool:
        """Whether a robust or clustered covariance is asked for, or follows from the design."""
        design = self.sampling_weights, self.cluster, self.strata
        return self.cov_type in ("robust", "cluster") or any(part is not None for part in design)


@dataclass(frozen=True, eq=False)
class RandomEffectOptions(OptionGroup):
    """The groups with a `random` intercept, its quadrature `nodes`, and any `mundlak` terms."""

    random: Any = None
    nodes: int | None = None
    mundlak: bool = False

    def __post_init__(self) -> None:
        if self.random is None:
            if self.nodes is not None or self.mundlak not in (None, False):
                name = "mundlak" if self.nodes is None else "nodes"
                raise OptionError(f"{name}= needs random=, the column that names the groups.")
            return
        if not isinstance(self.mundlak, bool | np.bool_):
            raise OptionError(f"mundlak is True or False, not {self.mundlak!r}.")
        nodes = self.nodes
        if nodes is not None and options.whole_number("nodes", nodes, FEWEST_NODES) > MOST_NODES:
            raise OptionError(f"nodes must be at most {MOST_NODES}, not {nodes}.")


@dataclass(frozen=True, eq=False)
class SolverOptions(OptionGroup):
    """Where the solver starts and stops, what it does about separation, and any given `params`."""

    maxiter: int = 200
    separation: Literal["raise", "drop"] = "raise"
    start: Any = None
    params: Any = None

    def __post_init__(self) -> None:
        options.whole_number("maxiter", self.maxiter)
        options.choice("separation", self.separation, ["raise", "drop"])


def without_random(groups: object) -> str:
    """Say what to write for a model that takes no random intercept."""
    name = repr(groups) if isinstance(groups, str) else "..."
    return (
        f"This model fits no random intercept. Write cluster={name} for standard errors that "
        "allow for the groups."
    )
