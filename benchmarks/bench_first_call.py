"""The wait on a fresh install: whole processes, each with an empty cache of compiled code.

A small fit is compared with a script that uses `HuberRegressor`. The time spent compiling is
compared with the first release's, which is taken from the git history.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.report import report

ROOT, RELEASE = Path(__file__).parents[1], "aa6f644"
SMALL = """
import numpy as np
rng = np.random.default_rng(0)
X = rng.normal(size=(2000, 10))
y = X.sum(axis=1) + rng.standard_t(2, 2000)
"""
PEER = "from sklearn.linear_model import HuberRegressor; HuberRegressor().fit(X, y)"
OURS = {
    "Huber": "from coreset_nb import RobustRegressor; RobustRegressor().fit(X, y)",
    "Tukey": "from coreset_nb import RobustRegressor; RobustRegressor('tukey').fit(X, y)",
    "two lines": "from coreset_nb import ProjectiveClustering; ProjectiveClustering(2, 1).fit(X)",
}
OTHERS = {"a DataFrame": "pd.DataFrame(X)", "float32": "X.astype('f4')", "a slice": "X[:, :8]"}
LARGE = f"""
import pandas as pd
from numba.core import event
from coreset_nb import ProjectiveClustering, RobustRegressor, regression_coreset
from coreset_nb.data.datasets import contaminated

X, y = contaminated(1_000_000, 10)
for table in (X, {", ".join(OTHERS.values())}):
    spent = [0.0]
    with event.install_timer("numba:compile", spent.append):
        RobustRegressor(loss="tukey").fit(table, y)
        regression_coreset(table, y, size=1000, loss="tukey")
        ProjectiveClustering(n_flats=3, flat_dim=1).fit(table)
    print(sum(spent))
"""


def cold(code: str, package: Path = ROOT) -> tuple[float, list[float]]:
    """The time of a new process, and the numbers that it prints."""
    with tempfile.TemporaryDirectory() as cache:
        env, start = os.environ | {"NUMBA_CACHE_DIR": cache}, time.perf_counter()
        printed = subprocess.check_output([sys.executable, "-c", code], cwd=package, env=env)
        return time.perf_counter() - start, list(map(float, printed.split()))


def main() -> None:
    # In turns, so that a slow spell of the machine falls on all sides.
    turns = [[cold(SMALL + code)[0] for code in (PEER, *OURS.values())] for _ in range(7)]
    peer, *ours = np.median(turns, axis=0)
    for name, taken in zip(OURS, ours, strict=True):
        note = f"{taken:.2f} s against {peer:.2f} s"
        report(f"2,000 rows, {name}: script / HuberRegressor's", taken / peer, at_most=2, note=note)

    archive = subprocess.run(
        ["git", "archive", RELEASE, "coreset_nb"], cwd=ROOT, capture_output=True
    )
    if archive.returncode:
        print("skipped: the first release is not in this copy's history")
        return
    with (
        tempfile.TemporaryDirectory() as folder,
        tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar,
    ):
        tar.extractall(folder, filter="data")
        pairs = [[cold(LARGE, package)[1] for package in (ROOT, Path(folder))] for _ in range(3)]
    names = ["the README's example", *(f"then {name}" for name in OTHERS)]
    for name, now, before in zip(names, *np.median(pairs, axis=0), strict=True):
        most, note = 1 / 2 if name == names[0] else 1 / 3, f"{now:.1f} s against {before:.1f} s"
        report(f"{name}: compiling / the first release's", now / before, at_most=most, note=note)
