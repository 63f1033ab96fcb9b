"""`clustering_coreset`: what it returns, how well it stands in, and the bounds that it draws by."""

from functools import partial

import numpy as np
import pytest

from coreset_nb.clustering.balance import auto_scores, spread_draw
from coreset_nb.clustering.cost import Flats, flats_cost
from coreset_nb.clustering.projection import _peel_flat, inside_flats, peel_scores
from coreset_nb.clustering.reduce import clustering_coreset
from coreset_nb.clustering.solver import solve
from coreset_nb.coreset import Coreset
from coreset_nb.data.datasets import load_photo
from coreset_nb.losses import LOSS_NAMES, Loss, get_loss, power_loss
from coreset_nb.measures import ClusteringProblem, Judge
from coreset_nb.sampling.draw import METHODS

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
SQUARED = get_loss("squared")
LINES = {"flat_dim": 1, "n_flats": 2}


def table(n, d=3, seed=0):
    """Two long clouds with heavy tails."""
    rng = np.random.default_rng(seed)
    X = rng.standard_t(3, (n, d)) * 0.3
    X[::2, 0] *= 10
    X[1::2, 1] = 10 * X[1::2, 1] + 2
    return X


@pytest.mark.parametrize("size", [1, 7, 200])
@pytest.mark.parametrize("method", METHODS)
def test_rows_and_weights_are_consistent(method, size):
    X, weights = table(1000), np.random.default_rng(0).integers(0, 4, 1000).astype(float)
    X.flags.writeable = weights.flags.writeable = False
    c = clustering_coreset(X, size, **LINES, method=method, sample_weight=weights, random_state=0)
    assert 0 < len(c) <= size and len(set(c.indices)) == len(c)
    assert np.array_equal(X[c.indices], c.X) and (c.weights > 0).all() and weights[c.indices].all()
    again = clustering_coreset(
        c.X, 20, **LINES, method=method, sample_weight=c.weights, random_state=0
    )
    assert [c.weights.sum(), again.weights.sum()] == pytest.approx([weights.sum()] * 2)


@pytest.mark.parametrize("method", METHODS)
def test_a_size_of_all_rows_returns_the_input(method):
    weights = np.arange(50.0)
    c = clustering_coreset(table(50), 49, **LINES, method=method, sample_weight=weights)
    assert np.array_equal(c.indices, np.arange(1, 50)) and np.array_equal(c.weights, weights[1:])
    assert c.guarantee.startswith("Exact")


@pytest.mark.parametrize("method", ["auto", "peel"])
@pytest.mark.parametrize("loss", ["squared", "absolute", "cauchy"])
def test_the_example_of_the_paper_costs_nothing(loss, method):
    X = np.zeros((20_000, 2))
    X[-1] = 1000
    psi, rng = get_loss(loss), np.random.default_rng(0)
    for seed in range(3):
        c = clustering_coreset(
            X, 20, flat_dim=0, n_flats=2, loss=psi, method=method, random_state=seed
        )
        assert sorted(solve(c.X, c.weights, 0, 2, psi, rng)[0].offsets.tolist()) == [
            [0, 0],
            [1000, 1000],
        ]


@pytest.mark.parametrize("method", ["auto", "peel"])
def test_a_rare_dummy_column_is_kept(method):
    X = np.c_[table(10_000, 2), np.zeros(10_000)]
    X[[17, 7000], 2] = 1
    for seed in range(3):
        c = clustering_coreset(X, 200, flat_dim=2, n_flats=1, method=method, random_state=seed)
        assert c.X[:, 2].any()


@pytest.mark.parametrize("method", ["auto", "peel"])
@pytest.mark.parametrize(
    "loss", [*LOSS_NAMES, power_loss(3), Loss(np.log1p, 1)], ids=lambda x: getattr(x, "name", x)
)
def test_every_loss_and_dimension_keeps_the_cost_of_random_queries(loss, method):
    X, rng = np.tanh(table(800) / 5), np.random.default_rng(0)
    for j in range(3):
        c = clustering_coreset(
            X, 400, flat_dim=j, n_flats=2, loss=loss, method=method, random_state=0
        )
        psi = get_loss(loss, c.settings["scale"])
        for _ in range(10):
            query = Flats(rng.normal(size=(2, 3)), np.linalg.qr(rng.normal(size=(2, 3, j)))[0].mT)
            true = flats_cost(X, np.ones(800), query, psi)
            allowed = 0.1 if method == "auto" else 0.3
            assert flats_cost(c.X, c.weights, query, psi) == pytest.approx(true, rel=allowed)


@pytest.mark.parametrize(
    ("X", "j", "loss", "gain"),
    [
        (load_photo()[::50], 1, get_loss("cauchy", 10), 10),
        (table(5000, 5), 1, SQUARED, 10),
        (table(5000, 5), 2, SQUARED, 1),  # planes around lines: many minima nearly tie
    ],
    ids=["photo", "heavy tails", "near ties"],
)
def test_auto_beats_a_uniform_sample(X, j, loss, gain):
    k = 2
    judge = Judge(ClusteringProblem(X, np.ones(len(X)), j, k, loss), np.random.default_rng(0))
    costs, errors, settings = [], [], {"flat_dim": j, "n_flats": k, "loss": loss}
    for method in ("auto", "uniform"):
        cs = [
            clustering_coreset(X, 500, **settings, method=method, random_state=s) for s in range(5)
        ]
        costs.append(np.median([judge.cost_of_fit(c.indices, c.weights) for c in cs]))
        errors.append(max(judge.errors(cs[0].indices, cs[0].weights)))
    assert judge.excess(costs[0]) < judge.excess(costs[1]) / gain
    assert errors[0] < errors[1]


def test_auto_is_not_exponential_and_peel_says_when_it_is():
    X, shape = np.random.default_rng(0).normal(size=(600, 11)), {"flat_dim": 10, "n_flats": 12}
    assert len(clustering_coreset(X, 300, **shape, random_state=0)) == 300
    with pytest.raises(ValueError, match='exponential.*method="auto"'):
        clustering_coreset(X, 300, **shape, method="peel", random_state=0)


def flats_through_rows(X, j):
    """In the plane: the distances from the rows to every row, or to every line through two."""
    Z = X @ [1, 1j]
    if j == 0:
        return np.abs(Z - Z[:, None])
    a, b = np.triu_indices(len(Z), 1)
    along = (Z[b] - Z[a]) / np.abs(Z[b] - Z[a])
    return np.abs(((Z - Z[a, None]) / along[:, None]).imag)


@pytest.mark.parametrize("name", ["squared", "absolute", "cauchy"])
@pytest.mark.parametrize(
    ("method", "j", "k"),
    [("peel", 0, 2), ("peel", 1, 1), ("auto", 0, 2), ("auto", 1, 1)],
)
def test_proved_bounds_hold_against_brute_force(method, j, k, name):
    loss, rng = get_loss(name), np.random.default_rng(0)
    n = 200
    X, weights = rng.standard_t(1.5, (n, 2)) * [3, 0.1], rng.lognormal(size=n)
    singles = weights * loss(flats_through_rows(X, j))
    shares, least = np.zeros(n), np.inf
    for other in singles if k == 2 else [np.inf]:
        costs = np.minimum(singles, other)
        totals = costs.sum(axis=1, keepdims=True)
        shares, least = np.maximum(shares, (costs / totals).max(axis=0)), min(least, totals.min())

    if method == "peel":  # its 2k flats cost less than the best k, so α ≤ 1
        (chances, total), alpha = peel_scores(X, weights, j, k, loss, rng), 1
    else:
        fit, cost = solve(X, weights, j, k, loss, rng)
        (chances, total, _), alpha = auto_scores(X, weights, fit, loss, rng), max(1, cost / least)
    bounds = alpha * total * chances
    assert chances.sum() == pytest.approx(1) and (shares <= bounds * (1 + 1e-9)).all()
    assert (bounds < 1).any()  # or nothing was tested


def test_the_bound_inside_a_line_holds_for_two_lines_that_cross_it():
    """Seen from rows on the x-axis, a crossing line is a point with a slope of its own."""
    rng = np.random.default_rng(0)
    x = np.r_[0.3, np.repeat([-1.0, 1], 3000) + 0.01 * rng.standard_t(3, 6000)]
    X, ones, loss = np.c_[x, np.zeros(6001)], np.ones(6001), get_loss("absolute")
    axis = Flats(np.zeros((1, 2)), np.array([[[1.0, 0]]]))
    bound = partial(_peel_flat, 2, loss.power)
    scores, factor = inside_flats(X, ones, axis, np.zeros(6001, np.intp), bound)
    crossings, slopes = rng.choice(x, (2, 500, 1)), rng.uniform(size=(2, 500, 1)) ** 4
    costs = (slopes * np.abs(x - crossings)).min(axis=0)
    assert (costs / costs.sum(axis=1, keepdims=True) <= factor * scores).all()
    assert np.mean(factor * scores < 1) > 0.9


def test_spreading_keeps_the_chance_of_each_row():
    rng = np.random.default_rng(0)
    X, chances, counts = rng.normal(size=(40, 2)), rng.uniform(1, 4, 40), np.zeros(40)
    for _ in range(1000):
        counts[spread_draw(X, np.ones(40), chances, np.arange(40) % 2, 10, rng)[0]] += 1
    assert np.abs(counts / 1000 - 10 * chances / chances.sum()).max() < 0.06


@pytest.mark.parametrize(
    ("method", "j", "k", "start"),
    [
        ("uniform", 1, 2, "None"),
        ("auto", 1, 2, "Heuristic"),
        ("auto", 1, 1, "Theory promises nothing"),
        ("peel", 1, 2, "Theory promises nothing"),
    ],
)
def test_the_guarantee_and_settings_survive_saving(method, j, k, start, tmp_path):
    c = clustering_coreset(table(500), 50, flat_dim=j, n_flats=k, loss="huber", method=method)
    c.save(tmp_path / "c.npz")
    loaded = Coreset.load(tmp_path / "c.npz")
    assert loaded.guarantee.startswith(start) and loaded.settings == c.settings


def test_eps_sets_the_size():
    X = np.random.default_rng(0).normal(size=(50_000, 1))
    sizes = [
        len(clustering_coreset(X, flat_dim=0, n_flats=1, loss="absolute", eps=eps))
        for eps in (0.5, 0.25, 0.01)
    ]
    assert sizes[1] == pytest.approx(4 * sizes[0], rel=0.2) and sizes[2] == 50_000


@pytest.mark.parametrize("method", METHODS)
def test_units_do_not_change_the_rows(method):
    found = [
        clustering_coreset(
            table(1000) * u, 100, **LINES, loss="tukey", method=method, random_state=0
        )
        for u in (1.0, 2.0**-27, 2.0**27)
    ]
    for c, unit in zip(found[1:], (2.0**-27, 2.0**27), strict=True):
        assert np.array_equal(c.indices, found[0].indices)
        assert np.allclose(c.weights, found[0].weights)
        assert c.settings["scale"] / unit == pytest.approx(found[0].settings["scale"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"X": [[0, 1], [np.nan, 2], [3, 4]]}, "X contains NaN"),
        ({"X": np.empty((0, 2))}, "X has no rows"),
        ({"X": [1, 2, 3]}, "X must have 2 dimension"),
        ({"X": table(50) * 1e200}, "X .*too large"),
        ({"X": table(50) * 1e200, "loss": "tukey"}, "X .*too large"),
        ({"sample_weight": [1, -1, 1]}, "sample_weight is negative"),
        ({"sample_weight": [0, 0, 0]}, "sample_weight is all zero"),
        ({"sample_weight": [1, 1]}, "sample_weight has length 2"),
        ({"flat_dim": 2}, "flat_dim=2 must be less"),
        ({"n_flats": 1.5}, "n_flats must be an integer"),
        ({"loss": "hubber"}, "unknown loss"),
        ({"method": "best"}, "unknown method"),
        ({"size": 0}, "size must be"),
        ({"eps": 0.1}, "either size or eps"),
        ({"size": None, "eps": 0.1, "method": "uniform"}, "promises no eps"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        clustering_coreset(**{"X": np.eye(3, 2), "size": 2, **LINES, **change})
