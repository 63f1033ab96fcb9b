"""A Tukey fit with standard errors, against R's `lmrob` at its defaults on the same table."""

import shutil
import subprocess
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.real_data import r_tables, regression_tables
from benchmarks.report import in_turns, report
from coreset_nb import RobustRegressor
from coreset_nb.data.datasets import contaminated

# A line for each seed that lmrob gets through: seconds, converged, scale, coefficients, errors.
SCRIPT = r"""
library(robustbase)
given <- commandArgs(TRUE)
d <- read.csv(given[1], stringsAsFactors = TRUE)
if (nrow(d) < 1e4 && given[2] != "1") invisible(try(suppressWarnings(lmrob(target ~ ., d)), TRUE))
for (seed in 1:as.integer(given[2])) {
  set.seed(seed)
  start <- Sys.time()
  m <- try(suppressWarnings(lmrob(target ~ ., d)), silent = TRUE)
  took <- as.numeric(Sys.time() - start, units = "secs")
  if (inherits(m, "try-error")) next
  errors <- NaN * coef(m)
  if (m$converged) try(errors <- sqrt(diag(vcov(m, complete = TRUE))), silent = TRUE)
  cat(sprintf("%.10g", c(took, m$converged, m$scale, coef(m), errors)), "\n")
}
"""


def lmrob(X: pd.DataFrame, y: np.ndarray, seeds: int, limit: float | None = None) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        script, path = Path(folder) / "fit.R", Path(folder) / "table.csv"
        script.write_text(SCRIPT)
        X.assign(target=y).to_csv(path, index=False)
        text = subprocess.check_output(
            ["Rscript", script, path, str(seeds)], text=True, timeout=limit
        )
    return np.array([line.split() for line in text.replace("NA", "nan").splitlines()], float)


def ours(X: object, y: np.ndarray, seed: int) -> tuple[float, pd.DataFrame]:
    model = RobustRegressor("tukey", random_state=seed).fit(X, y)
    return model.scale_ / 4.685, model.summary()


def race(label: str, X: object, y: np.ndarray, target: float | None = None) -> None:
    runs = lmrob(pd.DataFrame(X).add_prefix("x"), y, 21 if len(y) < 10_000 else 3)
    took, fits = in_turns({"ours": partial(ours, X, y)}, 7)["ours"]
    if not len(runs):
        return report(f"{label}: our seconds; lmrob fails", took)
    theirs, settled = np.median(runs[:, 0]), int(runs[:, 1].sum())
    note = f"ours {took:.3g} s; lmrob {theirs:.3g} s, converged {settled} times"
    report(f"{label}: speed-up over lmrob", theirs / took, at_least=target, note=note)
    _, converged, scale, *rest = runs[runs[:, 2].argmin()]
    gap = max(abs(sigma / scale - 1) for sigma, _ in fits)
    report(f"{label}: scale, worst relative gap", gap, at_most=0.01)
    if converged:
        coef, errors = np.split(np.array(rest), 2)
        gap = max(np.abs((table.coef - coef) / errors).max() for _, table in fits)
        report(f"{label}: coefficients, worst gap in standard errors", gap)
        gap = max(np.abs(table.std_err / errors - 1).max() for _, table in fits)
        Z = np.c_[np.ones(len(y)), pd.get_dummies(pd.DataFrame(X), drop_first=True, dtype=float)]
        leverage = (np.linalg.qr(Z)[0] ** 2).sum(axis=1).max()
        most, note = 0.1 if leverage < 0.2 else None, f"the highest leverage is {leverage:.2g}"
        report(f"{label}: errors, worst relative gap", gap, at_most=most, note=note)


def small_tables() -> None:
    """Every third of R's tables of up to 300 rows. Each time is the median of three seeds."""
    found = []
    for _, X, y in list(r_tables(300))[::3]:
        X = X.set_axis([f"x{i}" for i in range(X.shape[1])], axis=1)
        words = {name: "L" + X[name].cat.codes.astype(str) for name in X.select_dtypes("category")}
        if len(runs := lmrob(X.assign(**words), y, 3)):
            times, scales = [], []
            for seed in range(3):
                start = time.perf_counter()
                with warnings.catch_warnings(action="ignore"):
                    scales.append(ours(X, y, seed)[0])
                times.append(time.perf_counter() - start)
            floor = 1e-6 * y.std()  # exact fits are all alike
            scale = max(np.median(scales), floor) / max(np.median(runs[:, 2]), floor)
            found.append([bool(words), np.median(times), np.median(runs[:, 0]), scale])
    found = np.array(found)
    for kind, label in enumerate(["without", "with"]):
        _, mine, theirs, scale = found[found[:, 0] == kind].T
        name = f"{len(mine)} small tables {label} categories"
        note = f"ours {np.median(mine):.3g} s; lmrob {np.median(theirs):.3g} s"
        report(f"{name}: median time / lmrob's", np.median(mine / theirs), at_most=3, note=note)
        note = f"lower on {(scale < 0.99).sum()}"
        report(f"{name}: our M-scale is over 1% higher on", (scale > 1.01).sum(), note=note)


def crowded() -> None:
    """Pure noise, with two rows for each coefficient: σ should be 1, and every coefficient 0."""
    found = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        X, y = rng.normal(size=(100, 45)), rng.normal(size=100)
        ours, squares = (RobustRegressor(k, random_state=0).fit(X, y) for k in ("tukey", "squared"))
        theirs = lmrob(pd.DataFrame(X).add_prefix("x"), y, 1)[0]
        errors = [coef @ coef for coef in (ours.coef_, theirs[4:49], squares.coef_)]
        found.append([ours.scale_ / 4.685, theirs[2], *errors])
    sigmas, errors = np.median(found, axis=0)[:2], np.mean(found, axis=0)[2:]
    report("100 x 45, clean: median σ", sigmas[0], note=f"lmrob {sigmas[1]:.2f}")
    ratios = errors / errors[2]
    report("100 x 45, clean: error / least squares'", ratios[0], note=f"lmrob {ratios[1]:.2f}")


def main() -> None:
    if not shutil.which("Rscript"):
        return print("skipped: apt-get install r-cran-robustbase")
    for n, target in ((100, 1 / 3), (1000, 1), (1_000_000, 100)):
        race(f"{n:,} x 10", *contaminated(n, 10), target)
    for name, X, y in regression_tables():
        race(name, X, y, 1)
    small_tables()
    crowded()
