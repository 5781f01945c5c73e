"""The figures that the package makes itself, which grow until their charts have room."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, cast

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Patch

from simresid.errors import OptionError
from simresid.plot import fonts, typesetting
from simresid.plot.frame import PAD, ChartFrame, Margins

# The inches of a journal's column, and the points of its labels and its smallest text
COLUMN, FONT, SMALL = 3.5, 8.5, 7.5
# Charts of one column start at the same place, unless long names push one further in.
_LINED_UP = 0.95


class ChartFigure(Figure):
    """A figure of the package's own, which grows with its charts and shows once in a notebook."""

    def _repr_mimebundle_(self, **_: Any) -> None:
        """Leave pyplot when a notebook shows the figure, or the cell's end would show it again."""
        if self.canvas.manager and "inline" in matplotlib.get_backend():
            from matplotlib import pyplot

            pyplot.close(self)

    def fit(self) -> None:
        """Make each row of charts as tall as it needs to be, and line up their panels."""
        placed = (ax.get_axes_locator() for ax in self.axes if ax.get_subplotspec())
        if not (frames := [frame for frame in placed if isinstance(frame, ChartFrame)]):
            return
        specs = [frame.get_subplotspec() for frame in frames]
        grid, legends = specs[0].get_gridspec(), (box.get_window_extent() for box in self.legends)
        heights, below = [0.01] * grid.nrows, sum(box.height / self.dpi + PAD for box in legends)
        for frame, spec in zip(frames, specs, strict=True):
            row = [f for f, s in zip(frames, specs, strict=True) if s.rowspan == spec.rowspan]
            column = [f for f, s in zip(frames, specs, strict=True) if s.colspan == spec.colspan]
            bottom, top = max(f.needs.bottom for f in row), max(f.needs.top for f in row)
            left = max((f.needs.left for f in column if f.needs.left < _LINED_UP), default=0)
            frame.least = Margins(left, bottom, 2 * PAD, top)
            heights[spec.rowspan[0]] = bottom + max(f.height for f in row) + top + 2 * PAD
            heights[spec.rowspan[0]] += 2 * PAD * (grid.nrows > 1)
        self.set_figheight(sum(heights) + below)
        grid.set_height_ratios(heights)
        self.subplots_adjust(0, below / self.get_figheight(), 1, 1, 0, 0)


def points(size: Any, house: float) -> float:
    """Return a font size of the user's style, or the `house` size for matplotlib's default."""
    given = FontProperties(size=size).get_size_in_points()
    return house if given == matplotlib.rcParamsDefault["font.size"] else given


def new_figure(width: float, height: float = 3.0, layout: str = "none") -> Figure:
    """Make a pyplot figure. Its inches grow with the user's fonts, as in seaborn's contexts."""
    from matplotlib import pyplot  # picks a backend, which charts on given axes never need

    factor = points(matplotlib.rcParams["axes.labelsize"], FONT) / FONT
    size = factor * width, factor * height
    return pyplot.figure(figsize=size, dpi=150 / factor, FigureClass=ChartFigure, layout=layout)


def empty(figure: Any, width: float, height: float = 3.0, layout: str = "none") -> Figure:
    """Return the user's figure, or a new one."""
    if figure is None:
        return new_figure(width, height, layout)
    if not hasattr(figure, "add_gridspec"):
        raise OptionError(f"figure must be a matplotlib Figure, not {type(figure).__name__}.")
    return cast(Figure, figure)


def grid(figure: Any, count: int, columns: int) -> list[Axes]:
    """Make the Axes of so many charts, in rows, on the user's figure or on a new one.

    Their cells meet edge to edge, since each chart keeps its text within its own.
    """
    figure = empty(figure, columns * COLUMN)
    edges = {"left": 0, "bottom": 0, "right": 1, "top": 1, "wspace": 0, "hspace": 0}
    is_managed = figure.figure.get_layout_engine() is not None
    if isinstance(figure, ChartFigure) and not is_managed:
        figure.subplots_adjust(**edges)  # tight_layout refuses a grid that has edges of its own.
    is_left_alone = is_managed or isinstance(figure, ChartFigure)
    cells = figure.add_gridspec(-(-count // columns), columns, **{} if is_left_alone else edges)
    return [figure.add_subplot(cells[j]) for j in range(count)]


def entries(every: Iterable[Axes]) -> dict[str, Any]:
    """Return the marks of some charts and of their panels by their labels, each once."""
    marks: dict[str, Any] = {}
    for ax in every:
        for panel in (ax, *ax.child_axes):
            for handle, label in zip(*cast(Axes, panel).get_legend_handles_labels(), strict=True):
                marks.setdefault(label, _for_any_figure(handle))
    return marks


def _for_any_figure(handle: Any) -> Any:
    """Return a legend handle for any figure. Older matplotlib ties a band's to its own."""
    if not isinstance(handle, PolyCollection):
        return handle
    return Patch(facecolor=cast(Any, handle.get_facecolor())[0], linewidth=0)


def legend(parent: Any, marks: dict[str, Any], like: Axes, room: float, **place: Any) -> Any:
    """Give a chart or a figure a legend with as many columns as fit into so many inches."""
    font = FontProperties(size=small_size(like))
    mark = 2.9 * font.get_size_in_points() / 72
    labels = [
        typesetting.wrapped(typesetting.unescaped(label), font, room - mark) for label in marks
    ]
    widths = [typesetting.width(label, font) + mark for label in labels]

    def fits(count: int) -> bool:
        return bool(sum(map(max, np.array_split(widths, count))) <= room + mark / 3)

    # The fewest rows, in the fewest columns that give those
    counts = [1, *filter(fits, range(2, len(labels) + 1))]
    columns = min(counts, key=lambda count: math.ceil(len(labels) / count))
    gaps = {"columnspacing": 0.9, "handlelength": 1.5, "handletextpad": 0.4, "labelspacing": 0.2}
    options = {"prop": font, "frameon": False, "borderpad": 0.1, "labelcolor": text_colour(like)}
    box = parent.legend(marks.values(), labels, ncols=columns, **gaps, **options, **place)
    for handle in box.legend_handles:
        if handle is not None and hasattr(handle, "set_sizes"):
            handle.set_sizes([14 * (font.get_size_in_points() / SMALL) ** 2])
            handle.set_alpha(1)
    fonts.with_fallbacks(box)
    return box


def one_legend(every: Sequence[Axes], is_wanted: bool) -> None:
    """Put one legend below a grid of charts, in the place of theirs."""
    figure: Any = every[0].figure
    for ax in every:
        if box := ax.get_legend():
            box.remove()
    if is_wanted and (marks := entries(every)):
        place = f"{'outside ' * figure.get_constrained_layout()}lower center"
        room = figure.bbox.width / figure.dpi - 2 * PAD
        legend(figure, marks, every[0], room, loc=place, borderaxespad=0.3)
    if isinstance(figure, ChartFigure) and figure.get_layout_engine() is None:
        figure.fit()


def label_size(ax: Axes) -> float:
    """Return the points of an axis label: those of the style that the Axes were made in."""
    return points(ax.xaxis.label.get_fontsize(), FONT)


def small_size(ax: Axes) -> float:
    """Return the points of the ticks, the legend and the note."""
    return label_size(ax) * SMALL / FONT


def text_colour(ax: Axes) -> Any:
    """Return the colour of text in the style that the Axes were made in."""
    return ax.title.get_color()
