"""Saving reports from threads, on a full disk and into a closed folder."""

import errno
import os
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib
import pytest

import simresid as sr
from simresid.cli import main
from tests import examples


def report():
    return sr.diagnose(sr.probit("d ~ x", examples.table()), bootstrap=0)


@pytest.mark.slow
def test_threads_save_the_files_of_a_single_one_and_change_no_setting(tmp_path):
    def saved(name):
        report().save(tmp_path / name)
        return {file.name: file.read_bytes() for file in (tmp_path / name).iterdir()}

    settings, alone = dict(matplotlib.rcParams), saved("alone")
    with ThreadPoolExecutor(2) as pool:
        together = list(pool.map(saved, "ab"))
    assert len(alone) > 3
    assert all(files == alone for files in together)
    assert dict(matplotlib.rcParams) == settings


def failing(code):
    def fail(*_, **__):
        raise OSError(code, os.strerror(code))

    return fail


@pytest.mark.parametrize("name", ["report.html", "report.pdf", "figures"])
@pytest.mark.parametrize(
    ("method", "code"),
    [("write_bytes", errno.ENOSPC), ("mkdir", errno.EACCES), ("exists", errno.EACCES)],
)
def test_a_target_that_cannot_be_written_is_refused_before_the_work(
    tmp_path, monkeypatch, capsys, name, method, code
):
    examples.table().to_csv(source := tmp_path / "data.csv")
    with monkeypatch.context() as patch:
        patch.setattr(sr, "read_table", lambda *_, **__: pytest.fail("The work began."))
        patch.setattr(Path, method, failing(code))
        call = ["report", str(source), "d ~ x", "--model", "probit", "-o", str(tmp_path / name)]
        status = main(call)
    assert status == 2
    assert f"{name}: {os.strerror(code)}" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [source]


def test_a_full_folder_for_temporary_files_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "mkdtemp", failing(errno.ENOSPC))
    with pytest.raises(sr.OptionError, match=r"temporary files.*No space left"):
        report().save(tmp_path / "report.pdf")
    assert not list(tmp_path.iterdir())


def test_a_name_that_is_too_long_or_runs_through_a_file_is_refused(tmp_path):
    (tmp_path / "file").touch()
    for name, message in [("x" * 300 + ".json", "too long"), ("file/figures", "is a file")]:
        with pytest.raises(sr.OptionError, match=message):
            report().save(tmp_path / name)
