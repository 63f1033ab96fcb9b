"""Tables whose slopes are all 1, the ways to spoil them, and each route by which we fit them."""

import json
import tempfile
import warnings
from functools import cache
from pathlib import Path
from unittest.mock import patch

import dask.dataframe as dd
import numpy as np
import pandas as pd
from click.testing import CliRunner
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import brentq
from sklearn.datasets import load_sample_image

from benchmarks.real_data import flights
from coreset_nb import RobustRegressor, cli, regression_coreset

NOISE, TOLERANCE = 0.1, 0.1
LEVELS = {"10 levels": 10, "100 levels": 100}
COLUMNS = ("normal", "correlated", "skewed", "real", *LEVELS)


@cache
def _real_rows(d):
    """Flight records for a narrow table, and for a wide one 7 × 8 patches of a photograph."""
    if d <= 6:
        return flights()[0][:, :d]
    grey = load_sample_image("china.jpg").mean(axis=2)
    return sliding_window_view(grey, (7, 8)).reshape(-1, 56)[:, :d]


def _numbers(columns, n, d, rng):
    if columns == "real":
        X = _real_rows(d)[rng.integers(len(_real_rows(d)), size=n)]
        return (X - X.mean(axis=0)) / X.std(axis=0)
    X = rng.normal(size=(n, d))
    if columns == "correlated":  # 0.8 between any two
        return 0.2**0.5 * X + 0.8**0.5 * rng.normal(size=(n, 1))
    return np.exp(X) if columns == "skewed" else X


def _spoil(dirt, X, y, rng):
    """Change these rows in place. Their y does not include the effect of a level."""
    n, d = X.shape
    cells = rng.random((n, d)) < 0.1 / d
    cells[np.arange(n), rng.integers(d, size=n)] = True
    match dirt:
        case "cells set to 999":
            X[cells] = 999
        case "cells times 1,000":
            X[cells] *= 1000
        case "one column shifted":
            X[:, 0] += 10
            y += 110
        case "x = 5, y = 0":
            X[:], y[:] = 5, 0
        case "rows times 30":
            X *= 30
        case "another plane":
            y += 5 - 2 * X[:, ::2].sum(axis=1)
        case "one column set to -99":
            X[:, -1] = -99
        case "cells set to 0":
            X[rng.random((n, d)) < 0.3] = 0
        case "two columns swapped":
            X[:, :2] = X[:, 1::-1] * [10, 0.1]  # in units that differ tenfold
        case "y shuffled":
            rng.shuffle(y)
        case "y set to -999":
            y[:] = -999
        case "a hidden shift":  # small in each column, and across their correlation
            X += np.resize([2, -2], d) / d**0.5
            y += 30
        case "a near cluster":
            direction = rng.normal(size=d)
            X[:] = 5 * direction / np.linalg.norm(direction) + 0.1 * rng.normal(size=(n, d))
            y[:] = X.sum(axis=1) - 15 + NOISE * rng.normal(size=n)


DIRT = (
    "cells set to 999",
    "cells times 1,000",
    "one column shifted",
    "x = 5, y = 0",
    "rows times 30",
    "another plane",
    "one column set to -99",
    "cells set to 0",
    "two columns swapped",
    "y shuffled",
    "y set to -999",
    "a near cluster",
    "a hidden shift",
)


def dirty_table(dirt, columns, n, d, share, seed=0):
    """A frame with the `d` numeric columns first, its target, and the true model's residuals."""
    rng = np.random.default_rng(seed)
    X, bad = _numbers(columns, n, d, rng), rng.permutation(n)[: round(share * n)]
    y = X.sum(axis=1) + NOISE * rng.normal(size=n)
    spoilt = X[bad], y[bad]
    _spoil(dirt, *spoilt, rng)
    X[bad], y[bad] = spoilt
    frame, r = pd.DataFrame(X, copy=False).add_prefix("x"), y - X.sum(axis=1)
    if count := LEVELS.get(columns):
        codes = rng.integers(count, size=n)
        frame["g"] = pd.Categorical.from_codes(codes, [f"g{i:03}" for i in range(count)])
        y += rng.normal(0, 3, count)[codes]
    return frame, y, r


def m_scale(r, n_coefficients):
    """The M-scale, computed apart from the package."""

    def surplus(log_s):
        u = np.minimum(np.abs(r) / (1.54764 * np.exp(log_s)), 1)
        return (1 - (1 - u**2) ** 3).sum() - (len(r) - n_coefficients) / 2

    return np.exp(brentq(surplus, -50, 50, xtol=1e-6))


def _tukey(*table, **settings):
    model = RobustRegressor("tukey", random_state=0, **settings).fit(*table)
    return model.coef_, model.scale_ / 4.685


def _no_polish(X, y):
    return _tukey(X, y, polish=False, coreset_size=min(_size(X), 4000))


def _size(X):
    """What the docs advise: 1,000 rows or 50 for each column, and ten more for each level."""
    return max(1000, 50 * X.shape[1]) + 10 * len(getattr(X.dtypes.iloc[-1], "categories", ()))


def _coreset_alone(X, y):
    coreset = regression_coreset(X, y, _size(X), loss="tukey", random_state=0)
    return _tukey(coreset.X, coreset.y, coreset.weights)


def _file(X, y):
    """The command, made to read in passes any table of over 20,000 rows."""
    with tempfile.TemporaryDirectory() as folder, patch.object(cli, "_MAX_CELLS", 0):
        X.assign(y=y).to_parquet(path := Path(folder) / "table.parquet", compression=None)
        words = ["fit", str(path), "--target", "y", "--loss", "tukey", "--json"]
        result = CliRunner().invoke(cli.main, words + ["--categories", "g"] * ("g" in X))
    assert result.exit_code == 0, result.output
    if result.stderr:
        warnings.warn(result.stderr, stacklevel=1)
    found = json.loads(result.stdout)
    return np.array(list(found["coefficients"].values())), found["scale"] / 4.685


def _dask(X, y):
    frame = dd.from_pandas(X.assign(y=y), npartitions=4)
    return _tukey(frame[list(X)], frame.y)


# Each gives the coefficients and the M-scale.
ROUTES = {
    "memory": _tukey,
    "polish=False": _no_polish,
    "coreset alone": _coreset_alone,
    "file": _file,
    "Dask": _dask,
}


def slope_error(X, coefficients):
    """The largest error in the slope of a numeric column."""
    return np.abs(coefficients[: X.shape[1] - ("g" in X)] - 1).max()
