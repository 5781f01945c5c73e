"""What each subcommand does with its arguments."""

import csv
import inspect
import json
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

import simresid as sr
from simresid.cli.arguments import FORMULA_FLAGS, MODEL_FLAGS, READING_FLAGS, SHARED_FLAGS
from simresid.common.console import printable
from simresid.common.facts import facts_of
from simresid.errors import OptionError
from simresid.report.base import as_json, require_target
from simresid.report.formats.text import effects_text, exhibits, transcript
from simresid.results.predictions.effects import effects_dict


def _say(message: str) -> None:
    print(message, file=sys.stderr)


def _read(arguments: Namespace) -> pd.DataFrame:
    data = sr.read_table(
        arguments.file, **{name: getattr(arguments, name) for name in READING_FLAGS}
    )
    _say(
        f"Read {len(data):,} rows and {data.shape[1]:,} columns: "
        f"{'; '.join(facts_of(data)['detected'])}."
    )
    # Messages and charts then count the rows below the header from 1, as Stata and R do.
    data.index = pd.RangeIndex(1, len(data) + 1)
    return data


def _number_or_column(text: str, data: pd.DataFrame) -> Any:
    try:
        return float(text)
    except ValueError:
        return None if text.lower() == "none" and text not in data.columns else text


def _items(text: str) -> list[str]:
    """Split a list at its commas. An item that holds one goes in double quotes."""
    return next(csv.reader([text], skipinitialspace=True), [])


def _markets(formulas: list[str]) -> dict[str, list[str]]:
    """Pair four formulas into markets, which are named after their quantities."""
    if len(formulas) != 4:
        raise OptionError(
            "--model multi_market needs --equation three times: for the first market's supply, "
            "and then for the second's demand and supply."
        )
    names = [text.partition("~")[0].strip().strip("`") for text in formulas[::2]]
    if names[0] == names[1]:
        raise OptionError(f"Both markets have the quantity {names[0]!r}. Each needs its own.")
    return {names[0]: formulas[:2], names[1]: formulas[2:]}


def _misplaced(name: str, model: str) -> OptionError:
    return OptionError(f"--{name.replace('_', '-')} does not apply to --model {model}.")


def _options(arguments: Namespace) -> tuple[list[Any], dict[str, Any]]:
    """Return the model's formulas and its options, refusing the flags of other models."""
    passed = {name: value for name, value in vars(arguments).items() if value is not None}
    flags = MODEL_FLAGS[arguments.model]
    for name in (name for names in MODEL_FLAGS.values() for name in names):
        if name in passed and name not in flags:
            raise _misplaced(name, arguments.model)
        if name in flags and name in FORMULA_FLAGS and name not in passed:
            raise OptionError(f"--model {arguments.model} needs its second formula, as --{name}.")
    options = {name: passed[name] for name in (*flags, *SHARED_FLAGS) if name in passed}
    formulas = [arguments.formula, *(options.pop(name) for name in FORMULA_FLAGS if name in flags)]
    if "equation" in flags:
        formulas += options.pop("equation", [])
        formulas = [_markets(formulas) if "spillovers" in flags else formulas]
    for name in options.keys() - inspect.signature(getattr(sr, arguments.model)).parameters.keys():
        raise _misplaced(name, arguments.model)
    options |= {name: _items(options[name]) for name in ("breaks", "levels") if name in options}
    if "offset" in options and (len(formulas) > 1 or {"participation", "equation"} & set(flags)):
        pairs = [entry.partition("=") for entry in _items(options["offset"])]
        if not all(column for _, _, column in pairs):
            raise OptionError("With several equations, write --offset EQUATION=COLUMN.")
        options["offset"] = {equation: column for equation, _, column in pairs}
    if "params" in options:
        try:
            options["params"] = json.loads(options["params"])
        except ValueError as error:
            raise OptionError(f"--params is not valid JSON: {error}.") from error
    return formulas, options


def _fit(arguments: Namespace) -> sr.Fit | sr.Estimates:
    (formulas, options), data = _options(arguments), _read(arguments)
    for name in ("left", "right", "offset", "trials", "exposure"):
        if isinstance(options.get(name), str):
            options[name] = _number_or_column(options[name], data)
    result: sr.Fit | sr.Estimates = getattr(sr, arguments.model)(*formulas, data, **options)
    return result


def fit(arguments: Namespace) -> None:
    """Fit the model, and print its estimates."""
    result = _fit(arguments)
    tables = _effects(result, arguments)
    if arguments.json:
        added = {key: effects_dict(table) for key, table in tables.items()}
        print(as_json(result.to_dict() | added), end="")
        return
    parts = [repr(result.summary()), *exhibits(result)]
    parts += [effects_text(table, key == "debiased_effects") for key, table in tables.items()]
    print(printable("\n\n".join(parts)))


def _effects(result: sr.Fit | sr.Estimates, arguments: Namespace) -> dict[str, pd.DataFrame]:
    """Return the tables of effects that were asked for, by their keys in JSON."""
    tables, among = {}, arguments.among
    if arguments.effects is not None:
        if not isinstance(result, sr.Fit | sr.SystemFit):
            raise OptionError(
                f"--model {arguments.model} makes no predictions, so it has no --effects."
            )
        tables["marginal_effects"] = result.marginal_effects(arguments.effects or None, among=among)
    if arguments.debiased is not None:
        if not isinstance(result, sr.Fit):
            raise _misplaced("debiased", arguments.model)
        tables["debiased_effects"] = result.debiased_effects(arguments.debiased or None, among)
    if among is not None and not tables:
        raise OptionError("--among chooses the rows for --effects or --debiased. Give one of them.")
    return tables


def report(arguments: Namespace) -> None:
    """Write the report, and print the tests and findings."""
    inputs = ["/dev/stdin" if arguments.file == "-" else str(Path(arguments.file).expanduser())]
    targets = [require_target(path, inputs) for path in arguments.output or ["report.html"]]
    diagnosis = sr.diagnose(
        _fit(arguments),
        focus=arguments.focus,
        among=arguments.among,
        add=arguments.add,
        time=arguments.time,
        group=arguments.group,
        coordinates=arguments.coordinates and _items(arguments.coordinates),
        neighbors=arguments.neighbors,
        distance=arguments.distance,
        repair=not arguments.no_repair,
        charts=arguments.charts,
        rng=arguments.seed,
        alpha=arguments.alpha,
        bootstrap=arguments.bootstrap,
        n_jobs=arguments.jobs,
        progress=sys.stderr.isatty(),
    )
    for target in targets:
        _say(f"Wrote {diagnosis.save(target)}")
    print(printable(transcript(diagnosis)), end="")


def demo(arguments: Namespace) -> None:
    """Diagnose the two example models."""
    from simresid.gallery.demo import run

    for text in run(arguments.output, progress=sys.stderr.isatty(), in_full=arguments.all):
        print(printable(text), flush=True)
    _say(
        f"Wrote the reports and charts to {arguments.output}. Open "
        f"{arguments.output / 'tobit.html'}."
    )


def gallery(arguments: Namespace) -> None:
    """Draw the gallery."""
    from simresid.gallery.build import write

    write(arguments.output, progress=sys.stderr.isatty())
    _say(f"Wrote {arguments.output / 'README.md'} and its figures.")
