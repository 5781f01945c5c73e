"""From a fit to an HTML report, in this tree and in the first release."""

import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

ROOT, RELEASE = Path(__file__).parents[2], "d734722"
_SCRIPT = """
import sys, time
import numpy as np, simresid as sr
from matplotlib import pyplot

assert sr.__file__.startswith(sys.argv[1])
sr.plot.latent(sr.probit("inlf ~ age", sr.datasets.mroz())).figure.canvas.draw()
rng = np.random.default_rng(0)
X = np.column_stack([np.ones(1_000_000), rng.normal(size=(1_000_000, 10))])
y = X @ np.linspace(-0.5, 0.5, 11) + rng.normal(size=len(X)) > 0
start = time.perf_counter()
if sys.argv[2] == "mroz":
    fit = sr.tobit("hours ~ nwifeinc + educ + exper + age + kidslt6 + kidsge6", sr.datasets.mroz())
else:
    fit = sr.probit(y, X)
sr.diagnose(fit).save(sys.argv[3])
print(time.perf_counter() - start)
"""


def seconds(case, repeats=3):
    """Return the shortest time of this tree, and that of the release. They take turns."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        archive = folder / "release.tar"
        subprocess.run(["git", "archive", "-o", archive, RELEASE, "simresid"], cwd=ROOT, check=True)
        with tarfile.open(archive) as file:
            file.extractall(folder, filter="data")

        def timed(tree):
            command = [sys.executable, "-c", _SCRIPT, tree, case, folder / "report.html"]
            return float(subprocess.check_output(command, cwd=tree))

        times = [(timed(ROOT.resolve()), timed(folder)) for _ in range(repeats)]
    return tuple(map(min, zip(*times, strict=True)))
