"""The layers, the public names, and the examples in the manual."""

import ast
import re
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import simresid as sr

ROOT = Path(__file__).parents[1]
LAYERS = ["numerics", "distributions", "common", "data", "likelihoods", "estimation"]
LAYERS += [
    "diagnostics",
    "results",
    "models",
    "repairs",
    "tables",
    "plot",
    "report",
    "gallery",
    "cli",
]
BARRED = {
    **dict.fromkeys(LAYERS[:2], ("pandas", "matplotlib", "seaborn")),
    **dict.fromkeys(LAYERS[2:11], ("matplotlib", "seaborn")),
}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "simresid").rglob("*.py")
}
_FOREIGN = "reading.stata", "adapters.pyfixest", "statsmodels.distributions"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)


@pytest.mark.thorough
@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    above = LAYERS[LAYERS.index(layer) + 1 :]
    for path in (ROOT / "simresid" / layer).rglob("*.py"):
        for package, *rest in imports(path):
            assert package not in BARRED.get(layer, ()), path
            assert not (package == "simresid" and rest and rest[0] in above), path


def imported_modules(name):
    """Return the package's modules that one imports, if only for its types or in a function."""
    found = (".".join(parts) for parts in imports(MODULES[name]))
    return {own if own in MODULES else own.rpartition(".")[0] for own in found} & MODULES.keys()


@pytest.mark.thorough
def test_imports_form_no_circle():
    graph = {name: imported_modules(name) for name in MODULES}
    assert "simresid.results.base.view" in graph["simresid.results.fits.fit"]
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


def foreign_private_names(source):
    """Return the private names that a module takes from others, or from objects made in others."""
    nodes, own, used = list(ast.walk(ast.parse(source))), {"_replace", "_getframe"}, set()
    for node in nodes:
        if isinstance(node, ast.FunctionDef):
            own.add(node.name)
        elif isinstance(node, ast.ImportFrom):
            used |= {alias.name for alias in node.names}
        elif isinstance(node, ast.Attribute):
            is_self = ast.unparse(node.value) in ("self", "cls", "super()")
            (own if is_self else used).add(node.attr)
    return {name for name in used - own if name.startswith("_") and not name.endswith("__")}


@pytest.mark.thorough
def test_no_module_uses_what_is_private_to_another():
    assert foreign_private_names("from a import _b\nc._d, self._e, f._e") == {"_b", "_d"}
    for name, path in MODULES.items():
        found = foreign_private_names(path.read_text(encoding="utf-8"))
        # Other packages have no public way to a Stata file's formats, or to all parts of a fit.
        assert not found or name.endswith(_FOREIGN), name


@pytest.mark.thorough
def test_one_module_runs_the_solver_and_only_the_likelihoods_know_an_error_distribution():
    sources = {name: path.read_text(encoding="utf-8") for name, path in MODULES.items()}
    solvers = [name for name, text in sources.items() if "newton.maximize(" in text]
    assert solvers == ["simresid.estimation.solving.solver"]
    shared = {f"simresid.distributions.{name}" for name in ("base", "integrals", "registry")}
    for name in MODULES:
        # A family of counts is a model, which its constructor must name.
        named = {own for own in imported_modules(name) if ".distributions." in own} - shared
        named = {own for own in named if ".distributions.counts." not in own}
        allowed = {"simresid.distributions.normal"} if ".likelihoods." in name else set()
        assert named <= allowed or ".distributions" in name, name


TREES = {name: ast.parse(path.read_text(encoding="utf-8")) for name, path in MODULES.items()}


def test_no_folder_holds_too_many_modules():
    sizes = Counter(path.parent for path in MODULES.values() if path.stem != "__init__")
    assert max(sizes.values()) <= 26, sizes.most_common(1)


def test_no_class_name_is_defined_twice():
    nodes = (node for tree in TREES.values() for node in ast.walk(tree))
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def modules_with(matches):
    """Return the modules, without the package's name, that have a node which `matches`."""
    named = (name for name, tree in TREES.items() if any(map(matches, ast.walk(tree))))
    return {name.removeprefix("simresid.") for name in named}


def test_no_variable_is_called_own_or_found():
    def is_filler(node):
        return getattr(node, "id", getattr(node, "arg", None)) in ("own", "found")

    assert modules_with(is_filler) == set()


def test_the_facts_of_a_table_are_read_through_their_type():
    readers = modules_with(lambda node: getattr(node, "attr", None) == "attrs")
    assert readers == {"common.facts", "data.reading.parquet"}


@pytest.mark.thorough
def test_the_kind_of_a_result_is_asked_only_where_it_is_first_resolved():
    kinds = r"\b(Fit|IVFit|SystemFit|TwoStageFit|Predictive|Simulation|GroupedEstimate)\b"

    def asks(node):
        is_test = isinstance(node, ast.Call) and ast.unparse(node.func) == "isinstance"
        classes = (
            node.args[1] if is_test else node.cls if isinstance(node, ast.MatchClass) else None
        )
        return classes is not None and re.search(kinds, ast.unparse(classes))

    # Each of these takes the user's object, and nothing below it asks again.
    entries = {"report.diagnosis", "report.comparison", "report.tidy", "models.extending.contract"}
    assert modules_with(asks) == entries | {"tables.sources", "cli.commands"}


def test_the_tests_mirror_the_package():
    folders = {
        path.parent.relative_to(ROOT / "tests") for path in ROOT.glob("tests/*/**/test_*.py")
    }
    for folder in folders - {Path("release"), Path("calibration")}:
        assert (ROOT / "simresid" / folder).is_dir(), folder


@pytest.mark.slow
@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import simresid.cli; simresid.cli.parser().format_help()", "numpy"),
        (
            "import simresid as s; s.diagnose(s.probit('inlf ~ age', s.datasets.mroz()), "
            "bootstrap=0)",
            "matplotlib",
        ),
    ],
)
def test_heavy_libraries_load_only_when_needed(code, absent):
    script = f"{code}; import sys; print({absent!r} in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"


def test_every_public_name_exists_and_is_in_the_manual():
    manual = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    for module in (sr, sr.plot, sr.tables, sr.extend):
        for name in module.__all__:
            assert getattr(module, name)
            assert re.search(rf"`(\w+\.)*{name}\b", manual), name


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::simresid.SimresidWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_examples_run_and_its_links_lead_somewhere(page, tmp_path, monkeypatch, capsys):
    text, namespace = page.read_text(encoding="utf-8"), {}
    monkeypatch.chdir(tmp_path)
    for code, shown in re.findall(r"```python\n(.*?)```(?:\n```text\n(.*?)```)?", text, re.DOTALL):
        exec(compile(code, page.name, "exec"), namespace)
        printed = [line.split() for line in capsys.readouterr().out.splitlines()]
        assert [line for line in shown.splitlines() if line.split() not in printed] == []
    for target in re.findall(r"\]\(([\w./-]+)[)#]", text):
        assert (page.parent / target).exists(), target
