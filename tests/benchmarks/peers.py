"""Fits by gretl and R. Each program times its own fit, after it has loaded the data."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

_GRETL = """
set verbose off
matrix M = mread("{folder}/data.bin")
nulldata {rows} --preserve
{series}
set stopwatch
{command}
matrix found = $stopwatch | $coeff
mwrite(found, "{folder}/found.mat")
"""
_R = """
library({package})
file <- file("{folder}/data.bin", "rb")
invisible(readBin(file, "raw", 27))
data <- as.data.frame(matrix(readBin(file, "double", {size}), {rows}))
names(data) <- c({names})
seconds <- system.time(fit <- {command})[["elapsed"]]
writeLines(c("", format(c(seconds, {coef}(fit)), digits = 15)), "{folder}/found.mat")
"""


def _run(program, template, data, **fields):
    """Return the seconds that the fit took, and its coefficients."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        header = b"gretl_binary_matrix" + np.array(data.shape, "<i4").tobytes()
        (folder / "data.bin").write_bytes(header + data.to_numpy("<f8").tobytes("F"))
        script = template.format(folder=folder.as_posix(), rows=len(data), **fields)
        (folder / "script").write_text(script)
        done = subprocess.run([*program, folder / "script"], capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"{program[0]} failed:\n{done.stdout}\n{done.stderr}")
        seconds, *values = np.loadtxt(folder / "found.mat", skiprows=1)
    return seconds, np.array(values)


def gretl(command, data):
    series = "\n".join(f"series {name} = M[, {j}]" for j, name in enumerate(data, 1))
    return _run(["gretlcli", "-b"], _GRETL, data, series=series, command=f"{command} --quiet")


def r(package, command, data, coef="coef"):
    names = ", ".join(f'"{name}"' for name in data)
    return _run(
        ["Rscript"],
        _R,
        data,
        package=package,
        command=command,
        size=data.size,
        names=names,
        coef=coef,
    )
