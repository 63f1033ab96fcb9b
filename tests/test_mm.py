import numpy as np
import pytest
from r_reference import LARGE, TEXTBOOK, assert_errors_match, recorded, table
from scipy.optimize import brentq

from coreset_nb import RobustRegressor, get_loss, regression_coreset
from coreset_nb.data.datasets import contaminated
from coreset_nb.regression.design import Design
from coreset_nb.regression.mm import m_scale

# The table "toxicity" has one wild cell.
pytestmark = pytest.mark.filterwarnings("error", "ignore:the slope of column 'P'")


def line(model):
    return np.append(model.intercept_, model.coef_)


def sigma(model):
    return model.scale_ / get_loss(model.loss).tuning


@pytest.mark.parametrize("name", TEXTBOOK)
def test_tukey_is_lmrob_on_the_textbook_tables_for_every_seed(name):
    scale, coef, errors = recorded(name, "tukey")
    for seed in range(10):
        model = RobustRegressor("tukey", random_state=seed).fit(*table(name))
        assert sigma(model) == pytest.approx(scale, rel=2e-3)
        assert np.abs((line(model) - coef) / errors).max() < 0.01


@pytest.mark.parametrize("name", TEXTBOOK)
def test_huber_is_rlm_on_the_textbook_tables(name):
    _, coef, errors = recorded(name, "huber")
    assert np.abs((line(RobustRegressor().fit(*table(name))) - coef) / errors).max() < 0.01


@pytest.mark.parametrize("loss", ["huber", "tukey"])
@pytest.mark.parametrize("name", LARGE)
def test_the_summary_of_a_large_table_is_that_of_r(name, loss):
    scale, coef, errors = recorded(name, loss)
    model = RobustRegressor(loss, random_state=0).fit(*table(name))
    summary = model.summary()
    assert sigma(model) == pytest.approx(scale, rel=2e-3)
    assert np.abs((summary.coef - coef) / errors).max() < 0.05
    assert_errors_match(name, summary.std_err, errors)


@pytest.mark.parametrize("method", ["auto", "uniform"])
@pytest.mark.parametrize("polish", [True, False])
def test_a_coreset_leads_to_the_scale_of_all_rows(method, polish):
    scale, coef, errors = recorded("NOxEmissions", "tukey")
    model = RobustRegressor(
        "tukey", coreset_size=1000, method=method, polish=polish, random_state=0
    )
    model.fit(*table("NOxEmissions"))
    if polish or method == "auto":
        assert sigma(model) == pytest.approx(scale, rel=1e-3)
        assert np.abs((line(model) - coef) / errors).max() < 0.05
        summary = model.summary()
    else:
        with pytest.warns(UserWarning, match="standard errors from that of all rows"):
            summary = model.summary()
    np.testing.assert_allclose(summary.std_err, errors, rtol=0.03)


def test_a_fit_on_the_coreset_alone_finds_the_same_scale():
    def error(seed):  # about one draw in fifteen has a second S-estimate
        few = regression_coreset(*table("NOxEmissions"), 300, loss="tukey", random_state=seed)
        model = RobustRegressor("tukey", random_state=0).fit(few.X, few.y, few.weights)
        return abs(sigma(model) / recorded("NOxEmissions", "tukey")[0] - 1)

    assert np.median([error(seed) for seed in range(3)]) < 2e-3


def test_the_scale_of_a_very_large_table_is_the_least_m_scale():
    X, y = contaminated(300_000, 10)
    through, whole = (
        RobustRegressor("tukey", coreset_size=size, random_state=0).fit(X, y)
        for size in ("auto", None)
    )
    assert through.scale_ == pytest.approx(whole.scale_, rel=1e-3)
    assert np.abs((line(through) - line(whole)) / whole.summary().std_err).max() < 0.3


def test_hawkins_bradu_and_kass():
    model = RobustRegressor("tukey", random_state=0).fit(*table("hbk"))
    assert np.flatnonzero(model.outliers_).tolist() == list(range(10))
    assert model.intercept_ == pytest.approx(-0.189, abs=1e-3)


def test_longley_does_not_collapse():
    assert RobustRegressor("tukey", random_state=0).fit(*table("longley")).outliers_.sum() == 0


@pytest.mark.parametrize(
    ("loss", "n", "d", "least", "most"),
    [("tukey", 30, 10, 0.7, 1.4), ("cauchy", 20, 9, 0.7, 1.4), ("tukey", 100, 45, 0.55, 2.2)],
)
def test_small_clean_tables_do_not_collapse(loss, n, d, least, most):
    scales, errors = [], []
    for seed in range(40 if n < 100 else 10):
        rng = np.random.default_rng(seed)
        X, y = rng.normal(size=(n, d)), rng.normal(size=n)
        model = RobustRegressor(loss, random_state=seed).fit(X, y)
        squares = np.linalg.lstsq(np.c_[np.ones(n), X], y)[0]
        scales.append(sigma(model))
        errors.append([line(model) @ line(model), squares @ squares])
    ours, theirs = np.mean(errors, axis=0)
    assert np.median(scales) >= least and ours <= most * theirs


@pytest.mark.parametrize("scale", [None, 2.5])
@pytest.mark.parametrize("n", [2000, 30_000])
def test_a_tight_cluster_among_many_columns(n, scale):
    for seed in range(3):
        rng, bad = np.random.default_rng(seed), n // 5
        X = rng.normal(size=(n, 30))
        y = X.sum(axis=1) + 0.5 * rng.normal(size=n)
        X[:bad] = 5 * np.eye(30)[0] + 0.1 * rng.normal(size=(bad, 30))
        y[:bad] = -10 + 0.5 * rng.normal(size=bad)
        model = RobustRegressor("tukey", scale, random_state=seed).fit(X, y)
        np.testing.assert_allclose(model.coef_, 1, atol=0.1)


def test_every_non_convex_loss_has_the_same_sigma():
    losses = ["tukey", "cauchy", "welsch", "geman_mcclure"]
    found = [sigma(RobustRegressor(loss, random_state=0).fit(*table("wood"))) for loss in losses]
    np.testing.assert_allclose(found, recorded("wood", "tukey")[0], rtol=1e-4)


@pytest.mark.parametrize("n", [51, 300_000])
@pytest.mark.parametrize("guess", [1e-30, 1, 1e30])
def test_the_m_scale_is_the_root_of_its_equation(n, guess):
    rng = np.random.default_rng(0)
    r, counts = rng.standard_cauchy(n), rng.integers(1, 4, n)

    def gap(s):
        rho = 1 - (1 - np.minimum((r / 1.54764 / s) ** 2, 1)) ** 3
        return counts @ rho - (counts.sum() - 7) / 2

    found = m_scale(Design.of(r[:, None], r, counts * 1.0), r, 7, guess)
    assert found == pytest.approx(brentq(gap, 0.01, 100), rel=1e-8)


def test_nearly_half_may_be_bad_though_the_search_sees_a_sample():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        X, y = rng.normal(size=(2000, 1)), rng.normal(size=2000)
        X[:980] += 1e3
        y[:980] = 1e6 * X[:980, 0] + 1e3 * rng.normal(size=980)
        assert abs(RobustRegressor("tukey", random_state=seed).fit(X, y).coef_[0]) < 0.2


@pytest.mark.parametrize("guess", [0.1, 3, 10])
def test_the_m_scale_is_the_least_root(guess):
    r = np.array([0, 0, 0, 0, 0, 0, 3, 4, 5, 6.0])
    assert m_scale(Design.of(r[:, None], r, np.ones(10)), r, 2, guess) < 1e-9
