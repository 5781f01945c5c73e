"""Names in any script are shown, or replaced with a warning."""

import io
import sys
import warnings

import pytest

import simresid as sr
from simresid.cli import main
from simresid.plot import fonts
from tests import examples

DATA = examples.table().rename(columns={"x": "收入", "z": "β", "w": "доход"})


@pytest.fixture
def console(monkeypatch):
    def printed(call):
        monkeypatch.setattr(sys, "stdout", out := io.TextIOWrapper(io.BytesIO(), "cp1252"))
        call()
        out.flush()
        return out.buffer.getvalue().decode("cp1252")

    return printed


def test_a_windows_console_spells_out_what_it_lacks(console):
    fit = sr.tobit("y ~ 收入 + β", DATA)
    for result in (fit.summary(), fit.simulate(0).summary(), sr.compare([fit, fit])):
        with pytest.warns(sr.SimresidWarning, match="PYTHONUTF8"):
            text = console(lambda: print(result))  # noqa: B023
        assert all(word in text for word in ("beta", r"\u6536\u5165"))


@pytest.mark.slow
def test_our_own_text_needs_no_warning_there(console, tobit):
    assert "Normality" in console(lambda: print(sr.diagnose(tobit), tobit.check())).title()


@pytest.mark.thorough
def test_nor_does_the_command_fail_there(console, tmp_path, capsys):
    DATA.to_csv(path := tmp_path / "data.csv")
    arguments = ["report", str(path), "y ~ 收入 + β", "--model", "tobit", "--bootstrap", "0"]
    arguments += ["-o", str(tmp_path / "report.html")]
    assert "nonlinearity:beta" in console(lambda: main(arguments))


def test_latex_has_commands_for_greek_and_a_guard_for_the_rest():
    text = sr.compare([sr.tobit("y ~ β + I(β**2)", DATA)] * 2).to_latex()
    assert (r"$\beta$" in text, text.isascii()) == (True, True)
    with pytest.warns(sr.SimresidWarning, match="XeLaTeX"):
        text = sr.compare([sr.tobit("y ~ 收入", DATA)] * 2).to_latex()
    assert r"\ifdefined\Umathcode 收入\else ??\fi" in text


def test_a_chart_borrows_a_font_that_has_the_character():
    # matplotlib's default font lacks this letter, and its STIX fonts have it.
    name = "𝑥𝒜"
    figure = sr.plot.residuals(sr.tobit("y ~ u", DATA), DATA.u.rename(name)).figure
    figure.savefig(io.BytesIO(), format="pdf")  # A missing glyph would warn, which is an error.
    assert figure.axes[0].get_xlabel() == name


@pytest.mark.slow
def test_without_such_a_font_a_pdf_has_codes_and_no_boxes(tmp_path, monkeypatch):
    monkeypatch.setattr(fonts, "_family", lambda char: None if char in "收入" else "DejaVu Sans")
    report = sr.diagnose(sr.tobit("y ~ 收入", DATA), bootstrap=0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        report.save(tmp_path / "report.pdf")
        label = sr.plot.residuals(report.fit, "收入").get_xlabel()
    assert {str(item.message)[:17] for item in caught} == {"No installed font"}
    assert label == r"\u6536\u5165"
