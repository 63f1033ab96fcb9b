import warnings

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.optimize import least_squares, minimize
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from coreset_nb.data.datasets import contaminated, heavy_tailed
from coreset_nb.losses import LOSS_NAMES, M_ESTIMATORS, Loss, get_loss, power_loss
from coreset_nb.regression.estimator import RobustRegressor

pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning", "error::sklearn.exceptions.ConvergenceWarning"
)


@parametrize_with_checks([RobustRegressor(), RobustRegressor("tukey")])
@pytest.mark.filterwarnings("ignore:most targets are equal")
def test_estimator_checks(estimator, check):
    check(estimator)


def peer_fits(A, y, name, scale):
    """Coefficients from every peer that offers the loss."""
    start = np.linalg.lstsq(A, y)[0]
    yield start
    scipy_names = {"huber": ("huber", 1), "cauchy": ("cauchy", 1), "l1_l2": ("soft_l1", 2**0.5)}
    if name in scipy_names:
        loss, unit = scipy_names[name]
        yield least_squares(
            lambda b: A @ b - y,
            start,
            lambda b: A.copy(),
            loss=loss,
            f_scale=unit * scale,
            ftol=1e-12,
            max_nfev=200,
        ).x
    norms = {"huber": sm.robust.norms.HuberT, "tukey": sm.robust.norms.TukeyBiweight}
    if name in norms:
        model = sm.RLM(y, A, M=norms[name](scale))
        yield model.fit(update_scale=False, start_scale=1.0, maxiter=200).params
    if name in ("huber", "absolute") and len(y) < 5000:
        b = cp.Variable(A.shape[1])
        total = cp.norm1(A @ b - y) if name == "absolute" else cp.sum(cp.huber(A @ b - y, scale))
        cp.Problem(cp.Minimize(total)).solve(cp.CLARABEL)
        yield b.value
    loss = get_loss(name, scale)
    yield minimize(lambda b: loss(A @ b - y).sum(), start, options={"maxiter": 60}).x


@pytest.mark.parametrize("name", LOSS_NAMES)
@pytest.mark.parametrize(
    ("data", "n", "scale"),
    [(contaminated, 400, 2.0), (heavy_tailed, 400, 0.5), (contaminated, 25_000, 3.0)],
)
def test_no_peer_finds_a_lower_cost(name, data, n, scale):
    X, y = data(n, 3)
    A, loss = np.c_[X, np.ones(n)], get_loss(name, scale)
    model = RobustRegressor(name, scale, random_state=0).fit(X, y)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        best = min(loss(A @ b - y).sum() for b in peer_fits(A, y, name, scale))
    assert model.cost_ == pytest.approx(loss(model.predict(X) - y).sum(), rel=1e-9)
    assert model.cost_ <= best * (1 + 1e-6)


@pytest.mark.parametrize("name", ["tukey", "welsch"])
def test_a_scale_far_below_the_noise_rarely_loses_to_a_peer(name):
    lost = 0
    for seed in range(100, 112):
        X, y = heavy_tailed(400, 3, seed)
        A, loss = np.c_[X, np.ones(400)], get_loss(name, 0.5)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            best = min(loss(A @ b - y).sum() for b in peer_fits(A, y, name, 0.5))
        lost += RobustRegressor(name, 0.5, random_state=seed).fit(X, y).cost_ > best * (1 + 1e-6)
    assert lost <= 1


@pytest.mark.parametrize("scale", [1e-2, 1e-5])
def test_huber_with_a_tiny_scale(scale):
    X, y = heavy_tailed(300, 5)
    A = np.c_[X, np.ones(300)]
    best = min(get_loss("huber", scale)(A @ b - y).sum() for b in peer_fits(A, y, "absolute", 1))
    assert RobustRegressor(scale=scale).fit(X, y).cost_ <= best * (1 + 1e-7)


@pytest.mark.parametrize(
    "loss", [power_loss(0.5), power_loss(1.5), power_loss(4), Loss(np.log1p, 1)], ids=repr
)
@pytest.mark.parametrize("n", [300, 25_000])
def test_own_losses(loss, n):
    X, y = contaminated(n, 2)
    model = RobustRegressor(loss, random_state=0).fit(X, y)
    start = np.append(model.coef_, model.intercept_) + 0.01
    peer = minimize(lambda b: loss(X @ b[:2] + b[2] - y).sum(), start, method="Nelder-Mead")
    assert model.cost_ <= peer.fun * (1 + (1e-7 if loss.convex else 1e-3))


@pytest.mark.parametrize("name", M_ESTIMATORS)
def test_an_exact_line_with_one_outlier(name):
    x = np.arange(1.0, 17)
    model = RobustRegressor(name).fit(x[:, None], np.append(x[:-1], 1000))
    np.testing.assert_allclose([model.coef_[0], model.intercept_], [1, 0], atol=1e-6)
    assert np.isfinite([model.scale_, model.cost_]).all()


@pytest.mark.parametrize("name", LOSS_NAMES)
@pytest.mark.parametrize("level", [0.0, 3.7])
def test_a_constant_target(name, level):
    model = RobustRegressor(name).fit([[10], [11], [28]], [level] * 3, sample_weight=[2, 2, 2])
    np.testing.assert_allclose([model.coef_[0], model.intercept_], [0, level], atol=1e-9)


@pytest.mark.parametrize("name", LOSS_NAMES)
@pytest.mark.parametrize("n", [25, 20_000])
def test_weights_count_rows(name, n):
    X, y = contaminated(n, 3)
    counts = np.random.default_rng(0).integers(0, 4, n)
    weighted = RobustRegressor(name, random_state=0).fit(X, y, counts)
    repeated = RobustRegressor(name, random_state=0).fit(X.repeat(counts, 0), y.repeat(counts))
    tolerance = 1e-3 if name == "absolute" else 1e-6
    np.testing.assert_allclose(weighted.coef_, repeated.coef_, atol=tolerance)
    assert weighted.scale_ == pytest.approx(repeated.scale_, rel=1e-6)


@pytest.mark.parametrize("name", ["huber", "tukey", "absolute"])
@pytest.mark.parametrize("n", [200, 25_000])
def test_units_and_offsets_do_not_matter(name, n):
    X, y = contaminated(n, 3)
    plain = RobustRegressor(name, random_state=0).fit(X, y).predict(X)
    moved = X * [1e-8, 1e8, 1] + [0, 0, 1e7]
    other = RobustRegressor(name, random_state=0).fit(moved, 1e-6 * y).predict(moved)
    np.testing.assert_allclose(1e6 * other, plain, atol=1e-4)


@pytest.mark.parametrize(("n", "d"), [(100, 1), (2000, 10), (2000, 40), (40_000, 3)])
def test_bad_leverage(n, d):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(n, d))
        y = 3 * X.sum(axis=1) + rng.normal(size=n)
        X[: n // 5], y[: n // 5] = rng.normal(8, 0.3, (n // 5, d)), rng.normal(-20, 1, n // 5)
        model = RobustRegressor("tukey", random_state=seed).fit(X, y)
        np.testing.assert_allclose(model.coef_, 3, atol=0.35)


@pytest.mark.parametrize("n", [500, 25_000])
@pytest.mark.parametrize("wild", [1e9, 1e30, 1e200])
def test_sentinel_values(n, wild):
    X, y = contaminated(n, 3)
    for name in ("huber", "tukey"):
        y[7] = 1e4
        expected = RobustRegressor(name, random_state=0).fit(X, y).coef_
        y[7] = wild
        found = RobustRegressor(name, random_state=0).fit(X, y).coef_
        np.testing.assert_allclose(found, expected, atol=1e-5)
    y[7], X[7, 0] = 0, wild
    found = RobustRegressor("tukey", random_state=0).fit(X, y).coef_
    np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize(
    ("method", "name"), [("auto", "huber"), ("auto", "tukey"), ("uniform", "huber")]
)
def test_rare_collinear_and_constant_columns(method, name):
    rng = np.random.default_rng(0)
    x, rare = rng.normal(size=(30_000, 2)), np.zeros(30_000)
    rare[[5, 20_001, 29_998]] = 1
    X = np.c_[x, x.sum(axis=1), np.full(30_000, 0.1), rare]
    truth = x[:, 0] + 50 * rare
    model = RobustRegressor(name, method=method, random_state=0)
    model.fit(X, truth + rng.normal(0, 0.1, 30_000))
    np.testing.assert_allclose(model.predict(X), truth, atol=0.3)
    assert model.coef_[3] == 0


@pytest.mark.parametrize("n", [5000, 60_000])
@pytest.mark.parametrize("name", ["tukey", "cauchy"])
def test_every_level_of_a_skewed_category_is_fitted(name, n):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        shares = np.geomspace(1, 30 / n, 40)
        levels = np.r_[np.arange(240) % 40, rng.choice(40, n - 240, p=shares / shares.sum())]
        X, truth = np.c_[rng.normal(size=(n, 3)), np.eye(40)[levels, 1:]], rng.normal(0, 15, 42)
        y = X @ truth + rng.normal(size=n) + (rng.random(n) < 0.15) * rng.uniform(10, 100, n)
        model = RobustRegressor(name, random_state=seed).fit(X, y)
        np.testing.assert_allclose(model.coef_, truth, atol=3)


@pytest.mark.parametrize("name", ["cauchy", "geman_mcclure"])
def test_outliers_that_agree_do_not_capture_a_level(name):
    rng, n = np.random.default_rng(0), 30_000
    shares = np.arange(1, 41) ** -1.5
    X = np.c_[rng.normal(size=n), np.eye(40)[rng.choice(40, n, p=shares / shares.sum()), 1:]]
    truth = rng.normal(0, 50, 40)
    y = X @ truth + rng.normal(size=n) + 500 * (rng.random(n) < 0.1)
    for seed, size in enumerate(["auto", "auto", "auto", None, None]):
        model = RobustRegressor(name, coreset_size=size, random_state=seed).fit(X, y)
        np.testing.assert_allclose(model.coef_, truth, atol=1)


@pytest.mark.parametrize("seed", [7, 13, 23])
def test_several_lost_levels_are_recovered_together(seed):
    rng, n = np.random.default_rng(seed), 5000
    shares = np.geomspace(1, 30 / n, 40)
    levels = rng.choice(40, n, p=shares / shares.sum())
    levels[:160] = np.arange(160) % 40
    X, truth = np.c_[rng.normal(size=(n, 3)), np.eye(40)[levels, 1:]], rng.normal(0, 15, 42)
    y, wrong = X @ truth + rng.normal(size=n), rng.random(n) < 0.15
    y[wrong] += rng.uniform(10, 100, wrong.sum())
    model = RobustRegressor("tukey", random_state=seed).fit(X, y)
    np.testing.assert_allclose(model.coef_, truth, atol=4)


def test_a_dummy_of_three_rows_among_outliers():
    for seed in range(10):
        rng, n = np.random.default_rng(seed), 30_000
        X = np.c_[rng.normal(size=(n, 4)), np.arange(n) < 3]
        y = X @ [1, 1, 1, 1, 20] + rng.normal(size=n)
        y[3:] += 30 * (rng.random(n - 3) < 0.15)
        assert abs(RobustRegressor("tukey", random_state=seed).fit(X, y).coef_[4] - 20) < 4


@pytest.mark.parametrize(("n", "period"), [(100_000, 4), (300_000, 5)])
@pytest.mark.parametrize("shift", [-20, 1e200])
def test_outliers_that_recur_with_a_period(n, period, shift):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 3))
    y = X.sum(axis=1) + rng.normal(size=n)
    X[::period, 0] += 10
    y[::period] += shift
    np.testing.assert_allclose(RobustRegressor("tukey", random_state=0).fit(X, y).coef_, 1, 0.02)


@pytest.mark.parametrize("weight", [1e-170, 1e200])
def test_the_unit_of_the_weights_does_not_matter(weight):
    X, y = contaminated(2000, 3)
    model = RobustRegressor("tukey", random_state=0)
    usual = 1e9 if weight > 1 else 1  # the scale allows for 4 coefficients among the rows counted
    np.testing.assert_allclose(
        model.fit(X, y, weight).coef_, model.fit(X, y, usual).coef_, atol=1e-6
    )


def test_targets_far_from_zero_converge():
    for seed in range(8):
        X, y = heavy_tailed(1500, 3, seed)
        near, far = (RobustRegressor().fit(X, y + offset).coef_ for offset in (0, 1e9))
        np.testing.assert_allclose(far, near, atol=1e-3)


def test_polish_reaches_the_full_fit_on_a_large_table():
    X, y = contaminated(300_000, 4)
    for table in (X, np.asfortranarray(X, np.float32)):
        model = RobustRegressor(random_state=0).fit(table, y)
        full = RobustRegressor(scale=model.scale_, coreset_size=None).fit(table, y)
        assert full.coreset_ is None and len(model.coreset_) <= 4000
        assert model.cost_ == pytest.approx(full.cost_, rel=1e-7)
        median = np.median(np.abs(y - model.predict(table)))
        assert model.scale_ == pytest.approx(1.345 * median / 0.67449, rel=1e-3)


def test_every_memory_layout_gives_the_same_fit():
    X, y = contaminated(30_003, 5)
    wide = np.c_[X, y, X, X]
    views = (np.asfortranarray(X), wide[:, :6].copy()[:, :5], wide[:, :5], X[::-1].copy()[::-1])
    expected = RobustRegressor(random_state=0).fit(X, y).coef_
    for view in views:
        found = RobustRegressor(random_state=0).fit(view, y).coef_
        np.testing.assert_allclose(found, expected, atol=1e-6)


def test_without_intercept():
    X, y = heavy_tailed(300, 3)
    model = RobustRegressor("squared", fit_intercept=False).fit(X + 2, y)
    np.testing.assert_allclose(model.coef_, np.linalg.lstsq(X + 2, y)[0], rtol=1e-7)
    assert model.intercept_ == 0
    for size in (None, 50):
        assert not RobustRegressor(fit_intercept=False, coreset_size=size).fit(0 * X, y).coef_.any()


def test_frames_pipelines_and_grid_search():
    X, y = contaminated(600, 2)
    frame, target = pd.DataFrame(X, columns=["a", "b"]), pd.Series(y, name="t")
    model = RobustRegressor(coreset_size=100, random_state=0).fit(frame, target)
    assert (model.coreset_.columns, model.coreset_.target) == (("a", "b"), "t")
    search = GridSearchCV(
        make_pipeline(StandardScaler(), RobustRegressor(random_state=0)),
        {"robustregressor__loss": ["squared", "tukey"]},
        scoring="neg_median_absolute_error",
    )
    assert search.fit(frame, target).best_params_ == {"robustregressor__loss": "tukey"}


@pytest.mark.parametrize(
    "setting",
    [{"loss": "x"}, {"scale": -1}, {"method": "x"}, {"coreset_size": 0}]
    + [{"fit_intercept": "no"}, {"polish": "no"}],
)
def test_bad_settings_are_named(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        RobustRegressor(**setting).fit([[1], [2]], [1, 2])


@pytest.mark.parametrize("unit", [1e-200, 1e200])
@pytest.mark.parametrize("loss", ["huber", "squared"])
def test_units_whose_square_is_no_float_are_refused(loss, unit):
    X, y = contaminated(100, 2)
    with pytest.raises(ValueError, match="change the units"):
        RobustRegressor(loss).fit(X, y * unit)


def test_dates_are_refused_and_missing_values_are_named():
    table, y = pd.DataFrame({"x": np.arange(9.0), "t": pd.date_range("2020", periods=9)}), range(9)
    for X in (table, table[["t"]]):
        with pytest.raises(ValueError, match="column 't' holds dates"):
            RobustRegressor().fit(X, y)
    with pytest.raises(ValueError, match="holds dates"):
        RobustRegressor().fit(np.ones((9, 1)), y).predict(table[["t"]].to_numpy())
    with pytest.raises(ValueError, match="row 5, column 'x'"):
        RobustRegressor().fit(table[["x"]].replace(5, np.nan), y)


def test_a_scale_that_collapses_on_equal_targets_is_reported():
    X = np.random.default_rng(0).normal(size=(2000, 2))
    with pytest.warns(UserWarning, match="most targets are equal"):
        RobustRegressor("tukey", random_state=0).fit(X, np.maximum(0, X @ [1, 2] - 1.5))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("loss", ["squared", "huber", "tukey"])
def test_powers_of_a_year_converge_like_centred_ones(loss):
    rng = np.random.default_rng(0)
    year = rng.integers(1990, 2025, (60_000, 1)).astype(float)
    y = (year[:, 0] - 2005) ** 3 / 100 + rng.normal(size=len(year))
    raw, centred = (
        RobustRegressor(loss, random_state=0).fit(x ** [1, 2, 3], y) for x in (year, year - 2005)
    )
    assert raw.cost_ == pytest.approx(centred.cost_, rel=1e-6)
