"""A chart of a report: drawn when first needed, and saved without pyplot."""

import inspect
import io
import re
import threading
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from simresid.errors import DataError, LimitError, NotApplicableError, holding_warnings
from simresid.numerics.caching import cached_property
from simresid.report.formats import tooltips

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Without dates the same report gives the same bytes.
METADATA: dict[str, dict[str, Any]] = {
    "png": {"Software": None},
    "svg": {"Date": None, "Creator": None},
    "pdf": {"CreationDate": None},
}
# Journals ask for TrueType fonts. Matplotlib reads these two only from its settings.
SETTINGS: Any = {"pdf.fonttype": 42, "svg.hashsalt": "simresid"}
# A page is white, with text of one size, whatever style the user has chosen for other charts.
_OF_A_STYLE = (
    "axes.",
    "xtick.",
    "ytick.",
    "text.color",
    "font.size",
    "legend.",
    "lines.",
    "patch.",
)
# The dots an inch on a page, and the inches of a chart in one column of it and in two
_DPI, NARROW, WIDE = 200, 3.5, 7.0
# Matplotlib's settings, its fonts and its parser of mathematics serve one thread at a time.
_DRAWING = threading.RLock()


@contextmanager
def _house_settings(extra: Mapping[str, Any] | None = None) -> Iterator[None]:
    """Draw alone, in the house style. rc_context would also undo what another thread sets."""
    from matplotlib import rcParams, rcParamsDefault

    with _DRAWING:
        usual: Any = {key: rcParamsDefault[key] for key in rcParams if key.startswith(_OF_A_STYLE)}
        wanted: Any = {k: v for k, v in {**usual, **(extra or {})}.items() if rcParams[k] != v}
        before: Any = {name: rcParams[name] for name in wanted}
        try:
            rcParams.update(wanted)
            yield
        finally:
            rcParams.update(before)


def image(figure: "Figure", kind: str, dpi: int = 200) -> bytes:
    """Return a figure as PNG, SVG or PDF."""
    buffer = io.BytesIO()
    with _house_settings(SETTINGS):
        figure.savefig(buffer, format=kind, dpi=dpi, metadata=METADATA[kind], facecolor="white")
        # The layout is settled now, and solving it again for another format would double the work.
        figure.set_layout_engine("none")
    return buffer.getvalue()


@dataclass(frozen=True, eq=False)
class Chart:
    """A title, and the `name` of the function of `plot` that draws it from some `arguments`.

    `prefix` goes before the title that the chart gives itself. `has_legend` is False for a chart in
    a grid, since the grid has one legend for all. A page prints the note as text of its own. A
    tooltip adds the row's `outcome`, if given.
    """

    title: str
    name: str
    arguments: Callable[[], Sequence[Any]]
    options: Mapping[str, Any] = field(default_factory=dict)
    width: float = NARROW
    outcome: pd.Series | None = None
    prefix: str = ""
    has_legend: bool = True
    has_note: bool = True

    def _draw(self, figure: "Figure") -> None:
        from simresid import plot
        from simresid.plot import figures, look, style

        function = inspect.unwrap(getattr(plot, self.name))
        if "ax" in inspect.signature(function).parameters:
            drawn = function(*self.arguments(), ax=figures.grid(figure, 1, 1)[0], **self.options)
            style.lettering(drawn).title = self.prefix + style.lettering(drawn).title
        else:
            figure.set_layout_engine("constrained")
            drawn = function(*self.arguments(), figure=figure, **self.options)
        look.complete(drawn, look.Look(legend=self.has_legend, note=self.has_note), is_final=True)

    @cached_property
    def figure(self) -> "Figure | None":
        """The figure, or None if the chart does not apply."""
        from matplotlib.backends.backend_agg import FigureCanvasAgg

        from simresid.plot.figures import ChartFigure

        try:
            with _house_settings(), holding_warnings():
                size = self.width, 0.88 * self.width
                figure = ChartFigure(size, _DPI, facecolor="white")
                figure.set_layout_engine("none")
                FigureCanvasAgg(figure)
                self._draw(figure)
        except (NotApplicableError, DataError, LimitError):
            return None
        return figure

    @property
    def description(self) -> str:
        """What the chart shows, for a reader who cannot see it."""
        from simresid.plot.typesetting import unescaped

        first = self.figure.axes[:1] if self.figure and len(self.figure.axes) == 1 else []
        titles = [unescaped(ax.get_title()) for ax in first]
        return ". ".join(dict.fromkeys(filter(None, [self.title, *titles]))) + "."

    @property
    def note(self) -> str:
        """The chart's p-values, and how to read it."""
        from simresid.plot.lettering import Lettering

        frames = [ax.get_axes_locator() for ax in self.figure.axes] if self.figure else []
        return " ".join(frame.note for frame in frames if isinstance(frame, Lettering))

    @cached_property
    def png(self) -> bytes | None:
        """The chart as an image for a page."""
        if self.figure is None:
            return None
        from PIL import Image

        canvas, buffer = cast(Any, self.figure.canvas), io.BytesIO()
        with _house_settings():
            canvas.draw()
            self.figure.set_layout_engine("none")
            picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        # A palette looks the same on a page, in a third of the bytes.
        picture.quantize(256, Image.Quantize.FASTOCTREE).save(buffer, "png")
        return buffer.getvalue()

    @cached_property
    def tooltips(self) -> dict[str, Any] | None:
        """The places of the points in the `png`, with their rows and values; None without any."""
        return tooltips.of(self.figure, self.outcome) if self.figure and self.png else None

    @property
    def slug(self) -> str:
        """The title as a file name. Nothing in it can act as a path."""
        plain = unicodedata.normalize("NFKD", self.title).encode("ascii", "ignore").decode()
        return "-".join(re.findall("[a-z0-9]+", plain.lower()))[:60]


class SharedLegend(Chart):
    """The one legend of a grid, whose charts are its `arguments`."""

    def _draw(self, figure: "Figure") -> None:
        from simresid.plot import figures

        every = [ax for chart in self.arguments() for ax in chart.figure.axes]
        if not (marks := figures.entries(every)):
            raise NotApplicableError("There is no legend.")
        box = figures.legend(figure, marks, every[0], self.width - 0.1, loc="center")
        figure.set_figheight(box.get_window_extent().height / figure.dpi + 0.08)
