"""Streams and merges, against the table that was fed."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from coreset_nb.clustering.reduce import clustering_coreset
from coreset_nb.coreset import Coreset
from coreset_nb.data.datasets import contaminated
from coreset_nb.linf.one_flat import exact_factor
from coreset_nb.losses import power_loss
from coreset_nb.regression.reduce import regression_coreset
from coreset_nb.streaming import stream as module
from coreset_nb.streaming.stream import CoresetStream, merge_coresets

STREAMS = {
    "auto": lambda: CoresetStream.regression(100, random_state=0),
    "peel": lambda: CoresetStream.regression(100, method="peel", random_state=0),
    "uniform": lambda: CoresetStream.regression(100, method="uniform", random_state=0),
    "lines": lambda: CoresetStream.clustering(
        100, flat_dim=1, n_flats=2, loss="huber", random_state=0
    ),
    "centres": lambda: CoresetStream.clustering(
        100, flat_dim=0, n_flats=2, method="peel", random_state=0
    ),
    "linf": CoresetStream.linf,
    "linf, two balls": lambda: CoresetStream.linf(flat_dim=0, n_flats=2, method="greedy"),
}


@pytest.fixture
def deep(monkeypatch):
    """Nodes of 400 rows, so that a short stream makes a deep tree."""
    real = module.reducer_for
    monkeypatch.setattr(module, "reducer_for", lambda *args: replace(real(*args), size=400))


def fed(name, X, y, weights=None, cuts=()):
    stream = STREAMS[name]()
    for rows in np.split(np.arange(len(X)), cuts):
        target = y[rows] if name in ("auto", "peel", "uniform") else None
        stream.partial_fit(X[rows], target, None if weights is None else weights[rows])
    return stream


@pytest.mark.parametrize("name", STREAMS)
def test_indices_weights_and_a_last_outlier(name, deep):
    X, y = contaminated(9000, 2)
    X[-1], y[-1] = (1e4, -1e4), 1e6
    weights = np.random.default_rng(0).integers(0, 3, len(X)).astype(float)
    weights[1000:3300], weights[-1] = 0, 1
    originals = X.copy(), y.copy(), weights.copy()
    coreset = fed(name, X, y, weights, [1, 1, 1500, 3000, 8999]).coreset()
    assert np.array_equal(X[coreset.indices], coreset.X)
    assert coreset.y is None or np.array_equal(y[coreset.indices], coreset.y)
    assert (np.diff(coreset.indices) > 0).all() and len(coreset) <= 100
    assert (coreset.weights > 0).all() and weights[coreset.indices].all()
    assert coreset.n_rows == 9000 and coreset.settings["depth"] >= 2
    assert name.startswith("linf") or coreset.weights.sum() == pytest.approx(weights.sum())
    assert name in ("uniform", "peel") or coreset.indices[-1] == 8999
    uncut = fed(name, X, y, weights).coreset()
    assert np.array_equal(uncut.indices, coreset.indices)
    assert np.array_equal(uncut.weights, coreset.weights)
    assert all(map(np.array_equal, originals, (X, y, weights)))


def test_looking_pickling_and_a_refused_chunk_change_nothing(deep, tmp_path):
    X, y = contaminated(8000, 2)
    stream = fed("auto", X[:5000], y[:5000])
    early = stream.coreset()
    with pytest.raises(ValueError, match="y contains NaN.*starts at row 5000"):
        stream.partial_fit(X[:1], [np.nan])
    stream = pickle.loads(pickle.dumps(stream)).partial_fit(X[5000:], y[5000:])
    assert np.array_equal(stream.coreset().weights, fed("auto", X, y).coreset().weights)
    assert np.array_equal(X[early.indices], early.X) and len(stream.coreset(300)) == 300
    early.save(tmp_path / "early.npz")
    assert Coreset.load(tmp_path / "early.npz").settings == early.settings


def test_a_huge_size_keeps_every_row():
    X, y = contaminated(600_000, 1)
    coreset = CoresetStream.regression(10**12).partial_fit(X, y).coreset()
    assert np.array_equal(coreset.X, X) and np.array_equal(coreset.y, y)
    assert (coreset.weights == 1).all()


def test_memory_grows_with_the_logarithm(deep):
    X, y = contaminated(1600 * 63 + 1, 2)
    tree = fed("uniform", X, y)._feed.tree
    assert [len(level) for level in tree.levels] == [3, 3, 3]
    assert len(tree.summary()) == 9 * 400 + 1


@pytest.mark.parametrize("name", ["auto", "lines"])
def test_a_constant_start_does_not_set_the_scale(name, deep):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.uniform(0, 100, 12_000), rng.normal(size=12_000)])
    X[::2, 1] += 50
    y = X[:, 0] + 3 * rng.normal(size=len(X))
    X[:2000], y[:2000] = 0, 0
    if name == "auto":
        whole = regression_coreset(X, y, 100, random_state=0)
    else:
        whole = clustering_coreset(X, 100, flat_dim=1, n_flats=2, loss="huber", random_state=0)
    scale = fed(name, X, y).coreset().settings["scale"]
    assert scale == pytest.approx(whole.settings["scale"], rel=0.25)


def test_a_sorted_stream_beats_a_uniform_sample():
    X, y = contaminated(300_000, 4)
    X, y = X[np.argsort(y)], np.sort(y)

    def excess(coreset):
        table = np.column_stack([coreset.X, np.ones(len(coreset))])
        root = np.sqrt(coreset.weights)
        theta = np.linalg.lstsq(table * root[:, None], coreset.y * root)[0]
        return np.sum((y - design @ theta) ** 2) / least - 1

    design = np.column_stack([X, np.ones(len(y))])
    least = np.linalg.lstsq(design, y)[1][0]
    stream = CoresetStream.regression(1000, loss="squared", random_state=0).partial_fit(X, y)
    uniform = [regression_coreset(X, y, 1000, method="uniform", random_state=s) for s in range(9)]
    assert 30 * excess(stream.coreset()) < np.median([excess(sample) for sample in uniform])


def test_a_rare_dummy_column_keeps_full_rank(deep):
    X, y = contaminated(10_000, 3)
    X[:, 2] = 0
    X[[17, 6000], 2] = 1
    assert fed("auto", X, y).coreset().X[:, 2].any()


def test_the_linf_factor_against_linear_programs(monkeypatch):
    real = module.reducer_for
    monkeypatch.setattr(module, "reducer_for", lambda *args: replace(real(*args), size=4))
    points = np.random.default_rng(0).normal(size=(150, 2))
    coreset = CoresetStream.linf().partial_fit(points).coreset()
    assert coreset.settings["depth"] >= 3
    assert 1 < exact_factor(points, coreset.indices) <= coreset.settings["factor"]


def test_frames_keep_their_names():
    frame = pd.DataFrame(np.random.default_rng(0).random((50, 3)), columns=["a", "b", "y"])
    stream = STREAMS["auto"]().partial_fit(frame[["a", "b"]], frame["y"])
    coreset = stream.coreset()
    assert (coreset.columns, coreset.target, len(coreset)) == (("a", "b"), "y", 50)
    with pytest.raises(ValueError, match="earlier chunks had"):
        stream.partial_fit(frame[["b", "a"]], frame["y"])


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: CoresetStream.regression(0), "size"),
        (lambda: CoresetStream.regression(9, loss="hubert"), "unknown loss"),
        (lambda: CoresetStream.regression(9, scale=-1), "scale"),
        (lambda: CoresetStream.regression(9, fit_intercept="no"), "fit_intercept"),
        (lambda: CoresetStream.linf(method="auto"), "unknown method"),
        (lambda: CoresetStream.linf(n_flats=2), "flat_dim"),
        (lambda: CoresetStream.linf().coreset(), "no rows"),
        (lambda: CoresetStream.linf().partial_fit(np.eye(2), None, 0).coreset(), "positive weight"),
        (lambda: CoresetStream.linf().partial_fit(np.eye(2), None, [1, -1]), "negative"),
        (lambda: CoresetStream.linf().partial_fit(np.eye(2), [1, 1]), "y is only"),
        (lambda: CoresetStream.linf().partial_fit(np.eye(2)).partial_fit(np.eye(3)), "3 columns"),
        (lambda: CoresetStream.linf().partial_fit(np.eye(3)).coreset(2), "size=2"),
        (lambda: CoresetStream.regression(9).partial_fit(np.eye(2)), "y is needed"),
        (lambda: CoresetStream.regression(9).partial_fit(np.eye(2), [1]), "y has length"),
        (lambda: STREAMS["lines"]().partial_fit(np.ones((5, 1))), "flat_dim"),
        (lambda: merge_coresets([]), "one or more"),
    ],
)
def test_bad_input(mistake, message):
    with pytest.raises(ValueError, match=message):
        mistake()


def halves(X, y, **options):
    cuts = np.array_split(np.arange(len(y)), 2)
    return [regression_coreset(X[rows], y[rows], 600, random_state=0, **options) for rows in cuts]


def test_merging_saved_coresets(tmp_path):
    X, y = contaminated(6001, 2)
    parts = halves(X, y, scale=2.0)
    parts[1].save(tmp_path / "part.npz")
    parts[1] = Coreset.load(tmp_path / "part.npz")
    union = merge_coresets(parts)
    assert np.array_equal(union.weights, np.concatenate([part.weights for part in parts]))
    for merged in (union, merge_coresets(iter(parts), 200, random_state=0)):
        assert np.array_equal(X[merged.indices], merged.X) and merged.n_rows == 6001
        assert merged.weights.sum() == pytest.approx(6001) and merged.settings["scale"] == 2
    assert len(merged) == 200 and merged.settings["depth"] == 2
    assert merge_coresets(halves(X, y)).settings["scale"] is None


def test_merging_needs_one_question():
    X, y = contaminated(2000, 2)
    with pytest.raises(ValueError, match="differ in loss"):
        merge_coresets([halves(X, y)[0], halves(X, y, loss="fair")[1]])
    own = halves(X, y, loss=power_loss(1.5))
    with pytest.raises(ValueError, match="pass loss="):
        merge_coresets(own, 100)
    with pytest.raises(ValueError, match="but the coresets are for"):
        merge_coresets(own, 100, loss=power_loss(3))
    assert len(merge_coresets(own, 100, loss=power_loss(1.5), random_state=0)) == 100


def test_merging_linf_coresets():
    points = np.random.default_rng(1).normal(size=(120, 2))
    parts = [CoresetStream.linf().partial_fit(part).coreset() for part in np.split(points, 4)]
    union, small = merge_coresets(parts), merge_coresets(parts, 6)
    assert union.settings["factor"] == max(part.settings["factor"] for part in parts)
    assert len(small) <= 6 < len(union)
    assert exact_factor(points, small.indices) <= small.settings["factor"]
    assert small.settings["factor"] > union.settings["factor"]
