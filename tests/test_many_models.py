"""One coreset serves other models, and a second pass gives streams the same accuracy."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest

from coreset_nb import (
    CoresetStream,
    Loss,
    RobustRegressor,
    dask_coreset,
    get_loss,
    regression_coreset,
)
from coreset_nb.regression.design import Design
from coreset_nb.regression.newton import Fit
from coreset_nb.regression.pilots import Features

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def skewed(n):
    """Noise that is skewed and uneven, so that every loss has another best fit."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 4))
    return X, X.sum(axis=1) + np.exp(0.3 * X[:, 0]) * rng.gamma(2, size=n)


def excess(samples, X, y, loss):
    def cost(rows, weights):
        model = RobustRegressor(loss, coreset_size=None, random_state=0)
        part = X.iloc[rows] if hasattr(X, "iloc") else X[rows]
        return loss(y - model.fit(part, y[rows], weights).predict(X)).sum()

    best = RobustRegressor(loss, random_state=0).fit(X, y).cost_
    return np.median([cost(c.indices, c.weights) for c in samples]) / best - 1


@pytest.mark.parametrize("levels", [False, True])
def test_a_huber_coreset_serves_models_that_are_not_its_pilots(levels):
    X, y = skewed(20_000)
    if levels:
        X = pd.DataFrame(X, columns=list("abcd")).assign(g=np.where(X[:, 0] > 0.5, "u", "v"))
    ours, uniform = (
        [regression_coreset(X, y, 600, method=method, random_state=seed) for seed in range(3)]
        for method in ("auto", "uniform")
    )
    for name, scale in [("welsch", 4), ("fair", 2), ("huber", 0.9), ("absolute", 1)]:
        loss = get_loss(name, scale)
        gain = 10 if name == "absolute" else 100
        assert gain * excess(ours, X, y, loss) < excess(uniform, X, y, loss), name


@pytest.mark.parametrize("main", [get_loss("cauchy", 2), Loss(np.log1p, 1)])
@pytest.mark.parametrize("n_matrices", [0, 3])
def test_the_compiled_totals_are_the_sums_of_the_features(main, n_matrices):
    (X, y), rng = skewed(700), np.random.default_rng(0)
    weights = rng.lognormal(size=700)
    fits = [Fit(rng.normal(size=5), loss, 0) for loss in (main, get_loss("tukey", 3))]
    features = Features(Design.of(X, y, weights).frame, fits, n_matrices, 1.5, 2.0)
    totals = np.concatenate(features.totals(X, y, weights))
    np.testing.assert_allclose(totals, weights @ features.of(X, y), rtol=1e-9, atol=1e-9)


@pytest.fixture(scope="module")
def long_table():
    X, y = skewed(300_000)
    return X[np.argsort(y)], np.sort(y)


@pytest.mark.parametrize("name", ["huber", "tukey"])
def test_a_second_pass_removes_the_error_of_the_tree(long_table, name):
    X, y = long_table
    loss = get_loss(name, RobustRegressor(name, random_state=0).fit(X, y).scale_)
    lazy = da.from_array(X, chunks=(80_000, -1)), da.from_array(y, chunks=80_000)
    request = CoresetStream.regression(500, loss=name, random_state=0)
    by_dask = dask_coreset(request, *lazy)
    stream = request.partial_fit(X, y)
    chunks = ((X[rows], y[rows]) for rows in np.split(np.arange(len(y)), [0, 5, 100_000])[::-1])
    once = excess([stream.coreset()], X, y, loss)
    for twice in (stream.coreset(again=chunks), by_dask):
        assert excess([twice], X, y, loss) < min(once / 30, 1e-6)


@pytest.mark.parametrize("k", [2, 6])
def test_a_second_pass_gives_clusters_their_true_means(k):
    rng = np.random.default_rng(0)
    labels = rng.integers(0, k, 270_000)
    X, weights = 30.0 * labels[:, None] + rng.normal(size=(270_000, 2)), np.ones(270_000)
    X[:50], weights[:50] = 1e6, 0

    def stray(c):
        owns = [c.weights * (labels[c.indices] == f) for f in range(k)]
        means = np.array([np.average(c.X, axis=0, weights=own) for own in owns])
        true = [X[50:][labels[50:] == f].mean(axis=0) for f in range(k)]
        return np.median(np.linalg.norm(means - true, axis=1))

    def both(seed):
        stream = CoresetStream.clustering(600, flat_dim=0, n_flats=k, random_state=seed)
        stream.partial_fit(X, sample_weight=weights)
        return stray(stream.coreset()), stray(stream.coreset(again=[(X, None, weights)]))

    one_pass, two = np.mean([both(seed) for seed in range(4)], axis=0)
    assert two < one_pass / 3


@pytest.mark.parametrize("one_pass", [False, True])
def test_dask_computes_each_partition_once_for_each_pass(long_table, one_pass):
    table, calls = np.column_stack(long_table), []

    def read(block):
        calls.append(len(block))
        return block

    lazy = da.from_array(table, chunks=(100_000, -1)).map_blocks(read, meta=np.empty((0, 0)))
    request = CoresetStream.regression(100, random_state=0)
    dask_coreset(request, lazy[:, :-1], lazy[:, -1], one_pass=one_pass)
    assert sum(calls) == len(table) * (1 if one_pass else 2)


def test_a_second_pass_over_other_rows_is_refused(long_table):
    X, y = long_table
    stream = CoresetStream.regression(100, random_state=0).partial_fit(X, y)
    for chunks, message in [
        ([], "same rows"),
        ([(X[1:], y[1:])], "same rows"),
        ([(X[:, :2], y)], "earlier chunks had 4"),
        ([X], "must yield tuples"),
    ]:
        with pytest.raises(ValueError, match=message):
            stream.coreset(again=chunks)
