"""Read a file in a process of its own, and print the seconds and the growth of the peak memory."""

import io
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import simresid as sr
from tests.benchmarks import memory, samples

TOWNS = np.array([f"town {letter}" for letter in "abcdefghijkl"])


def table(rows, decimals):
    """Return an outcome, ten regressors with so many decimals (or all), and a column of text."""
    design, latent = samples.regression(rows)
    data = pd.DataFrame(design[:, 1:], columns=samples.NAMES)
    data = data if decimals is None else data.round(decimals)
    return data.assign(y=1 * (latent > 0), town=np.random.default_rng(1).choice(TOWNS, rows))


def write_continental(data, path):
    """Save with semicolons and decimal commas, and three columns as amounts such as 1.234,50 €."""
    marks = str.maketrans(",.", ".,")
    amounts = {
        name: [f"{1000 * value:,.2f} €".translate(marks) for value in data[name]]
        for name in samples.NAMES[:3]
    }
    data.assign(**amounts).to_csv(path, sep=";", decimal=",", index=False)


if __name__ == "__main__":
    reader, path = sys.argv[1:]
    with Path(path).open(encoding="utf-8") as stream:
        start = "".join(stream.readline() for _ in range(100))
    options = {"sep": ";", "decimal": ","} if ";" in start else {}
    read = sr.read_table if reader == "simresid" else lambda file: pd.read_csv(file, **options)
    read(io.StringIO(start))
    before, times = psutil.Process().memory_info().rss, []
    for _ in range(5):
        begun = time.perf_counter()
        read(path)
        times.append((time.perf_counter() - begun, memory.peak() - before))
    print(min(times)[0], times[0][1])
