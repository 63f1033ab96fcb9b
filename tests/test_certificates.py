"""A certified ε must be true, by exact arithmetic, and tiny when there is room."""

from fractions import Fraction

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, sparse

from coreset_nb import (
    Coreset,
    CoresetStream,
    clustering_coreset,
    dask_coreset,
    merge_coresets,
    regression_coreset,
)
from coreset_nb.sampling.exact import rounded_up

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def exact_gram(points, weights):
    rows = np.array([[Fraction(x) for x in (*row, 1)] for row in points.tolist()])
    return (rows.T * [Fraction(w) for w in weights.tolist()]) @ rows


def is_semidefinite(matrix):
    while len(matrix):
        pivot, edge = matrix[0, 0], matrix[0, 1:]
        if pivot < 0 or (pivot == 0 and edge.any()):
            return False
        matrix = matrix[1:, 1:] - np.outer(edge, edge) / (pivot or 1)
    return True


def holds(epsilon, table, sample):
    epsilon = Fraction(epsilon)
    return is_semidefinite((1 + epsilon) * table - sample) and is_semidefinite(
        sample - (1 - epsilon) * table
    )


def true_epsilon(points, coreset, weights=None):
    """For tame tables of full rank."""
    lifted = np.c_[points, np.ones(len(points))]
    table = (lifted.T * (1 if weights is None else weights)) @ lifted
    sample = (lifted[coreset.indices].T * coreset.weights) @ lifted[coreset.indices]
    return np.abs(linalg.eigh(sample, table, eigvals_only=True) - 1).max()


def disguised(kind, rng, n=300):
    points = rng.standard_t(3, (n, 3))
    if kind == "wild units":
        points *= 10.0 ** rng.uniform(-100, 100, 3)
    elif kind == "offsets":
        points += 10.0 ** rng.uniform(6, 15, 3)
    elif kind == "nearly empty":
        points[:, 1] = np.r_[1, 1, 1e-9, np.zeros(n - 3)]
    elif kind == "nearly dependent":
        points[:, 1] = points[:, 0] + 1e-7 * points[:, 1]
    elif kind == "dependent":
        points = np.round(10 * points)
        points[:, 1] = points[:, 0] + points[:, 2]
    elif kind == "constant":
        points[:, 0] = 0.1
    elif kind == "gross outlier":
        points[0] = 1e9
    return points


EASY = ["plain", "wild units", "offsets", "nearly empty", "dependent", "constant"]


@pytest.mark.parametrize("kind", [*EASY, "nearly dependent", "gross outlier"])
@pytest.mark.parametrize("size", [7, 10, 25, 100])
def test_epsilon_is_true_in_exact_arithmetic(kind, size):
    rng = np.random.default_rng(size)
    points, weights = disguised(kind, rng), rng.lognormal(0, 2, 300)
    table, shared = exact_gram(points, weights), {"sample_weight": weights, "random_state": 0}
    for c in (
        regression_coreset(points[:, :2], points[:, 2], size, loss="squared", **shared),
        clustering_coreset(points, size, flat_dim=1, n_flats=1, **shared),
    ):
        epsilon = c.settings["epsilon"]
        assert len(c) <= size and c.weights.min() > 0 and (np.diff(c.indices) > 0).all()
        assert holds(epsilon, table, exact_gram(points[c.indices], c.weights))
        assert size < 10 or epsilon < (1e-8 if kind in EASY else 1e-3)


@pytest.mark.parametrize("method", ["auto", "peel", "uniform"])
def test_epsilon_is_tight_and_a_smaller_one_fails(method):
    points = disguised("plain", np.random.default_rng(0))
    c = regression_coreset(points[:, :2], points[:, 2], 9, loss="squared", method=method)
    grams = exact_gram(points, np.ones(300)), exact_gram(points[c.indices], c.weights)
    epsilon = c.settings["epsilon"]
    assert holds(epsilon, *grams) and not holds(epsilon * (1 - 1e-6), *grams)
    assert c.guarantee.startswith("Certified" if epsilon < 1 else "Theory promises nothing")


def test_a_row_that_drowns_the_others_earns_no_certificate():
    points = np.random.default_rng(0).normal(size=(500, 3))
    points[0] = 1e17
    c = regression_coreset(points[:, :2], points[:, 2], 50, loss="squared", random_state=0)
    assert c.settings["epsilon"] is None and c.guarantee.startswith("Theory promises nothing")
    assert merge_coresets([c, c], 20).settings["epsilon"] is None


@pytest.mark.parametrize("kind", ["whole", "fractional"])
def test_a_dependent_column_does_not_spoil_the_certificate_of_the_others(kind):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        start, duration = 1.7e15 + rng.integers(0, 10**6, 500), rng.integers(0, 10, 500)
        if kind == "fractional":
            start, duration = 1.7e9 + rng.uniform(0, 1e4, 500), rng.exponential(1e-3, 500)
        flag, y = rng.integers(0, 2, 500), rng.uniform(size=500)
        X = np.c_[start, start + duration, duration, flag, 1 - flag]
        c = regression_coreset(X, y, 40, loss="squared", random_state=0)
        assert true_epsilon(np.c_[duration, flag, y], c) <= c.settings["epsilon"], seed


def test_nothing_is_certified_for_other_losses_or_several_flats():
    X = np.random.default_rng(0).normal(size=(500, 3))
    for c in (
        regression_coreset(X[:, :2], X[:, 2], 100),
        clustering_coreset(X, 100, flat_dim=0, n_flats=2),
        clustering_coreset(X, 100, flat_dim=1, n_flats=1, loss="huber"),
    ):
        assert c.settings.get("epsilon") is None


@pytest.mark.parametrize(("d", "eps", "most"), [(3, 0.05, 15), (3, 1e-6, 15), (60, 0.5, 2000)])
def test_asking_for_eps_gives_a_small_certified_coreset(d, eps, most):
    points = np.random.default_rng(0).standard_t(4, (8000, d + 1))
    for c in (
        regression_coreset(points[:, :d], points[:, d], eps=eps, loss="squared", random_state=0),
        clustering_coreset(points, eps=eps, flat_dim=1, n_flats=1, random_state=0),
    ):
        assert len(c) <= most and true_epsilon(points, c) <= c.settings["epsilon"] <= eps


def test_an_eps_below_rounding_keeps_every_row():
    X = np.random.default_rng(0).normal(size=(200, 2))
    c = clustering_coreset(X, eps=1e-15, flat_dim=1, n_flats=1)
    assert len(c) == 200 and c.settings["epsilon"] == 0


def test_few_categories_and_sparse_columns_are_certified():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=3000), "g": rng.choice(list("abcd"), 3000)})
    frame.loc[[5, 9], "g"] = "rare"
    terms, y = pd.get_dummies(frame, drop_first=True).to_numpy(float), rng.normal(size=3000)
    for X in (frame, sparse.csr_array(terms)):
        for request in ({"size": 200}, {"size": 28}, {"eps": 0.1}):
            c = regression_coreset(X, y, loss="squared", random_state=0, **request)
            assert true_epsilon(np.c_[terms, y], c) <= c.settings["epsilon"] < 1e-8


def test_rare_combinations_of_levels_are_found_without_losing_the_spread():
    rng = np.random.default_rng(0)
    X = np.c_[rng.random((40_000, 4)) < 0.012, rng.lognormal(size=40_000)]
    X, y = np.c_[X, np.log(X[:, -1]), X[:, -1] ** 2], rng.normal(size=40_000)
    c = regression_coreset(X, y, 300, loss="squared", random_state=0)
    assert true_epsilon(np.c_[X, y], c) <= c.settings["epsilon"] < 1e-8
    assert c.weights.sum() ** 2 / (c.weights**2).sum() > 50  # the effective number of rows


@pytest.fixture(scope="module")
def long_table():
    """Sorted, so that blocks differ; one column is 0 but for a few rows, in tiny units."""
    rng = np.random.default_rng(0)
    points = rng.standard_t(4, (300_000, 3)) + np.linspace(0, 5, 300_000)[:, None]
    points[:, 1] = 2.0**-30 * (rng.random(300_000) < 1e-4)
    return points


@pytest.mark.parametrize("size", [10, 200])
@pytest.mark.parametrize("problem", ["regression", "flat"])
def test_streams_and_dask_are_exact_in_one_pass(long_table, problem, size):
    columns = (long_table[:, :2], long_table[:, 2]) if problem == "regression" else (long_table,)

    def request():
        if problem == "regression":
            return CoresetStream.regression(size, loss="squared", random_state=0)
        return CoresetStream.clustering(size, flat_dim=1, n_flats=1, random_state=0)

    lazy = (da.from_array(a, chunks=(100_000, *a.shape[1:])) for a in columns)
    for c in (
        request().partial_fit(*columns).coreset(),
        dask_coreset(request(), *lazy, one_pass=True),
    ):
        assert len(c) <= size and c.settings["depth"] > 1 and c.guarantee.startswith("Certified")
        assert true_epsilon(long_table, c) <= c.settings["epsilon"] < 1e-8


def test_a_stream_with_categories_is_certified_only_when_read_again():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=270_000), "g": rng.integers(0, 3, 270_000)})
    frame, y = frame.astype({"g": "category"}), rng.normal(size=270_000)
    stream = CoresetStream.regression(100, loss="squared", random_state=0).partial_fit(frame, y)
    assert stream.coreset().settings.get("epsilon") is None
    c, terms = stream.coreset(again=iter([(frame, y)])), pd.get_dummies(frame, drop_first=True)
    assert true_epsilon(np.c_[terms.to_numpy(float), y], c) <= c.settings["epsilon"] < 1e-8


@pytest.mark.parametrize("method", ["auto", "uniform"])
@pytest.mark.parametrize("size", [None, 10, 60])
def test_merging_saved_coresets_keeps_a_true_certificate(method, size, tmp_path):
    points, parts = np.random.default_rng(0).normal(size=(3020, 3)), []
    for rows in np.split(points, [1000, 3000]):  # the last part is kept whole
        part = regression_coreset(rows[:, :2], rows[:, 2], 80, loss="squared", method=method)
        part.save(tmp_path / "part.npz")
        parts.append(Coreset.load(tmp_path / "part.npz"))
    merged = merge_coresets(parts, size, random_state=0)
    assert true_epsilon(points, merged) <= merged.settings["epsilon"]
    assert method == "uniform" or merged.settings["epsilon"] < 1e-8
    del parts[1].settings["epsilon"]
    assert merge_coresets(parts, size, random_state=0).settings.get("epsilon") is None


@pytest.mark.parametrize(("epsilon", "text"), [(0.1201, "0.13"), (1.01e-11, "1.1e-11"), (0, "0")])
def test_a_printed_epsilon_is_rounded_up(epsilon, text):
    assert rounded_up(epsilon) == text
