"""The flags of the command. Nothing here imports a numerical library."""

import argparse
from pathlib import Path

from simresid._version import __version__

# The flags that only some models take
MODEL_FLAGS = {
    "probit": ("event", "trials"),
    "logit": ("event", "trials"),
    "tobit": ("left", "right"),
    "linear": ("log",),
    "truncated": ("left", "right"),
    "poisson": ("exposure",),
    "negative_binomial": ("exposure",),
    "fractional": ("link",),
    "quasi_glm": ("link", "power", "overdispersion", "var_weights", "exposure"),
    "two_part": ("amount", "participation", "link", "left", "exposure"),
    "interval_regression": ("breaks",),
    "ordered_probit": ("levels", "nominal"),
    "ordered_logit": ("levels", "nominal"),
    "heckman": ("selection", "event"),
    "heckman_probit": ("selection", "event"),
    "treatment": ("selection", "event"),
    "bivariate_probit": ("second",),
    "multivariate_probit": ("equation",),
    "disequilibrium": ("supply", "correlated"),
    "multi_market": ("equation", "correlated", "spillovers"),
    "iv_probit": ("method", "event"),
    "iv_tobit": ("method", "left", "right"),
    "iv_linear": ("method",),
    "two_stage_tobit": ("left", "right"),
    "sur": ("equation", "covariance", "restrictions", "method"),
}
# The model flags that hold the formula of a second equation
FORMULA_FLAGS = ("selection", "second", "supply")
SHARED_FLAGS = (
    "distribution",
    "spread",
    "freq_weights",
    "sampling_weights",
    "offset",
    "cluster",
    "strata",
    "subpopulation",
    "random",
    "nodes",
    "mundlak",
    "cov_type",
    "params",
    "maxiter",
    "separation",
)
READING_FLAGS = (
    "encoding",
    "delimiter",
    "decimal",
    "header_row",
    "missing",
    "sheet",
    "codes",
    "text",
)


def parser() -> argparse.ArgumentParser:
    """Return the parser of all subcommands."""
    top = argparse.ArgumentParser(
        prog="simresid",
        description="Residual diagnostics for probit, Tobit and other latent-variable regressions.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"simresid {__version__}")
    commands = top.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    demo = command("demo", "diagnose a probit and a Tobit on the Mroz data")
    _folder(demo, "simresid-demo")
    demo.add_argument("--all", action="store_true", help="print every estimate and check of both")
    fit = command("fit", "fit a model to a file and print the estimates")
    fit.add_argument("--json", action="store_true", help="print one JSON object")
    fit.add_argument(
        "--effects",
        nargs="?",
        const="",
        metavar="KIND",
        help="add the average marginal effects, on the usual prediction or on this kind",
    )
    fit.add_argument(
        "--debiased",
        nargs="*",
        metavar="VARIABLE",
        help="add the debiased effects of these variables, or of all",
    )
    fit.add_argument(
        "--among", metavar="CONDITION", help="the rows over which the effects are averaged"
    )
    report = command("report", "fit a model, print its tests and write its report")
    _report(report)
    for sub in (fit, report):
        _model(sub)
        _reading(sub)
    _folder(command("gallery", "draw the worked scenarios"), "gallery")
    return top


def _folder(sub: argparse.ArgumentParser, default: str) -> None:
    sub.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path(default),
        metavar="DIR",
        help=f"default: {default}",
    )


def _report(sub: argparse.ArgumentParser) -> None:
    add = sub.add_argument
    add(
        "-o",
        "--output",
        type=Path,
        action="append",
        metavar="PATH",
        help="a .html, .pdf or .json file, or a folder for the charts; may be repeated "
        "(default: report.html)",
    )
    add(
        "--seed",
        type=int,
        default=0,
        metavar="N",
        help="seed of the draws in the charts (default: 0)",
    )
    add(
        "--focus",
        action="append",
        metavar="VARIABLE",
        help="the variable whose average effect the report is about, or A:B for a double "
        "difference; may be repeated",
    )
    add("--among", metavar="CONDITION", help="the rows over which the focus is averaged")
    add(
        "--add",
        action="append",
        metavar="TERM",
        help="a possibly omitted variable; may be repeated",
    )
    add("--time", metavar="COLUMN", help="check for serial correlation, within any --group")
    add("--group", metavar="COLUMN", help="check for an effect that the rows of a group share")
    add("--coordinates", metavar="X,Y", help="check for spatial correlation")
    add("--neighbors", type=int, metavar="N", help="how many nearest places (default: 5)")
    add(
        "--distance",
        choices=["euclidean", "great_circle"],
        help="default: great_circle for columns named like longitude and latitude",
    )
    add("--alpha", type=float, default=0.05, help="level of the findings and bands (default: 0.05)")
    add(
        "--bootstrap",
        type=int,
        metavar="N",
        help="refits; 0 for none (default: 999 in small samples)",
    )
    add("--charts", choices=["main", "all"], default="main", help="default: main, at most 14")
    add("--no-repair", action="store_true", help="list the failed checks, and fit no repairs")
    add("--jobs", type=int, metavar="N", help="workers for the bootstrap; -1 for all cores")


def _model(sub: argparse.ArgumentParser) -> None:
    sub.add_argument(
        "file",
        help="CSV, TSV, Stata, SPSS, SAS, Excel, Parquet or Feather, plain or compressed; "
        "- for standard input",
    )
    sub.add_argument(
        "formula", help='such as "y ~ x + C(group)"; it is code, and runs with your rights'
    )
    add = sub.add_argument_group("model").add_argument
    add(
        "--model",
        required=True,
        choices=list(MODEL_FLAGS),
        metavar="MODEL",
        help=", ".join(MODEL_FLAGS),
    )
    add(
        "--event",
        metavar="LEVEL",
        help="probit, logit, Heckman, treatment: the level that counts as 1",
    )
    add(
        "--left",
        metavar="LIMIT",
        help="Tobit, truncated: a number, a column, an expression or 'none' (default: 0)",
    )
    add(
        "--right",
        metavar="LIMIT",
        help="Tobit, truncated: a number, a column, an expression or 'none' (default: none)",
    )
    add("--trials", metavar="COLUMN", help="probit, logit: the trials that the outcome is out of")
    add("--log", action="store_true", default=None, help="linear: model the log of the outcome")
    add("--exposure", metavar="COLUMN", help="counts: the time or the size at risk")
    add(
        "--amount",
        help="two-part: truncated (the default), lognormal, poisson or negative_binomial",
    )
    add("--participation", metavar="TERMS", help="two-part: the terms of the binary part")
    add(
        "--link",
        help=(
            "two-part: probit (the default), logit or cloglog; fractional: logit (the default) "
            "or probit; quasi_glm: log (the default), identity, sqrt, inverse or inverse_squared"
        ),
    )
    add("--power", type=float, help="quasi_glm: the power of the mean in the variance")
    add("--overdispersion", type=float, help="quasi_glm: a negative binomial variance's alpha")
    add("--var-weights", metavar="COLUMN", help="quasi_glm: what each variance is divided by")
    add("--nominal", metavar="TERMS", help="ordered models: terms on which the cutpoints depend")
    add("--breaks", metavar="A,B,...", help="interval regression: the edges of the brackets")
    add("--levels", metavar="A,B,...", help="ordered models: the levels from low to high")
    add("--selection", metavar="FORMULA", help="Heckman, treatment: the selection equation")
    add("--second", metavar="FORMULA", help="bivariate probit: the second equation")
    add("--supply", metavar="FORMULA", help="disequilibrium: supply; the first formula is demand")
    add(
        "--correlated", action="store_true", default=None, help="markets: estimate the correlations"
    )
    add("--spillovers", action="store_true", default=None, help="multi-market: estimate them")
    add(
        "--method",
        help="IV: 2scml, liml, ivp or g2sp; SUR: joint, gls, covariance or least_squares",
    )
    add(
        "--equation",
        action="append",
        metavar="FORMULA",
        help="SUR, multivariate probit: a further equation; may be repeated. Multi-market: three "
        "times, for the first market's supply and then the second's demand and supply",
    )
    add("--covariance", help="SUR: unrestricted, diagonal, equicorrelated or ar1")
    add("--restrictions", metavar="A=B,...", help="SUR: linear equations in the coefficients")
    add(
        "--distribution",
        metavar="NAME",
        help="one equation: that of the errors, such as logistic, t, 't(4)', gumbel_min, "
        "gumbel_max or sinh_arcsinh",
    )
    add(
        "--spread",
        metavar="TERMS",
        help="one equation: terms in which log sigma, or log alpha, is linear",
    )
    add("--freq-weights", metavar="COLUMN", help="how many cases each row stands for")
    add(
        "--offset",
        metavar="COLUMN",
        help="a term with its coefficient fixed at 1; for several equations, EQUATION=COLUMN,...",
    )
    add("--sampling-weights", metavar="COLUMN", help="the weights of a survey")
    add(
        "--cluster",
        metavar="COLUMN",
        help="groups within which errors may be correlated; A+B for two-way clusters",
    )
    add("--strata", metavar="COLUMN", help="the strata of a survey; A+B for the cells of two")
    add(
        "--subpopulation",
        metavar="CONDITION",
        help="the rows to fit, such as 'age >= 65'; the others still count in a survey's design",
    )
    add("--random", metavar="COLUMN", help="groups that each have a normal random intercept")
    add("--nodes", type=int, metavar="N", help="of the quadrature (default: as many as it needs)")
    add(
        "--mundlak",
        action="store_true",
        default=None,
        help="add the groups' means of the regressors",
    )
    add("--cov-type", choices=["observed", "expected", "opg", "robust", "cluster"])
    add(
        "--params",
        metavar="JSON",
        help='estimates from elsewhere, such as \'{"_cons": 0.3, "x": 1.2}\'',
    )
    add("--maxiter", type=int, metavar="N", help="the most Newton steps (default: 200)")
    add(
        "--separation",
        choices=["raise", "drop"],
        help="what to do with rows whose outcome is predicted perfectly (default: raise)",
    )


def _reading(sub: argparse.ArgumentParser) -> None:
    add = sub.add_argument_group(
        "reading the file", "These are detected where the file settles them."
    ).add_argument
    add("--encoding", help="such as utf-8 or cp1252")
    add("--delimiter", help="one character, or 'tab'")
    add("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    add("--header-row", type=int, metavar="N", help="the line of the column names, from 1")
    add(
        "--missing",
        action="append",
        metavar="CELL",
        help="a mark for missing, in place of the usual ones; may be repeated",
    )
    add("--sheet", help="Excel: a name, or a number from 1")
    add("--codes", action="store_true", help="Stata, SPSS, SAS: keep the codes of labelled values")
    add(
        "--text",
        action="append",
        metavar="COLUMN",
        help="a column to keep as text, whatever it looks like; may be repeated",
    )
