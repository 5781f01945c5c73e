"""Every public function and method says what it takes and returns, and its example runs."""

import doctest
import inspect
import re

import pytest

import simresid as sr


def _public():
    """Yield each public function and method once, by its full name."""
    own = [
        getattr(module, name)
        for module in (sr, sr.plot, sr.tables, sr.extend, sr.datasets)
        for name in module.__all__
    ]
    for item in [*own, type(sr.weighted_chi2([1]))]:
        if inspect.isfunction(item):
            yield f"{item.__module__}.{item.__name__}", item
        elif inspect.isclass(item):
            # Of a distribution, only what a subclass must give is public.
            names = item.__abstractmethods__ if item is sr.extend.Distribution else dir(item)
            for method in (getattr(item, name, None) for name in sorted(names) if name[0] != "_"):
                if inspect.isfunction(method) or inspect.ismethod(method):
                    yield f"{method.__module__}.{method.__qualname__}", method


PUBLIC = dict(_public())
MAIN = ("predict", "simulate", "check", "score_test", "generalized_residuals", "summary")
NEED_EXAMPLES = [
    *(
        name
        for name in PUBLIC
        if re.fullmatch(r"simresid\.(models|plot|report)\.\w+\.[a-z_]+", name)
    ),
    *(f"simresid.results.fit.Fit.{name}" for name in MAIN),
    *(
        f"simresid.results.simulation.Simulation.{name}_test"
        for name in ("t", "wald", "score", "lr")
    ),
    "simresid.results.base.Refittable.refit",
    "simresid.report.base.Report.save",
]


def sections(function):
    parts = re.split(r"\n\n(\w+)\n-{4,}\n", inspect.getdoc(function))
    return dict(zip(parts[1::2], parts[2::2], strict=True))


@pytest.mark.parametrize("name", PUBLIC)
def test_parameters_and_returns(name):
    found, signature = sections(PUBLIC[name]), inspect.signature(PUBLIC[name])
    lines = [line for line in found.get("Parameters", "").splitlines() if not line.startswith(" ")]
    described = [word.strip("* ") for line in lines for word in line.split(",")]
    assert sorted(described) == sorted(signature.parameters.keys() - {"self"})
    assert bool({"Returns", "Yields"} & found.keys()) == (signature.return_annotation is not None)
    assert "Examples" in found or name not in NEED_EXAMPLES


def test_what_needs_an_example_exists():
    assert len(NEED_EXAMPLES) > 45
    assert set(NEED_EXAMPLES) <= PUBLIC.keys()


@pytest.mark.parametrize("name", [name for name in PUBLIC if "Examples" in sections(PUBLIC[name])])
def test_the_example_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    result = doctest.DocTestRunner().run(example)
    assert result.attempted > 1
    assert not result.failed
