"""The layers, the public names, and the examples in the manual."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import simresid as sr

ROOT = Path(__file__).parents[1]
LAYERS = ["numerics", "data", "likelihoods", "estimation", "diagnostics", "results", "models"]
LAYERS += ["tables", "plot", "report", "gallery", "cli"]
BARRED = {
    "numerics": {"pandas", "matplotlib"},
    **dict.fromkeys(LAYERS[1:8], ("matplotlib", "seaborn")),
}
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    above = LAYERS[LAYERS.index(layer) + 1 :]
    for path in (ROOT / "simresid" / layer).rglob("*.py"):
        for package, *rest in imports(path):
            assert package not in BARRED.get(layer, ()), path
            assert not (package == "simresid" and rest and rest[0] in above), path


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


@pytest.mark.filterwarnings("ignore::simresid.SimresidWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_examples_run_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    text, namespace = page.read_text(encoding="utf-8"), {}
    monkeypatch.chdir(tmp_path)
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(compile(code, page.name, "exec"), namespace)
    for target in re.findall(r"\]\(([\w./-]+)[)#]", text):
        assert (page.parent / target).exists(), target
