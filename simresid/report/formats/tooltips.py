"""What a page needs to name the row under the pointer: each point's place, label and values."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Places are in thousandths of the picture. Of the points within so many of each other, only the
# one that is drawn last can be pointed at, so the page holds no other.
_STEPS, _NEAR = 1_000, 7


def _shown(value: Any) -> str:
    if isinstance(value, pd.Timestamp):
        return str(value).removesuffix(" 00:00:00")
    if not isinstance(value, float):
        return ", ".join(map(str, value)) if isinstance(value, tuple) else str(value)
    return "missing" if np.isnan(value) else f"{value:.0f}" if abs(value) >= 1e3 else f"{value:.4g}"


def of(figure: "Figure", outcome: pd.Series | None) -> dict[str, Any] | None:
    """Return the ``names`` of some values, and the ``points`` of a figure that has been drawn.

    A point is its two coordinates from the top left, its row's label, and those values.
    """
    from simresid.plot.lettering import Lettering

    frame = figure.axes[0].get_axes_locator() if len(figure.axes) == 1 else None
    if not isinstance(frame, Lettering) or not frame.clouds:
        return None
    pixels = np.concatenate(
        [m.axes.transData.transform(m.get_offsets()) for m, _ in frame.clouds if m.axes]
    )
    places = np.abs(np.round(_STEPS * pixels / figure.bbox.size) - [0, _STEPS]).astype(int)
    rows = pd.concat([rows for _, rows in frame.clouds])
    xname, yname = frame.labels[::-1] if frame.rows else frame.labels
    names = [xname.removesuffix(" (rank scale)").removesuffix(" (log scale)"), yname]
    if outcome is not None and outcome.index.is_unique:
        rows["outcome"] = outcome.reindex(rows.index).array
        names.append(str(outcome.name))
    kept = ~pd.DataFrame(places // _NEAR).duplicated(keep="last").to_numpy()
    pairs = zip(places[kept].tolist(), rows[kept].itertuples(name=None), strict=True)
    return {"names": names, "points": [[*place, *map(_shown, row)] for place, row in pairs]}
