import json
import shlex
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from click.testing import CliRunner
from r_reference import assert_errors_match, recorded, table
from scipy import sparse
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from coreset_nb import (
    Coreset,
    CoresetStream,
    RobustRegressor,
    measure_coreset,
    merge_coresets,
    regression_coreset,
)
from coreset_nb.cli import main
from coreset_nb.losses import LOSS_NAMES

pytestmark = pytest.mark.filterwarnings("error")


def shops(n, n_levels=40, seed=0):
    """Two numbers and two categories. The first shops, the base among them, have 7 rows each."""
    rng, shares = np.random.default_rng(seed), np.geomspace(1, 100, n_levels)
    shares[: n_levels // 4] = 0
    first = np.arange(7 * n_levels) % n_levels
    shop = np.r_[first, rng.choice(n_levels, n - len(first), p=shares / shares.sum())]
    day, x, effects = rng.integers(3, size=n), rng.normal(size=(2, n)), rng.normal(0, 15, n_levels)
    names, days = np.char.mod("s%04d", shop), pd.Categorical.from_codes(day, ["mo", "tu", "fr"])
    X = pd.DataFrame({"a": x[0], "shop": names, "b": x[1], "day": days})
    truth = 2 * x[0] - x[1] + effects[shop] + day
    wrong = np.r_[np.arange(len(first)) < 2 * n_levels, rng.random(n - len(first)) < 0.1]
    return X, truth + rng.normal(size=n) + 80 * wrong, truth


def dummies(X):
    parts = (pd.get_dummies(X[[name]], drop_first=True, dtype=float) for name in X)
    return np.hstack([part.to_numpy() for part in parts])


def test_terms_are_named_in_order_with_the_first_level_as_base():
    X, y, _ = shops(200, 3)
    X["day"] = X.day.cat.add_categories("unused")
    model = RobustRegressor().fit(X, y)
    names = ["a", "shop[s0001]", "shop[s0002]", "b", "day[tu]", "day[fr]"]
    assert list(model.term_names_) == names and list(model.summary().index[1:]) == names
    assert list(model.feature_names_in_) == list(X) and model.n_features_in_ == 4
    without = RobustRegressor(fit_intercept=False).fit(X, y)
    assert list(without.term_names_) == ["a", "shop[s0000]", *names[1:]]
    np.testing.assert_allclose(without.predict(X), model.predict(X), atol=1e-6)


@pytest.mark.parametrize("loss", ["squared", "huber", "fair", "tukey"])
@pytest.mark.parametrize("n", [1000, 140_000])
def test_frames_and_sparse_matrices_agree_with_dense_dummies(n, loss):
    X, y, _ = shops(n, 8)
    weights = np.random.default_rng(0).integers(1, 4, n)
    dense, *others = (
        RobustRegressor(loss, random_state=0).fit(rows, y, weights).summary().to_numpy()[:, :2]
        for rows in (dummies(X), X, sparse.csc_matrix(dummies(X)))
    )
    for other in others:
        assert np.abs((other[:, 0] - dense[:, 0]) / dense[:, 1]).max() < 0.02
        np.testing.assert_allclose(other[:, 1], dense[:, 1], rtol=0.01)


@pytest.mark.parametrize("loss", [name for name in LOSS_NAMES if name != "squared"])
@pytest.mark.parametrize(("n", "n_levels"), [(3000, 40), (30_000, 300)])
def test_rare_levels_keep_their_coefficients(n, n_levels, loss):
    X, y, truth = shops(n, n_levels)
    assert np.abs(RobustRegressor(loss, random_state=0).fit(X, y).predict(X) - truth).max() < 3.5


@pytest.mark.parametrize("scale", [None, 4.7])
def test_a_level_whose_median_is_among_its_outliers(scale):
    X, y, truth = shops(3000, 80)
    for level in ("s0000", "s0003"):
        rows = np.flatnonzero(X.shop == level)
        y[rows] = truth[rows] + [20, 40, 60, 80, 0.3, 0, -0.3]
    model = RobustRegressor("tukey", scale, random_state=0).fit(X, y)
    assert np.abs(model.predict(X) - truth).max() < 2.5


@pytest.mark.parametrize("n_levels", [10, 200])
@pytest.mark.parametrize("place", [6, 1e12])
def test_bad_leverage_beside_categories(n_levels, place):
    X, y, _ = shops(8000, n_levels)
    bad = np.arange(8000) >= 7000
    X.loc[bad, "a"], X.loc[bad, "b"], y[bad] = place, 0, -50
    model = RobustRegressor("tukey", random_state=0).fit(X, y)
    assert model.coef_[0] == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("wild", [1e6, 1e12])
def test_a_wild_row_under_a_convex_loss(wild):
    X, y, _ = shops(2000, 8)
    X.loc[100, "a"] = wild
    with pytest.warns(UserWarning, match="wild cells"):
        found, dense = (RobustRegressor().fit(rows, y) for rows in (X, dummies(X)))
    assert found.cost_ == pytest.approx(dense.cost_, rel=1e-6)


def test_one_hot_encoder_in_a_pipeline():
    X, y, _ = shops(2000)
    encode = make_column_transformer((OneHotEncoder(), ["shop", "day"]), remainder="passthrough")
    pipeline = make_pipeline(encode, RobustRegressor()).fit(X, y)
    assert sparse.issparse(encoded := encode.transform(X))
    np.testing.assert_allclose(pipeline.predict(X), RobustRegressor().fit(X, y).predict(X), 0, 1e-5)
    shortest = RobustRegressor().fit(encoded.toarray(), y).coef_
    np.testing.assert_allclose(pipeline[-1].coef_, shortest, atol=1e-5)
    with pytest.warns(UserWarning, match="cannot estimate intercept, x0"):
        assert pipeline[-1].summary().std_err.notna().sum() == 2


def test_a_sparse_matrix_of_measurements_is_left_as_it_was():
    rng = np.random.default_rng(0)
    rows, columns = rng.integers(500, size=3000), rng.integers(70, size=3000)  # some repeat
    X, y = sparse.coo_array((rng.normal(size=3000), (rows, columns))), rng.standard_t(2, 500)
    found, dense = (RobustRegressor().fit(each, y).summary() for each in (X, X.toarray()))
    np.testing.assert_allclose(found, dense, rtol=1e-4, atol=1e-6)
    assert X.nnz == 3000


@pytest.mark.parametrize("loss", ["huber", "tukey"])
def test_six_thousand_levels_are_not_made_dense(loss):
    X, y, truth = shops(60_000, 6000)
    tracemalloc.start()
    model = RobustRegressor(loss, random_state=0).fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 150e6 and np.median(np.abs(model.predict(X) - truth)) < 1


def test_only_categories_and_a_single_level():
    X, y = pd.DataFrame({"g": list("aabbbc"), "one": "x"}), np.array([1, 3, 5, 6, 10, 20.0])
    model = RobustRegressor("squared").fit(X, y)
    np.testing.assert_allclose([model.intercept_, *model.coef_], [2, 5, 18])
    assert RobustRegressor("squared").fit(X[["one"]], y).predict(X[["one"]]) == pytest.approx(7.5)
    assert np.isfinite(RobustRegressor("tukey", fit_intercept=False).fit(X, y).coef_).all()


def test_predict_goes_by_the_names_of_levels():
    X, y, _ = shops(500, 5)
    model, few = RobustRegressor().fit(X, y), X[X.day != "mo"]
    recoded = few.astype({"day": str, "shop": "category"})
    np.testing.assert_allclose(model.predict(recoded), model.predict(X)[few.index])
    with pytest.raises(ValueError, match="column 'shop' has the level 'new' in row 3"):
        model.predict(X.replace("s0003", "new"))
    with pytest.raises(ValueError, match="missing value in row 2, column 'shop'"):
        model.predict(X.replace("s0002", None))


def test_a_level_of_weight_zero_is_as_good_as_absent():
    X, y, _ = shops(500, 5)
    kept = (X.shop != "s0000").to_numpy()
    weighted, cut = RobustRegressor().fit(X, y, kept * 1.0), RobustRegressor().fit(X[kept], y[kept])
    pd.testing.assert_frame_equal(weighted.summary(), cut.summary())
    assert len(weighted.outliers_) == 500


def test_polars_gives_the_same_model():
    X, y, _ = shops(500, 5)
    kinds = {"day": pl.Enum(["mo", "tu", "fr"]), "shop": pl.Categorical}
    other = pl.DataFrame({name: X[name].tolist() for name in X}, schema_overrides=kinds)
    ours, theirs = RobustRegressor().fit(X, y), RobustRegressor().fit(other, y)
    pd.testing.assert_frame_equal(ours.summary(), theirs.summary())
    np.testing.assert_allclose(theirs.predict(other), ours.predict(X))


@pytest.mark.parametrize("n", [50, 50_000])
def test_identifiers_are_refused_by_name(n):
    X = pd.DataFrame({"x": np.arange(n), "order": [f"id{i}" for i in range(n)]})
    with pytest.raises(ValueError, match="'order' has too many levels"):
        RobustRegressor().fit(X, X.x)


def test_numbers_written_as_text():
    X, y = pd.DataFrame({"x": ["1", "2.5", "4"] * 9}), [2, 5, 8] * 9
    with pytest.warns(UserWarning, match="they count as numbers"):
        assert RobustRegressor().fit(X, y).coef_ == pytest.approx([2])
    with pytest.warns(UserWarning, match="also '4[+]', so it counts as a category"):
        assert len(RobustRegressor().fit(X.replace("4", "4+"), y).coef_) == 2
    assert RobustRegressor().fit(X.astype(float).astype(object), y).coef_ == pytest.approx([2])


@pytest.mark.parametrize("loss", ["huber", "tukey"])
@pytest.mark.parametrize("size", [600, 3000])
def test_a_coreset_keeps_every_level_and_its_coefficient(size, loss):
    X, y, truth = shops(40_000, 300)
    c = regression_coreset(X, y, size, loss=loss, random_state=0)
    assert len(c) <= size and c.weights.sum() == pytest.approx(40_000) and c.X.shop.nunique() == 300
    assert c.X.astype(str).equals(X.iloc[c.indices].astype(str).reset_index(drop=True))
    model = RobustRegressor(loss, c.settings["scale"], random_state=0).fit(c.X, c.y, c.weights)
    assert np.abs(model.predict(X) - truth).max() < 4
    assert c.guarantee.startswith("Heuristic")


def test_a_coreset_with_levels_beats_a_uniform_one():
    X, y, _ = shops(6000, 8)
    ours, uniform = (
        measure_coreset(
            regression_coreset(X, y, 500, method=m, random_state=0), X, y, random_state=0
        )
        for m in ("auto", "uniform")
    )
    assert ours.excess < uniform.excess / 10


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({"size": 20}, "size of 45 or more"),
        ({"eps": 0.1}, "give size"),
        ({"size": 99, "method": "peel"}, "peel"),
    ],
)
def test_coresets_that_cannot_be_had(request_, message):
    with pytest.raises(ValueError, match=message):
        regression_coreset(*shops(1000)[:2], **request_)


@pytest.mark.parametrize("as_sparse", [False, True])
def test_coresets_with_levels_are_saved_and_merged(as_sparse, tmp_path):
    X, y, _ = shops(3000)
    rows = sparse.csr_array(dummies(X)) if as_sparse else X
    parts = [regression_coreset(rows[s], y[s], 200, random_state=0) for s in np.s_[:2000, 2000:]]
    for c in (parts[0], merge_coresets(parts), merge_coresets(parts, 150, random_state=0)):
        c.save(tmp_path / "c.npz")
        loaded = Coreset.load(tmp_path / "c.npz")
        pd.testing.assert_frame_equal(loaded.to_frame(), c.to_frame())
        assert sparse.issparse(loaded.X) == as_sparse
        assert np.linalg.matrix_rank(dummies(X)[c.indices]) == 43
        model = RobustRegressor().fit(loaded.X, loaded.y, loaded.weights)
        assert np.median(np.abs(model.predict(rows) - y)) < 1.5


def test_a_stream_keeps_every_level_however_it_is_cut():
    X, y, truth = shops(300_000)
    found = []
    for step in (70_001, 300_000):
        stream = CoresetStream.regression(500, random_state=0)
        for start in range(0, len(y), step):
            stream.partial_fit(X[::-1][start : start + step], y[::-1][start : start + step])
        found.append(c := stream.coreset())
    pd.testing.assert_frame_equal(found[0].to_frame(), c.to_frame())
    assert c.settings["depth"] == 2 and list(c.X.day.cat.categories) == ["mo", "tu", "fr"]
    assert np.abs(RobustRegressor().fit(c.X, c.y, c.weights).predict(X) - truth).max() < 4


def command(*words, status=0):
    with warnings.catch_warnings(action="always"):
        result = CliRunner().invoke(main, list(map(str, words)))
    assert result.exit_code == status, result.output
    return result


@pytest.fixture
def shop_file(tmp_path):
    X, y, _ = shops(3000, 12)
    X.assign(size=np.arange(3000) % 3 * 4 + 2, y=y).to_csv(tmp_path / "shops.csv", index=False)
    return tmp_path / "shops.csv"


@pytest.mark.parametrize("loss", ["huber", "tukey"])
def test_the_command_agrees_with_r_on_the_diamonds(loss, tmp_path):
    X, y = table("diamonds")
    X.join(y).to_csv(path := tmp_path / "diamonds.csv", index=False)
    words = ["fit", path, "--target", "price", "--categories", "cut,color,clarity", "--loss", loss]
    _, coef, errors = recorded("diamonds", loss)
    lines = command(*words).stdout.splitlines()
    printed = np.array([line.split()[-6:-4] for line in lines[-24:]], float)
    assert np.abs((printed[:, 0] - coef) / errors).max() < 0.05
    assert_errors_match("diamonds", printed[:, 1], errors)
    assert lines[-22].split()[0] == "cut[Good]"


@pytest.mark.parametrize("ending", [".csv", ".parquet", ".xlsx"])
def test_the_command_gives_the_model_of_the_estimator(shop_file, ending):
    frame, path = pd.read_csv(shop_file), shop_file.with_suffix(ending)
    if ending != ".csv":
        (frame.to_parquet if ending == ".parquet" else frame.to_excel)(path, index=False)
    words = ["--target", "y", "--columns", "shop,a", "--categories", "size", "--json"]
    found = json.loads(command("fit", path, *words).stdout)
    model = RobustRegressor().fit(
        frame[["shop", "a", "size"]].astype({"size": "category"}), frame.y
    )
    summary = pd.DataFrame(found["summary"]).set_index("term").rename_axis(None)
    pd.testing.assert_frame_equal(summary, model.summary())
    assert list(found["coefficients"])[-2:] == ["size[6]", "size[10]"]
    assert found["outliers"] == model.outliers_.sum() > 0


def test_text_is_left_out_unless_it_is_named(shop_file):
    result = command("fit", shop_file, "--target", "y", "--json")
    assert list(json.loads(result.stdout)["coefficients"]) == ["a", "b", "size"]
    assert result.stderr.count("--categories") == 2
    assert "--categories" not in command("fit", shop_file, "--n-flats", 1).stderr


def test_reduce_keeps_the_levels_and_says_how_to_fit_them(shop_file, tmp_path):
    words = [shop_file, "--target", "y", "--categories", "shop,day,size"]
    printed = command("reduce", *words, "--size", 300, "-o", tmp_path / "small.csv").stdout
    again = shlex.split(printed.split("to fit them: coreset-nb ")[1])
    whole, *others = (
        json.loads(command(*each, "--json").stdout)
        for each in (["fit", *words], again, ["fit", *words, "--size", 300])
    )
    for other in others:
        assert other["coefficients"] == pytest.approx(whole["coefficients"], abs=1)
    assert others[1]["outliers"] == pytest.approx(whole["outliers"], rel=0.2)
    command("reduce", *words, "--size", 300, "-o", tmp_path / "small.npz")
    assert Coreset.load(tmp_path / "small.npz").X.shop.nunique() == 12


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("--target y --categories nope", 1, "--categories: 'nope' is not a column"),
        ("--target y --categories y", 1, "'y' is in --categories, and in"),
        ("--target y --categories a", 1, "'a' has too many levels"),
        ("--n-flats 2 --categories shop", 2, "is for regression"),
        ("--n-flats 2 --columns a,shop", 1, "not numeric"),
    ],
)
def test_bad_categories_on_the_command_line(shop_file, words, status, message):
    assert message in command("fit", shop_file, *words.split(), status=status).stderr


def test_an_empty_level_is_a_missing_value(tmp_path):
    rows = [f"{['NA', 'EU'][i % 2]},{i},{i * i % 7}" for i in range(20)]
    (path := tmp_path / "t.csv").write_text("\n".join(["g,x,y", *rows, ",,", "", ",3,4"]))
    words = ["fit", path, "--target", "y", "--categories", "g"]
    assert "column 'g': the value is missing" in command(*words, status=1).stderr
    found = json.loads(command(*words, "--drop-invalid", "--json").stdout)
    assert list(found["coefficients"]) == ["g[NA]", "x"] and found["dropped_rows"] == 1


def test_the_command_says_what_it_cannot_estimate(shop_file):
    pd.read_csv(shop_file).assign(twice=lambda t: 2 * t.a, one=1).to_csv(shop_file, index=False)
    result = command("fit", shop_file, "--target", "y")
    assert "note: cannot estimate a, twice, one" in result.stderr
    assert result.stdout.splitlines()[-1].split() == ["one", *"------"]
    found = json.loads(command("fit", shop_file, "--target", "y", "--json").stdout)
    assert found["summary"][1]["std_err"] is None


@pytest.mark.parametrize("ending", [".csv", ".parquet", ".xlsx"])
def test_reduce_copies_levels_that_look_like_numbers(ending, tmp_path):
    levels, y = ["+1", "1", "1,000", "1000", "(5)", "-5", "x"], np.arange(700) ** 2 % 11
    pd.DataFrame({"g": levels * 100, "y": y}).to_csv(path := tmp_path / "t.csv", index=False)
    small, words = tmp_path / f"s{ending}", ["--target", "y", "--columns", "g", "--categories", "g"]
    command("reduce", path, *words, "--size", 70, "-o", small)
    found = json.loads(command("fit", small, *words, "--weight", "weight", "--json").stdout)
    assert list(found["coefficients"]) == [f"g[{level}]" for level in sorted(levels)[1:]]


def test_one_level_in_several_spellings(tmp_path):
    cities = ["São Paulo", "Sa\u0303o\u00a0Paulo", " São  Paulo", "Köln"] * 6
    frame = pd.DataFrame({"city": cities, "floor": ["2", "2.0", "10"] * 8, "y": np.arange(24) % 7})
    frame.to_csv(path := tmp_path / "t.csv", index=False)
    found = command("fit", path, "--target", "y", "--categories", "city,floor", "--json").stdout
    assert list(json.loads(found)["coefficients"]) == ["city[São Paulo]", "floor[10]"]


def test_levels_that_are_saved_as_text_still_match(tmp_path):
    X, y, _ = shops(2000, 4)
    X["shop"] = pd.cut(X.a, 3)
    (first := regression_coreset(X, y, 200, random_state=0)).save(tmp_path / "c.npz")
    both = merge_coresets([Coreset.load(tmp_path / "c.npz"), first])
    merged, alone = (RobustRegressor(scale=9).fit(c.X, c.y, c.weights) for c in (both, first))
    np.testing.assert_allclose(merged.predict(X), alone.predict(X), atol=1e-5)


def test_arrow_dictionaries_are_categories():
    X, y, _ = shops(500, 5)
    other = X.astype({"shop": pd.ArrowDtype(pa.dictionary(pa.int32(), pa.string()))})
    assert RobustRegressor().fit(other, y).summary().equals(RobustRegressor().fit(X, y).summary())


def test_a_level_of_outliers_and_a_rare_base_are_reported():
    X, y, truth = shops(1000, 8)
    rows = np.flatnonzero(X.shop == "s0001")
    y[rows] = truth[rows] + [20, 40, 60, 80, 0.3, 0, -0.3]
    with pytest.warns(UserWarning, match=r"most rows of shop\[s0001\] are outliers"):
        RobustRegressor("tukey", random_state=0).fit(X, y).summary()
    X.loc[1, "shop"] = "first"
    with pytest.warns(UserWarning, match="or on the base level"):
        RobustRegressor().fit(X[X.shop != "s0001"], y[X.shop != "s0001"]).summary()


def test_levels_of_three_rows_in_a_tiny_table_follow_the_two_that_agree():
    for seed in range(10):
        rng, codes = np.random.default_rng(seed), np.repeat(range(25), 3)
        X = pd.DataFrame({"x": rng.normal(size=75), "g": pd.Categorical(codes)})
        y = X.x.to_numpy() + 5 * rng.normal(size=25)[codes] + rng.normal(size=75)
        y[:24:3] += 50
        assert RobustRegressor("tukey", random_state=0).fit(X, y).outliers_[:24:3].all()
