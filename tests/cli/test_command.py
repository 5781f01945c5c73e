import io
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import simresid as sr
from simresid.cli import main
from simresid.gallery.build import SCENARIOS
from tests import examples
from tests.calibration import panels

ROOT = Path(__file__).parents[2]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    examples.table().to_csv("data.csv", sep=";", decimal=",", index=False)

    def call(*arguments):
        return main(arguments), *capsys.readouterr()

    return call


def test_fit_prints_json_and_says_what_it_detected(run):
    flags = "--left floor --right 1.2 --offset shift --freq-weights count --cluster group"
    status, out, err = run(
        "fit", "data.csv", "both ~ x", "--model", "tobit", "--json", *flags.split()
    )
    options = {"left": "floor", "right": 1.2, "offset": "shift", "freq_weights": "count"}
    expected, found = (
        sr.tobit("both ~ x", examples.table(), cluster="group", **options),
        json.loads(out),
    )
    assert (status, found["schema_version"], found["nobs"]) == (0, 1, expected.nobs)
    assert_allclose(
        [found["llf"], *found["params"].values(), *found["bse"].values()],
        [expected.llf, *expected.params, *expected.bse],
    )
    assert "semicolon-separated; decimal comma" in err


@pytest.mark.parametrize(
    ("model", "y", "distribution"),
    [("logit", "logit", None), ("ordered_logit", "rank", None), ("tobit", "y", "t(5)")],
)
def test_the_distribution_and_the_spread_reach_the_fit_and_the_json(run, model, y, distribution):
    options = {"spread": "u + kind"} | ({"distribution": distribution} if distribution else {})
    flags = [word for name, value in options.items() for word in (f"--{name}", value)]
    status, out, _ = run("fit", "data.csv", f"{y} ~ x", "--model", model, "--json", *flags)
    found, expected = json.loads(out), getattr(sr, model)(f"{y} ~ x", examples.table(), **options)
    assert (status, found["model"], found["spread"]) == (0, model, "u + kind")
    assert found["distribution"] == (distribution or "logistic")
    assert found["specification"]["arguments"] == {"formula": f"{y} ~ x", **options}
    assert_allclose(list(found["params"].values()), expected.params)
    status, _, err = run("fit", "data.csv", "y ~ [x ~ u]", "--model", "iv_tobit", *flags[:2])
    assert (status, "--spread does not apply" in err) == (2, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "y", "options"),
    [
        ("linear", "traded", {}),
        ("truncated", "inside", {"left": -0.8, "right": 3}),
        ("two_part", "cost", {"amount": "lognormal", "participation": "u + x", "link": "logit"}),
        ("probit", "count", {"trials": 3}),
        ("poisson", "visits", {"exposure": "span"}),
        ("negative_binomial", "claims", {"exposure": "span", "spread": "z"}),
        ("two_part", "trips", {"amount": "poisson", "exposure": "span"}),
        ("ordered_logit", "step", {"nominal": "z"}),
    ],
)
def test_the_repairs_and_their_marginal_effects(run, model, y, options):
    given = ["data.csv", f"{y} ~ x", "--model", model, *(f"--{k}={v}" for k, v in options.items())]
    found = json.loads(run("fit", *given, "--json", "--effects")[1])
    expected = getattr(sr, model)(f"{y} ~ x", examples.table(), **options)
    assert_allclose([found["llf"], found["aic"]], [expected.llf, expected.aic])
    estimates = [row["estimate"] for row in found["marginal_effects"]["effects"]]
    assert_allclose(estimates, expected.marginal_effects()["estimate"], rtol=1e-6)
    status, out, _ = run("report", *given, "--bootstrap", "0", "-o", "r.json")
    assert (status, "Average marginal effects on the" in out) == (0, True)


def test_standard_input_and_warnings(run, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"y,x\n1,1\n3,2\n2,.\n-2,4\n")))
    status, out, err = run("fit", "-", "y ~ x", "--model", "tobit", "--left", "none")
    assert (status, "3 used, 1 dropped" in out) == (0, True)
    assert "simresid: warning: Dropped 1 row" in err


@pytest.mark.thorough
def test_report_prints_the_tests_and_writes_each_output(run):
    flags = "--model probit --seed 3 --add w --bootstrap 0 -o r.html -o r.json"
    status, out, _ = run("report", "data.csv", "d ~ x", *flags.split())
    assert status == 0
    assert all(words in out for words in ("Corrected tests", "(seed 3)", "omitted:w"))
    assert "decimal comma" in Path("r.html").read_text(encoding="utf-8")
    assert json.loads(Path("r.json").read_text())["seed"] == 3


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "absent.csv", "d ~ x"], "Cannot read absent.csv"),
        (["fit", "data.csv", "d ~ kinds"], "Did you mean 'kind'"),
        (["fit", "data.csv", "y ~ x"], "not binary"),
        (["fit", "data.csv", "d ~ np.log(x - x)"], "in row 1 "),
        (["fit", "data.csv", "d ~ x", "--left", "0"], "--left does not apply"),
        (["fit", "data.csv", "d ~ x", "--var-weights", "x"], "--var-weights does not apply"),
        (["fit", "data.csv", "d ~ x", "--params", "{"], "not valid JSON"),
        (["report", "data.csv", "d ~ x", "-o", "./data.csv"], "is the input file"),
        (["report", "data.csv", "d ~ x", "--seed", "-1"], "seed"),
    ],
)
def test_a_mistake_exits_with_2_and_writes_nothing(run, arguments, message):
    status, out, err = run(*arguments, "--model", "probit")
    assert (status, out) == (2, "")
    assert message in err
    assert [path.name for path in Path().iterdir()] == ["data.csv"]


@pytest.mark.thorough
def test_ctrl_c_exits_quietly(run, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("simresid.gallery.build.image", interrupted)
    status, _, err = run("gallery", "-o", "out")
    assert (status, err) == (130, "simresid: interrupted\n")
    assert [path.name for path in Path().iterdir()] == ["data.csv"]


@pytest.mark.slow
def test_the_demo(run):
    status, out, _ = run("demo", "-o", "out")
    lines, text = out.splitlines(), " ".join(out.split())
    assert (status, len(lines) <= 60, max(map(len, lines)) <= 80) == (0, True, True)
    assert "puts the average effect of educ on the mean of hours at 50" in text
    assert "Fit Cragg's two-part model" in text
    assert "Debiased" in Path("out/tobit-effect.tex").read_text(encoding="utf-8")
    for name in ("probit", "tobit"):
        assert Path(f"out/{name}.html").is_file()
        assert len(list(Path(f"out/{name}-charts").glob("*.png"))) >= 6


@pytest.mark.slow
def test_the_demo_in_full(run):
    status, out, _ = run("demo", "--all")
    assert (status, out.count("Corrected tests"), out.count("Seed-free checks")) == (0, 2, 2)


@pytest.mark.slow
def test_the_gallery_is_complete_current_and_small(run):
    assert run("gallery", "-o", "out")[0] == 0
    text = Path("out/README.md").read_text(encoding="utf-8")
    assert text == (ROOT / "gallery/README.md").read_text(encoding="utf-8")
    assert {number for item in SCENARIOS for number in item.figures} - {0} == set(range(1, 22))
    for folder in (Path("out"), ROOT / "gallery"):
        assert {file.name for file in folder.glob("*.png")} == set(
            re.findall(r"\((\S+\.png)\)", text)
        )
        assert sum(file.stat().st_size for file in folder.iterdir()) < 8e6
    *bodies, setup = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    namespace = {}
    exec(setup + bodies[1], namespace)
    assert namespace["axes"][1].has_data()


@pytest.mark.slow
def test_a_real_process_shows_no_traceback():
    command = [sys.executable, "-m", "simresid", "fit", "-", "y ~ x", "--model", "probit"]
    done = subprocess.run(
        command, input="x,y\n1,0\n2,0\n3,1\n4,1\n", capture_output=True, text=True
    )
    assert done.returncode == 2
    assert done.stderr.splitlines()[1].startswith("simresid: error: Complete separation")
    assert len(done.stderr.splitlines()) == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "name", "arguments"),
    [
        ("brackets", "interval_regression", ["lo + hi ~ x + z + kind", "--breaks=-1,0,0.6,1.5"]),
        ("ordered", "ordered_probit", ["grade ~ x + z + kind", "--levels", "0,1,2,3,4"]),
        ("heckman", "heckman", ["pay ~ x + z + kind", "--selection", "chosen ~ x + u"]),
        (
            "bivariate",
            "bivariate_probit",
            ["d ~ x + z + kind", "--second", "chosen ~ x + u", "--offset", "d=x"],
        ),
        (
            "disequilibrium",
            "disequilibrium",
            ["traded ~ x + z + kind", "--supply", "traded ~ x + u", "--correlated"],
        ),
        (
            "heckman_probit",
            "heckman_probit",
            ["voted ~ x + z + kind", "--selection", "chosen ~ x + u"],
        ),
        (
            "treatment",
            "treatment",
            ["earned ~ chosen * x + z + kind", "--selection", "chosen ~ x + u"],
        ),
        (
            "trivariate",
            "multivariate_probit",
            ["d ~ x + z + kind", "--equation=chosen ~ x + u", "--equation=third ~ a"],
        ),
    ],
)
def test_every_model_is_on_the_command_line(run, model, name, arguments):
    flags = ["--model", name, "--bootstrap", "0", "-o", "r.json"]
    status, out, _ = run("report", "data.csv", *arguments, *flags)
    stored = json.loads(Path("r.json").read_text())["fit"]
    assert (status, stored["model"], "Corrected tests" in out) == (0, name, True)
    assert_allclose(stored["llf"], examples.standard(model).llf)
    if len(arguments) > 2 and "=" not in arguments[1] and "~" in arguments[2]:
        assert (
            f"needs its second formula, as {arguments[1]}"
            in run("fit", "data.csv", arguments[0], *flags[:2])[2]
        )


@pytest.mark.thorough
def test_two_markets_take_four_formulas(run):
    flags = ["sold ~ x + z + kind", "--model", "multi_market", "--spillovers"]
    rest = [f"--equation={own}" for own in ("sold ~ u", "hired ~ a", "hired ~ b")]
    stored = json.loads(run("fit", "data.csv", *flags, *rest, "--json")[1])
    assert_allclose(stored["llf"], examples.standard("markets").llf)
    assert "hired_supply.spillover" in stored["params"]
    assert "--equation three times" in run("fit", "data.csv", *flags, *rest[:2])[2]


def test_instruments_two_stages_and_systems_are_on_the_command_line(run):
    status, out, _ = run(
        "fit", "data.csv", "d ~ z + [traded ~ u]", "--model", "iv_probit", "--method", "liml"
    )
    assert (status, "IV probit by LIML" in out, "conditional_score" in out) == (0, True, True)
    out = run("fit", "data.csv", "y ~ x", "--model", "two_stage_tobit", "--json")[1]
    assert json.loads(out)["specification_tests"]["G1"]["df"] == 2
    flags = ["--equation", "w ~ x + z", "--restrictions", "u.x = w.x", "--covariance", "diagonal"]
    status, out, _ = run(
        "report", "data.csv", "u ~ x", "--model", "sur", *flags, "--bootstrap", "0", "-o", "r.json"
    )
    params = json.loads(Path("r.json").read_text())["fit"]["params"]
    assert (status, "joint covariance" in out) == (0, True)
    assert_allclose(params["u.x"], params["w.x"])
    assert (
        "--cov-type does not apply"
        in run("fit", "data.csv", "u ~ x", "--model", "sur", "--cov-type", "opg")[2]
    )


def test_text_columns_and_separation_on_the_command_line(run):
    data = examples.table()
    data.assign(code=data["count"].mask(data.y > 7, 9)).to_csv("codes.csv", index=False)
    arguments = ["fit", "codes.csv", "D ~ x + code", "--model", "probit", "--text", "code"]
    status, _, err = run(*arguments)
    assert (status, "--separation drop" in err) == (2, True)
    status, out, err = run(*arguments, "--separation", "drop", "--json")
    assert (status, f"Dropped {(data.y > 7).sum()} rows" in err) == (0, True)
    assert list(json.loads(out)["params"]) == ["Intercept", "x", "code[T.2]", "code[T.3]"]


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (
            "--sampling-weights w --strata t --cluster g",
            {"sampling_weights": "w", "strata": "t", "cluster": "g"},
        ),
        ("--cluster g+t", {"cluster": ["g", "t"]}),
        ("--random g --nodes 9 --mundlak", {"random": "g", "nodes": 9, "mundlak": True}),
    ],
)
def test_the_flags_of_a_sample_give_the_fit_of_the_arguments(run, flags, options):
    data = panels.panel(40, 8, np.random.default_rng(0)).eval("d = latent > 0\nw = 1 + east**2")
    data.to_csv("panel.csv", index=False)
    status, out, _ = run("fit", "panel.csv", "d ~ x", "--model", "probit", "--json", *flags.split())
    expected = sr.probit("d ~ x", data, **options)
    assert status == 0
    found = [list(json.loads(out)[key].values()) for key in ("params", "bse")]
    assert_allclose(found, [expected.params, expected.bse], rtol=1e-7)
