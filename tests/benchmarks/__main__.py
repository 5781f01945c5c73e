"""Rerun the benchmarks. A run of all of them rewrites the table in docs/performance.md."""

import argparse
import sys

from tests import pages
from tests.benchmarks.cases import CASES


def ratio(speed):
    return f"{speed:.1f}× faster" if speed >= 1 else f"{1 / speed:.1f}× the time"


def row(result):
    times = (f"{seconds:.3g}" for seconds in (result.ours, result.theirs))
    return [result.work, result.peer, *times, ratio(result.theirs / result.ours)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; default: all")
    names, rows = parser.parse_args().cases, []
    for result in (result for name in names or CASES for result in CASES[name]()):
        rows.append(row(result))
        print(*rows[-1], sep=" | ", file=sys.stderr, flush=True)
    table = pages.markdown(["work", "peer", "ours, s", "peer, s", "result"], rows, "llrrr")
    print(table)
    if not names:
        pages.replace_table(pages.DOCS / "performance.md", "benchmarks", table)


if __name__ == "__main__":
    main()
