"""Every public function and method says what it takes and returns, and its example runs."""

import doctest
import inspect
import re
import subprocess
import sys
from functools import reduce

import pytest

import simresid as sr
from simresid.common.docstrings import shares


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
                is_method = inspect.isfunction(method) or inspect.ismethod(method)
                if is_method and not inspect.getdoc(method).endswith("This is internal."):
                    yield f"{method.__module__}.{method.__qualname__}", method


PUBLIC = dict(_public())
MAIN = ("predict", "simulate", "check", "score_test", "generalized_residuals", "summary")
NEED_EXAMPLES = [
    *(name for name in PUBLIC if re.fullmatch(r"simresid\.(models|plot|report)(\.[a-z_]+)+", name)),
    *(f"simresid.results.fits.fit.Fit.{name}" for name in MAIN),
    *(
        f"simresid.results.fits.simulation.Simulation.{name}_test"
        for name in ("t", "wald", "score", "lr")
    ),
    "simresid.results.base.estimates.Refittable.refit",
    "simresid.report.base.Report.save",
]
CONSTRUCTORS = [
    name
    for name in PUBLIC
    if re.fullmatch(r"simresid\.models\.[\w.]+\.[a-z_]+", name)
    and "." not in PUBLIC[name].__qualname__
]
MAIN_NAMES = {
    **{name: PUBLIC[name] for name in CONSTRUCTORS if not name.endswith("check_model")},
    **{
        name: reduce(getattr, name.split("."), sr)
        for name in (
            *("diagnose", "compare", "trend", "Fit", "Simulation", "Diagnosis", "Fit.check"),
            *("Fit.simulate", "Simulation.t_test", "plot.residuals", "plot.overview", "plot.qq"),
        )
    },
}


def sections(function):
    parts = re.split(r"\n\n(\w[\w ]*)\n-{4,}\n", inspect.getdoc(function))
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


@pytest.mark.thorough
@pytest.mark.parametrize("name", [name for name in PUBLIC if "Examples" in sections(PUBLIC[name])])
def test_the_example_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    result = doctest.DocTestRunner().run(example)
    assert result.attempted > 1
    assert not result.failed


@pytest.mark.parametrize("name", PUBLIC)
def test_each_parameter_has_a_description_of_its_own(name):
    entries = re.findall(
        r"^(\S.*)((?:\n+ .*)*)", sections(PUBLIC[name]).get("Parameters", ""), re.M
    )
    parameters = [key for key in inspect.signature(PUBLIC[name]).parameters if key != "self"]
    assert [label.lstrip("*") for label, _ in entries] == parameters
    descriptions = [" ".join(text.split()) for _, text in entries]
    assert all(text.endswith(".") for text in descriptions)
    assert len(set(descriptions)) == len(descriptions)


@pytest.mark.parametrize("name", PUBLIC)
def test_no_docstring_sends_the_reader_to_another(name):
    assert not re.search(r"\bas\s+(for\b|from\s+`)", inspect.getdoc(PUBLIC[name]), re.IGNORECASE)


@pytest.mark.parametrize("name", MAIN_NAMES)
def test_the_main_names_have_notes_related_names_and_references(name):
    assert {"Notes", "See Also", "References"} <= sections(MAIN_NAMES[name]).keys()


def test_the_main_names_include_the_constructors():
    assert {"simresid.models.tobit.tobit", "simresid.models.extending.custom.fit_model"} <= set(
        MAIN_NAMES
    )


@pytest.mark.parametrize("name", PUBLIC)
def test_each_name_under_see_also_exists(name):
    """An entry reads ``name : description``, with the name as it is written after ``sr.``."""
    for line in re.findall(r"^\S.*", sections(PUBLIC[name]).get("See Also", ""), re.M):
        related, description = line.split(" : ", 1)
        assert description
        assert reduce(getattr, related.split("."), sr) is not PUBLIC[name]


GENERAL = """
rows
    The general rows.
size
    The general size,
    on two lines.

    Its second paragraph.
**band
    The options of the band.
unused
    No function takes this.
"""
PARTICULAR = """
rows
    The particular rows.
"""


def test_shares_completes_the_parameters_in_the_order_of_the_signature():
    def chart(rows, low, high, *, size=3, **band):
        """Draw.

        Parameters
        ----------
        high, low
            A limit.

        See Also
        --------
        probit : A model.
        """

    assert shares(GENERAL, PARTICULAR)(chart) is chart
    assert chart.__kwdefaults__ == {"size": 3}
    assert sections(chart) == {
        "Parameters": "rows\n    The particular rows.\nlow\n    A limit.\nhigh\n    A limit.\n"
        "size\n    The general size,\n    on two lines.\n\n    Its second paragraph.\n"
        "**band\n    The options of the band.",
        "See Also": "probit : A model.",
    }


def test_shares_prefers_the_docstring_to_the_shared_text():
    @shares(GENERAL)
    def chart(rows, **band):
        """Draw.

        Parameters
        ----------
        **band
            This chart's band.
        """

    expected = "rows\n    The general rows.\n**band\n    This chart's band."
    assert sections(chart) == {"Parameters": expected}


def test_shares_gives_a_method_the_section_that_it_lacks():
    class Chart:
        @shares(GENERAL)
        def draw(self, rows):
            """Draw.

            Returns
            -------
            Axes
            """

        @classmethod
        @shares(GENERAL)
        def of(cls, rows):
            """Make."""

        @shares(GENERAL)
        def clear(self):
            """Clear."""

    section = "\n\nParameters\n----------\nrows\n    The general rows."
    assert Chart.draw.__doc__ == f"Draw.{section}\n\nReturns\n-------\nAxes"
    assert Chart.of.__doc__ == f"Make.{section}"
    assert Chart.clear.__doc__ == "Clear."


def test_shares_refuses_a_parameter_without_text_and_text_without_a_parameter():
    def undescribed(rows, colour):
        """Draw."""

    def misspelt(rows):
        """Draw.

        Parameters
        ----------
        row
            The rows.
        """

    with pytest.raises(TypeError, match="undescribed has no description of colour"):
        shares(GENERAL)(undescribed)
    with pytest.raises(TypeError, match="misspelt has no parameter row"):
        shares(GENERAL)(misspelt)


def test_shares_works_when_python_strips_docstrings():
    script = (
        "from simresid.common.docstrings import shares\n"
        "@shares()\n"
        "def chart(rows): 'Draw.'\n"
        "print(chart.__doc__)"
    )
    assert subprocess.check_output([sys.executable, "-OO", "-c", script], text=True) == "None\n"
