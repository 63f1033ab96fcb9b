"""The k-flats solver and `ProjectiveClustering`, against peers and planted answers."""

import warnings

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import null_space, subspace_angles
from sklearn.cluster import KMeans
from sklearn.datasets import load_iris, make_blobs
from sklearn.decomposition import PCA
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from coreset_nb.clustering import solver
from coreset_nb.clustering.cost import Flats
from coreset_nb.clustering.estimator import ProjectiveClustering
from coreset_nb.losses import LOSS_NAMES, Loss, get_loss, power_loss

pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning", "error::sklearn.exceptions.ConvergenceWarning"
)
LOSSES = [*map(get_loss, LOSS_NAMES), power_loss(0.5), power_loss(3), Loss(np.log1p, 1)]


def planted(n, d, j, k, noise=0.02, outliers=0.1, seed=0):
    """Rows near k flats, the outliers first; and those flats."""
    rng = np.random.default_rng(seed)
    flats = Flats(rng.normal(size=(k, d)), np.linalg.qr(rng.normal(size=(k, d, j)))[0].mT)
    own = flats[np.arange(n) % k]
    X = own.offsets + np.einsum("nj,njd->nd", rng.uniform(-3, 3, (n, j)), own.bases)
    X += rng.normal(0, noise, (n, d))
    X[: int(outliers * n)] = rng.uniform(-50, 50, (int(outliers * n), d))
    return X, flats


def distances(X, offsets, bases):
    """From each row to each flat, by SciPy's null spaces."""
    pairs = zip(offsets, bases, strict=True)
    return np.column_stack([np.linalg.norm((X - v) @ null_space(B), axis=1) for v, B in pairs])


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore:most rows lie exactly")
@parametrize_with_checks(
    [ProjectiveClustering(n_init=4), ProjectiveClustering(3, 0, "huber", n_init=4)]
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "X",
    [
        load_iris().data,
        make_blobs(15_000, 5, centers=12, cluster_std=2.0, random_state=0)[0],
        np.random.default_rng(0).standard_t(3, (15_000, 3)),
    ],
    ids=["iris", "blobs", "heavy tails"],
)
def test_centres_cost_no_more_than_those_of_kmeans(X):
    ours = ProjectiveClustering(10, 0, random_state=0).fit(X)
    assert (ours.coreset_ is not None) == (len(X) > 10_000)
    assert ours.cost_ < 1.005 * KMeans(10, n_init=10, random_state=0).fit(X).inertia_


@pytest.mark.parametrize("size", [None, 200])
@pytest.mark.parametrize("j", range(5))
def test_one_flat_is_pca(j, size):
    rng = np.random.default_rng(j)
    X = rng.standard_t(4, (2000, 5)) @ rng.normal(size=(5, 5)) + 100
    model = ProjectiveClustering(1, j, coreset_size=size, random_state=0).fit(X)
    pca = PCA(svd_solver="full").fit(X)
    assert model.cost_ == pytest.approx((pca.singular_values_[j:] ** 2).sum(), rel=1e-9)
    assert np.allclose(model.offsets_[0], pca.mean_)
    assert np.allclose(model.bases_[0] @ pca.components_[j:].T, 0, atol=1e-5)


def test_one_median_is_the_convex_optimum():
    rng = np.random.default_rng(0)
    X, centre = rng.standard_t(2, (200, 3)), cp.Variable((1, 3))
    for first in (1.0, 500.0):  # the second optimum lies on a row
        weights = np.r_[first, rng.uniform(0.5, 2, 199)]
        cost = weights @ cp.norm(X - np.ones((200, 1)) @ centre, axis=1)
        model = ProjectiveClustering(1, 0, "absolute", random_state=0).fit(X, sample_weight=weights)
        assert model.cost_ == pytest.approx(cp.Problem(cp.Minimize(cost)).solve(), rel=1e-6)


@pytest.mark.parametrize("size", [None, 500])
@pytest.mark.parametrize("loss", ["tukey", "cauchy"])
@pytest.mark.parametrize(("d", "j", "k"), [(2, 1, 3), (5, 1, 3), (3, 2, 2), (6, 2, 3)])
def test_planted_flats_survive_gross_outliers(d, j, k, loss, size):
    X, truth = planted(3000, d, j, k)
    model = ProjectiveClustering(k, j, loss, coreset_size=size, random_state=0).fit(X)
    for offset, basis in zip(truth.offsets, truth.bases, strict=True):
        angles = [subspace_angles(basis.T, found.T).max() for found in model.bases_]
        assert min(angles) < 0.005
        assert model.transform([offset])[0, np.argmin(angles)] < 0.01


@pytest.mark.parametrize("loss", LOSSES, ids=lambda loss: loss.name)
def test_every_loss_and_dimension_does_as_well_as_the_planted_flats(loss):
    for j in range(4):
        X, truth = planted(1000, 4, j, 2, outliers=0, seed=j)
        weights = np.random.default_rng(0).uniform(0.5, 2, 1000)
        model = ProjectiveClustering(2, j, loss, coreset_size=300, n_init=8, random_state=0)
        model.fit(X, sample_weight=weights)
        assert model.cost_ < weights @ loss(distances(X, truth.offsets, truth.bases).min(axis=1))

        found = distances(X, model.offsets_, model.bases_)
        assert np.allclose(model.bases_ @ model.bases_.mT, np.eye(j))
        assert np.allclose(model.transform(X), found)
        assert np.array_equal(model.labels_, found.argmin(axis=1))
        assert np.array_equal(model.labels_, model.predict(X))
        assert model.cost_ == pytest.approx(weights @ loss(found.min(axis=1)))
        assert model.cost_ == pytest.approx(-model.score(X, sample_weight=weights))


@pytest.mark.parametrize("loss", LOSSES, ids=lambda loss: loss.name)
def test_the_cost_never_rises(loss):
    rng = np.random.default_rng(0)
    X, weights = rng.standard_t(2, (100, 3)), rng.lognormal(size=100)
    for j in range(3):
        starts, history = solver.seed(X, weights, j, 3, loss, 4, rng), []
        for steps in range(8):
            ends, costs = solver.descend(X, weights, starts, loss, steps, exact=j == 1)
            found = [distances(X, *end) for end in zip(ends.offsets, ends.bases, strict=True)]
            history.append(loss(np.min(found, axis=2)) @ weights)
            assert np.allclose(costs, history[-1])
        assert (np.diff(history, axis=0) <= 1e-6 * history[0]).all()
        assert history[-1].sum() < 0.99 * history[0].sum()


def test_the_protocol_of_the_paper_is_a_setting(monkeypatch):
    calls, descend = [], solver.descend

    def counting(points, weights, stack, loss, n_steps, *args, **options):
        calls.append((len(stack), n_steps))
        return descend(points, weights, stack, loss, n_steps, *args, **options)

    monkeypatch.setattr(solver, "descend", counting)
    (X, truth), loss, rng = planted(200, 4, 2, 2), get_loss("tukey"), np.random.default_rng(0)
    _, cost = solver.solve(X, np.ones(200), 2, 2, loss, rng, n_init=1000, n_steps=6, n_finalists=0)
    assert {steps for _, steps in calls} == {6, 0}
    assert sum(count for count, steps in calls if steps) == 1000
    assert cost < loss(distances(X, truth.offsets, truth.bases).min(axis=1)).sum()


@pytest.mark.parametrize("j", [0, 1])
def test_an_empty_flat_is_put_to_use(j):
    X, truth = planted(300, 3, j, 3, noise=0, outliers=0)
    start = Flats(truth.offsets + [[0], [0], [1e6]], truth.bases)
    assert solver.descend(X, np.ones(300), start[None], get_loss("squared"), 50)[1] < 1e-15


@pytest.mark.parametrize("power", [3, 4])
def test_an_empty_flat_is_put_to_use_under_a_steep_loss(power):
    X = np.c_[[0.0, 10]].repeat(50, axis=0) + np.random.default_rng(0).normal(0, 0.1, (100, 1))
    start = Flats(np.array([[[5.0], [1e6]]]), np.empty((1, 2, 0, 1)))
    ends = solver.descend(X, np.ones(100), start, power_loss(power), 200)[0]
    assert np.sort(ends.offsets.ravel()) == pytest.approx([0, 10], abs=0.1)


@pytest.mark.parametrize("loss", ["squared", "absolute", "huber", "tukey"])
def test_integer_weights_are_repeated_rows(loss):
    X, counts = planted(300, 3, 1, 2)[0], np.random.default_rng(0).integers(0, 4, 300)
    weighted = ProjectiveClustering(loss=loss, random_state=0).fit(X, sample_weight=counts)
    repeated = ProjectiveClustering(loss=loss, random_state=0).fit(X.repeat(counts, axis=0))
    assert weighted.scale_ == pytest.approx(repeated.scale_)
    assert weighted.cost_ == pytest.approx(repeated.cost_)
    assert np.allclose(weighted.transform(X), repeated.transform(X))


def test_integer_weights_are_close_to_repeated_rows_through_a_coreset():
    X, counts = planted(20_000, 3, 1, 2)[0], np.random.default_rng(0).integers(0, 4, 20_000)
    weighted = ProjectiveClustering(loss="tukey", random_state=0).fit(X, sample_weight=counts)
    repeated = ProjectiveClustering(loss="tukey", random_state=0).fit(X.repeat(counts, axis=0))
    assert weighted.scale_ == pytest.approx(repeated.scale_, rel=0.06)  # each from a sample
    assert weighted.cost_ == pytest.approx(-repeated.score(X, sample_weight=counts), rel=0.1)
    found = [np.sort(model.transform(X[2000:]), axis=1) for model in (weighted, repeated)]
    assert np.allclose(*found, atol=1e-3)


@pytest.mark.parametrize("size", [None, 200])
def test_a_row_of_weight_zero_is_no_row(size):
    X = planted(1000, 3, 1, 2)[0]
    X[:100] = 1e100
    model = ProjectiveClustering(loss="cauchy", coreset_size=size, random_state=0)
    without = model.fit(X[100:]).transform(X[100:])
    model.fit(X, sample_weight=np.arange(1000) >= 100)
    assert np.allclose(model.transform(X[100:]), without) and len(model.labels_) == 1000


@pytest.mark.parametrize("loss", ["squared", "absolute"])
def test_weights_of_very_different_size(loss):
    X, weights = np.c_[[1.0, 1, 5, 5, 100, 100]], [1e8] * 4 + [1e-8] * 2
    model = ProjectiveClustering(2, 0, loss, random_state=0).fit(X, sample_weight=weights)
    assert np.sort(model.offsets_[:, 0]) == pytest.approx([1, 5])


@pytest.mark.parametrize("size", [None, 300])
@pytest.mark.parametrize("loss", ["squared", "absolute", "tukey"])
def test_units_and_origin_do_not_matter(loss, size):
    X = planted(1000, 3, 1, 2, outliers=0.1 * (loss == "tukey"))[0]
    model = ProjectiveClustering(loss=loss, coreset_size=size, n_init=8, random_state=0)
    expected = model.fit_transform(X).min(axis=1)
    for unit, shift in [(1e-8, 0), (1e8, 0), (1, 1e6)]:
        found = model.fit_transform(X * unit + shift).min(axis=1) / unit
        assert np.allclose(found, expected, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("unit", [1e-8, 1e8])
@pytest.mark.parametrize("column", range(4))
def test_one_column_in_other_units_is_still_pca(column, unit):
    """Distances mix the columns, so the answer changes; but it must not drown in rounding."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, 4)) @ rng.normal(size=(4, 4))
    X[:, column] *= unit
    centred = (X - X.mean(axis=0))[:, np.argsort(-X.std(axis=0))]
    spectrum = np.linalg.svd(np.linalg.qr(centred)[1], compute_uv=False) ** 2
    for j in range(4):
        cost = ProjectiveClustering(1, j, n_init=2, random_state=0).fit(X).cost_
        assert cost == pytest.approx(spectrum[j:].sum(), rel=1e-5, abs=0)


@pytest.mark.parametrize("size", [None, 100])
@pytest.mark.parametrize("loss", ["squared", "absolute", "tukey"])
def test_more_centres_than_distinct_rows(loss, size):
    X = np.random.default_rng(0).normal(size=(9, 2)).repeat(50, axis=0)
    with pytest.warns(ConvergenceWarning, match="only 9 of the n_flats=10"):
        model = ProjectiveClustering(10, 0, loss, coreset_size=size, random_state=0).fit(X)
    assert model.cost_ == 0 and np.isfinite(model.offsets_).all()


@pytest.mark.parametrize("loss", ["squared", "absolute", "huber", "tukey"])
@pytest.mark.parametrize(
    "X",
    [np.ones((1, 4)), np.zeros((300, 4)), np.eye(3, 4), np.outer(np.arange(300), [1, 2, 0, 3])],
    ids=["one row", "duplicates", "n < d", "collinear"],
)
def test_rows_that_fit_exactly(X, loss):
    for k, size in [(1, None), (1, 50), (2, 50)]:
        model = ProjectiveClustering(k, 2, loss, coreset_size=size, n_init=4, random_state=0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            model.fit(X)
        assert model.transform(X).min(axis=1).max() < 1e-9 and model.scale_ > 0
        assert np.allclose(model.bases_ @ model.bases_.mT, np.eye(2))


@pytest.mark.filterwarnings("ignore:most rows lie exactly")
@pytest.mark.parametrize("far", [1000, 1e100])
def test_a_residual_scale_of_zero(far):
    X = np.c_[np.arange(1.0, 17), np.r_[np.arange(1.0, 16), far]]
    model = ProjectiveClustering(1, 1, "tukey", random_state=0).fit(X)
    assert model.transform([[0, 0], [20, 20]]).max() < 1e-9 and np.isfinite(model.cost_)


def test_a_cluster_of_bad_leverage_is_ignored():
    rng = np.random.default_rng(0)
    X = np.outer(rng.uniform(-3, 3, 1000), [1, 2]) + rng.normal(0, 0.1, (1000, 2))
    X[:200] = rng.normal([20, -20], 0.3, (200, 2))
    (x, y), *_ = ProjectiveClustering(1, 1, "tukey", random_state=0).fit(X).bases_[0]
    assert y / x == pytest.approx(2, abs=0.02)


def test_dataframes_pipelines_and_grid_search():
    frame = pd.DataFrame(planted(600, 3, 1, 2, outliers=0)[0], columns=["x", "y", "z"])
    model = ProjectiveClustering(coreset_size=100, random_state=0).set_output(transform="pandas")
    assert list(model.fit_transform(frame)) == ["projectiveclustering0", "projectiveclustering1"]
    assert model.coreset_.columns == ("x", "y", "z")
    pipeline = make_pipeline(StandardScaler(), ProjectiveClustering(random_state=0))
    search = GridSearchCV(pipeline, {"projectiveclustering__n_flats": [1, 2]}, cv=2).fit(frame)
    assert search.best_params_ == {"projectiveclustering__n_flats": 2}


@pytest.mark.parametrize("method", ["auto", "peel", "uniform"])
def test_polish_reaches_the_fit_on_all_rows(method):
    X = planted(3000, 3, 1, 2, noise=0.2, outliers=0)[0]
    full, rough, polished = (
        ProjectiveClustering(method=method, random_state=0, **settings).fit(X).cost_
        for settings in [
            {"coreset_size": None},
            {"coreset_size": 100, "polish": False},
            {"coreset_size": 100},
        ]
    )
    assert polished < rough and polished == pytest.approx(full, rel=1e-5)


def test_any_layout_gives_one_fit_and_is_left_unchanged():
    X, weights = planted(2000, 3, 1, 2)[0].astype(np.float32), np.linspace(1, 2, 2000)
    model, costs = ProjectiveClustering(loss="huber", coreset_size=300, random_state=0), []
    for table in [X.astype(float), X, np.asfortranarray(X), X.repeat(2, axis=1)[:, ::2]]:
        table.flags.writeable = weights.flags.writeable = False
        costs.append(model.fit(table, sample_weight=weights).cost_)
    assert costs == pytest.approx([costs[0]] * 4, rel=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"X": [[0, 1], [np.nan, 2], [3, 4]]}, "X contains NaN"),
        ({"X": [[0, 1], [np.inf, 2], [3, 4]]}, "X contains .*infinity"),
        ({"X": np.empty((0, 2))}, "X has no rows"),
        ({"X": np.arange(12.0).reshape(6, 2) ** 2 * 1e200}, "X .*too large"),
        ({"X": np.eye(3, 2) * 1e-200}, "X is too small"),
        ({"sample_weight": [1, -1, 1]}, "sample_weight is negative"),
        ({"sample_weight": [0, 0, 0]}, "sample_weight is all zero"),
        ({"sample_weight": [1, 1]}, "sample_weight has length 2"),
        ({"flat_dim": 2}, "flat_dim=2 must be less"),
        ({"flat_dim": -1}, "flat_dim must be"),
        ({"n_flats": 0}, "n_flats must be"),
        ({"loss": "hubber"}, "unknown loss 'hubber'"),
        ({"scale": 0}, "scale must be positive"),
        ({"method": "best"}, "unknown method"),
        ({"coreset_size": "big"}, "unknown coreset_size"),
        ({"coreset_size": 0}, "coreset_size must be"),
        ({"n_init": 0}, "n_init must be"),
        ({"n_init": "many"}, "unknown n_init"),
        ({"n_flats": "some"}, "unknown n_flats"),
        ({"n_flats": "auto"}, "only under a bounded loss.*not squared"),
        ({"n_flats": "auto", "loss": "cauchy"}, "only under a bounded loss.*not cauchy"),
        ({"min_share": 0}, "min_share must be between 0 and 1"),
        ({"polish": "yes"}, "polish must be"),
        ({"random_state": -1}, "random_state must be"),
    ],
)
def test_bad_input_is_named(change, message):
    settings = dict(change)
    X, weights = settings.pop("X", np.eye(3, 2)), settings.pop("sample_weight", None)
    with pytest.raises(ValueError, match=message):
        ProjectiveClustering(**settings).fit(X, sample_weight=weights)
