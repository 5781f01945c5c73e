"""The one look that all charts share. Colour is never the only difference between two marks.

A chart begins with `axes`, draws its marks in the colours below, says its `message` and ends with
`finish`. The decorator of `plot/look.py` then fits all that to the user's style and options.
"""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import matplotlib
from matplotlib.axes import Axes
from matplotlib.colors import same_color

from simresid.common.formatting import p_equals
from simresid.errors import OptionError
from simresid.plot import figures, scales
from simresid.plot.frame import GAP, ChartFrame
from simresid.plot.lettering import Lettering, Ticks

# From the palette of Okabe and Ito, which stays distinct under colour blindness.
BLUE, ORANGE, VERMILION = "#0072B2", "#E69F00", "#D55E00"
GREEN, PURPLE, NIGHT = "#009E73", "#CC79A7", "#10102e"
INK, GREY, BAND, PAPER = "#1a1a1a", "#666666", "#8c8c8c", "#ffffff"
# For groups, each colour with a line and a marker of its own
COLOURS = [BLUE, VERMILION, NIGHT, ORANGE, GREEN, PURPLE]
LINES: list[Any] = ["-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (1, 3))]
MARKERS = "os^Dv<>ph*"
NO_BREAK = "\N{NO-BREAK SPACE}"
# The inches that one panel is tall, and two together
PANEL, TALL = 2.0, 2.6


def plain_axes(ax: Axes) -> Axes:
    """Give Axes the house style, wherever the user's own style says nothing."""
    ax.xaxis.label.set_fontsize(figures.label_size(ax))
    ax.yaxis.label.set_fontsize(figures.label_size(ax))
    ax.tick_params(labelsize=figures.small_size(ax))
    spine = ax.spines["left"]
    is_default = spine.get_linewidth() == matplotlib.rcParamsDefault["axes.linewidth"]
    if is_default and any(same_color(spine.get_edgecolor(), c) for c in ("black", "white")):
        ax.spines[["top", "right"]].set_visible(False)
        ax.spines[:].set(linewidth=0.6, edgecolor=BAND)
        ax.tick_params(length=2.5, width=0.6, pad=2, color=BAND)
    scales.plain(ax.xaxis)
    scales.plain(ax.yaxis)
    return ax


def axes(ax: Axes | None, height: float = PANEL, width: float = figures.COLUMN) -> Axes:
    """Begin a chart on the given Axes or on new ones. Its panels would like to be so tall."""
    if ax is None:
        ax = figures.grid(figures.new_figure(width), 1, 1)[0]
    if not isinstance(ax, Axes):
        raise OptionError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    outer: Any = ax.get_axes_locator()
    if isinstance(outer, ChartFrame):
        for footer in (item for item, _ in outer.footers if item in ax.get_children()):
            footer.remove()
        outer = outer.outer
    inches = height * figures.label_size(ax) / figures.FONT
    ax.set_axes_locator(Lettering(ax, inches, outer, earlier=ax.get_children()))
    return plain_axes(ax)


def lettering(ax: Axes) -> Lettering:
    """Return the frame of a chart, with the text that it is to get."""
    return cast(Lettering, ax.get_axes_locator())


def second_panel(ax: Axes, ratio: float, label: str, *, is_beside: bool = False) -> Axes:
    """Add a panel above a chart, or beside it, with a scale of its own. Its size is a `ratio`."""
    frame, shared = lettering(ax), ax.yaxis if is_beside else ax.xaxis
    ticks = {
        "major_locator": shared.get_major_locator(),
        "major_formatter": shared.get_major_formatter(),
    }
    bounds = (1 + GAP[True], 0, ratio, 1) if is_beside else (0, 1 + GAP[False], 1, ratio)
    sharing: dict[str, Any] = {"sharey" if is_beside else "sharex": ax}
    panel = ax.inset_axes(bounds, facecolor=ax.get_facecolor(), **sharing)
    panel.xaxis.label.set_fontsize(figures.label_size(ax))
    plain_axes(panel).tick_params(labelleft=not is_beside, labelbottom=is_beside)
    shared.set(**ticks)
    panel.xaxis.get_offset_text().set_visible(False)
    for side in (ax, panel) * is_beside:
        side.set_gid(scales.BESIDE)
    frame.second, frame.ratio, frame.is_beside, frame.second_label = panel, ratio, is_beside, label
    return panel


def message(
    ax: Axes, title: str, reading: str = "", tests: Mapping[str, float] | None = None
) -> None:
    """Say what a chart shows, how to read it, and the p-values of some `tests` by their names.

    The first title that is given stands.
    """
    frame = lettering(ax)
    frame.title, frame.reading = frame.title or title, reading or frame.reading
    if tests:
        texts = (f"{name}: {p_equals(p).replace(' ', NO_BREAK)}." for name, p in tests.items())
        frame.test = " ".join(texts)


def is_shared(axis: Any) -> bool:
    """Say whether the user shares an axis with other charts."""
    siblings = getattr(axis.axes, f"get_shared_{axis.axis_name}_axes")().get_siblings(axis.axes)
    return any(other is not axis.axes and other in axis.figure.axes for other in siblings)


def columns(
    ax: Axes, places: Sequence[float], names: Sequence[str], *, may_skip: bool = False
) -> None:
    """Name the groups on the horizontal axis. Bins in their order `may_skip` some names."""
    lettering(ax).columns = Ticks(list(places), list(names), may_skip)


def rows(ax: Axes, names: Sequence[str], pitch: float = 0.2) -> None:
    """Name some rows, from the top down. Each would like to be so many inches tall."""
    frame = lettering(ax)
    frame.rows = Ticks(list(range(len(names))), list(names))
    frame.height = max(0.7, pitch * len(names)) * figures.label_size(ax) / figures.FONT
    ax.set_ylim(len(names) - 0.45, -0.55)


def finish(ax: Axes, xlabel: str, ylabel: str) -> Axes:
    """Label the axes."""
    lettering(ax).labels = xlabel, ylabel
    return ax
