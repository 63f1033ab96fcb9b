"""A quick part of the breakdown benchmark, and the warning for what no estimator can mend."""

import json
import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from benchmarks.dirty_tables import COLUMNS, DIRT, ROUTES, TOLERANCE, dirty_table, slope_error
from coreset_nb import CoresetStream, RobustRegressor, regression_coreset
from coreset_nb.cli import main
from coreset_nb.losses import LOSS_NAMES

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("dirt", DIRT)
def test_a_third_of_a_wide_table_may_be_bad(dirt):
    X, y, _ = dirty_table(dirt, "normal", 2000, 40, 0.35)
    warnings.filterwarnings("ignore", ".*wild cells")  # two in one row may cancel, and then it fits
    assert slope_error(X, ROUTES["memory"](X, y)[0]) < TOLERANCE


@pytest.mark.parametrize("columns", COLUMNS[1:])
@pytest.mark.parametrize("dirt", ["cells times 1,000", "one column shifted", "a near cluster"])
def test_on_every_kind_of_columns(dirt, columns):
    X, y, _ = dirty_table(dirt, columns, 2000, 15, 0.3)
    assert slope_error(X, ROUTES["memory"](X, y)[0]) < TOLERANCE


def test_one_repeated_row_that_is_nearly_half_of_the_search_sample():
    tables = [dirty_table("x = 5, y = 0", "normal", 2000, 5, 0.4, seed) for seed in range(20)]
    # An unlucky sample is over half that row, and then the search loses.
    assert sum(slope_error(X, ROUTES["memory"](X, y)[0]) > TOLERANCE for X, y, _ in tables) <= 2


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(
    "table",
    [("cells set to 999", "normal", 100_000, 10, 0.05), (DIRT[2], "10 levels", 21_000, 8, 0.35)],
    ids=["coded", "levels"],
)
def test_on_every_route(table, route):
    X, y, _ = dirty_table(*table)
    assert slope_error(X, ROUTES[route](X, y)[0]) < TOLERANCE


@pytest.mark.parametrize("settings", [{"scale": 0.5}, {"loss": "welsch"}, {"method": "uniform"}])
def test_under_other_settings(settings):
    X, y, _ = dirty_table("cells set to 999", "normal", 100_000, 10, 0.05)
    model = RobustRegressor(**{"loss": "tukey"} | settings, random_state=0).fit(X, y)
    assert slope_error(X, model.coef_) < TOLERANCE


def test_every_sample_keeps_its_share_of_ordinary_rows():
    X, y, r = dirty_table("cells set to 999", "normal", 300_000, 4, 0.05)
    stream = CoresetStream.regression(1000, loss="tukey", random_state=0).partial_fit(X, y)
    fitted, peeled = (
        RobustRegressor("tukey", coreset_size=1000, method=m, random_state=0).fit(X[:n], y[:n])
        for m, n in [("auto", len(y)), ("peel", 4000)]
    )
    for coreset, share in [
        (fitted.coreset_, 1 / 2),
        (peeled.coreset_, 1 / 2),
        (regression_coreset(X, y, 1000, loss="tukey", random_state=0), 1 / 3),
        (stream.coreset(), 1 / 3),
    ]:
        assert np.mean(np.abs(r[coreset.indices]) < 1) > 0.9 * share


def coded(n, effect=0.2):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"income": rng.lognormal(0, 1.5, n), "age": rng.normal(size=n)})
    y = X.income + effect * X.age + rng.normal(size=n)
    return X.assign(age=X.age.mask(rng.random(n) < 0.1, -999)), y


@pytest.mark.parametrize("loss", LOSS_NAMES)
@pytest.mark.parametrize("n", [300, 30_000])
def test_a_column_that_its_code_decides_is_named(n, loss):
    with pytest.warns(UserWarning, match="column 'age' .* such as -999") as caught:
        model = RobustRegressor(loss, random_state=0).fit(*coded(n))
    assert len(caught) == 1 and abs(model.coef_[1]) < 0.01


@pytest.mark.parametrize("route", ["polish=False", "coreset alone", "file", "Dask"])
@pytest.mark.parametrize("levels", [False, True])
def test_it_is_named_on_every_route(route, levels):
    X, y = coded(21_000)
    if levels:
        X.insert(0, "g", pd.Categorical(np.resize(["a", "b", "c"], len(y))))
    with pytest.warns(UserWarning, match="column '(age|x1)' .* such as -999"):
        ROUTES[route](X, y)


def test_one_wild_cell_in_a_long_table_is_named():
    X = np.random.default_rng(0).normal(size=(200_000, 3))
    y = X @ [1, 1, 0] + X[::-1, 0]
    X[77_777, 1] = 1e7
    for rows, target in [(X, y), (da.from_array(X, (50_000, 3)), da.from_array(y, 50_000))]:
        with pytest.warns(UserWarning, match=r"column 'x1' .* such as 1e\+07"):
            RobustRegressor(random_state=0).fit(rows, target)


def test_cells_that_the_fit_rejects_get_no_warning():
    model = RobustRegressor("tukey", random_state=0).fit(*coded(3000, effect=3))
    assert model.coef_[1] == pytest.approx(3, abs=0.1)


@pytest.mark.parametrize("n", [1000, 30_000])
def test_skewed_columns_get_no_warning(n):
    rng = np.random.default_rng(0)
    for _ in range(5):
        rare = (rng.random(n) < 0.02) * rng.lognormal(8, 1, n)
        X = np.c_[rng.lognormal(0, 2, n), rng.pareto(2, n), rng.poisson(0.1, n), rare]
        assert np.isfinite(RobustRegressor(random_state=0).fit(X, rng.normal(size=n)).cost_)


def test_the_command_names_the_column_in_one_line(tmp_path):
    X, y = coded(500)
    X.assign(y=y).to_csv(path := tmp_path / "t.csv", index=False)
    with warnings.catch_warnings(action="always"):
        result = CliRunner().invoke(main, ["fit", str(path), "--target", "y", "--json"])
    assert result.stderr.startswith("note: the slope of column 'age'")
    assert result.stderr.count("\n") == 1 and json.loads(result.stdout)["rows"] == 500


@pytest.mark.parametrize("as_level", [False, True])
def test_a_near_code_is_named_unless_a_term_marks_its_rows(as_level):
    rng = np.random.default_rng(0)
    age, missing = rng.integers(20, 81, 2000), rng.random(2000) < 0.1
    X, y = pd.DataFrame({"age": np.where(missing, -99, age)}), 0.02 * age + rng.normal(size=2000)
    with pytest.warns(UserWarning, match="column 'age' .* such as -99,"):
        RobustRegressor().fit(X, y)
    X["mark"] = np.where(missing, "missing", "present") if as_level else 1.0 * missing
    assert RobustRegressor().fit(X, y).coef_[0] == pytest.approx(0.02, abs=0.005)
