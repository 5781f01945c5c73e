"""Diagnose the public analyses here and at another commit, and compare times and findings."""

import argparse
import json
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from tests.calibration.public import ANALYSES, load

ROOT = Path(__file__).parents[2]
_VISITS = (
    "mdvis ~ logc + idp + lpi + fmde + physlm + disea + hlthg + hlthf + hlthp + linc + lfam + "
    "educdec + xage + female + child + fchild + black"
)
SLOW = [
    ("sampleSelection/RandHIE", f"negative_binomial({_VISITS!r}, data, cluster='zper')"),
    ("jtrain3", "tobit('re78 ~ train + age + educ + black + hisp + married + re74 + re75', data)"),
]
_SCRIPT = """
import json, sys, time, warnings
import numpy as np, pandas as pd, simresid as sr

assert sr.__file__.startswith(sys.argv[1])
warnings.simplefilter("ignore")
sr.diagnose(sr.probit("inlf ~ age", sr.datasets.mroz()), bootstrap=19)
data = pd.read_pickle(sys.argv[2])
fit, start = eval(f"sr.{sys.argv[3]}"), time.perf_counter()
findings = [[f.title, f.repair and f.repair.code] for f in sr.diagnose(fit).findings]
print(json.dumps([time.perf_counter() - start, findings]))
"""


def compare(commit):
    with tempfile.TemporaryDirectory() as name:
        folder, totals = Path(name).resolve(), [0.0, 0.0]
        archive, table = folder / "other.tar", folder / "table.pickle"
        subprocess.run(["git", "archive", "-o", archive, commit, "simresid"], cwd=ROOT, check=True)
        with tarfile.open(archive) as file:
            file.extractall(folder, filter="data")
        for data, call in ANALYSES + SLOW:
            load(data).to_pickle(table)
            (ours, found), (theirs, expected) = (
                json.loads(
                    subprocess.check_output(
                        [sys.executable, "-c", _SCRIPT, tree, table, call], cwd=tree
                    )
                )
                for tree in (ROOT.resolve(), folder)
            )
            differ = " The findings differ." * (found != expected)
            print(f"{data}: {ours:.2f} s against {theirs:.2f} s.{differ}", flush=True)
            if (data, call) in ANALYSES:
                totals = [totals[0] + ours, totals[1] + theirs]
        print("The manual's table: {:.1f} s against {:.1f} s.".format(*totals))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    compare(parser.parse_args().commit)
