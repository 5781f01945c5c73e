"""What a scenario is. The gallery prints each body, less its last line, as the code to copy."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

# The axes that were drawn on, and the fits or finished reports whose findings are to be listed
Drawn = tuple[list[Any], Mapping[str, Any]]


@dataclass(frozen=True)
class Scenario:
    """A figure, its caption, and the paper's number of each panel; 0 where it has none.

    `add` and any other `options` are those of `diagnose`.
    """

    draw: Callable[[], Drawn]
    title: str
    caption: str
    figures: tuple[int, ...] = ()
    add: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict, compare=False)
