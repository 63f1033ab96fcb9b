"""Clustering with many columns, many flats or many rows."""

import io
import tracemalloc

import numpy as np
import pytest
from sklearn.cluster import KMeans
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from tqdm import tqdm

from coreset_nb import ProjectiveClustering, clustering_coreset, compiled
from coreset_nb.clustering import sample, solver
from coreset_nb.data.datasets import load_photo

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def subspaces(n, d, j, k, seed=0):
    rng = np.random.default_rng(seed)
    labels, X = np.arange(n) % k, rng.normal(0, 0.1, (n, d))
    for f in range(k):
        X[f::k] += rng.normal(size=(len(X[f::k]), j)) @ rng.normal(size=(j, d)) + rng.normal(size=d)
    return X, labels


@pytest.mark.parametrize(
    ("X", "k"), [(load_photo()[::8], 64), (load_digits().data, 10)], ids=["photo", "digits"]
)
def test_real_data_costs_no_more_than_under_kmeans(X, k):
    ours = [ProjectiveClustering(k, 0, random_state=s).fit(X).cost_ for s in range(5)]
    peer = [KMeans(k, random_state=s).fit(X).inertia_ for s in range(5)]
    assert np.median(ours) < 1.002 * np.median(peer)


def test_groups_too_small_for_the_first_sample_get_their_centres():
    rng = np.random.default_rng(0)
    centres = 10 * rng.normal(size=(40, 30))
    X = centres.repeat([3000] * 20 + [8] * 20, axis=0) + rng.normal(size=(60_160, 30))
    planted = ((X - centres.repeat([3000] * 20 + [8] * 20, axis=0)) ** 2).sum()
    # Each small group that is missed adds about 3% to the cost. About one seed in four misses one.
    costs = [ProjectiveClustering(40, 0, random_state=seed).fit(X).cost_ for seed in range(5)]
    assert np.median(costs) < 1.01 * planted


@pytest.mark.parametrize("loss", ["squared", "absolute", "tukey"])
def test_subspaces_of_a_wide_table(loss):
    X, truth = subspaces(3000, 120, 3, 5)
    model = ProjectiveClustering(5, 3, loss, coreset_size=900, random_state=0).fit(X)
    assert len(set(zip(model.labels_, truth, strict=True))) == 5
    assert np.allclose(model.bases_ @ model.bases_.mT, np.eye(3))
    best = sum((PCA().fit(X[truth == f]).singular_values_[3:] ** 2).sum() for f in range(5))
    assert (model.transform(X).min(axis=1) ** 2).sum() == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize("j", [1, 5, 20])
def test_one_flat_of_a_wide_table_is_pca(j):
    X = load_digits().data
    left = (PCA().fit(X).singular_values_[j:] ** 2).sum()
    assert ProjectiveClustering(1, j, random_state=0).fit(X).cost_ == pytest.approx(left, rel=1e-6)


@pytest.mark.parametrize(("j", "k", "d"), [(0, 12, 8), (1, 3, 40)])
def test_calibration_flat_by_flat_beats_a_uniform_sample(j, k, d):
    X = subspaces(12_000, d, j, k)[0] * 5
    model = ProjectiveClustering(k, j, random_state=0)
    least, excess = model.fit(X).cost_, {}
    for method in ("auto", "uniform"):
        c = clustering_coreset(X, 1500, flat_dim=j, n_flats=k, method=method, random_state=0)
        assert c.weights.sum() == pytest.approx(len(X))
        excess[method] = -model.fit(c.X, sample_weight=c.weights).score(X) / least - 1
    assert excess["auto"] < excess["uniform"] / 10


def test_a_wide_float32_table_is_not_copied():
    X = subspaces(30_000, 500, 0, 4)[0].astype(np.float32)
    model = ProjectiveClustering(4, 1, n_init=4, random_state=0).fit(X[:12_000])
    tracemalloc.start()
    distances = model.fit_transform(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes and distances.dtype == np.float32
    assert model.cost_ == pytest.approx(-model.score(X.astype(float)), rel=1e-12)


def test_a_long_narrow_table_is_thinned_and_keeps_its_rare_rows():
    X = np.random.default_rng(0).normal(size=(1_400_000, 2)).astype(np.float32)
    X[-3:] += 5000
    assert sample.too_long(X, 0)
    c = clustering_coreset(X, 300, flat_dim=0, n_flats=2, random_state=0)
    assert c.guarantee.startswith("Heuristic") and np.array_equal(c.X, X[c.indices])
    assert c.weights.sum() == pytest.approx(len(X)) and (c.indices >= len(X) - 3).sum() == 3
    model = ProjectiveClustering(2, 0, random_state=0).fit(X)
    means = [X[:-3].mean(axis=0, dtype=float), X[-3:].mean(axis=0, dtype=float)]
    assert np.allclose(np.sort(model.offsets_, axis=0), means)


@pytest.mark.parametrize("settings", [{}, {"coreset_size": None}, {"method": "uniform"}])
def test_a_given_n_init_is_honoured(settings, monkeypatch):
    counts, seed = [], solver.seed_flats

    def counting(points, weights, goal, count, rng):
        counts.append(count * (goal.k == 100))
        return seed(points, weights, goal, count, rng)

    monkeypatch.setattr(solver, "seed_flats", counting)
    for n_init, expected in [("auto", 1), (5, 5)]:
        counts.clear()
        ProjectiveClustering(100, 0, n_init=n_init, **settings).fit(load_photo()[::20])
        assert sum(counts) == expected


def test_a_fit_has_one_progress_bar(monkeypatch):
    bars = []

    def bar(**settings):
        bars.append(tqdm(**settings | {"file": io.StringIO(), "disable": False, "delay": 0}))
        return bars[-1]

    monkeypatch.setattr(compiled, "tqdm", bar)
    ProjectiveClustering(3, 1, "tukey", random_state=0).fit(load_photo()[::20])
    assert len(bars) == 1 and bars[0].n > 20
