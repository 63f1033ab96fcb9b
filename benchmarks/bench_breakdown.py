"""Where a Tukey fit loses the true slopes, on each route, beside `lmrob` and `RANSACRegressor`."""

import shutil
import subprocess
import warnings
from contextlib import suppress
from itertools import cycle, product
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.linear_model import RANSACRegressor

from benchmarks.bench_lmrob import lmrob
from benchmarks.dirty_tables import (
    COLUMNS,
    DIRT,
    ROUTES,
    TOLERANCE,
    dirty_table,
    m_scale,
    slope_error,
)
from benchmarks.report import report

PLOT = Path(__file__).parents[1] / "docs" / "images" / "breakdown.png"
SHARES = (0.05, 0.2, 0.35, 0.4)
# Seven sizes take turns, so that each meets every share and every kind of columns.
SIZES = [(2000, 5), (2000, 20), (30_000, 10), (3000, 50), (100_000, 5), (3000, 10), (25_000, 40)]
LMROB_CELLS, LMROB_SECONDS = 300_000, 20


def grid() -> list[tuple]:
    """Each table's dirt, columns, rows, width and share of bad rows."""
    cells = zip(product(DIRT, COLUMNS, SHARES), cycle(SIZES))
    tables = [(dirt, columns, *size, share) for (dirt, columns, share), size in cells]
    large = zip(DIRT, cycle(COLUMNS[:5]), cycle([50, *[10] * 5]), cycle([0.35, 0.05, 0.2]))
    return [(dirt, columns, 1_000_000, d, share) for dirt, columns, d, share in large] + tables


def peers(X: pd.DataFrame, y: np.ndarray, d: int) -> dict[str, np.ndarray]:
    """The slopes of each peer that finishes, at its defaults."""
    dense = pd.get_dummies(X, drop_first=True, dtype=float)
    with warnings.catch_warnings(action="ignore"):
        found = {"RANSAC": RANSACRegressor(random_state=0).fit(dense, y).estimator_.coef_}
    if len(y) * d <= LMROB_CELLS and shutil.which("Rscript"):
        with suppress(subprocess.TimeoutExpired):
            for run in lmrob(X, y, 1, LMROB_SECONDS):
                found["lmrob"] = run[4:]
    return found


def trial(seed: int, table: tuple) -> list[dict]:
    X, y, r = dirty_table(*table, seed)
    about, rows = dict(zip(["dirt", "columns", "n", "d", "share"], table, strict=True)), []
    for method, route in ROUTES.items():
        with warnings.catch_warnings(record=True, action="always") as caught:
            coefficients, scale = route(X, y)
        ratio, error = scale / m_scale(r, len(coefficients) + 1), slope_error(X, coefficients)
        rows.append({"method": method, "error": error, "warned": bool(caught), "scale": ratio})
    for method, coefficients in peers(X, y, about["d"]).items():
        rows.append({"method": method, "error": slope_error(X, coefficients)})
    return [{"table": seed} | about | row for row in rows]


def draw(results: pd.DataFrame) -> None:
    methods = [m for m in [*ROUTES, "lmrob", "RANSAC"] if m in set(results.method)]
    fig, axes = plt.subplots(1, len(methods), figsize=(11, 4.6), sharey=True, layout="constrained")
    for ax, method in zip(axes, methods, strict=True):
        fits = results[results.method == method].groupby(["dirt", "share"]).found
        lost, tried = (
            each.unstack().reindex(index=DIRT, columns=SHARES).to_numpy(float)
            for each in (fits.size() - fits.sum(), fits.size())
        )
        ax.imshow(lost / tried, cmap="Reds", vmin=0, vmax=1.15, aspect="auto")
        for i, j in np.argwhere(lost > 0):
            words, dark = f"{lost[i, j]:.0f}/{tried[i, j]:.0f}", lost[i, j] > 0.6 * tried[i, j]
            ax.text(j, i, words, ha="center", va="center", size=8, color="w" if dark else "k")
        ax.set_xticks(range(len(SHARES)), [f"{100 * share:.0f}" for share in SHARES])
        ax.set_title(f"ours:\n{method}" if method in ROUTES else method, fontsize=10)
    axes[0].set_yticks(range(len(DIRT)), DIRT)
    fig.supxlabel("bad rows (%)", fontsize=10)
    fig.suptitle("Tables on which a slope is wrong, of those tried", fontsize=11)
    fig.savefig(PLOT, dpi=110)


def summarise(results: pd.DataFrame) -> None:
    held = results[results.share <= 0.35]
    for method, fits in held.groupby("method", sort=False):
        most = results[(results.method == method) & (results.share > 0.35)].found
        note = f"{fits.found.sum()} of {len(fits)}; at 40%, {most.sum()} of {len(most)}"
        target = 0.97 if method in ROUTES else None
        label = f"{method}: share with true slopes, up to 35% bad"
        report(label, fits.found.mean(), at_least=target, note=note)
    same = held[(held.method == "memory") & held.table.isin(held.table[held.method == "lmrob"])]
    report("memory, on the tables that lmrob finished", same.found.mean(), note=f"of {len(same)}")
    lost = results[results.method.isin(list(ROUTES)) & ~results.found]
    silent = lost[(lost.share <= 0.35) & (lost.scale > 1) & ~lost.warned.astype(bool)]
    report("wrong, unwarned and above the truth's M-scale, up to 35% bad", len(silent), at_most=0)
    print(lost.drop(columns=["table", "found"]).round(2).to_string(index=False))


def main() -> None:
    # Nothing is timed here, so two tables run at once.
    trials = Parallel(2)(delayed(trial)(*each) for each in enumerate(grid()))
    results = pd.DataFrame([row for rows in trials for row in rows])
    results["found"] = results.error < TOLERANCE
    summarise(results)
    draw(results)
