"""Where a chart's panels go within the place that its Axes were given, each time it is drawn.

A chart is more than its Axes: it has a title above, perhaps a second panel, and a legend and a
note below. A `ChartFrame` is the Axes' locator, and shrinks them until all of that has room. So a
chart fits into any grid, whether or not a layout engine manages the figure, and the Axes are just
the panel that shows their data.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, cast

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator
from matplotlib.transforms import Affine2D, Bbox, ScaledTranslation, Transform

from simresid.plot.scales import PlainNumbers

# The inches around a chart, between its lines, and that a neighbour's title takes
PAD, _SKIP, _TITLE = 0.05, 0.05, 0.3
# The gap before a second panel as a share of the first, by whether it stands beside that
GAP = {False: 0.07, True: 0.12}
# A figure's own title, labels and legend stand within this share of it from an edge.
_EDGE = 0.15


class Margins(NamedTuple):
    """The inches that a chart's text takes on each side of its panels."""

    left: float = 0.0
    bottom: float = 0.0
    right: float = 0.0
    top: float = 0.0


@dataclass(eq=False)
class ChartFrame:
    """The place of one chart, whose panels would like to be `height` inches tall together.

    A `second` panel stands above the first, or `is_beside` it, and is `ratio` times as large.
    `footers` are the legend and the note, each with the shift in inches that places it. Charts of
    one grid line up by sharing their `least` margins. `outer` is any locator that the Axes had.
    The horizontal axis takes a `depth` in inches. A frame that `is_pinned` is not measured again.
    """

    ax: Axes
    height: float
    outer: Any = None
    second: Axes | None = None
    is_beside: bool = False
    ratio: float = 0.0
    footers: list[tuple[Artist, Affine2D]] = field(default_factory=list)
    least: Margins = field(default_factory=Margins)
    needs: Margins = field(default_factory=Margins)
    depth: float = 0.0
    is_pinned: bool = False

    def get_subplotspec(self) -> Any:
        """Return the place in a grid, for which ``tight_layout`` asks a locator."""
        return self.ax.get_subplotspec()

    @property
    def figure(self) -> Any:
        """The figure or the subfigure."""
        return self.ax.figure

    @property
    def panels(self) -> list[Axes]:
        """The Axes, and the second panel unless they have been cleared of it."""
        return [self.ax, *filter(lambda panel: panel is self.second, cast(Any, self.ax.child_axes))]

    @property
    def is_managed(self) -> bool:
        """Whether a layout engine makes room for the text."""
        engine = self.figure.figure.get_layout_engine()
        return engine is not None and type(engine).__name__ != "PlaceHolderLayoutEngine"

    @property
    def first_share(self) -> float:
        """The share of both panels' extent that the first one takes."""
        return 1 / (1 + (GAP[self.is_beside] + self.ratio) * (len(self.panels) - 1))

    def below(self) -> tuple[Transform, Affine2D]:
        """Return coordinates for a footer, whose top centre is to be at their origin."""
        shift = Affine2D()
        corner = ScaledTranslation(0, 0, cast(Any, self.ax.transAxes))
        return shift + self.figure.dpi_scale_trans + corner, shift

    def cell(self, renderer: Any = None) -> Bbox:
        """Return the place that the Axes were given, in pixels."""
        place = self.outer(self.ax, renderer) if self.outer else self.ax.get_position(original=True)
        return cast(Bbox, place.transformed(self.figure.transSubfigure))

    def room(self, renderer: Any = None) -> Bbox:
        """Return the pixels that the chart may fill. Of a gap, those below and left are its own."""
        whole, cell, dpi = self.figure.bbox, self.cell(renderer), self.figure.dpi
        spec = self.get_subplotspec()
        if self.is_managed and spec:
            rows, columns = spec.get_topmost_subplotspec().get_geometry()[:2]
            width = len(spec.colspan) / columns * whole.width
            return Bbox.from_bounds(0, 0, 0.96 * width, len(spec.rowspan) / rows * whole.height)
        gaps = spec and spec.get_gridspec().get_subplot_params(self.figure)
        left, bottom, right, top = whole.extents
        if gaps and gaps.wspace == gaps.hspace == 0:  # An empty cell is no room to spread into.
            bottom = bottom if spec.is_last_row() else cell.y0
            right = right if spec.is_last_col() else cell.x1
        for other in self.figure.axes:
            box = other.get_position(original=True).transformed(other.figure.transSubfigure)
            if box.x0 < cell.x1 - 1 and box.x1 > cell.x0 + 1:
                is_chart = isinstance(other.get_axes_locator(), ChartFrame)
                floor = box.y1 + _TITLE * dpi * bool(other.get_title() and not is_chart)
                bottom = max(bottom, floor) if box.y1 <= cell.y0 + 1 else bottom
                top = min(top, cell.y1) if box.y0 >= cell.y1 - 1 else top
            elif box.y0 < cell.y1 - 1 and box.y1 > cell.y0 + 1:
                left, right = (max(left, box.x1), right) if box.x0 < cell.x0 else (left, cell.x1)
        for text in (*self.figure.texts, *self.figure.legends):
            box = text.get_window_extent(renderer)
            x, y = self.figure.transSubfigure.inverted().transform(box.get_points().mean(axis=0))
            top = min(top, box.y0) if y > 1 - _EDGE else top
            bottom = max(bottom, box.y1) if y < _EDGE else bottom
            left = max(left, box.x1) if x < _EDGE / 3 and _EDGE <= y <= 1 - _EDGE else left
        return Bbox.from_extents(left, bottom, right, top).padded(-PAD * dpi)

    def _twins(self) -> list[Axes]:
        """Return the Axes of ``twinx``, which lie over the first panel wherever that goes."""
        place, shared = self.ax.get_position(original=True), self.ax.get_shared_x_axes()
        others = (a for a in self.figure.axes if a is not self.ax and shared.joined(a, self.ax))
        return [a for a in others if a.get_position(original=True).bounds == place.bounds]

    def _shown_footers(self) -> list[tuple[Artist, Affine2D]]:
        children = self.ax.get_children()
        return [pair for pair in self.footers if pair[0] in children and pair[0].get_visible()]

    def measure(self, renderer: Any = None) -> None:
        """Find the margins that the chart `needs`."""
        first, last, dpi = self.ax, self.panels[-1], self.figure.dpi
        left = depth = right = 0.0
        for panel in self.panels:
            for axis in (panel.xaxis, panel.yaxis):
                is_lower = panel is first or self.is_beside
                if (is_lower or axis is panel.yaxis) and (
                    box := axis.get_tightbbox(renderer, for_layout_only=True)
                ):
                    if panel is first or not self.is_beside:
                        left = max(left, panel.bbox.x0 - box.x0)
                    if panel is last or not self.is_beside:
                        right = max(right, box.x1 - panel.bbox.x1)
                    depth = max(depth, panel.bbox.y0 - box.y0) if is_lower else depth
        for twin in self._twins():
            if box := twin.yaxis.get_tightbbox(renderer, for_layout_only=True):
                right = max(right, box.x1 - twin.bbox.x1)
        names = {first.get_title(place) for place in ("left", "center", "right")} - {""}
        titles = (t for t in first.get_children() if isinstance(t, Text) and t.get_text() in names)
        top = max((t.get_window_extent(renderer).height / dpi + 0.1 for t in titles), default=PAD)
        heights = (item.get_window_extent(renderer).height for item, _ in self._shown_footers())
        bottom = depth / dpi + sum(height / dpi + _SKIP for height in heights)
        self.needs = Margins(left / dpi, bottom, right / dpi, top)
        self.depth = depth / dpi

    def pin(self) -> None:
        """Measure a chart that nobody will change once, and fix its text where it is."""
        self.is_pinned, dpi = True, self.figure.dpi
        for panel in self.panels:
            panel.apply_aspect(cast(Any, panel.get_axes_locator())(panel, None))
        for axis in (axis for panel in self.panels for axis in (panel.xaxis, panel.yaxis)):
            if isinstance(axis.get_major_formatter(), PlainNumbers):
                axis.set_major_locator(FixedLocator(list(axis.get_majorticklocs())))
        self.measure()
        for panel in self.panels:
            if str(panel.yaxis.get_label_position()) == "right":
                continue
            below, left = panel.xaxis.label.get_position()[1], panel.yaxis.label.get_position()[0]
            for labelled, place, shift in (
                (panel.xaxis, (0.5, 0.0), (0.0, (below - panel.bbox.y0) / dpi)),
                (panel.yaxis, (0.0, 0.5), ((left - panel.bbox.x0) / dpi, 0.0)),
            ):
                offset = ScaledTranslation(shift[0], shift[1], self.figure.dpi_scale_trans)
                labelled.set_label_coords(*place, transform=panel.transAxes + offset)
        title, top = self.ax.title, 1 if self.is_beside else 1 / self.first_share
        self.ax.set_title(
            title.get_text(), pad=5, y=top, fontproperties=title.get_fontproperties().copy()
        )

    def __call__(self, ax: Any, renderer: Any) -> Bbox:
        """Place the text, and return the first panel's box in the figure's coordinates."""
        if not self.is_pinned:
            self.measure(renderer)
        depth, dpi, cell = self.depth, self.figure.dpi, self.cell(renderer)
        left, bottom, right, top = (
            dpi * max(*pair) for pair in zip(self.needs, self.least, strict=True)
        )
        if self.is_managed:
            box, room = cell, Bbox.from_extents(cell.x0 - left, 0, cell.x1 + right, 1)
        else:
            room = self.room(renderer)
            x0, y0 = max(cell.x0, room.x0 + left), max(cell.y0, room.y0 + bottom)
            x1, y1 = min(cell.x1, room.x1 - right), min(cell.y1, room.y1 - top)
            box = Bbox.from_extents(
                x0, y0, max(x1, x0 + cell.width / 5), max(y1, y0 + cell.height / 5)
            )

        def middle(artist: Artist) -> float:
            """Centre on the panels, as far as the room allows. Return pixels from their left."""
            half = min(artist.get_window_extent(renderer).width, room.width) / 2
            centre = min(max(box.x0 + box.width / 2, room.x0 + half), room.x1 - half)
            # A layout engine may have left less room than the text was broken for.
            half, whole = artist.get_window_extent(renderer).width / 2, self.figure.bbox
            return float(min(max(centre, whole.x0 + half), whole.x1 - half) - box.x0)

        across, up = (self.first_share, 1.0) if self.is_beside else (1.0, self.first_share)
        if ax.title.get_text() and ax.title.get_horizontalalignment() == "center":
            ax.title.set_x(middle(ax.title) / (across * box.width))
        for item, shift in self._shown_footers():
            shift.clear().translate(middle(item) / dpi, -depth - _SKIP)
            depth += item.get_window_extent(renderer).height / dpi + _SKIP
        first = Bbox.from_bounds(box.x0, box.y0, across * box.width, up * box.height)
        place = first.transformed(self.figure.transSubfigure.inverted())
        for twin in self._twins():
            twin.set_axes_locator(partial(_at, place))
        return place


def _at(place: Bbox, *_: Any) -> Bbox:
    return place
