"""The scales of a chart's axes, and their ticks in plain numbers."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import Formatter, Locator, MaxNLocator, NullLocator

from simresid.common.facts import TableFacts
from simresid.errors import OptionError
from simresid.numerics.arrays import Array

XSCALES = ("auto", "linear", "log", "rank")
# The gid of two panels that stand side by side
BESIDE = "beside"
# A value squashes the others if it is this many times their 95th percentile.
_SQUASHED = 4
# A digit is about this many ems wide.
_DIGIT = 0.64


class PlainNumbers(Formatter):
    """Each tick as the shortest plain number, with no factor or offset at the axis's end."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        """Return the label of one tick."""
        if x and not 1e-4 <= abs(x) < 1e7:
            digits, power = f"{x:.8e}".split("e")
            text = f"{digits.rstrip('0').rstrip('.')}e{int(power)}"
        else:
            text = f"{x + 0:{',' * bool(abs(x) >= 1e4)}.10g}"
        return text.replace("-", "−")

    def format_ticks(self, values: list[float]) -> list[str]:
        """Return the labels of all ticks. One that is zero but for rounding is shown as zero."""
        least = 1e-11 * max(map(abs, values), default=0.0)
        return [self(value if abs(value) > least else 0.0) for value in values]


def _characters(axis: Any) -> float:
    """Return how many characters of a tick label fit along an axis; lines, if it is vertical."""
    box, size = axis.axes.bbox, axis.get_tick_params().get("labelsize", 10)
    points = (box.width / _DIGIT if axis.axis_name == "x" else box.height) * 72 / axis.figure.dpi
    return float(points / size)


def _count(axis: Any, low: float, high: float) -> int:
    """Return how many intervals between ticks an axis has room for, up to six."""
    each = 2.3
    if axis.axis_name == "x":
        rough = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high)
        each = 2.5 + max(map(len, PlainNumbers().format_ticks(list(rough))))
    return int(np.clip(_characters(axis) // each, 2, 6))


def _within_the_end(axis: Any, ticks: list[float]) -> list[float]:
    """Drop a tick whose label would reach far beyond a horizontal axis, or into the next panel."""
    is_beside = axis.axes.get_gid() == BESIDE
    if axis.axis_name != "x" or len(ticks) < 3 - is_beside:
        return ticks
    start, stop, *places = axis.get_transform().transform([*axis.get_view_interval(), *ticks])
    shares = (np.array(places) - start) / (stop - start)
    room = (np.minimum(shares, 1 - shares) if is_beside else 1 - shares) * _characters(axis)
    reach = np.array([len(label) / 2 for label in PlainNumbers().format_ticks(ticks)]) - room
    return [tick for tick, over in zip(ticks, reach, strict=True) if over <= 2 - 1.2 * is_beside]


class EvenTicks(Locator):
    """Up to seven equally spaced round numbers, as many as the axis has room for."""

    def __call__(self) -> Sequence[float]:
        """Return the places of the ticks."""
        low, high = sorted(self.axis.get_view_interval())  # type: ignore[union-attr]
        count = _count(self.axis, low, high)
        ticks = np.asarray(MaxNLocator(count, steps=[1, 2, 5, 10]).tick_values(low, high))
        ticks = ticks[(ticks >= low) & (ticks <= high)]
        if self.axis.axis_name == "x" and len(ticks) > 1:  # type: ignore[union-attr]
            room = (ticks[1] - ticks[0]) / (high - low) * _characters(self.axis)
            is_crowded = max(map(len, PlainNumbers().format_ticks(list(ticks)))) + 1 > room
            ticks = ticks[np.abs(ticks).argmin() % 2 :: 2] if is_crowded else ticks
        return _within_the_end(self.axis, list(ticks))


class RoundTicks(Locator):
    """The roundest numbers that stand well apart, within some `ends`, on any curved scale."""

    def __init__(self, ends: tuple[float, float] = (-math.inf, math.inf), first: float = 0) -> None:
        self.ends, self.first = ends, first

    def __call__(self) -> Sequence[float]:
        """Return the places of the ticks."""
        axis: Any = self.axis
        scale, (low, high) = axis.get_transform(), sorted(axis.get_view_interval())
        start, stop = scale.transform([low, high])
        rough = scale.inverted().transform(np.linspace(start, stop, 25)).clip(*self.ends)
        # The roundest number of each stretch, and how round it is
        offers = sorted({_roundest(*pair) for pair in pairwise(rough)})
        low, high = max(low, self.ends[0]), min(high, self.ends[1])
        offers = [offer for offer in [(0, self.first), *offers] if low <= offer[1] <= high]
        values = np.array([value for _, value in offers])
        places = (scale.transform(values) - start) / (stop - start) * _characters(axis)
        sizes = [len(PlainNumbers()(v)) if axis.axis_name == "x" else 0 for v in values]
        kept: list[int] = []
        for j, (rank, _) in enumerate(offers):
            if len(kept) > 2 and rank > max(4, offers[kept[2]][0]):
                break
            if all(abs(places[j] - places[k]) > (sizes[j] + sizes[k]) / 2 + 1.9 for k in kept):
                kept.append(j)
        return _within_the_end(axis, sorted(values[kept]))


def _roundest(low: float, high: float) -> tuple[float, float]:
    """Return the roundest number of a range, after a rank that is least for the roundest."""
    if low <= 0 <= high:
        return 0, 0.0
    near, far = sorted((abs(low), abs(high)))
    power, sign = 10.0 ** math.floor(math.log10(far)), math.copysign(1, low)
    # Of several powers of ten, the least lies nearest to the bulk of the rows.
    leading = [(1, 10.0 ** math.ceil(math.log10(near))), (2, 5 * power), (2, 2 * power)]
    steps = (power / 10**k * factor for k in range(10) for factor in (1, 0.5))
    multiples = [(3 + j, math.floor(far / step) * step) for j, step in enumerate(steps)]
    offers = (offer for offer in (*leading, *multiples) if near <= offer[1] <= far)
    rank, value = next(offers, (99, far))
    return rank, sign * float(f"{value:.10g}")


def plain(axis: Axis, locator: Locator | None = None) -> None:
    """Tick an axis with plain numbers."""
    axis.set(major_locator=locator or EvenTicks(), major_formatter=PlainNumbers())
    axis.set_minor_locator(NullLocator())


def _through(xs: Array, ys: Array, values: Any) -> Any:
    """Interpolate between some knots, and continue straight beyond them."""
    slopes = np.diff(ys)[[0, -1]] / np.diff(xs)[[0, -1]]
    beyond = slopes[0] * np.minimum(values - xs[0], 0) + slopes[1] * np.maximum(values - xs[-1], 0)
    return np.interp(values, xs, ys) + beyond


def horizontal(ax: Axes, facts: TableFacts, wanted: str = "auto") -> str:
    """Give the horizontal axis the scale that is `wanted`, or that its variable calls for.

    Return what its label must add.
    """
    if "ranks" not in facts:
        if wanted in ("log", "rank"):
            raise OptionError(
                f"{facts['x']} is shown in groups or as dates, which have no {wanted} scale. Leave "
                "out xscale."
            )
        return ""
    scale = facts["xscale"] if wanted == "auto" else wanted
    values, ranks = map(np.array, facts["ranks"])
    if scale == "linear":
        return ""
    if scale == "rank":
        pair = partial(_through, values, ranks), partial(_through, ranks, values)
        ax.set_xscale("function", functions=pair)
    elif values[0] > 0:
        ax.set_xscale("log")
    else:
        raise OptionError(
            f"{facts['x']} has values of zero or less, which a log scale cannot show. Use "
            "xscale='rank'."
        )
    ends = (values[0], values[-1]) if scale == "rank" else (0, math.inf)
    plain(ax.xaxis, RoundTicks(ends))
    return f" ({scale} scale)"


def compress(ax: Axes, which: str, values: Array, width: float) -> None:
    """Make an axis logarithmic beyond a width, if a far value would squash all the others."""
    sizes = np.abs(values)
    if width > 0 and sizes.max() > _SQUASHED * max(float(np.quantile(sizes, 0.95)), width / 2):
        getattr(ax, f"set_{which}scale")("asinh", linear_width=width)
        plain(getattr(ax, f"{which}axis"), RoundTicks((-1.3 * sizes.max(), 1.3 * sizes.max())))


def ratios(ax: Axes, which: str = "y") -> None:
    """Put ratios on a logarithmic axis, which ends at a factor of eight."""
    axis = getattr(ax, f"{which}axis")
    if axis.get_scale() != "log":
        getattr(ax, f"set_{which}scale")("log")
    low, high = getattr(ax, f"get_{which}lim")()
    getattr(ax, f"set_{which}lim")(min(max(low, 1 / 8), 0.98), max(min(high, 8.0), 1.02))
    plain(axis, RoundTicks(first=1))


def _signed(power: float, values: Any) -> Any:
    return np.sign(values) * np.abs(values) ** power


def roots(ax: Axes) -> None:
    """Put frequencies on a vertical axis of their square roots."""
    ax.set_yscale("function", functions=(partial(_signed, 0.5), partial(_signed, 2)))
    plain(ax.yaxis, RoundTicks())


def calendar(ax: Axes) -> None:
    """Label the horizontal axis with dates."""
    locator = dates.AutoDateLocator(minticks=2, maxticks=5)  # type: ignore[no-untyped-call]
    formatter = dates.ConciseDateFormatter(locator)  # type: ignore[no-untyped-call]
    ax.xaxis.set(major_locator=locator, major_formatter=formatter)


def across(ax: Axes, x: Array) -> Array:
    """Return points over the range of `x`, so many that a line through them follows any scale."""
    ends, scale = np.array([np.min(x), np.max(x)]), ax.xaxis.get_transform()
    if ax.get_xscale() == "linear":
        return ends
    start, stop = scale.transform(ends)
    return np.asarray(scale.inverted().transform(np.linspace(start, stop, 200)))
