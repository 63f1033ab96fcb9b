"""A fit in passes, over a file or a Dask collection, is the fit of all rows in memory."""

import errno
import io
import json
import os
import pickle
import shutil
import tempfile
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from test_cli import run

from coreset_nb import (
    CoresetStream,
    Loss,
    ProjectiveClustering,
    ResidualDisplay,
    RobustRegressor,
    cli,
    clustering_coreset,
    dask_coreset,
    measure_coreset,
    regression_coreset,
)
from coreset_nb.data import spool
from coreset_nb.data.datasets import contaminated
from coreset_nb.losses import weighted_median
from coreset_nb.sampling.median import bin_means, histogram

dask = pytest.importorskip("dask")
da, dd = pytest.importorskip("dask.array"), pytest.importorskip("dask.dataframe")
distributed = pytest.importorskip("distributed")

N, rng = 90_000, np.random.default_rng(0)
X, Y = contaminated(N, 3)
TABLE = pd.DataFrame(X, columns=list("abc")).assign(y=Y, w=rng.integers(0, 4, N))
TABLE["shop"] = [
    f"s{i}" for i in np.sort(rng.zipf(1.6, N).clip(1, 30))
]  # later parts have new ones
LINES = np.concatenate([np.outer(X[i::2, 0], [5, 5 - 10 * i, 1]) + 30 * i for i in (0, 1)]) + X / 5
LINES[::50] += 3 * X[::50]


def frame(table=TABLE):
    return dd.from_pandas(table, npartitions=4)


def same_regression(found, expected):
    assert found.cost_ == pytest.approx(expected.cost_, rel=1e-6)
    assert found.scale_ == pytest.approx(expected.scale_, rel=1e-6)
    np.testing.assert_allclose(found.coef_, expected.coef_, atol=1e-4)
    np.testing.assert_allclose(found._inference.errors, expected._inference.errors, 1e-4)
    np.testing.assert_array_equal(found.outliers_.compute(), expected.outliers_)


@pytest.mark.parametrize("guess", [1, 1.001, 30, 1e-9])
def test_the_histogram_finds_the_median_as_closely_as_its_bins_allow(guess):
    r, w = np.append(rng.standard_cauchy(9999), [0, np.inf]), rng.random(10_001)
    median = weighted_median(np.abs(r), w)
    found = weighted_median(*bin_means(histogram(r, w, guess * median)))
    assert abs(np.log(found / median)) <= np.hypot(1e-7, np.log(guess)) / 499


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"loss": "tukey"},
        {"loss": "cauchy", "scale": 2.0, "fit_intercept": False},
        {"loss": "squared"},
        {"loss": "absolute"},
        {"loss": Loss(np.log1p, 1, scale=1e3, convex=False), "scale": 1e3},
        {"alpha": 1e4, "coreset_size": 500},
        {"loss": "tukey", "alpha": 100, "method": "uniform", "coreset_size": None},
    ],
    ids=lambda options: "-".join(str(getattr(x, "name", x)) for x in options.values()),
)
def test_a_dask_array(options):
    lazy = da.from_array(X, (25_000, 2)), da.from_array(Y, 7000), da.from_array(TABLE.w.to_numpy())
    found = RobustRegressor(random_state=0, **options).fit(*lazy)
    same_regression(found, RobustRegressor(random_state=0, **options).fit(X, Y, TABLE.w))
    if found.coreset_size is not None:
        np.testing.assert_array_equal(found.coreset_.X, X[found.coreset_.indices])
        assert found.coreset_.n_rows == N and len(found.coreset_) <= 20_000


@pytest.mark.parametrize("kind", ["text", "declared", "unknown"])
def test_a_dask_frame_with_categories(kind):
    order = pd.CategoricalDtype(sorted(set(TABLE.shop), reverse=True))
    table = TABLE.astype({"shop": order}) if kind == "declared" else TABLE
    lazy = frame(table).astype({"shop": "category"}) if kind == "unknown" else frame(table)
    lazy = (
        lazy.assign(shop=lazy.shop.cat.as_unknown()) if kind == "declared" else lazy
    )  # as in Parquet
    found = RobustRegressor(scale=1.5).fit(lazy[["a", "shop", "b"]], lazy.y)
    expected = RobustRegressor(scale=1.5).fit(table[["a", "shop", "b"]], table.y)
    assert list(found.term_names_) == list(expected.term_names_)
    assert found.cost_ == pytest.approx(expected.cost_, rel=1e-6)
    np.testing.assert_allclose(found.summary().std_err, expected.summary().std_err, 1e-2)
    coreset = dask_coreset(CoresetStream.regression(500), lazy[["a", "shop"]], lazy.y)
    assert (
        list(coreset.X.shop) == list(table.shop[coreset.indices]) and coreset.X.shop.nunique() == 30
    )


def test_a_direction_that_three_rows_have_and_one_that_none_has():
    rare = np.isin(np.arange(N), [5, 40_000, 80_001])
    wide, y = np.column_stack([X, rare, X[:, 0] + X[:, 1]]), Y + 7 * rare
    found = RobustRegressor(method="uniform").fit(da.from_array(wide, 30_000), y)
    expected = RobustRegressor().fit(wide, y)
    np.testing.assert_allclose(found.predict(wide), expected.predict(wide), atol=1e-5)
    np.testing.assert_allclose(found._inference.errors, expected._inference.errors, 1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_a_number_that_follows_a_category_in_all_but_three_rows(seed):
    n, rng = 400_000, np.random.default_rng(0)
    codes, odd = rng.integers(0, 3, n), np.isin(np.arange(n), [5, 100_001, 399_000])
    table = pd.DataFrame({"z": codes + odd, "g": pd.Categorical(codes)})
    table["y"] = 30 * table.z + rng.normal(size=n)
    lazy = frame(table)
    found = RobustRegressor(scale=1.5, random_state=seed).fit(lazy[["z", "g"]], lazy.y)
    expected = RobustRegressor(scale=1.5).fit(table[["z", "g"]], table.y)
    assert found.cost_ == pytest.approx(expected.cost_, rel=1e-8)


def test_without_the_polish_the_cost_is_still_that_of_all_rows():
    model = RobustRegressor(loss="squared", polish=False).fit(da.from_array(X, 30_000), Y)
    assert model.cost_ == pytest.approx(np.sum((Y - model.predict(X)) ** 2))
    assert model.cost_ > (1 + 1e-6) * RobustRegressor(loss="squared").fit(X, Y).cost_


@pytest.mark.parametrize(
    "options", [{}, {"n_flats": 1}, {"n_flats": "auto", "loss": "tukey", "scale": 1.5}], ids=str
)
def test_flats(options):
    found = ProjectiveClustering(random_state=0, **options).fit(da.from_array(LINES, 25_000))
    expected = ProjectiveClustering(random_state=0, **options).fit(LINES)
    assert found.cost_ == pytest.approx(expected.cost_, rel=1e-6) == -found.score(LINES)
    np.testing.assert_array_equal(found.labels_.compute(), found.predict(LINES))
    distances = found.transform(LINES).min(axis=1)
    cutoff = options.get("scale") or 4.685 * np.median(distances) / 0.67449
    assert np.sum(found.outliers_.compute() != (distances > cutoff)) <= 1


class Counter(dask.callbacks.Callback):
    def __init__(self):
        super().__init__()
        self.computed = []

    def _start(self, graph):
        self.computed.append(graph)


@pytest.mark.parametrize("kind", ["array", "frame"])
def test_results_for_each_row_stay_lazy(kind):
    whole = frame(TABLE[:3000].assign(part=np.arange(3000) // 750).set_axis(np.arange(3000) // 2))
    whole = whole[whole.part != 1]  # one partition is empty
    lazy, y, rows = whole[["a", "b"]], whole.y, whole.compute()
    lazy, y = (lazy.values, y.values) if kind == "array" else (lazy, y)
    table = rows[["a", "b"]].to_numpy() if kind == "array" else rows[["a", "b"]]
    line, flats = RobustRegressor().fit(lazy, y, 2), ProjectiveClustering().fit(lazy)
    with Counter() as counter:
        results = [line.predict(lazy), flats.predict(lazy), flats.transform(lazy), flats.labels_]
    assert not counter.computed and all(map(dask.is_dask_collection, [*results, line.outliers_]))
    expected = [
        line.predict(table),
        flats.predict(table),
        flats.transform(table),
        flats.predict(table),
    ]
    for found, wanted in zip(results, expected, strict=True):
        np.testing.assert_allclose(found.compute(), wanted)
    assert line.score(lazy, y) == pytest.approx(line.score(table, rows.y))
    assert flats.score(lazy) == pytest.approx(flats.score(table))
    assert len(saved := pickle.dumps(line)) < 3000
    np.testing.assert_array_equal(pickle.loads(saved).coef_, line.coef_)
    with pytest.raises(ValueError, match="feature"):
        line.predict(lazy[["b", "a"]] if kind == "frame" else lazy[:, :1])


def test_rows_keep_their_own_target_after_a_merge():
    keys = rng.permutation(4000)
    left = frame(pd.DataFrame({"key": np.arange(4000), "x": X[:4000, 0]}))
    right = frame(
        pd.DataFrame({"key": keys, "y": 2 * X[keys, 0] + X[keys, 1] / 100 + 9 * (keys < 5)})
    )
    merged = left.merge(right, on="key")
    model = RobustRegressor().fit(merged[["x"]], merged.y)
    marked = merged.assign(far=model.outliers_, fitted=model.predict(merged[["x"]])).compute()
    assert sorted(marked.key[marked.far]) == [0, 1, 2, 3, 4]
    np.testing.assert_allclose(marked.fitted, 2 * marked.x, atol=0.01)
    stream = CoresetStream.regression(100)
    for call in (RobustRegressor().fit, model.score, partial(dask_coreset, stream)):
        with pytest.raises(ValueError, match="columns of one Dask DataFrame"):
            call(merged[["x"]].values, merged.y.values)
    with pytest.raises(ValueError, match="compute the DataFrame first"):
        regression_coreset(merged[["x"]], merged.y, 100)


@pytest.mark.parametrize("step", ["merge", "shuffle", "sort_values", "set_index"])
def test_a_column_computed_apart_from_a_shuffled_table_is_refused(step):
    lazy = frame(TABLE[:400].assign(key=np.arange(400) % 50))
    lazy = lazy.merge(lazy[["key"]]) if step == "merge" else getattr(lazy, step)("key")
    X, y, stream = lazy[["a"]], lazy[["y"]], CoresetStream.regression(50)
    pairs = [
        (X, y.y.compute()),
        (X, y.y.compute().to_numpy()),
        (X.compute(), y),
        (X.compute(), y.y),
    ]
    calls = RobustRegressor().fit, RobustRegressor().fit(X, y).score, stream.partial_fit
    for call in (*calls, partial(regression_coreset, size=50)):
        for pair in pairs:
            with pytest.raises(ValueError, match="merge or shuffle.*DataFrame"):
                call(*pair)
    with pytest.raises(ValueError, match="merge or shuffle"):
        clustering_coreset(X, 50, flat_dim=0, n_flats=2, sample_weight=lazy.w.compute())
    assert len(clustering_coreset(X, 50, flat_dim=0, n_flats=2, sample_weight=2)) == 50


@pytest.mark.parametrize("library", ["pandas", "polars"])
@pytest.mark.parametrize("kind", ["array", "frame"])
def test_transform_stays_lazy_under_set_output(kind, library):
    table = TABLE[["a", "b"]][:400].set_axis(np.arange(400) // 2)
    table, lazy = (
        (table, frame(table)) if kind == "frame" else (X[:400], da.from_array(X[:400], 99))
    )
    model = ProjectiveClustering(random_state=0).set_output(transform=library)
    assert dask.is_dask_collection(model.fit_transform(lazy))
    with Counter() as counter:
        found = model.transform(lazy)
    assert not counter.computed and type(model.transform(table)).__module__.startswith(library)
    np.testing.assert_allclose(found.compute(), np.asarray(model.transform(table)))
    assert kind == "array" or list(found.columns) == list(model.get_feature_names_out())


def test_an_ordered_category_stays_ordered():
    order = pd.CategoricalDtype(["low", "mid", "high"], ordered=True)
    lazy = frame(
        TABLE[:900].assign(shop=pd.Categorical.from_codes(np.arange(900) % 3, dtype=order))
    )
    assert (
        dask_coreset(CoresetStream.regression(90), lazy[["a", "shop"]], lazy.y).X.shop.dtype
        == order
    )


def test_measures_and_pictures_refuse_rows_from_a_merge():
    table = pd.DataFrame({"key": np.arange(500), "x": X[:500, 0], "y": X[:500, 1], "w": 1.0})
    merged = frame(table[["key", "x"]]).merge(frame(table[["key", "y", "w"]]), on="key")
    coreset = regression_coreset(table[["x"]], table.y, 50, random_state=0)
    model = RobustRegressor().fit(table[["x"]], table.y)
    piped = make_pipeline(StandardScaler(), RobustRegressor()).fit(table[["x"]], table.y)
    for call in (
        partial(measure_coreset, coreset),
        partial(ResidualDisplay.from_estimator, model),
        partial(ResidualDisplay.from_estimator, piped),
    ):
        for rows, target in ((merged, merged), (merged, table), (table, merged)):
            with pytest.raises(ValueError, match="compute the DataFrame first"):
                call(rows[["x"]], target.y)
    with pytest.raises(ValueError, match="sample_weight comes from a Dask merge"):
        measure_coreset(coreset, table[["x"]], table.y, sample_weight=merged.w)
    assert measure_coreset(coreset, frame(table)[["x"]], frame(table).y).excess < 0.01


def test_columns_cut_otherwise_than_x():
    table = TABLE[:2000]
    expected = RobustRegressor().fit(table[["a"]], table.y)
    for lazy in (frame(table)[["a"]], frame(table)[["a"]].values):
        for y in (table.y, dd.from_pandas(table, 3).y, frame(table)[["y"]], frame(table).y.values):
            same_regression(RobustRegressor().fit(lazy, y), expected)
        uneven = dd.from_pandas(table, 1).repartition(divisions=[0, 9, 99, 999, 1999])
        if hasattr(lazy, "divisions"):
            same_regression(RobustRegressor().fit(lazy, uneven.y), expected)
        with pytest.raises(ValueError, match="y has length 5"):
            RobustRegressor().fit(lazy, table.y[:5])


def test_a_worker_lost_during_the_polish_changes_nothing(tmp_path):
    own_process = os.getpid()

    def partition(block_id):
        if block_id[0] == 3 and os.getpid() != own_process:
            (tmp_path / f"reading {len(list(tmp_path.glob('reading*')))}").touch()
            if (tmp_path / "reading 2").exists() and not (tmp_path / "reading 3").exists():
                os._exit(1)
        return np.column_stack([X, Y])[15_000 * block_id[0] :][:15_000]

    table = da.map_blocks(partition, chunks=((15_000,) * 6, (4,)), meta=np.empty((0, 0)))
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster),
    ):
        found = RobustRegressor(random_state=0).fit(table[:, :3], table[:, 3])
        assert 4 < len(list(tmp_path.glob("reading*"))) < 20
        same_regression(found, RobustRegressor().fit(X, Y))
        flats = ProjectiveClustering(1, 1).fit(table)
    assert flats.cost_ == pytest.approx(ProjectiveClustering(1, 1).fit(np.c_[X, Y]).cost_)


@pytest.fixture
def long_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cli, "_MAX_CELLS", 1000)
    monkeypatch.setattr(spool, "_CELLS", 100_000)
    TABLE.assign(a=TABLE.a.mask(TABLE.index == 7)).to_parquet("in.parquet")
    return TABLE.drop(7)


@pytest.mark.parametrize("columns", ["a,b,c", "a,shop,b,c"])
@pytest.mark.parametrize("loss", ["huber", "tukey"])
def test_a_long_file(long_file, loss, columns):
    options = f"--target y --columns {columns} --weight w --loss {loss} --drop-invalid --json"
    found = json.loads(run(f"fit in.parquet {options} -o out.parquet").stdout)
    rows = long_file[columns.split(",")], long_file.y, long_file.w
    expected = RobustRegressor(loss, random_state=0).fit(*rows)
    assert found["fitted_on"] == "all rows" and found["rows"] == N - 1
    assert found["scale"] == pytest.approx(expected.scale_, rel=1e-3)
    assert found["cost"] == pytest.approx(RobustRegressor(loss, found["scale"]).fit(*rows).cost_)
    errors = [term["std_err"] for term in found["summary"]]
    np.testing.assert_allclose(errors, expected.summary().std_err, 1e-2)
    assert found["outliers"] == expected.outliers_[long_file.w > 0].sum()
    assert list(pd.read_parquet("out.parquet").outlier.drop(7)) == list(expected.outliers_)


def test_flats_in_a_long_file(long_file):
    np.save("in.npy", LINES)
    found = json.loads(run("fit in.npy --flat-dim 1 --n-flats 2 --json").stdout)
    expected = ProjectiveClustering(random_state=0).fit(LINES)
    assert found["cost"] == pytest.approx(expected.cost_, rel=1e-6)
    assert found["outlier_share"] == pytest.approx(expected.outliers_.mean(), abs=1e-3)


@pytest.mark.parametrize("fault", ["no folder", "little room", "fills up"])
def test_without_room_for_a_copy_the_file_is_read_again(long_file, monkeypatch, fault):
    class Filling(io.BytesIO):
        def flush(self):
            if self.tell() > 10**6:
                raise OSError(errno.ENOSPC, "No space left on device")

    command = "fit in.parquet --target y --columns b,c --json"
    expected = run(command).stdout
    if fault == "no folder":
        monkeypatch.setattr(tempfile, "tempdir", "missing")
    elif fault == "little room":
        monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=3 * 10**6))
    else:
        monkeypatch.setattr(tempfile, "TemporaryFile", Filling)
    found = run(command)
    assert found.stdout == expected and (fault == "no folder" or "short of room" in found.stderr)
