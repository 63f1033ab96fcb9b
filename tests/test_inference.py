import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from r_reference import table
from scipy import sparse, stats
from scipy.optimize import minimize
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from coreset_nb import Loss, ResidualDisplay, RobustRegressor, get_loss
from coreset_nb.data.datasets import contaminated, heavy_tailed

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("n", [40, 20_000, 20_001, 60_003])
def test_squared_loss_gives_the_errors_of_statsmodels(n, intercept):
    X, y = heavy_tailed(n, 9)
    X += 3
    peer = sm.OLS(y, sm.add_constant(X) if intercept else X).fit(cov_type="HC2")
    summary = RobustRegressor("squared", fit_intercept=intercept).fit(X, y).summary(0.9)
    np.testing.assert_allclose(summary.coef, peer.params, rtol=1e-5)
    np.testing.assert_allclose(summary[["std_err", "t"]], np.c_[peer.bse, peer.tvalues], 0.0025)
    shares = peer.model.pinv_wexog**2 / peer.normalized_cov_params.diagonal()[:, None]
    freedom = np.clip(1 / (shares**2).sum(axis=1) - 1, 1, peer.df_resid)
    half = summary.std_err * stats.t.isf(0.05, freedom)
    for found in (summary.high - summary.coef, summary.coef - summary.low):
        np.testing.assert_allclose(found, half, rtol=0.005)
    np.testing.assert_allclose(summary.p_value, 2 * stats.t.sf(abs(summary.t), freedom), atol=1e-3)
    assert list(summary) == ["coef", "std_err", "t", "p_value", "low", "high"]
    assert list(summary.index) == ["intercept"] * intercept + [f"x{i}" for i in range(9)]


NOISES = {
    "normal": lambda rng, X: rng.normal(size=len(X)),
    "heavy": lambda rng, X: rng.standard_t(2, len(X)),
    "unequal": lambda rng, X: rng.normal(size=len(X)) * np.exp(X[:, 0] / 2),
}


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize(("loss", "runs"), [("huber", 400), ("tukey", 200)])
def test_intervals_cover(loss, runs, noise):
    rng, covered = np.random.default_rng(0), []
    for _ in range(runs):
        X = rng.normal(size=(400, 5))
        summary = RobustRegressor(loss, random_state=0).fit(X, NOISES[noise](rng, X)).summary()
        covered.append((summary.low < 0) & (summary.high > 0))
    assert 0.93 <= np.mean(covered) <= 0.97


@pytest.mark.parametrize("loss", ["huber", "tukey", "fair"])
def test_weights_count_rows_in_the_summary(loss):
    (X, y), counts = contaminated(200, 3), np.random.default_rng(0).integers(0, 4, 200)
    weighted = RobustRegressor(loss, random_state=0).fit(X, y, counts)
    repeated = RobustRegressor(loss, random_state=0).fit(X.repeat(counts, 0), y.repeat(counts))
    np.testing.assert_allclose(weighted.summary(), repeated.summary(), rtol=1e-3, atol=1e-9)
    assert (weighted.outliers_.repeat(counts) == repeated.outliers_).all()


@pytest.mark.parametrize("loss", ["huber", "tukey"])
@pytest.mark.parametrize("n", [300, 150_000])
def test_errors_follow_units_offsets_and_near_collinearity(loss, n):
    X, y = contaminated(n, 6)
    plain = RobustRegressor(loss, random_state=0).fit(X, y).summary().std_err.to_numpy()
    units = np.array([1e-8, 1e8, 1, 1, 1, 1e-5])
    moved = X * units + [0, 0, 1e7, 0, 0, 0]
    moved[:, 5] += X[:, 4]
    other = RobustRegressor(loss, random_state=0).fit(moved, 1e-6 * y).summary().std_err[1:]
    kept = [0, 1, 2, 3, 5]
    np.testing.assert_allclose((1e6 * other.to_numpy() * units)[kept], plain[1:][kept], rtol=2e-3)


def test_a_model_keeps_no_copy_of_the_table():
    X, y = contaminated(200_000, 10)
    saved = pickle.dumps(model := RobustRegressor(random_state=0).fit(X, y))
    assert len(saved) < X.nbytes / 20
    assert pickle.loads(saved).summary().equals(model.summary())


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("loss", ["huber", "tukey"])
@pytest.mark.parametrize("n", [200, 30_000])
def test_terms_that_cannot_be_estimated_are_marked(n, loss, form):
    X, y = contaminated(n, 3)
    model = RobustRegressor(loss, random_state=0)
    plain = model.fit(X, y).summary()
    model.fit(form(np.c_[X, np.full(n, 7.0), 1e6 * X[:, 0] + X[:, 1] * 1e3, np.zeros(n)]), y)
    with pytest.warns(UserWarning, match="cannot estimate x0, x1, x3, x4, x5: "):
        summary = model.summary()
    assert summary.loc[["x0", "x1", "x3", "x4", "x5"]].isna().all(axis=None)
    np.testing.assert_allclose(summary.dropna(), plain.loc[["intercept", "x2"]], 1e-3, 1e-9)


@pytest.mark.parametrize("loss", ["huber", "tukey"])
def test_more_columns_than_rows(loss):
    model = RobustRegressor(loss, random_state=0).fit(*contaminated(8, 20))
    with pytest.warns(UserWarning, match="cannot estimate|no standard errors") as caught:
        assert model.summary().isna().all(axis=None)
    assert len(caught) == 2 and not model.outliers_.any()


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("loss", ["squared", "huber", "tukey"])
def test_a_term_that_rests_on_one_row_has_no_error(loss, form):
    X, y = contaminated(300, 2)
    model = RobustRegressor(loss, random_state=0).fit(form(np.c_[X, np.arange(300) == 5]), y)
    with pytest.warns(UserWarning, match="no standard error for x2:"):
        summary = model.summary()
    assert summary.coef.notna().all() and summary.std_err.isna().tolist() == [0, 0, 0, 1]


@pytest.mark.parametrize(
    ("settings", "weight", "noise", "reason"),
    [
        ({"alpha": 1.0}, 1, 1, "a penalty"),
        ({"loss": "absolute"}, 1, 1, "absolute loss"),
        ({"loss": Loss(np.log1p, 1, name="huber")}, 1, 1, "no formula"),
        ({}, 0.01, 1, "count for 1 in all"),
        ({"loss": "tukey"}, 1, 0, "fitted exactly"),
        ({"loss": "squared"}, 1, 0, "fitted exactly"),
    ],
)
def test_no_number_where_the_formula_does_not_apply(settings, weight, noise, reason):
    X, y = contaminated(100, 2)
    model = RobustRegressor(**settings, random_state=0).fit(X, X[:, 0] + noise * y, weight)
    with pytest.warns(UserWarning, match=reason):
        summary = model.summary()
    assert summary.coef.notna().all() and summary.iloc[:, 1:].isna().all(axis=None)


def test_bad_requests_for_a_summary():
    with pytest.raises(NotFittedError):
        RobustRegressor().summary()
    with pytest.raises(ValueError, match="level must be between 0 and 1"):
        RobustRegressor().fit(*contaminated(50, 2)).summary(95)


@pytest.mark.parametrize("loss", ["huber", "cauchy", "tukey", "absolute"])
def test_the_rule_for_outliers(loss):
    X, y = contaminated(30_000, 3)
    model = RobustRegressor(loss, random_state=0).fit(X, y)
    r, tuning = np.abs(y - model.predict(X)), get_loss(loss).tuning
    sigma = model.scale_ / tuning if tuning else np.median(r) / 0.67449
    assert (model.outliers_ == (r > 4.685 * sigma)).all()
    assert model.outliers_.sum() == pytest.approx(3000, abs=3)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("alpha", [1e-3, 50.0, 1e7])
@pytest.mark.parametrize(("n", "d"), [(10, 25), (300, 4), (25_000, 4)])
def test_the_penalty_is_that_of_ridge(n, d, alpha, intercept, form):
    (X, y), weights = contaminated(n, d), np.random.default_rng(0).uniform(0.5, 2, n)
    dummies = np.eye(4)[np.arange(n) % 4] * [1, 1, 3, -2]
    X = np.c_[X * np.geomspace(0.01, 100, d) + 5, X[:, 0], np.full(n, 2.0), dummies]
    peer = Ridge(alpha, fit_intercept=intercept, solver="svd").fit(X, y, weights)
    model = RobustRegressor("squared", fit_intercept=intercept, alpha=alpha, random_state=0)
    model.fit(form(X), y, weights)
    np.testing.assert_allclose(model.coef_, peer.coef_, rtol=1e-5, atol=1e-6)
    cost = weights @ (y - peer.predict(X)) ** 2 + alpha * peer.coef_ @ peer.coef_
    assert model.cost_ == pytest.approx(cost, rel=1e-6)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("loss", ["huber", "absolute", "tukey"])
@pytest.mark.parametrize("n", [200, 25_000])
def test_a_penalty_under_a_robust_loss(n, loss, form):
    (X, y), alpha = contaminated(n, 3), n / 20
    X = np.c_[X, np.arange(n) % 5 == 0]
    model = RobustRegressor(loss, alpha=alpha, random_state=0).fit(form(X), y)

    def cost(b):
        return get_loss(loss, model.scale_)(y - X @ b[:-1] - b[-1]).sum() + alpha * b[:-1] @ b[:-1]

    found = np.append(model.coef_, model.intercept_)
    assert model.cost_ == pytest.approx(cost(found))
    assert model.cost_ <= minimize(cost, found + 0.05).fun * (1 + 1e-6)


def test_a_penalty_lets_tukey_fit_more_columns_than_rows():
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(560, 3))
    X = factors @ rng.normal(size=(3, 100)) + 0.3 * rng.normal(size=(560, 100))
    y = factors.sum(axis=1) + 0.3 * rng.normal(size=560)
    y[:6] += 30
    model = RobustRegressor("tukey", alpha=10.0, random_state=0).fit(X[:60], y[:60])
    assert model.outliers_[:6].all() and model.score(X[60:], y[60:]) > 0.9


@pytest.mark.parametrize("alpha", [-1, np.nan, np.inf, "1", True])
def test_a_bad_penalty_is_named(alpha):
    with pytest.raises(ValueError, match="alpha must be"):
        RobustRegressor(alpha=alpha).fit([[1], [2]], [1, 2])


@pytest.fixture
def figures():
    yield
    plt.close("all")


def test_the_display_tells_bad_levers_from_good_ones(figures):
    X, y = table("hbk")
    pipeline = make_pipeline(StandardScaler(), RobustRegressor("tukey", random_state=0)).fit(X, y)
    display = ResidualDisplay.from_estimator(pipeline, X, y)
    assert np.flatnonzero(display.distances > 2 * display.far).tolist() == list(range(14))
    fitting, outliers = (dots.get_offsets() for dots in display.axes_[1].collections)
    assert len(fitting) == 65
    np.testing.assert_allclose(outliers, np.c_[display.distances, y - pipeline.predict(X)][:10])


def test_the_display_of_a_large_table_counts_every_row(figures):
    X, y = table("diamonds")
    display = ResidualDisplay.from_estimator(RobustRegressor().fit(X, y), X, y)
    for ax in display.axes_:
        grids = [each.get_array() for each in ax.collections if each.get_array() is not None]
        assert sum(grid.sum() for grid in grids) == len(y)


def test_the_display_without_numeric_columns(figures):
    X, y = pd.DataFrame({"g": list("abc") * 20}), np.arange(60.0)
    display = ResidualDisplay.from_estimator(RobustRegressor().fit(X, y), X, y)
    assert "no distance" in display.axes_[1].get_xlabel()
