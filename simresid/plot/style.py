"""The one look that all charts share. Colour is never the only difference between two marks."""

import re
import textwrap
from collections.abc import Sequence
from typing import Any

import seaborn as sns
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, ScalarFormatter
from matplotlib.transforms import ScaledTranslation

from simresid.errors import OptionError
from simresid.plot import fonts

# From the palette of Okabe and Ito, which stays distinct under colour blindness.
BLUE, ORANGE, VERMILION = "#0072B2", "#E69F00", "#D55E00"
INK, GREY, BAND = "#1a1a1a", "#666666", "#8c8c8c"

PANEL = (3.5, 3.0)
FONT, SMALL = 8.5, 7.5


class _Numbers(ScalarFormatter):
    """Plain tick labels, which draw far faster than mathematical ones, under a factor ×10ⁿ."""

    def get_offset(self) -> str:
        power = super().get_offset().removeprefix("1e").replace("−", "-")
        return rf"$\times10^{{{power}}}$" if power else ""


def new_figure(size: tuple[float, float]) -> Figure:
    """Make a pyplot figure, which a notebook displays and ``plt.show()`` opens."""
    from matplotlib import pyplot  # picks a backend, which charts on given axes never need

    return pyplot.figure(figsize=size, dpi=150, layout="constrained")


def axes(ax: Axes | None, height: float = PANEL[1]) -> Axes:
    """Return the given Axes, or new ones, in the house style."""
    if ax is None:
        ax = new_figure((PANEL[0], height)).add_subplot()
    if not isinstance(ax, Axes):
        raise OptionError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    sns.despine(ax=ax)
    ax.tick_params(labelsize=SMALL, length=2.5, width=0.6, pad=2, color=GREY)
    for spine in ax.spines.values():
        spine.set(linewidth=0.6, edgecolor=GREY)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        formatter = _Numbers(useOffset=False, useMathText=False)
        formatter.set_powerlimits((-4, 5))
        axis.set_major_formatter(formatter)
        axis.get_offset_text().set_fontsize(SMALL)
    return ax


def literal(text: object, width: int = 40, lines: int = 2) -> str:
    """Fit a user's name on a chart, and keep matplotlib from reading it as mathematics."""
    # A name that is too long for a line breaks at an underscore, if it has one.
    words = (
        re.sub(r"_(?=[^_]*$)", "_ ", w) if len(w) > width else w
        for w in fonts.drawable(str(text)).split(" ")
    )
    wrapped = textwrap.wrap(" ".join(words), width)
    shown = "\n".join(wrapped[:lines]) + ("…" if len(wrapped) > lines else "")
    return shown.replace("$", r"\$")


def title(ax: Axes, text: str) -> None:
    """Put a title over the left edge."""
    ax.set_title(literal(text, 44), loc="left", fontsize=FONT, fontweight="bold", color=INK, pad=4)
    fonts.with_fallbacks(ax)


def category_ticks(ax: Axes, positions: Sequence[float], labels: Sequence[str]) -> None:
    """Label groups, turning and thinning the labels when they would touch."""
    step = -(-len(labels) // 20)
    upright = max(map(len, labels)) * len(labels) > 40
    shown = [
        literal(label, 14, 1) if upright else literal(label, 20, 1) for label in labels[::step]
    ]
    ax.set_xticks(positions[::step], shown, rotation=90 if upright else 0)


def date_ticks(ax: Axes) -> None:
    """Label the horizontal axis as a calendar."""
    locator = dates.AutoDateLocator(minticks=3, maxticks=6)  # type: ignore[no-untyped-call]
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]


def finish(ax: Axes, xlabel: str, ylabel: str, columns: int = 3, width: int = 40) -> Axes:
    """Label the axes and hang the legend below them, where it can cover nothing."""
    ax.set_xlabel(literal(xlabel, width), fontsize=FONT, labelpad=2)
    ax.set_ylabel(literal(ylabel, 34), fontsize=FONT, labelpad=2)
    fonts.with_fallbacks(ax)
    handles, labels = ax.get_legend_handles_labels()
    if handles and (box := ax.xaxis.get_tightbbox()):
        figure: Any = ax.figure
        drop = (ax.bbox.y0 - box.y0) / figure.dpi + 0.03
        legend = ax.legend(
            handles,
            labels,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=ax.transAxes + ScaledTranslation(0, -drop, figure.dpi_scale_trans),
            ncols=columns,
            fontsize=SMALL,
            frameon=False,
            borderaxespad=0,
            borderpad=0.1,
            columnspacing=0.9,
            handlelength=1.3,
            handletextpad=0.4,
            labelspacing=0.2,
        )
        for handle in legend.legend_handles:
            if handle is not None and hasattr(handle, "set_sizes"):
                handle.set_sizes([14])
                handle.set_alpha(1)
        fonts.with_fallbacks(legend)
    return ax


def restyle(ax: Axes) -> Axes:
    """Give a chart of your own, on linear axes, the look of the others.

    Parameters
    ----------
    ax
        The chart.

    Returns
    -------
    Axes
        The same ones.

    Examples
    --------
    >>> import simresid as sr
    >>> import matplotlib.pyplot as plt
    >>> _, ax = plt.subplots()
    >>> _ = ax.plot([1, 2], [3, 4], label="mine")
    >>> sr.plot.restyle(ax) is ax
    True
    """
    return finish(axes(ax), ax.get_xlabel(), ax.get_ylabel())
