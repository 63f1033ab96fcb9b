"""Arrays and frames of every library meet the same checks, in every function that takes them."""

from datetime import date, datetime, time, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

import coreset_nb as cn
from coreset_nb.checks import check_column, check_points
from coreset_nb.losses import LOSS_NAMES

rng = np.random.default_rng(0)
X = rng.normal(size=(300, 2))
Y = X @ [2, -1] + rng.standard_t(3, 300)
NUMBERS = {"a": X[:, 0].tolist(), "b": X[:, 1].tolist()}
LIBRARIES = {
    "pandas": (pd.DataFrame, lambda y: pd.Series(y, name="y")),
    "pandas on Arrow": (
        lambda columns: pa.table(columns).to_pandas(types_mapper=pd.ArrowDtype),
        lambda y: pd.Series(pd.arrays.ArrowExtensionArray(pa.array(y)), name="y"),
    ),
    "polars": (pl.DataFrame, lambda y: pl.Series("y", y)),
    "Arrow table": (pa.table, lambda y: pa.chunked_array([y])),
    "Arrow batch": (pa.record_batch, pa.array),
}
REGRESSOR, FLATS = cn.RobustRegressor().fit(X, Y), cn.ProjectiveClustering(random_state=0).fit(X)
CORESET = cn.regression_coreset(X, Y, 50, random_state=0)
LINES = {"flat_dim": 1, "n_flats": 2, "random_state": 0}


def streamed(stream, *chunk):
    return stream.partial_fit(*chunk).partial_fit(*chunk).coreset()


WITH_Y = {
    "fit": lambda X, y: cn.RobustRegressor().fit(X, y).coef_,
    "score": REGRESSOR.score,
    "coreset": lambda X, y: cn.regression_coreset(X, y, 50, random_state=0).weights,
    "stream": lambda X, y: streamed(cn.CoresetStream.regression(50, random_state=0), X, y).y,
    "measure": lambda X, y: cn.measure_coreset(CORESET, X, y, random_state=0).near,
    "display": lambda X, y: cn.ResidualDisplay.from_estimator(REGRESSOR, X, y).residuals,
}
WITHOUT_Y = {
    "predict": REGRESSOR.predict,
    "fit flats": lambda X: cn.ProjectiveClustering(random_state=0).fit(X).cost_,
    "predict flats": FLATS.predict,
    "transform": FLATS.transform,
    "score flats": FLATS.score,
    "clustering coreset": lambda X: cn.clustering_coreset(X, 50, **LINES).X,
    "linf stream": lambda X: streamed(cn.CoresetStream.linf(), X).X,
    "linf": lambda X: cn.linf_coreset(X).indices,
    "ellipsoid": lambda X: cn.lowner_ellipsoid(X).radii,
    "contains": lambda X: cn.lowner_ellipsoid(np.eye(3, 2)).contains(X),
    "caratheodory": lambda X: cn.caratheodory(X, np.ones(300))[1],
}
EVERY = WITH_Y | {name: lambda X, y, job=job: job(X) for name, job in WITHOUT_Y.items()}
pytestmark = pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")


@pytest.mark.parametrize("name", EVERY)
def test_every_library_gives_the_result_of_an_array(name):
    expected = np.asarray(EVERY[name](X, Y), float)
    for frame, column in LIBRARIES.values():
        np.testing.assert_allclose(EVERY[name](frame(NUMBERS), column(Y)), expected, 1e-6, 1e-9)
    unmasked = EVERY[name](np.ma.masked_equal(X, -9999), np.ma.masked_equal(Y, -9999))
    np.testing.assert_allclose(unmasked, expected, 1e-6)


@pytest.mark.parametrize("name", EVERY)
def test_masked_cells_are_missing(name):
    hidden = np.ma.masked_equal(np.where(X[7, 1] == X, -9999, X), -9999)
    with pytest.raises(ValueError, match="row 7, column 1: a masked cell is a missing value"):
        EVERY[name](hidden, Y)
    with pytest.raises(ValueError, match="row 7, column 1"):
        EVERY[name](list(hidden), Y)
    if name in WITH_Y:
        with pytest.raises(ValueError, match="NaN"):
            EVERY[name](X, hidden[:, 1])


def test_masks_on_weights_integers_and_residuals():
    hidden = np.ma.masked_equal(np.arange(300), 5)
    with pytest.raises(ValueError, match="sample_weight .* row 5: a masked"):
        cn.RobustRegressor().fit(X, Y, hidden)
    assert np.isnan(cn.get_loss("huber")(hidden)).nonzero()[0].tolist() == [5]


BAD = {
    "column 'b' holds dates": [datetime(2020, 1, 1), date(2020, 1, 1), timedelta(1), time(1)],
    "column 'b' must hold real numbers": [["u", "v"], {"c": 1}],
}


@pytest.mark.parametrize("name", EVERY)
def test_every_library_is_refused_in_the_same_words(name):
    for frame, _ in LIBRARIES.values():
        for message, cells in BAD.items():
            for cell in cells:
                with pytest.raises(ValueError, match=message):
                    EVERY[name](frame(NUMBERS | {"b": [cell] * 300}), Y)
        for cell in (1, 1.5, True, Decimal(1)):
            with pytest.raises(ValueError, match="NaN or infinity, first in row 299, column 'b'"):
                EVERY[name](frame(NUMBERS | {"b": [cell] * 299 + [None]}), Y)


def test_dates_are_refused_in_every_wrapping():
    days = np.arange(3).astype("M8[ns]")
    columns = [column(days) for _, column in LIBRARIES.values()]
    for values in (*columns, days, list(days), np.array(list(days), object)):
        with pytest.raises(ValueError, match="y holds dates"):
            check_column(values, 3, "y")
    for values in (pd.Categorical(days), pd.period_range("2020", periods=3)):
        with pytest.raises(ValueError, match="'a' holds dates"):
            check_points(pd.DataFrame({"a": values}))


def test_nothing_is_cast_in_silence():
    for values, words in ((["1", "2"], "numbers as text"), (pd.Categorical([1, 2]), "a category")):
        with pytest.warns(UserWarning, match=f"column 'a' .*{words}"):
            assert check_points(pd.DataFrame({"a": values})).tolist() == [[1], [2]]
    for values in (pd.DataFrame({"a": [1j]}), [[1j]], pd.DataFrame({"a": [1, "x"]})):
        with pytest.raises(ValueError, match="must hold real numbers"):
            check_points(values)
    with pytest.raises(ValueError, match="lazy frame"):
        check_points(pl.DataFrame(NUMBERS).lazy())


@pytest.mark.parametrize("library", LIBRARIES)
def test_names_and_categories(library):
    frame, column = LIBRARIES[library]
    columns = NUMBERS | {"shop": ["north", "east", "west"] * 100}
    expected = cn.RobustRegressor().fit(pd.DataFrame(columns), Y)
    model = cn.RobustRegressor().fit(frame(columns), column(Y))
    assert list(model.feature_names_in_) == ["a", "b", "shop"]
    assert list(model.term_names_) == ["a", "b", "shop[north]", "shop[west]"]
    np.testing.assert_allclose(model.predict(frame(columns)), expected.predict(frame(columns)))
    coreset = streamed(cn.CoresetStream.regression(50), frame(columns), column(Y))
    assert coreset.columns == ("a", "b", "shop") and coreset.n_rows == 600
    assert coreset.target == (None if library.startswith("Arrow") else "y")
    with pytest.raises(ValueError, match="feature names should match"):
        model.predict(frame(dict(reversed(columns.items()))))


@pytest.mark.parametrize("name", EVERY)
def test_the_entries_of_vectors_are_columns(name):
    expected = np.asarray(EVERY[name](X, Y), float)
    tables = [
        pl.DataFrame({"v": X}),
        pd.Series(list(X)),
        pa.array(list(X), pa.list_(pa.float64(), 2)),
    ]
    for frame, column in LIBRARIES.values():
        tables += [frame({"v": X.tolist()}), column(X.tolist())]
    for table in tables:
        np.testing.assert_allclose(EVERY[name](table, Y), expected, 1e-6, 1e-9)


@pytest.mark.parametrize("library", LIBRARIES)
def test_vectors_beside_other_columns_and_vectors_that_do_not_match(library):
    frame, _ = LIBRARIES[library]
    shops, vectors = ["east", "west"] * 150, X.tolist()
    model = cn.RobustRegressor().fit(table := frame({"v": vectors, "shop": shops}), Y)
    assert list(model.term_names_) == ["v_0", "v_1", "shop[west]"]
    plain = np.column_stack([X, np.arange(300) % 2])
    expected = cn.RobustRegressor().fit(plain, Y).predict(plain)
    np.testing.assert_allclose(model.predict(table), expected, atol=1e-4)
    for row, cell in ((7, [1.0]), (7, None), (0, None), (7, [1.0, None])):
        with pytest.raises(ValueError, match=f"'v' lacks .* row {row}$|row 7, column 'v_1'"):
            check_points(frame({"v": [*vectors[:row], cell, *vectors[row + 1 :]]}))


def test_types_that_only_polars_has():
    assert check_points(pl.DataFrame({"a": pl.Series([2**70], dtype=pl.Int128)})).item() == 2**70
    np.testing.assert_array_equal(check_points(pl.Series(X)), X)
    assert list(check_column(pl.Series([1.5, 2], dtype=pl.Object), 2, "y")) == [1.5, 2]


def test_a_declared_category_is_one_in_every_library():
    def terms(table):
        return list(cn.RobustRegressor().fit(table, Y).term_names_)

    cells = ["2", "3", "1"] * 100
    assert terms(pl.DataFrame({"c": pl.Series(cells, dtype=pl.Categorical)})) == ["c[2]", "c[3]"]
    assert terms(pa.table({"c": pa.array([2, 3, 1] * 100).dictionary_encode()})) == ["c[2]", "c[3]"]
    ordered = pl.DataFrame({"c": pl.Series(cells, dtype=pl.Enum(["3", "2", "1"]))})
    assert terms(ordered) == terms(ordered.to_pandas()) == ["c[2]", "c[1]"]


@pytest.mark.parametrize("labels", [["low", "mid", "high"], [30, 20, 10], None])
def test_an_ordered_category_keeps_its_order_when_saved_streamed_and_merged(labels, tmp_path):
    grades = pd.cut(np.repeat([3, 11, 7, 11], 75), [2, 5, 10, 20], labels=labels)
    table, order = pd.DataFrame(NUMBERS | {"c": grades}), list(map(str, grades.categories))
    halves = [(table[rows], Y[rows]) for rows in np.s_[150:, :150]]  # each lacks a level
    first, second = (cn.regression_coreset(*half, 50, random_state=0) for half in halves)
    second.save(tmp_path / "c.npz")
    loaded = cn.Coreset.load(tmp_path / "c.npz")
    flowing = streamed(cn.CoresetStream.regression(50), *halves[0])
    for pair in ((first, second), (first, loaded), (loaded, flowing)):
        merged = cn.merge_coresets(pair)
        for coreset in (*pair, merged, cn.merge_coresets(pair, 60)):
            assert coreset.X.c.cat.ordered and list(map(str, coreset.X.c.cat.categories)) == order
        model = cn.RobustRegressor().fit(merged.X, merged.y, merged.weights)
        assert list(model.term_names_[2:]) == [f"c[{level}]" for level in order[1:]]


def test_an_arrow_table_keeps_its_columns_but_not_a_nameless_index():
    frame = pd.DataFrame(NUMBERS, index=rng.permutation(300))
    for table in (frame, frame.set_index("b")):
        assert cn.clustering_coreset(pa.table(table), 50, **LINES).columns == ("a", "b")


def test_no_rows_give_no_results():
    frames = [frame(NUMBERS)[:0] for frame, _ in LIBRARIES.values()]
    for empty in (X[:0], *frames, pd.DataFrame(columns=["a", "b"])):
        assert REGRESSOR.predict(empty).shape == FLATS.predict(empty).shape == (0,)
        assert FLATS.transform(empty).shape == (0, 2)
        assert cn.CoresetStream.linf().partial_fit(empty).n_rows == 0
    assert REGRESSOR.predict(sparse.csr_array((0, 2))).shape == (0,)
    table = pd.DataFrame(NUMBERS | {"c": ["u", "v"] * 150})
    assert cn.RobustRegressor().fit(table, Y).predict(table[:0]).shape == (0,)
    with pytest.raises(ValueError, match="3 features"):
        REGRESSOR.predict(np.empty((0, 3)))


@pytest.mark.parametrize("n", [1, 200_000])
@pytest.mark.parametrize("name", LOSS_NAMES)
def test_the_loss_of_nan_is_nan(name, n):
    assert np.isnan(cn.get_loss(name)(np.full(n, np.nan))).all()


@pytest.mark.filterwarnings("error")
def test_a_frame_with_text_and_no_rows_is_refused_without_warnings():
    X = pd.DataFrame({"x": [1.0, np.nan], "town": [None, "York"]}).dropna()
    with pytest.raises(ValueError, match="X has no rows"):
        cn.RobustRegressor().fit(X, X.x)
