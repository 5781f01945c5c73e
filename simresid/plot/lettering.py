"""The text of a chart, set once its width is known: title, labels, names, legend and note."""

import math
import re
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.collections import PathCollection
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from simresid.errors import OptionError
from simresid.plot import figures, fonts, typesetting
from simresid.plot.frame import ChartFrame, Margins

# A chart that is given less height than this many lines of text has no line on how to read it, and
# its legend lacks the marks that explain themselves.
_LINES_FOR_A_READING = 21
_PLAIN = re.compile(r"(±1\.96σ?|trend|middle (half|95%)|group's (mean|spread)|observed frequency)$")
_COMPRESSED = " An axis is compressed far from zero."
_SCALE = re.compile(r"\s\((log|rank)\sscale\)$")
_SMALLEST = 7.0
# The names of rows take at most this share of a chart's width, or the second where room is short.
_NAMES, _MOST_NAMES = 0.4, 0.55


class Ticks(NamedTuple):
    """The `names` of some `places` on an axis. Those of bins in their order `may_skip` some."""

    places: list[float]
    names: list[str]
    may_skip: bool = False


@dataclass(eq=False)
class Lettering(ChartFrame):
    """A frame with the text that its chart is to get.

    The note is the `test` and then the `reading`. `earlier` holds what the user had drawn before.
    A chart that `is_facet` shares its legend with the others of its figure. `set_title` is the
    title in its lines. Each of the `clouds` has its points' rows, with their labels and their
    values by name.
    """

    earlier: list[Artist] = field(default_factory=list)
    is_facet: bool = False
    set_title: str = ""
    title: str = ""
    test: str = ""
    reading: str = ""
    labels: tuple[str, str] = ("", "")
    second_label: str = ""
    columns: Ticks | None = None
    rows: Ticks | None = None
    clouds: list[tuple[PathCollection, pd.DataFrame]] = field(default_factory=list)

    @property
    def _grows(self) -> bool:
        return isinstance(self.figure, figures.ChartFigure) and not self.is_managed

    @property
    def note(self) -> str:
        """The p-values, and how to read the chart."""
        is_compressed = "asinh" in (self.ax.get_xscale(), self.ax.get_yscale())
        return f"{self.test} {self.reading}{_COMPRESSED * is_compressed}".strip()

    def __call__(self, ax: Any, renderer: Any) -> Bbox:
        """Place the chart. A title that the user has since put at one side replaces its own."""
        if ax.get_title() == self.set_title and (ax.get_title("left") or ax.get_title("right")):
            ax.title.set_text("")
        # The user may since have chosen another scale than the one that the label names.
        named = _SCALE.search(label := ax.get_xlabel())
        is_ours = "".join(label.split()) == "".join(self.labels[0].split())
        if named and is_ours and ax.get_xscale() != {"log": "log", "rank": "function"}[named[1]]:
            ax.xaxis.label.set_text(label[: named.start()])
        return super().__call__(ax, renderer)

    def _font(self, factor: float = 1.0, weight: str = "normal") -> FontProperties:
        font = self.ax.xaxis.label.get_fontproperties().copy()
        font.set_size(factor * figures.label_size(self.ax))
        font.set_weight(weight)
        return font

    def panel_inches(self) -> tuple[float, float]:
        """Return about how wide and how tall the panels will be, before the text is set."""
        width, height = self.room().size / self.figure.dpi
        line = typesetting.height("x", self._font())
        return width - 4 * line, self.height if self._grows else max(height - 9 * line, height / 4)

    def set_text(self, has_legend: bool, has_note: bool, is_final: bool) -> None:
        """Break all text into lines that fit, and put it on a chart, which may be final."""
        self._refuse_other_names()
        ax, room, small = self.ax, self.room(), self._font(figures.SMALL / figures.FONT)
        width, height = room.width / self.figure.dpi, room.height / self.figure.dpi
        line = typesetting.height("x", self._font())
        if self.title and not (ax.get_title("left") or ax.get_title() or ax.get_title("right")):
            bold = self._font(weight="bold")
            colour, text = figures.text_colour(ax), typesetting.wrapped(self.title, bold, width)
            self.set_title = text
            ax.set_title(text, loc="center", pad=5, fontproperties=bold, color=colour)
        has_room = self._grows or bool(height > _LINES_FOR_A_READING * line)
        marks = {k: v for k, v in figures.entries([ax]).items() if has_room or not _PLAIN.match(k)}
        if has_legend and marks:
            place, shift = self.below()
            anchor = {"bbox_to_anchor": (0, 0), "bbox_transform": place, "borderaxespad": 0}
            box = figures.legend(ax, marks, ax, width, loc="upper center", **anchor)
            self.footers.append((box, shift))
        if has_note and (text := self.note if has_room else self.test):
            place, shift = self.below()
            look: dict[str, Any] = {"color": figures.text_colour(ax), "alpha": 0.7, "gid": "note"}
            look |= {"ha": "center", "va": "top", "fontproperties": small, "transform": place}
            self.footers.append(
                (ax.text(0, 0, typesetting.wrapped(text, small, width), **look), shift)
            )
        taken = sum(item.get_window_extent().height / self.figure.dpi for item, _ in self.footers)
        taken += typesetting.height(ax.get_title(), self._font()) + 4 * line
        tall = self.height if self._grows else max(0.9 * (height - taken), height / 4)
        left = 3.6 * line
        if self.rows:
            left = self._name_rows(self.rows, small, width, tall)
            left += line * (1 + bool(self.labels[1]))
            tall = self.height if self._grows else tall
        if self.columns:
            # A layout engine narrows all panels for the long names of any one.
            depth = self._name_columns(
                self.columns, small, (width - left) * (1 - 0.3 * self.is_managed)
            )
            tall -= depth * (not self._grows)
        self._label(width - left, tall)
        for text_artist in self._texts():
            fonts.with_fallbacks(text_artist)
        if self._grows:
            if is_final:  # The ticks are chosen for the panels at about their final size.
                self.needs = Margins(left, taken - line, 0, line)
                self.figure.fit()
            self.pin() if is_final else self.measure()
            self.figure.fit()

    def _refuse_other_names(self) -> None:
        """Refuse an axis that is shared with a chart that names its places otherwise."""
        for which, kind in (("x", "columns"), ("y", "rows")):
            shared = getattr(self.ax, f"get_shared_{which}_axes")().get_siblings(self.ax)
            drawn = (other for other in shared if other in self.figure.axes and other.has_data())
            if any(
                getattr(other.get_axes_locator(), kind, None) != getattr(self, kind)
                for other in drawn
                if other is not self.ax
            ):
                raise OptionError(
                    "One of these charts has names on an axis that it shares with another, so "
                    "one of them would be labelled wrongly. Make the grid without "
                    f"share{which}=True."
                )

    def _texts(self) -> list[Text]:
        named = [*self.ax.get_xticklabels()] if self.columns else []
        named += self.ax.get_yticklabels() if self.rows else []
        labels = (axis.label for panel in self.panels for axis in (panel.xaxis, panel.yaxis))
        return [self.ax.title, *self.ax.texts, *labels, *named]

    def _label(self, width: float, height: float) -> None:
        """Label the axes of the panels, which together have so many inches."""
        font, share, (xlabel, ylabel) = self._font(), self.first_share, self.labels
        across, up = (share, 1.0) if self.is_beside else (1.0, share)
        # A lone panel's vertical label may reach a little beyond it.
        spare = 0.25 * (self._grows and (len(self.panels) == 1 or self.is_beside))
        labelled: list[tuple[Any, str, float]] = [
            (self.ax.xaxis, xlabel, across * width),
            (self.ax.yaxis, ylabel, up * height + spare),
        ]
        for panel in self.panels[1:]:
            axis, extent = (panel.xaxis, width) if self.is_beside else (panel.yaxis, height)
            labelled.append((axis, self.second_label, share * self.ratio * extent))
        for axis, text, room in labelled:
            if not text:
                continue
            label = typesetting.wrapped(text, font, room)
            if (
                axis.axis_name == "y"
                and not self._grows
                and (label.count("\n") > 1 or typesetting.width(label, font) > room)
            ):
                # A low panel has room for the name, but not for the unit after it.
                font.set_size(figures.small_size(self.ax))
                label = typesetting.wrapped(text.split(", in ")[0], font, room)
            axis.set_label_text(label, fontproperties=font, color=self.ax.xaxis.label.get_color())
            axis.labelpad = 2

    def _name_rows(self, ticks: Ticks, font: FontProperties, width: float, height: float) -> float:
        """Name the rows in at most so many inches of height, unless the figure can grow."""
        longest = max(typesetting.longest_word(name, font) for name in ticks.names)
        for share in (_NAMES * (1 - 0.2 * self.is_beside) + 0.1 * (width > 5), _MOST_NAMES):
            room = min(max(share * width, longest), _MOST_NAMES * width)
            names = [typesetting.wrapped(name, font, room, 6) for name in ticks.names]
            needed = (
                1.2 * (len(names) + 0.1) * max(typesetting.height(name, font) for name in names)
            )
            if self._grows or needed <= height:
                break
        # Rather than leave out a name, set them smaller.
        while not self._grows and needed > height and font.get_size_in_points() >= _SMALLEST + 0.5:
            font = font.copy()
            font.set_size(font.get_size_in_points() - 0.5)
            names = [
                typesetting.wrapped(name, font, _MOST_NAMES * width, 6) for name in ticks.names
            ]
            needed = 1.25 * len(names) * max(typesetting.height(name, font) for name in names)
            self.ax.tick_params("y", labelsize=font.get_size_in_points())
        self.height = max(self.height, needed)
        step = 1 if self._grows else math.ceil(needed / 1.15 / height)
        self.ax.set_yticks(ticks.places[::step], names[::step])
        return max(typesetting.width(name, font) for name in names)

    def _name_columns(self, ticks: Ticks, font: FontProperties, width: float) -> float:
        """Name the columns across if they fit, and otherwise upright. Return the extra depth."""
        places, line = ticks.places, typesetting.height("x", font)
        gaps = [b - a for a, b in pairwise(places)]
        slot = width * min(gaps, default=1) / (abs(self.ax.viewLim.width) if gaps else 1)
        step, turn = 1, 0
        if ticks.may_skip:
            step = math.ceil(
                (max(typesetting.width(name, font) for name in ticks.names) + line) / slot
            )
        names = [typesetting.wrapped(name, font, step * slot - line / 3) for name in ticks.names]
        if any(
            typesetting.width(name, font) > step * slot - line / 4 or name.count("\n") > 2
            for name in names
        ):
            step, turn = math.ceil(line / slot), 90
            lines, room = max(1, int(step * slot / (1.15 * line))), 4 * line
            while any(
                typesetting.wrapped(name, font, room, 99).count("\n") >= lines
                for name in ticks.names
            ):
                room *= 1.2
            names = [
                typesetting.wrapped(name, font, min(room, 25 * line), lines) for name in ticks.names
            ]
        shown = list(range(0, len(places), step))
        if ticks.may_skip and step > 1:  # The last bin is open, and says so.
            shown = [j for j in shown if j + step < len(places)] + [len(places) - 1]
        self.ax.set_xticks([places[j] for j in shown], [names[j] for j in shown], rotation=turn)
        size = typesetting.width if turn else typesetting.height
        return max(size(name, font) for name in names) - line
