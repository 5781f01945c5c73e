"""Oversized requests are refused before anything large is allocated."""

import gzip
import io
import re
import subprocess
import sys
import tracemalloc
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import simresid as sr
from simresid.common import size_limits
from simresid.numerics import memory
from tests.data.reading.test_reading import zipped


def assert_refused_early(call, message):
    tracemalloc.start()
    try:
        with pytest.raises(sr.LimitError, match=message):
            call()
        assert tracemalloc.get_traced_memory()[1] < 60 * 2**20
    finally:
        tracemalloc.stop()


@pytest.fixture(scope="module")
def wide():
    i = np.arange(30_000)
    return {
        "y": i % 2,
        "id": [f"p{j}" for j in i],
        "n": i,
        "a": i % 199,
        "b": i % 197,
        "c": i % 1_999,
    }


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("terms", "message"),
    [("id", "'id' has 30,000 levels"), ("C(n)", "30,000 levels"), ("C(a):C(b)", "39,204 columns")],
)
def test_an_identifier_as_a_factor(wide, terms, message):
    assert_refused_early(lambda: sr.probit(f"y ~ {terms}", wide), message)
    assert_refused_early(lambda: sr.probit("y ~ a", wide).score_test(terms), message)


def test_a_design_beyond_the_available_memory(wide, monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 2**30)
    assert_refused_early(lambda: sr.probit("y ~ C(c, contr.sum)", wide), "1.0 GiB is available")


def test_too_many_draws(probit):
    assert_refused_early(lambda: probit.simulate(0, draws=10**7), "exceed the limit")


def test_huge_weights_refuse_draws_but_allow_the_seed_free_checks(mroz):
    fit = sr.probit("inlf ~ educ + age", mroz, freq_weights=np.full(753, 10**9))
    assert_refused_early(fit.simulate, "exceed the limit")
    assert fit.check()["pvalue"]["functional_form"] < 1e-10


@pytest.mark.thorough
@pytest.mark.parametrize("pack", [gzip.compress, zipped])
def test_a_file_that_decompresses_past_the_limit(pack, monkeypatch):
    content = pack(b"0" * (100 * 2**20))
    monkeypatch.setattr(size_limits, "MAX_FILE_BYTES", 90 * 2**20)
    assert_refused_early(lambda: sr.read_table(io.BytesIO(content)), "more than 90 MiB")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="Other systems do not enforce this limit.")
def test_a_limit_on_the_address_space_is_seen():
    script = """
import resource, numpy as np, psutil, simresid as sr
data = {"y": np.arange(40_000) // 1_000 % 2, "g": np.arange(40_000) % 1_000}
sr.probit("y ~ g", data)  # Libraries reserve address space when they are first used.
most = psutil.Process().memory_info().vms + 2**29
resource.setrlimit(resource.RLIMIT_AS, (most, most))
sr.probit("y ~ C(g, contr.sum)", data)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert re.search(r"LimitError: A design .* 1\.2 GiB .* 0\.[0-5] GiB is available", run.stderr)


def test_memory_is_known_without_the_means_of_unix(monkeypatch):
    monkeypatch.setitem(sys.modules, "resource", None)
    monkeypatch.setattr(memory, "_CONTAINER_LIMITS", ["absent"])
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=12_345))
    assert memory.available_memory() == 12_345
