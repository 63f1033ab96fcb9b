"""Intervals, scales and flags where a few rows bear on a term."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import sparse, stats

from benchmarks.bench_coverage import LEVERAGE, first_slope
from coreset_nb import RobustRegressor

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*wild cells")


def freedom(summary):
    """The degrees of freedom that the intervals imply, if under 1,000."""
    grid = np.geomspace(1000, 1, 5000)
    return np.interp(
        (summary.high - summary.coef) / summary.std_err, stats.t.isf(0.025, grid), grid
    )


@pytest.mark.parametrize("loss", ["huber", "tukey"])
@pytest.mark.parametrize("design", ["500 rows, one at x = 100", "1,000 rows, lognormal x"])
def test_intervals_cover(design, loss):
    assert first_slope(design, loss, 200)[0] >= LEVERAGE[design][1]


@pytest.mark.parametrize("m", [2, 3, 10])
def test_the_mean_of_a_level_has_students_interval(m):
    y, codes = np.random.default_rng(m).normal(size=100), 1 * (np.arange(100) >= m)
    model = RobustRegressor("squared", fit_intercept=False)
    found = model.fit(pd.DataFrame({"g": pd.Categorical(codes)}), y).summary().iloc[0]
    expected = stats.ttest_1samp(y[:m], 0)
    np.testing.assert_allclose([found.low, found.high], expected.confidence_interval(), 1e-6)
    assert found.p_value == pytest.approx(expected.pvalue)


@pytest.mark.parametrize("n_levels", [30, 300])
def test_levels_against_statsmodels_and_bell_and_mccaffrey(n_levels):
    rng, n = np.random.default_rng(0), 1500
    codes = np.r_[np.arange(3 * n_levels) % n_levels, rng.integers(5, size=n - 3 * n_levels)]
    X = pd.DataFrame({"x": rng.lognormal(size=n), "g": pd.Categorical(codes)})
    X["h"], y = pd.Categorical(rng.integers(3, size=n)), rng.normal(size=n)
    Z = sm.add_constant(pd.get_dummies(X, drop_first=True, dtype=float)).to_numpy()
    summary = RobustRegressor("squared").fit(X, y).summary()
    np.testing.assert_allclose(summary.std_err, sm.OLS(y, Z).fit(cov_type="HC2").bse, 0.003)
    rest = np.eye(n) - Z @ (a := np.linalg.pinv(Z))
    d = a**2 / rest.diagonal()
    exact = (a**2).sum(axis=1) ** 2 / ((d @ rest**2) * d).sum(axis=1)
    ours, theirs = (stats.t.isf(0.025, each) for each in (freedom(summary), exact))
    assert (ours / theirs).min() > 0.98 and (ours / theirs).max() < 1.1


@pytest.mark.parametrize("loss", ["squared", "huber", "tukey"])
def test_every_route_finds_the_few_far_rows_of_a_long_table(loss):
    rng, n = np.random.default_rng(0), 90_000
    X = pd.DataFrame(rng.normal(size=(n, 3)), columns=list("abc"))
    X.loc[[5, 40_000, 89_999], "a"] = 300
    y = pd.Series(rng.normal(size=n))
    y[X.a == 300] = 0.5, -0.4, 0.1
    lazy = dd.from_pandas(X.assign(y=y), npartitions=3)
    whole, *others = (
        RobustRegressor(loss, random_state=0, **settings).fit(*table).summary()
        for settings, table in [
            ({"coreset_size": None}, (np.ascontiguousarray(X), y)),
            ({}, (X, y)),
            ({"polish": False}, (X, y)),
            ({}, (sparse.csr_array(np.c_[X, np.arange(n) % 2]), y)),
            ({}, (lazy[list(X)], lazy.y)),
        ]
    )
    for other in [whole, *others]:
        assert other.std_err.iloc[1] == pytest.approx(whole.std_err.iloc[1], rel=0.02)
        assert 3.8 < freedom(other)[1] < 4.6 and freedom(other)[2] > 900


def lone_levels(n_rows, n_lone):
    codes = np.r_[np.arange(n_rows - n_lone) % 10, 10 + np.arange(n_lone)]
    return pd.DataFrame({"g": pd.Categorical(codes)}), np.random.default_rng(0).normal(size=n_rows)


@pytest.mark.parametrize("loss", ["huber", "squared", "absolute", "tukey"])
@pytest.mark.parametrize("form", ["frame", "dense", "weighted"])
def test_a_scale_leaves_out_rows_that_are_alone_in_their_level(form, loss):
    X, y = lone_levels(*(200, 90) if form == "dense" else (1000, 450))
    rows = pd.get_dummies(X, dtype=float).iloc[:, :-1] if form == "dense" else X
    model = RobustRegressor(loss, random_state=0).fit(rows, y, 3 if form == "weighted" else None)
    assert model._cutoff / 4.685 == pytest.approx(1, abs=0.2) and not model.outliers_.any()


def test_so_does_a_scale_that_is_found_in_passes():
    X, y = lone_levels(70_000, 4000)
    lazy = dd.from_pandas(X.assign(y=y), npartitions=2)
    model = RobustRegressor(random_state=0).fit(lazy[["g"]], lazy.y)
    assert model.scale_ / 1.345 == pytest.approx(np.median(np.abs(y[:-4000])) / 0.6745, rel=0.005)


@pytest.mark.parametrize("form", ["frame", "dense", "sparse", "Dask"])
def test_a_level_with_no_weight_has_no_outliers(form):
    X, y = lone_levels(500, 0)
    y, weights = y + 50 * (X.g == 3), 1.0 * (X.g != 3)
    y[0], weights[0] = 100, 0
    if form == "Dask":
        lazy = dd.from_pandas(X.assign(y=y, w=weights), npartitions=2)
        X, y, weights = lazy[["g"]], lazy.y, lazy.w
    elif form != "frame":
        X = pd.get_dummies(X, drop_first=True, dtype=float)
        X = sparse.csr_array(X.to_numpy()) if form == "sparse" else X
    assert np.flatnonzero(np.asarray(RobustRegressor().fit(X, y, weights).outliers_)) == [0]


@pytest.mark.parametrize("odd", ["Worker", "worker ", "ｗorker"])
def test_two_spellings_of_a_level_are_named(odd):
    X = pd.DataFrame({"job": [odd, *["worker", "manager"] * 20]})
    with pytest.warns(UserWarning, match="column 'job' .* only in spelling") as caught:
        RobustRegressor().fit(X, np.arange(41.0))
    assert all(repr(each) in str(caught[0].message) for each in (odd, "worker"))


@pytest.mark.parametrize("levels", [False, True])
@pytest.mark.parametrize("first", [1990, 2015])
def test_fit_warns_when_powers_of_a_year_lose_a_term(first, levels):
    rng = np.random.default_rng(0)
    year, y = rng.integers(first, 2025, (500, 1)).astype(float), rng.normal(size=500)
    X = pd.DataFrame(year ** np.arange(1, 6)).add_prefix("p")
    extra = {"g": pd.Categorical(np.arange(500) % 120)} if levels else {}
    with pytest.warns(UserWarning, match="p0, p1, p2, p3, p4 are so nearly collinear"):
        RobustRegressor().fit(X.assign(**extra), y)
    RobustRegressor().fit((year - 2020) ** np.arange(1, 6), y).summary()
