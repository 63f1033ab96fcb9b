"""Every problem, kind of loss and kind of table gives one answer, wherever its rows live."""

import json

import numpy as np
import pandas as pd
import pytest
from test_cli import run

from coreset_nb import (
    Coreset,
    CoresetStream,
    ProjectiveClustering,
    RobustRegressor,
    cli,
    clustering_coreset,
    dask_coreset,
    get_loss,
    regression_coreset,
)
from coreset_nb.cli import fitting
from coreset_nb.pipeline import nodes, steps
from coreset_nb.regression import fit
from coreset_nb.rows.homes import Rows

dd = pytest.importorskip("dask.dataframe")

N, SIZE = 12_000, 600
SAME_COST = 1e-5  # between the fits of all rows in two homes, at one scale
SAME_SCALE = {"y": 2e-3, "flats": 0.1}  # the scale of flats is estimated from a sample
EXCESS = 5e-3  # of a fit to the coreset alone; a uniform sample's is about 1e-2
LOSSES = ["squared", "huber", "absolute", "tukey"]  # quadratic, convex, with a corner, bounded


def make_table(kind, dirty):
    """Sorted by what is hardest to guess from a part, with some weights of 0."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(N, 3)), columns=list("abc"))
    noise, bad = rng.normal(0, 0.1, N), dirty & (rng.random(N) < 0.1)
    if kind == "flats":
        side = np.sort(rng.choice([-1, 1], N))
        table = table.assign(b=side * (table.a + 5) + noise, c=table.c / 10)
        table.loc[bad] += rng.normal(0, 1, (bad.sum(), 3))
    else:
        shop = np.sort(rng.zipf(1.6, N).clip(1, 12))
        table["y"] = table.sum(axis=1) + noise + (shop % 3 if kind == "levels" else 0)
        table.loc[bad & (table.b > 0), "y"] += 8
        table.loc[bad & (table.b < 0), "a"] += 6
        if kind == "levels":
            table["shop"] = [f"s{i}" for i in shop]
    return table.assign(w=rng.integers(0, 4, N))


def parts(table):
    y = table["y"] if "y" in table.columns else None
    return table[[name for name in table.columns if name not in ("y", "w")]], y, table["w"]


def estimator(kind, loss, scale=None):
    if kind == "flats":
        return ProjectiveClustering(2, 1, loss, scale, random_state=0)
    return RobustRegressor(loss, scale, random_state=0)


def stream(kind, loss):
    if kind == "flats":
        return CoresetStream.clustering(SIZE, flat_dim=1, n_flats=2, loss=loss, random_state=0)
    return CoresetStream.regression(SIZE, loss=loss, random_state=0)


def flags(kind, loss):
    problem = "--flat-dim 1 --n-flats 2" if kind == "flats" else "--target y"
    problem += " --columns a,b,c,shop" * (kind == "levels")
    return f"in.parquet {problem} --weight w --loss {loss}"


class Chunks(Rows):
    def __init__(self, table):
        self.table = table

    def chunks(self):
        return (parts(self.table[i : i + 5000]) for i in range(0, N, 5000))


def fits(table, kind, loss):
    """The scale, the cost and the outliers of the fit of all rows, in each home but memory."""
    model = estimator(kind, loss).fit(*parts(dd.from_pandas(table, 3)))
    assert model.coreset_.n_rows == N > len(model.coreset_)
    yield "dask", model.scale_, model.cost_, model.outliers_.compute()
    model = estimator(kind, loss).fit(Chunks(table), None)
    yield "chunks", model.scale_, model.cost_, model.outliers_
    found = json.loads(run(f"fit {flags(kind, loss)} --json -o out.parquet").stdout)
    yield "file", found["scale"] or 1.0, found["cost"], pd.read_parquet("out.parquet").outlier


def coresets(table, kind, loss):
    X, y, w = parts(table)
    options = {"loss": loss, "sample_weight": w, "random_state": 0}
    if kind == "flats":
        yield "memory", clustering_coreset(X, SIZE, flat_dim=1, n_flats=2, **options)
    else:
        yield "memory", regression_coreset(X, y, SIZE, **options)
    fed = stream(kind, loss)
    for chunk in Chunks(table).chunks():
        fed.partial_fit(*chunk)
    yield "chunks", fed.coreset(again=Chunks(table).chunks())
    yield "dask", dask_coreset(stream(kind, loss), *parts(dd.from_pandas(table, 2)))
    run(f"reduce {flags(kind, loss)} --size {SIZE} -o out.npz")
    yield "file", Coreset.load("out.npz")


@pytest.fixture
def table(kind, dirty, tmp_path, monkeypatch):
    """With small nodes and samples, so that a short table goes through the tree and the passes."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cli, "_MAX_CELLS", 1000)
    monkeypatch.setattr(fitting, "_FIT_SIZE", 1000)
    monkeypatch.setattr(nodes, "NODE_ROWS", 1000)
    monkeypatch.setattr(nodes, "MAX_TERMS", 1000)
    monkeypatch.setattr(steps, "SAMPLE_SIZE", 2000)
    monkeypatch.setattr(fit, "_LEVEL_ROWS", 2000)
    (table := make_table(kind, dirty)).to_parquet("in.parquet")
    return table


def cost_of(model, table):
    X, y, w = parts(table)
    if y is None:
        return -model.score(X, None, w)
    return w @ get_loss(model.loss, model.scale_)(y - model.predict(X))


@pytest.mark.parametrize("dirty", [False, True], ids=["clean", "dirty"])
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("kind", ["numbers", "levels", "flats"])
def test_every_home_gives_the_same_answer(table, kind, loss):
    X, y, w = parts(table)
    best = estimator(kind, loss).fit(X, y, w)
    if kind != "flats" and loss == "tukey":
        np.testing.assert_allclose(best.coef_[:3], 1, atol=0.01)
    for home, scale, cost, outliers in fits(table, kind, loss):
        assert scale == pytest.approx(best.scale_, SAME_SCALE["flats" if y is None else "y"]), home
        same = estimator(kind, loss, scale).fit(X, y, w)
        assert cost == pytest.approx(same.cost_, SAME_COST), home
        assert np.mean(np.asarray(outliers) != same.outliers_) < 2e-3, home
    for home, found in coresets(table, kind, loss):
        assert len(found) <= SIZE and found.n_rows == N and w[found.indices].all(), home
        assert found.weights.sum() == pytest.approx(w.sum()), home
        assert found.settings.get("depth", 0) > 1 or home == "memory"
        rows = found.to_frame()[X.columns].set_axis(found.indices)
        pd.testing.assert_frame_equal(rows.astype(X.dtypes), X.loc[found.indices])
        alone = estimator(kind, loss, best.scale_).fit(rows, found.y, found.weights)
        assert cost_of(alone, table) < (1 + EXCESS) * best.cost_, home


def test_a_home_brings_its_own_target_and_weights():
    table = make_table("numbers", False)
    (X, y, w), home, model = parts(table), Chunks(table), RobustRegressor()
    assert model.fit(home, None).score(home, None) == pytest.approx(model.score(X, y, w))
    np.testing.assert_allclose(model.predict(home), model.predict(X))
    found = regression_coreset(home, None, 100)
    np.testing.assert_array_equal(found.y, y[found.indices])
    for call in (model.fit, model.score, lambda *given: regression_coreset(*given[:2], 100)):
        with pytest.raises(ValueError, match="brings its own y"):
            call(home, y, w)
    with pytest.raises(ValueError, match="y is needed"):
        model.score(Chunks(table.drop(columns="y")), None)
