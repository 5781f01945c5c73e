"""A chart of a report: drawn when first needed, and saved without pyplot."""

import io
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from simresid.errors import NotApplicableError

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


def image(figure: "Figure", kind: str, dpi: int = 200) -> bytes:
    """Return a figure as PNG, SVG or PDF."""
    from matplotlib import rc_context

    buffer = io.BytesIO()
    with rc_context(SETTINGS):
        figure.savefig(buffer, format=kind, dpi=dpi, metadata=METADATA[kind], facecolor="white")
    # The layout is settled now, and solving it again for another format would double the work.
    figure.set_layout_engine("none")
    return buffer.getvalue()


@dataclass(frozen=True, eq=False)
class Chart:
    """A title, a line on how to read the chart, and the function that draws it on a figure."""

    title: str
    reading: str
    draw: Callable[["Figure"], object]
    size: tuple[float, float] = (3.5, 3.0)

    @cached_property
    def _drawn(self) -> "Figure | str":
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        figure = Figure(self.size, layout="constrained")
        FigureCanvasAgg(figure)
        try:
            self.draw(figure)
        except NotApplicableError as reason:
            return f"Not drawn. {reason}"
        return figure

    @property
    def figure(self) -> "Figure | None":
        """The figure, or None if the chart does not apply."""
        return None if isinstance(self._drawn, str) else self._drawn

    @property
    def caption(self) -> str:
        """How to read the chart, or why there is none."""
        return self._drawn if isinstance(self._drawn, str) else self.reading

    @cached_property
    def png(self) -> bytes | None:
        """The chart as an image for a page."""
        if self.figure is None:
            return None
        from PIL import Image

        # A palette looks the same on a page, in a third of the bytes.
        picture, buffer = Image.open(io.BytesIO(image(self.figure, "png"))), io.BytesIO()
        picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(buffer, "png")
        return buffer.getvalue()

    @property
    def slug(self) -> str:
        """The title as a file name. Nothing in it can act as a path."""
        plain = unicodedata.normalize("NFKD", self.title).encode("ascii", "ignore").decode()
        return "-".join(re.findall("[a-z0-9]+", plain.lower()))[:60]
