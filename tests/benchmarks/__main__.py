"""Rerun the benchmarks. A run of all of them rewrites the tables in docs/performance.md."""

import argparse
import sys

from tests import pages
from tests.benchmarks import waiting
from tests.benchmarks.cases import CASES


def row(result):
    speed = result.theirs / result.ours
    is_faster = speed >= 1 and not result.peer.startswith("our")
    ratio = f"{speed:.1f}× faster" if is_faster else f"{1 / speed:.1f}× the time"
    return [result.work, result.peer, f"{result.ours:.3g}", f"{result.theirs:.3g}", ratio]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}, waiting; or all")
    names, peers, growth = parser.parse_args().cases, [], []
    for name in (name for name in CASES if name in names or not names):
        for result in CASES[name]():
            (growth if result.peer.startswith("our") else peers).append(row(result))
            print(*row(result), sep=" | ", file=sys.stderr, flush=True)
    waits = list(waiting.rows()) if "waiting" in names or not names else []
    tables = {
        "peers": (["work", "peer", "simresid, s", "peer, s", "result"], peers, "llrrr"),
        "waiting": (["what grows", "its size: seconds"], waits, "ll"),
        "growth": (["work", "compared with", "seconds", "against", "result"], growth, "llrrr"),
    }
    for name, contents in tables.items():
        print(table := pages.markdown(*contents))
        if not names:
            pages.replace_table(pages.DOCS / "performance.md", name, table)


if __name__ == "__main__":
    main()
