"""Drawing the scenarios, and the README that shows them."""

import inspect
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from tqdm.auto import tqdm

from simresid.common import output
from simresid.common.formatting import escape_markdown
from simresid.gallery import (
    causes,
    classic,
    counts,
    family,
    preamble,
    real,
    samples,
    several,
    systems,
)
from simresid.gallery.scenario import Scenario
from simresid.report.diagnosis import diagnose
from simresid.report.formats.figures import image

_PARTS = {
    "The causes": (
        "On the left is a fault that was planted in 2,000 simulated rows, and on the right the "
        "same fault in real data. Each picture is drawn by `sr.plot.finding`. Real data often "
        "have several faults at once, so all findings of both fits are listed below it.",
        causes.SCENARIOS,
    ),
    "Charts for real data": (
        "Real data have skewed variables, factors, heaps and repeated observations. These charts "
        "are made for them.",
        real.SCENARIOS,
    ),
    "Probit and Tobit": (
        "Numbers in the panel titles are those of the figures in Gourieroux, Monfort, Renault and "
        "Trognon, *Simulated Residuals* (1984), redrawn here on the same designs with new random "
        "numbers.",
        classic.SCENARIOS,
    ),
    "Other models": (
        "The same charts serve every model.",
        (*family.SCENARIOS, *several.SCENARIOS, *systems.SCENARIOS),
    ),
    "Counts, and any other model": (
        "A rootogram compares how often each count occurs with how often the model expects it. In "
        "the other charts, the points are randomised quantile residuals.",
        counts.SCENARIOS,
    ),
    "Surveys, panels and maps": (
        "Here `sr.diagnose` is also given the group or the coordinates. Errors that persist over "
        "time are shown above, in [a real panel](#a-real-panel).",
        samples.SCENARIOS,
    ),
}
SCENARIOS = tuple(scenario for _, scenarios in _PARTS.values() for scenario in scenarios)
_OPENING = """\
# A field guide

What each fault looks like, and what to do about it. `simresid gallery` draws this page. Every seed
is 0, and the findings are those of `sr.diagnose`. The code of each figure runs after the
[setup](#setup) at the end.

The real data come with the package, and `help(sr.datasets.load)` gives their columns and sources.
The models are kept small so that each picture is clear. They are not those of the original studies.
"""


def write(target: Path, *, progress: bool = False) -> None:
    """Write a PNG for each scenario, and a README, into a folder."""
    with output.write_folder(target) as folder:
        drawn = {
            scenario: _section(scenario, folder)
            for scenario in tqdm(SCENARIOS, "gallery", disable=not progress)
        }
        sections = [
            text
            for title, (lead, scenarios) in _PARTS.items()
            for text in (
                f"## {title}\n\n{textwrap.fill(lead, 100)}\n",
                *map(drawn.__getitem__, scenarios),
            )
        ]
        setup = inspect.getsource(preamble).split("\n\n", 1)[1]
        text = "\n".join([_OPENING, *sections, f"## Setup\n\n```python\n{setup}```\n"])
        (folder / "README.md").write_text(text, encoding="utf-8")


def _section(scenario: Scenario, folder: Path) -> str:
    axes, fits = scenario.draw()
    figure, name = axes[0].figure, scenario.draw.__name__.replace("_", "-")
    try:
        for ax, number in zip(axes, scenario.figures, strict=False):
            if number:
                ax.title.set_text(f"{ax.get_title()} (Fig. {number})")
        (folder / f"{name}.png").write_bytes(image(figure, "png", 150))
    finally:
        plt.close(figure)
    code = textwrap.dedent("".join(inspect.getsourcelines(scenario.draw)[0][1:-1]))
    parts = [
        f"### {scenario.title}",
        "\n".join(textwrap.fill(line, 100) for line in scenario.caption.splitlines()),
        f"![{scenario.title}]({name}.png)",
        "\n".join(_findings(fits, scenario)),
        f"```python\n{code}```\n",
    ]
    return "\n\n".join(filter(None, parts))


def _findings(fits: Mapping[str, Any], scenario: Scenario) -> Iterator[str]:
    for name, source in fits.items():
        is_report = hasattr(source, "findings")
        report = source if is_report else diagnose(source, add=scenario.add, **scenario.options)
        sentences = [
            f"{finding.title}." + "".join(f" (Or else: {rival.title}.)" for rival in finding.rivals)
            for finding in report.findings
        ]
        yield f"- **{name}:** {escape_markdown(' '.join(sentences)) or 'No finding.'}"
