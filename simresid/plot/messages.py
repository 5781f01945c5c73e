"""What a chart shows, in the words of its title.

A title names a fault only if its curve leaves its band, or the check that it stands for clearly
rejects. Which fault it names comes from the whole curve, or from the checks of skewness and
kurtosis.
"""

import numpy as np
import pandas as pd

from simresid.common.facts import facts_of
from simresid.numerics.arrays import Array
from simresid.plot import layers, scales

SORTED = "The file is sorted by the outcome, so its order says nothing"
NO_FREEDOM = "The fit leaves these groups no freedom to differ"
# A parabola describes a curve if it accounts for this share of its weighted squares.
_DESCRIBES = 0.7
# A check names a fault at this share of the band's level, so that the two together keep near it.
_CHECK_SHARE = 0.2
# A moment is named if its normal deviate is beyond this.
_DEVIATE = 2.2
# The checks of skewness and kurtosis cannot be told apart beyond this correlation.
_MIMICS = 0.45


def tests(table: pd.DataFrame) -> dict[str, float]:
    """Return the p-values of any check that a chart stands for, and of its band."""
    facts = facts_of(table)
    checks = {f"Test for {facts['check'][0]}": facts["check"][1]} if "check" in facts else {}
    return checks | {"Test that it stays in the band": facts["pvalue"]}


def rejects(table: pd.DataFrame) -> bool:
    """Say whether a chart's title may name a fault."""
    facts = facts_of(table)
    is_clear = facts.get("check", ("", 1.0))[1] <= _CHECK_SHARE * facts["alpha"]
    return bool(table["outside"].any()) or is_clear


def calm(table: pd.DataFrame, title: str) -> str:
    """Return a title that finds nothing, unless the chart's check casts doubt on that."""
    fault, pvalue = facts_of(table).get("check", ("", 1.0))
    return f"Weak evidence of {fault}" if pvalue <= facts_of(table)["alpha"] else title


def _rounded(x: Array, place: int) -> str:
    """Return one of some values, to about a twentieth of their range or else to two digits."""
    unit = min(np.ptp(x) / 20, max(abs(x[place]) / 3, np.ptp(np.quantile(x, [0.25, 0.75])) / 10))
    digits = -int(np.floor(np.log10(unit))) if unit else 0
    return scales.PlainNumbers()(round(float(x[place]), digits))


def departures(table: pd.DataFrame) -> Array:
    """Return each estimate's distance from the middle of its band, in half widths."""
    half = (table["upper"] - table["lower"]) / 2
    gaps = (table["estimate"] - table["lower"] - half) / half.where(half > 0)
    return np.asarray(gaps.fillna(0.0), float)


def _where(table: pd.DataFrame, place: int) -> str:
    x, name = table["x"].iloc[place], facts_of(table)["x_in_words"]
    if layers.is_grouped(table):
        names = list(facts_of(table)["groups"].values())
        return f"{name} is {names[layers.group_numbers(table)[place]]}"
    is_date = table["x"].dtype.kind == "M"
    return f"{name} is near {str(x)[:10] if is_date else _rounded(layers.positions(table), place)}"


def course(table: pd.DataFrame) -> str | None:
    """Say whether a curve "rises", "falls", "peaks" or "dips", if a parabola describes it."""
    table = table[table["upper"] > table["lower"]]
    if "by" in table or isinstance(table["x"].dtype, pd.CategoricalDtype) or len(table) < 3:
        return None
    half = ((table["upper"] - table["lower"]) / 2).to_numpy()
    y, x = departures(table) * half, layers.positions(table)
    fits = (
        np.polynomial.Polynomial.fit(axis, y, 2, w=1 / half)(axis)
        for axis in (np.arange(len(y)), x)
    )
    smooth = min(fits, key=lambda fitted: float((((y - fitted) / half) ** 2).sum()))
    centred = y - np.average(y, weights=half**-2.0)
    if (((y - smooth) / half) ** 2).sum() > (1 - _DESCRIBES) * ((centred / half) ** 2).sum():
        return None

    def exceeds(high: int, low: int) -> bool:
        """Say whether both curves differ by about two standard errors between two points."""
        gap = min(curve[high] - curve[low] for curve in (y, smooth))
        return bool(gap > max(0.6 * np.hypot(half[high], half[low]), 0.2 * np.ptp(smooth)))

    top, bottom = int(np.argmax(smooth)), int(np.argmin(smooth))
    rules = {
        "peaks": exceeds(top, 0) and exceeds(top, -1),
        "dips": exceeds(0, bottom) and exceeds(-1, bottom),
        "rises": exceeds(-1, 0) and smooth[-1] - smooth[0] > 0.9 * np.ptp(smooth),
        "falls": exceeds(0, -1) and smooth[0] - smooth[-1] > 0.9 * np.ptp(smooth),
    }
    return next((word for word, holds in rules.items() if holds), None)


_COURSES = {
    "rises": "rises",
    "falls": "falls",
    "peaks": "rises and then falls",
    "dips": "falls and then rises",
}


def why_untested(table: pd.DataFrame) -> str | None:
    """Say why a curve, of the mean or of the spread, can show nothing, if it cannot."""
    unit = 1.0 if "ratio" in table else facts_of(table)["sigma"]
    widths = table["upper"] - table["lower"]
    if facts_of(table).get("sorted_by_outcome"):
        return SORTED
    if facts_of(table).get("absorbed") or widths.max() < 1e-5 * unit:
        return NO_FREEDOM
    return "Each group has too few rows for a test" if widths.isna().all() else None


def _along(table: pd.DataFrame, subject: str, nothing: str, low: str, high: str) -> str:
    name, gaps = facts_of(table)["x_in_words"], departures(table)
    if not rejects(table):
        return calm(table, nothing.format(name))
    if word := course(table):
        return f"{subject} {_COURSES[word]} with {name}"
    if not table["outside"].any():
        return f"{subject} varies with {name}"
    outside = gaps * table["outside"].to_numpy(bool)
    if len(table) > 2 and abs(np.sign(outside).mean()) > 0.8:
        return f"{high if outside.sum() > 0 else low} at nearly every value of {name}"
    is_curve = "by" not in table and not layers.is_grouped(table)
    if is_curve and (turns := np.count_nonzero(np.diff(np.sign(outside[outside != 0])))) > 1:
        word = "peaks" if outside[outside != 0][0] < 0 else "dips"
        return f"{subject} {_COURSES[word] if turns == 2 else 'goes up and down'} with {name}"
    place = int(np.argmax(np.abs(outside).round(9)))
    group = f", for {layers.group_name(table, table['by'].iloc[place])}" if "by" in table else ""
    return f"{high if outside[place] > 0 else low} where {_where(table, place)}{group}"


def trend(table: pd.DataFrame) -> str:
    """Say how the mean residual moves with a variable."""
    words = "The model predicts too much", "The model predicts too little"
    if layers.is_pearson(table) and layers.is_grouped(table):
        # A group with a coefficient has the right mean, though its Pearson residuals may be off.
        words = "The mean residual is low", "The mean residual is high"
    return why_untested(table) or _along(
        table, "The mean residual", "No pattern shows against {}", *words
    )


def spread(table: pd.DataFrame) -> str:
    """Say how the spread of the errors moves with a variable, given the table of `spread`."""
    words = "The errors vary less than fitted", "The errors vary more than fitted"
    is_blind = (table["ratio_upper"] / table["ratio_lower"]).min() > 16
    nothing = "These data say little on the spread" if is_blind else "No change of spread shows"
    return why_untested(table) or _along(
        table, "The spread of the errors", nothing + " against {}", *words
    )


def distribution(table: pd.DataFrame) -> str:
    """Name how the errors differ from the fitted distribution, by the checks of their moments."""
    shape = facts_of(table)["shape"]
    skew, tails, r = shape["skewness"], shape["kurtosis"], shape["correlation"]
    subject = "residuals" if facts_of(table).get("quantile_residuals") else "errors"
    # Without a σ of its own, a model can be wrong about the spread too.
    is_material = subject == "residuals" and abs(shape["excess variance"]) > 0.1
    if is_material and abs(shape["spread"]) > max(_DEVIATE, 0.5 * abs(skew), 0.25 * abs(tails)):
        return (
            f"The residuals vary {'more' if shape['spread'] > 0 else 'less'} than the model allows"
        )
    # Where one tail is hidden, each check mimics the other, and both speak only of the other tail.
    is_one_sided = abs(r) > _MIMICS
    side = np.sign(r if is_one_sided else skew * tails)
    if (abs(tails + side * skew) if is_one_sided else max(abs(skew), abs(tails))) < _DEVIATE:
        return f"The {subject} depart from the fitted distribution"
    if not is_one_sided and abs(skew) > abs(tails):
        return f"The {subject} are skewed to the {'right' if skew > 0 else 'left'}"
    if not is_one_sided and abs(skew) < max(_DEVIATE, 0.2 * abs(tails)):
        return f"The {subject} have {'heavier' if tails > 0 else 'lighter'} tails than fitted"
    length = "longer" if tails + side * skew > 0 else "shorter"
    return f"The {'upper' if side > 0 else 'lower'} tail of the {subject} is {length} than fitted"


def shape(table: pd.DataFrame) -> str | None:
    """Describe a variable's effect from its curve, if that is simple."""
    if table["x"].dtype.kind != "f" or len(table) < 3:
        return None
    name, x, y = facts_of(table)["x"], table["x"].to_numpy(), table["estimate"].to_numpy()
    slopes, size = np.diff(y) / np.diff(x), np.ptp(y)
    if not x[0] and abs(y[1] - y[0]) > 0.25 * size and np.ptp(slopes[1:]) < 1e-6 * abs(slopes[0]):
        return f"The effect of {name} jumps at zero"
    for sign, verb in ((1, "peaks"), (-1, "is lowest")):
        top = int(np.argmax(sign * y))
        rises = (
            np.maximum(sign * np.diff(y), 0)[top:].sum(),
            np.maximum(-sign * np.diff(y), 0)[:top].sum(),
        )
        if min(sign * (y[top] - y[[0, -1]])) > 0.2 * size and sum(rises) < 0.2 * size:
            return f"The effect of {name} {verb} near {_rounded(x, top)}"
    # On a log or a rank axis a straight line bends, so the picture would belie these words.
    if abs(y[-1] - y[0]) > 0.8 * size and facts_of(table).get("xscale", "linear") == "linear":
        chord = np.interp(x, x[[0, -1]], y[[0, -1]])
        bow = (y - chord) * np.sign(y[-1] - y[0])
        knee = int(np.argmax(np.abs(bow)))
        if np.abs(bow[knee]) > 4 * (-bow * np.sign(bow[knee])).max() and np.ptp(slopes):
            verb = "flattens" if bow[knee] > 0 else "steepens"
            return f"The effect of {name} {verb} above {_rounded(x, knee)}"
    return None


def prediction(table: pd.DataFrame) -> tuple[str, float | None]:
    """Say which way the average predictions move with a variable. One curve has a p-value too."""
    name, courses = facts_of(table)["x"], facts_of(table)["courses"]
    words, pvalue = {word for word, _ in courses}, courses[0][1] if len(courses) == 1 else None
    subject = "The prediction" if len(courses) == 1 else "Each prediction"
    if len(words) > 1:
        return f"The predictions at each value of {name}", None
    if (word := words.pop()) == "flat":
        return f"No significant change of the prediction with {name}", pvalue
    return f"{subject} {_COURSES.get(word, word)} with {name}", pvalue


def largest_effect(table: pd.DataFrame, names: list[str]) -> str:
    """Name the largest of some effects whose interval leaves out zero."""
    sizes = (table["estimate"].abs() * (table["lower"] * table["upper"] > 0)).fillna(0).to_numpy()
    if not sizes.any():
        return "No effect differs significantly from zero"
    return f"The largest significant effect is that of {names[int(np.argmax(sizes))]}"
