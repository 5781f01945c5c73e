"""Break the decisions of the search on purpose, and print the breaks that no test notices.

Run ``python -m tests.repairs.mutations``, or add some words of the breaks that you want. Each is
made in a temporary copy of the package, and takes a few seconds. The exit status is 1 if any
survives.
"""

import ast
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import pytest

ROOT = Path(__file__).parents[2]
VERDICTS, STEPS = "tests/repairs/test_verdicts.py", "tests/repairs/test_steps.py"
SENTENCES = "tests/report/findings/test_conclusion.py"
# Each module, with the tests that are likeliest to notice a break of it, which run first
MODULES = {
    "impact": ("repairs/impact.py", VERDICTS),
    "usability": ("repairs/usability.py", VERDICTS),
    "citing": ("report/findings/evidence.py", STEPS),
    "search": ("repairs/search.py", STEPS),
    "ranking": ("repairs/ranking.py", STEPS),
    "evidence": ("repairs/evidence.py", STEPS),
    "refits": ("repairs/refits.py", STEPS),
    "far_rows": ("repairs/far_rows.py", STEPS),
    "result": ("repairs/result.py", STEPS),
    "causes": ("report/findings/causes.py", STEPS),
    "effects": ("report/findings/effects.py", SENTENCES),
    "conclusion": ("report/findings/conclusion.py", SENTENCES),
}


class Break(NamedTuple):
    """Replaces the only match of a `pattern` in the function at a `place`.

    The pattern meets the code as `ast.unparse` writes it, so line breaks and quotes do not matter.
    It names no local variable and no parameter.
    """

    name: str
    place: str
    pattern: str
    replacement: str


def returning(name, place, value):
    r"""Return the break by which a function only returns a value. ``\2`` is its second argument."""
    function = r"(?s)\A(?=def \w+\((\w+)[^,\n]*(?:, (\w+))?)([^\n]*).*"
    return Break(name, place, function, rf"\3\n    return {value}")


BREAKS = [
    Break(
        "'changes sign' is never given", "impact._verdicts", r"('changes sign': )", r"\1False & "
    ),
    Break("a loss needs no move of t", "impact._verdicts", r"('loses [^,]*)_T_MOVE", r"\1-1"),
    Break("a gain needs no move of t", "impact._verdicts", r"('gains [^,]*)_T_MOVE", r"\1-1"),
    Break("size is by the greater error", "impact._verdicts", r"np\.minimum", "np.maximum"),
    Break("size needs no tenth", "impact._verdicts", "_SHARE", "0"),
    Break("size needs both significant", "impact._verdicts", r"(size': \(\w+) \|", r"\1 &"),
    Break("logs are compared by size", "impact.impact", r"[\w.]+\.jacobian == [\w.]+", "True"),
    Break("an unknown effect is a mover", "impact.movers", "_UNCHANGED", "[HOLDS, 'new']"),
    Break("the least mover comes first", "impact.movers", r"argsort\(-", "argsort("),
    Break("no error is too large", "usability.why_unusable", r"_swells_errors\([^)]*\)", "False"),
    returning("a new factor keeps its old slope", "impact._by_the_same_levels", r"\1.effects()"),
    returning("repairs are never pruned", "search._pruned", r"\2"),
    Break("another model is pruned", "search._pruned", r"\w+\.another_model", "False"),
    Break("pruning is at alpha", "search._is_needless", r"NEEDED \* ", ""),
    Break("clusters are pruned at alpha", "search._is_needless", r"10 \* ", ""),
    Break("dependence does not end the search", "search.search", r"\.dependent\(\w+\)", " is None"),
    Break("three findings at most", "search.search", "> most", ">= most"),
    Break(
        "a useless dependence repair is kept",
        "search._independent",
        r"default=len\(\w+\)\) >=",
        "default=99) >",
    ),
    returning("repairs are never revised", "search._revised", r"\2"),
    Break("no pruning follows a revision", "search._revised", r"_pruned\(\w+, (\w+), \w+\)", r"\1"),
    Break(
        "a revision may be of any variable",
        "ranking.trials_of",
        r"[\w.]+\[1:\] == [\w.]+\[1:\]",
        "True",
    ),
    returning("repairs are never merged", "search._merged", r"\2"),
    Break("the level ignores the checks", "ranking.next_change", r" / \w+\.check_count", ""),
    Break("any repair may be weak", "ranking.next_change", r"\w+\.comes_first", "True"),
    returning("clusters hide a fault", "ranking.hidden_change", "None"),
    returning("anything stands in", "ranking._stands_in", "True"),
    returning("no fault is beyond repair", "ranking._is_beyond_repair", "False"),
    returning("every repair is offered", "search.offered", r"\2, ()"),
    returning("every check is cleared", "citing.persists", "False"),
    Break("clusters have symptoms", "citing.symptoms_of", r"not \S+\.changes_likelihood", "False"),
    Break("least squares is refitted", "result.investigate", r"\w+\.estimates_mean", "False"),
    returning("no candidate is outdone", "ranking._is_outdone", "False"),
    returning("a large sample fits every form", "ranking._is_mended", "False"),
    Break("the richer form wins", "ranking.preferred", "return min", "return max"),
    Break("forms keep their own scales", "ranking.preferred", r"\.on_scale_of\([^)]*\)", ""),
    returning("a curve always beats a spread", "ranking._is_near", "True"),
    Break("a rival need not be removed", "ranking._rivals", "_LEFT", "9"),
    Break("a variant is a rival", "ranking._rivals", r"\S+\.key != \S+\.key", "True"),
    Break("the Jacobian is left out", "evidence.of", r"\+ \(\S+\.jacobian or 0\)", ""),
    Break("few clusters are as good as many", "evidence.pvalue", r"self\.clusters", "None"),
    Break("a repair may lose rows", "refits._changed", r"\S+\.nobs != \S+\.nobs", "False"),
    Break("a repair may end on a bound", "refits._changed", r"\.require_interior\(\)", ""),
    Break("any move is influential", "far_rows._influential", r"\] < 1", "] < 0"),
    Break("later rows need no evidence", "far_rows.far_rows", r"\w+ / \w+\.check_count", "0.9"),
    Break("the end of a tail is named", "far_rows._outlying", r"\S+\(NORMALITY\)\.pvalue", "1"),
    Break("a decisive row is put back", "result._investigated", r"\w+\.is_decisive", "False"),
    Break("far rows confirm clusters", "result._confirmed", r"\w+\.comes_first", "False"),
    returning("every repair fits all rows", "result._can_fit", "True"),
    Break("dependence is not listed first", "causes.findings", r"not \w+\.comes_first", "0"),
    Break("a repaired cause is a rival too", "causes._repaired", r"\S+\.key not in \w+", "True"),
    Break("clusters report a gain", "causes._gain", r"[\w.]+\.changes_likelihood", "True"),
    Break(
        "a useless fit is a baseline", "causes._compared", r"if (not \w+\.obstacle)", r"if 1 or \1"
    ),
    Break("wider errors are harmless", "effects.has_wider_errors", r"impact\.WIDER", "np.inf"),
    Break(
        "together, errors never grow", "conclusion._together", r"has_wider_errors\(\w+\)", "False"
    ),
    Break(
        "together, useless effects count",
        "conclusion._together",
        r"if ([\w.]+\.obstacle)",
        r"if 0 and \1",
    ),
    Break("a cut is not told", "conclusion._after_the_search", r"\S+\.was_cut_short", "False"),
]


def broken(change):
    """Return the path of a module within the project, and its source with the break."""
    module, name = change.place.split(".")
    path = Path("simresid", MODULES[module][0])
    tree = ast.parse((ROOT / path).read_text(encoding="utf-8"))
    functions = [
        node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef) and node.name == name
    ]
    if len(functions) != 1:
        raise LookupError(f"{change.name!r}: {path} has {len(functions)} functions {name}.")
    source, count = re.subn(change.pattern, change.replacement, ast.unparse(functions[0]))
    if count != 1:
        raise LookupError(f"{change.name!r} matches {count} places in {change.place}, not one.")
    functions[0].body = ast.parse(source).body[0].body
    return path, ast.unparse(tree)


def first_failure(copy, first=STEPS):
    """Run the tests of decisions in a copy of the project, and return the first that fails."""
    files = dict.fromkeys([first, STEPS, SENTENCES, VERDICTS])
    # With -m, Python takes the package from the working directory.
    command = [sys.executable, "-B", "-m", "pytest", "-n0", "-qx", "--tb=no", *files]
    run = subprocess.run(command, cwd=copy, capture_output=True, text=True, timeout=300)
    if run.returncode not in (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED):
        raise RuntimeError(f"The tests could not run.\n{run.stdout}{run.stderr}")
    return re.search(r"(?m)^(?:FAILED|ERROR) \S+?::(.*)", run.stdout)[1] if run.returncode else None


def main(words):
    # Every break must still match, whichever are run.
    sources = {change: broken(change) for change in BREAKS}
    wanted = [c for c in BREAKS if not words or any(word in c.name for word in words)]
    if not wanted:
        raise LookupError(f"No break has any of {words} in its name.")
    survivors = []
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        for name in ("simresid", "tests"):
            shutil.copytree(ROOT / name, copy / name)
        shutil.copy(ROOT / "pyproject.toml", copy)
        if failure := first_failure(copy):
            raise RuntimeError(f"{failure} fails without any break.")
        for change in wanted:
            path, source = sources[change]
            (copy / path).write_text(source, encoding="utf-8")
            failure = first_failure(copy, MODULES[change.place.split(".")[0]][1])
            shutil.copy2(ROOT / path, copy / path)
            print(f"{change.name}: {failure or 'SURVIVES'}", flush=True)
            if not failure:
                survivors.append(change.name)
    print(f"{len(survivors)} of {len(wanted)} breaks survive.", *survivors, sep="\n  ")
    return 1 if survivors else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
