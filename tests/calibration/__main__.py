"""Rerun the calibration study, and rewrite its tables in docs/calibration.md."""

import argparse
import math
import sys

import pandas as pd
from distributed import Client
from joblib import parallel_config

from tests import pages
from tests.calibration.study import STUDIES, rates

PAGE = pages.DOCS / "calibration.md"


def markdown(study, table):
    """Return a table with the rates that miss their target in bold."""

    def entry(row, rate):
        low, high = study.limits(row) or (-math.inf, math.inf)
        text = "" if pd.isna(rate) else f"{rate:.1f}"
        return f"**{text}**" if rate < low - 1e-9 or rate > high + 1e-9 else text

    if study.cells_are_rows:
        rows = [
            [study.label(cell), *(entry(row, rate) for row, rate in table[cell].items())]
            for cell in study.cells
        ]
        return pages.markdown(["", *table.index], rows, "l" + "r" * len(table))
    header = ["", *("<br>".join(map(str, cell)) for cell in study.cells)]
    rows = [[row, *(entry(row, rate) for rate in values)] for row, values in table.iterrows()]
    return pages.markdown(header, rows, "l" + "r" * table.shape[1])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(STUDIES)}; default: all")
    parser.add_argument("--samples", type=int, help="a trial run, which leaves the page alone")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--scheduler", help="the address of a Dask cluster to run on")
    arguments = parser.parse_args()
    if arguments.scheduler is None:
        return run(arguments)
    with Client(arguments.scheduler), parallel_config(backend="dask"):
        return run(arguments)


def write(name, columns, publish):
    """Print a study's table from the rates of its cells, and put it in the manual."""
    rows = []
    for column in sorted(columns.values(), key=len, reverse=True):
        place = 0
        for row in column.index:
            rows[place:place] = [] if row in rows else [row]
            place = rows.index(row) + 1
    text = markdown(STUDIES[name], pd.DataFrame(columns).reindex(rows))
    print(f"{name}\n{text}", flush=True)
    if publish:
        pages.replace_table(PAGE, name, text)


def run(arguments):
    for name in arguments.studies or STUDIES:
        study, columns = STUDIES[name], {}
        for cell in study.cells:
            print(name, *cell, file=sys.stderr, flush=True)
            samples = arguments.samples or study.samples
            columns[cell] = rates(study.measure, cell, samples, arguments.jobs)
            print(columns[cell].round(1).to_dict(), file=sys.stderr, flush=True)
        write(name, columns, publish=not arguments.samples)


if __name__ == "__main__":
    main()
