import numpy as np
import pytest

from coreset_nb.data.datasets import contaminated, heavy_tailed, paper_synthetic
from coreset_nb.losses import get_loss
from coreset_nb.measures import measure_coreset
from coreset_nb.regression.estimator import RobustRegressor
from coreset_nb.regression.reduce import regression_coreset
from coreset_nb.sampling.draw import METHODS

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("size", [1, 2, 7, 150, 1499, 5000])
def test_rows_weights_and_totals(method, size):
    X, y = heavy_tailed(2000, 2)
    weights = np.random.default_rng(0).lognormal(0, 2, 2000)
    weights[::4] = 0
    for array in (X, y, weights):
        array.flags.writeable = False
    c = regression_coreset(X, y, size, method=method, sample_weight=weights, random_state=0)
    assert len(c) <= size and len(np.unique(c.indices)) == len(c) and c.n_rows == 2000
    assert (c.weights > 0).all() and (weights[c.indices] > 0).all()
    assert c.weights.sum() == pytest.approx(weights.sum(), rel=1e-9)
    np.testing.assert_array_equal(np.c_[c.X, c.y], np.c_[X, y][c.indices])
    again = regression_coreset(c.X, c.y, 50, method=method, sample_weight=c.weights)
    assert again.weights.sum() == pytest.approx(weights.sum(), rel=1e-9)
    if size == 5000:
        np.testing.assert_array_equal(c.weights, weights[weights > 0])


@pytest.mark.parametrize("method", ["auto", "peel"])
@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e8])
def test_a_rare_dummy_keeps_its_rank(method, unit):
    X, y = contaminated(10_000, 3)
    X[:, 2] = 0
    X[[17, 9001], 2] = unit
    for seed in range(5 if method == "auto" else 1):
        size = 100 if method == "auto" else 1000
        c = regression_coreset(X, y, size, method=method, random_state=seed)
        assert np.linalg.matrix_rank(np.c_[c.X / [1, 1, unit], np.ones(len(c))]) == 4


@pytest.mark.parametrize("name", ["huber", "cauchy", "tukey", "squared"])
def test_auto_beats_uniform(name):
    X, y = heavy_tailed(30_000, 4)
    loss = get_loss(name, 3.0)
    best = RobustRegressor(loss, coreset_size=None, random_state=0).fit(X, y).cost_

    def excess(method, seed):
        c = regression_coreset(X, y, 500, loss=loss, method=method, random_state=seed)
        model = RobustRegressor(loss, random_state=0).fit(c.X, c.y, c.weights)
        return loss(y - model.predict(X)).sum() / best - 1

    auto, uniform = (np.median([excess(m, seed) for seed in range(5)]) for m in ("auto", "uniform"))
    assert auto < uniform / 100


def test_the_stray_points_of_the_synthetic_set_are_kept():
    points = paper_synthetic()
    c = regression_coreset(points[:, :1], points[:, 1], 50, random_state=0)
    assert set(range(19_990, 20_000)) <= set(c.indices)


def test_size_from_eps_and_delta():
    X, y = contaminated(100_000, 1)
    loose, tight = (regression_coreset(X, y, eps=eps, random_state=0) for eps in (0.5, 0.25))
    assert len(tight) == pytest.approx(4 * len(loose), abs=4) and len(tight) < 100_000
    loss = get_loss("huber", loose.settings["scale"])
    for slope, offset in np.random.default_rng(0).standard_cauchy((20, 2)):
        true = loss(y - slope * X[:, 0] - offset).sum()
        found = loose.weights @ loss(loose.y - slope * loose.X[:, 0] - offset)
        assert found == pytest.approx(true, rel=0.5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"X": [[1.0], [np.nan], [3.0]]}, "X contains NaN"),
        ({"X": np.empty((0, 1)), "y": []}, "X has no rows"),
        ({"X": [["a"], ["b"], ["c"]]}, "X must hold"),
        ({"X": np.ones((3, 1001))}, "limit is 1000"),
        ({"y": [1, 2, np.inf]}, "y contains NaN or infinity"),
        ({"y": [1, 2]}, "y has length 2"),
        ({"sample_weight": [1, -1, 1]}, "sample_weight is negative"),
        ({"sample_weight": [0, 0, 0]}, "sample_weight is all zero"),
        ({"size": 0}, "size must be"),
        ({"size": None}, "either size or eps"),
        ({"size": None, "eps": 2}, "eps must be"),
        ({"size": None, "eps": 0.1, "method": "uniform"}, "eps needs"),
        ({"loss": "hinge"}, "unknown loss"),
        ({"method": "best"}, "unknown method"),
        ({"random_state": "a"}, "random_state"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        regression_coreset(**{"X": [[1], [2], [3]], "y": [1, 2, 3], "size": 2, **change})


def test_measuring_against_another_table_is_refused():
    rng = np.random.default_rng(0)
    X, y, weights = rng.normal(size=(500, 2)), rng.normal(size=500), rng.uniform(1, 5, 500)
    coreset = regression_coreset(X, y, 50, sample_weight=weights, random_state=0)
    for name, *arguments in [("X", -X, y, weights), ("y", X, -y, weights), ("sample", X, y, None)]:
        with pytest.raises(ValueError, match=f"^{name}"):
            measure_coreset(coreset, *arguments[:2], sample_weight=arguments[2])


def test_the_guarantee_promises_an_error_only_at_a_size_that_earns_it():
    X, y = heavy_tailed(20_000, 1)
    small, large = (regression_coreset(X, y, size, random_state=0) for size in (50, 5000))
    assert "promises nothing" in small.guarantee
    assert "probability 95%" in large.guarantee


def test_an_exact_fit_has_no_excess():
    x = np.random.default_rng(0).normal(size=(2000, 1))
    y = 2 * x[:, 0] + 1
    coreset = regression_coreset(x, y, 50, loss="squared", method="uniform", random_state=0)
    assert abs(measure_coreset(coreset, x, y, random_state=0).excess) < 1e-6
