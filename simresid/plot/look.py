"""The options that every chart takes, and the fitting of a drawn chart to them and to the style."""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from functools import wraps
from numbers import Real
from typing import Any, ParamSpec, Protocol, TypeVar, cast, overload

import numpy as np
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.collections import Collection, PathCollection, QuadMesh
from matplotlib.colors import is_color_like, to_hex, to_rgb, to_rgba, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from simresid.common import options
from simresid.common.docstrings import shares
from simresid.errors import OptionError
from simresid.plot import clouds, figures, style
from simresid.plot.lettering import Lettering

P = ParamSpec("P")
R_co = TypeVar("R_co", covariant=True)
# An artist with this gid has colours that mean something, and keeps them.
FIXED = "fixed"
_ON_DARK = {
    style.INK: "#f0f0f0",
    style.NIGHT: "#f0f0f0",
    style.GREY: "#b0b0b0",
    style.BLUE.lower(): "#56B4E9",
}

_TEXTS = """
ax
    The matplotlib Axes to draw on. By default a new figure is made.
figure
    An empty matplotlib Figure to draw the panels on. By default a new one is made.
facets
    If True, each group of `by` gets a chart of its own in place of a colour. That needs `by`,
    and makes a new figure, so leave out `ax`.
xscale
    The scale of the horizontal axis: ``"linear"``, ``"log"`` or ``"rank"``. The default,
    ``"auto"``, takes one of the last two if half of the rows would otherwise lie within about an
    eighth of the axis, or a few far ones take most of it. The ticks are always in the variable's
    own units.
color
    One matplotlib colour for all points, bars and lines, which then differ by their shapes. Bands
    stay grey.
palette
    In place of `color`, a list of colours or the name of a seaborn palette. They replace the
    chart's colours in the order of its legend.
s
    The area of a point in square points. The default falls with the number of rows.
legend
    Whether to draw the legend, as is the default.
note
    Whether to print any p-value and the line on how to read the chart, as is the default.
"""


@dataclass(frozen=True)
class Look:
    """The user's options, under seaborn's names."""

    color: Any = None
    palette: Any = None
    s: float | None = None
    legend: bool = True
    note: bool = True

    def __post_init__(self) -> None:
        options.flag("legend", self.legend)
        options.flag("note", self.note)
        if self.color is not None and self.palette is not None:
            raise OptionError("Give either color or palette, and not both.")
        if self.color is not None and not is_color_like(self.color):
            raise OptionError(f"color must be one colour of matplotlib's, not {self.color!r}.")
        if self.s is not None and not (isinstance(self.s, Real) and 0 < self.s < np.inf):
            raise OptionError(f"s is the area of a point, one positive number, not {self.s!r}.")
        self._colours()

    def _colours(self) -> list[Any]:
        if self.palette is None:
            return [] if self.color is None else [self.color]
        try:
            return list(sns.color_palette(self.palette))
        except (ValueError, TypeError):
            raise OptionError(
                f"palette must be a list of colours or the name of a palette, not {self.palette!r}."
            ) from None

    def apply(self, every: list[Axes]) -> None:
        """Recolour and resize the marks of some charts, alike in all."""
        swaps, colours, paper = dict[str, Any](), self._colours(), to_rgba(every[0].get_facecolor())
        paper = paper if paper[3] else cast(Any, every[0].figure).get_facecolor()
        is_dark = np.dot(to_rgb(paper), [0.3, 0.59, 0.11]) < 0.4
        neutral = (_ON_DARK if is_dark else {}) | {style.PAPER: paper}

        def swapped(old: Any) -> Any:
            key = to_hex(old)
            is_mark = np.ptp(to_rgb(old)) > 0.1 or (key == style.INK and self.palette is None)
            if colours and is_mark:
                return swaps.setdefault(key, colours[len(swaps) % len(colours)])
            return neutral.get(key, old)

        for ax in every:
            marks, factor = list(_marks(ax)), figures.label_size(ax) / figures.FONT
            if colours or to_hex(paper) != style.PAPER:
                # Points come first in a legend, and so in a palette.
                for mark in sorted(marks, key=lambda mark: not isinstance(mark, PathCollection)):
                    if mark.get_gid() != FIXED:
                        _recolour(mark, swapped)
            if self.s or factor != 1:
                _resize(marks, self.s, factor)


def _marks(ax: Axes) -> Iterator[Any]:
    """Yield what a chart has drawn, without what the user had."""
    frame = ax.get_axes_locator()
    earlier = set(frame.earlier) if isinstance(frame, Lettering) else set()
    for panel in cast(list[Axes], [ax, *ax.child_axes]):
        yield from (
            m for m in (*panel.collections, *panel.patches, *panel.lines) if m not in earlier
        )


def _recolour(mark: Any, swapped: Callable[[Any], Any]) -> None:
    if isinstance(mark, QuadMesh):
        mark.set_cmap(clouds.shades(swapped(mark.get_cmap()(1.0))))
        return
    parts = (
        ("color", "markerfacecolor", "markeredgecolor")
        if isinstance(mark, Line2D)
        else ("facecolor", "edgecolor")
    )
    for part, old in [(part, to_rgba_array(getattr(mark, f"get_{part}")())) for part in parts]:
        is_mapped = isinstance(mark, Collection) and mark.get_array() is not None
        if len(old) and old[0, 3] and not is_mapped:
            getattr(mark, f"set_{part}")((*to_rgb(swapped(old[0])), old[0, 3]))


def _resize(marks: list[Any], area: float | None, factor: float) -> None:
    """Scale the marks with the fonts. An `area` is that of a cloud's points, or else of markers."""
    points = [m for m in marks if isinstance(m, PathCollection) and m.get_gid() == clouds.CLOUD]
    sizes = [cloud.get_sizes() for cloud in points]
    usual = float(np.median(np.concatenate(sizes))) if sizes else 1.0
    for mark in marks:
        if isinstance(mark, PathCollection):
            scale = area / usual if area and mark in points else factor**2
            mark.set_sizes(mark.get_sizes() * scale)
        if isinstance(mark, Line2D):
            mark.set_markersize(area**0.5 if area and not sizes else factor * mark.get_markersize())
        if isinstance(mark, Line2D | Collection | Patch):
            mark.set_linewidth(factor * np.ravel(mark.get_linewidth())[0])


class Drawing(Protocol[P, R_co]):
    """A chart's function, which takes the options of a `Look` beside its own."""

    __name__: str

    @overload
    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R_co: ...
    @overload
    def __call__(
        self,
        *args: Any,
        color: Any = None,
        palette: Any = None,
        s: float | None = None,
        legend: bool = True,
        note: bool = True,
        **kwargs: Any,
    ) -> R_co: ...


def chart_of(
    table: Callable[..., object] | None, *texts: str
) -> Callable[[Callable[P, R_co]], Drawing[P, R_co]]:
    """Return the decorator of a public chart, which adds the options of a `Look` and applies them.

    The parameters are described in the words of the chart's `table`, and of any further `texts`.
    """
    section = (inspect.getdoc(table) or "").partition("Parameters\n----------\n")[2]
    describe = shares(section.partition("\n\nReturns\n")[0], *texts, _TEXTS)

    def decorate(draw: Callable[P, R_co]) -> Drawing[P, R_co]:
        @wraps(draw)
        def chart(*args: Any, **named: Any) -> R_co:
            look = Look(**{f.name: named.pop(f.name) for f in fields(Look) if f.name in named})
            drawn = draw(*args, **named)
            complete(cast(Axes | Figure, drawn), look)
            return drawn

        signature, keyword = inspect.signature(draw), inspect.Parameter.KEYWORD_ONLY
        added = (
            inspect.Parameter(f.name, keyword, default=f.default, annotation=f.type)
            for f in fields(Look)
        )
        parameters = sorted([*signature.parameters.values(), *added], key=lambda item: item.kind)
        vars(chart)["__signature__"] = signature.replace(parameters=parameters)
        return cast(Drawing[P, R_co], describe(chart))

    return decorate


def complete(drawn: Axes | Figure, look: Look, is_final: bool = False) -> None:
    """Finish a chart, or all the charts of a figure, or of the facets that one Axes stands for."""
    is_one = isinstance(drawn, Axes) and not style.lettering(drawn).is_facet
    figure: Any = drawn.figure if isinstance(drawn, Axes) else drawn
    every: list[Any] = [drawn] if is_one else list(figure.axes)
    look.apply(every)
    for ax in every:
        if isinstance(frame := ax.get_axes_locator(), Lettering):
            frame.set_text(look.legend and is_one, look.note, is_final)
    if not is_one:
        figures.one_legend(every, look.legend)


def restyle(ax: Axes) -> Axes:
    """Give a chart of your own, on linear axes, the look of the others.

    Parameters
    ----------
    ax
        The matplotlib Axes of your chart, which are changed in place.

    Returns
    -------
    Axes
        The same Axes, with any legend below them.

    Examples
    --------
    >>> import simresid as sr
    >>> import matplotlib.pyplot as plt
    >>> _, ax = plt.subplots()
    >>> _ = ax.plot([1, 2], [3, 4], label="mine")
    >>> sr.plot.restyle(ax) is ax
    True
    """
    complete(style.axes(ax), Look())
    return ax
