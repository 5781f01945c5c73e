"""Residuals, their trend and their spread, against any variable."""

from typing import Any

from matplotlib.axes import Axes

from simresid import tables
from simresid.errors import OptionError
from simresid.numerics.arrays import Seed
from simresid.plot import layers, style


def residuals(
    source: Any,
    x: Any = None,
    *,
    kind: str = "simulated",
    trend: bool = True,
    rng: Seed = None,
    ax: Axes | None = None,
    **band: Any,
) -> Axes:
    """Plot residuals with the ±1.96σ lines, and the seed-free trend in its band.

    Parameters
    ----------
    source, x, kind, rng
        As for `simresid.tables.residuals`.
    trend
        Whether to draw the trend and its band.
    ax
        Where to draw. By default a new figure is made.
    **band
        ``alpha``, ``bootstrap``, ``n_jobs`` and ``progress``, as for `simresid.trend`.

    Returns
    -------
    Axes
        The chart.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.tobit("hours ~ educ + age", data)
    >>> ax = sr.plot.residuals(fit, "age")
    >>> ax.get_ylabel()
    'Simulated residual'
    """
    if band and not trend:
        raise OptionError(f"{min(band)}= is an option of the band, which trend=False leaves out.")
    points = tables.residuals(source, x, kind=kind, rng=rng)
    curve = tables.trend(source, x, **band) if trend else None
    ax = style.axes(ax)
    layers.cloud(ax, points, "residual", "drawn" if kind == "simulated" else "expected")
    layers.baseline(ax, 0)
    layers.usual_range(ax, points)
    if curve is not None:
        layers.banded_curve(ax, curve, "mean" if layers.is_grouped(curve) else "trend")
    layers.label_groups(ax, points)
    name = f"{kind.capitalize()} residual" if points["hidden"].any() else "Residual"
    score = f"{name} (normal score)" if kind == "simulated" else "Expected normal score"
    return style.finish(ax, points.attrs["x"], layers.named(points, name, score))


def trend(source: Any, x: Any = None, *, ax: Axes | None = None, **band: Any) -> Axes:
    """Plot the seed-free trend in its band, without the points.

    Parameters
    ----------
    source, x, **band
        As for `simresid.tables.trend`.
    ax
        Where to draw. By default a new figure is made.

    Returns
    -------
    Axes
        The chart.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.tobit("hours ~ educ + age", data)
    >>> ax = sr.plot.trend(fit, "age")
    >>> ax.get_ylabel()
    'Mean generalized residual'
    """
    curve = tables.trend(source, x, **band)
    ax = style.axes(ax)
    layers.baseline(ax, 0)
    layers.banded_curve(ax, curve, "mean" if layers.is_grouped(curve) else "trend")
    layers.label_groups(ax, curve)
    return style.finish(
        ax, curve.attrs["x"], layers.named(curve, "Mean generalized residual", "Mean normal score")
    )


def spread(
    source: Any,
    x: Any = None,
    *,
    points: bool = True,
    rng: Seed = None,
    ax: Axes | None = None,
    **band: Any,
) -> Axes:
    """Plot the size of the residuals, and their seed-free root mean square in its band.

    Parameters
    ----------
    source, x, **band
        As for `simresid.tables.spread`.
    points
        Whether to draw the residuals too.
    rng
        The seed of the draw, if `source` is not a simulation.
    ax
        Where to draw. By default a new figure is made.

    Returns
    -------
    Axes
        The chart.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.tobit("hours ~ educ + age", data)
    >>> ax = sr.plot.spread(fit, "age")
    >>> ax.get_ylabel()
    'Size of residual / σ'
    """
    curve = tables.spread(source, x, **band)
    cloud = tables.residuals(source, x, rng=rng) if points else None
    ax = style.axes(ax)
    if cloud is not None:
        cloud["size"] = cloud["residual"].abs() / cloud.attrs["sigma"]
        layers.cloud(ax, cloud, "size")
        ax.set_ylim(bottom=0, auto=None)
    layers.baseline(ax, 1)
    layers.banded_curve(ax, curve, "RMS")
    layers.label_groups(ax, curve)
    return style.finish(
        ax, curve.attrs["x"], layers.named(curve, "Size of residual / σ", "Size of normal score")
    )
