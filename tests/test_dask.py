"""`dask_coreset` on Dask's own schedulers and on a cluster of two local processes."""

import os
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest

from coreset_nb.data.datasets import contaminated
from coreset_nb.streaming.dask import dask_coreset
from coreset_nb.streaming.stream import CoresetStream

da = pytest.importorskip("dask.array")
dd = pytest.importorskip("dask.dataframe")
distributed = pytest.importorskip("distributed")


def request(seed=0):
    return CoresetStream.regression(200, random_state=seed)


def test_arrays_cut_any_way():
    X, y = contaminated(5000, 4)
    weights = np.arange(5000) // 1000  # the first partitions weigh nothing
    lazy = da.from_array(X, (130, 3)), da.from_array(y, 777), da.from_array(weights, 5000)
    stream = request()
    coreset = dask_coreset(stream, *lazy)
    assert np.array_equal(X[coreset.indices], coreset.X)
    assert np.array_equal(y[coreset.indices], coreset.y)
    assert coreset.weights.sum() == pytest.approx(weights.sum()) and coreset.indices.min() >= 1000
    assert (coreset.n_rows, coreset.target, stream.n_rows) == (5000, None, 0)
    assert not np.array_equal(dask_coreset(request(1), *lazy).indices, coreset.indices)


def test_a_filtered_frame_is_read_once():
    X, y = contaminated(3000, 2)
    frame = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "y": y, "part": np.arange(3000) // 300})
    reads = []

    def read(part):
        reads.append(part)
        return frame[frame.part == part]

    table = dd.from_map(read, range(10), meta=frame[:0])
    table = table[table.part != 4]  # leaves one partition empty
    coreset = dask_coreset(request(), table[["a", "b"]], table["y"])
    assert np.array_equal(frame[frame.part != 4].y.to_numpy()[coreset.indices], coreset.y)
    assert (coreset.columns, coreset.target, coreset.n_rows) == (("a", "b"), "y", 2700)
    assert sorted(reads) == list(range(10))


def test_clustering_and_linf_keep_a_late_outlier():
    points = np.random.default_rng(0).normal(size=(80_000, 2))
    points[-1] = 1e4
    clusters = CoresetStream.clustering(50, flat_dim=0, n_flats=2, random_state=0)
    for stream in (clusters, CoresetStream.linf()):
        assert dask_coreset(stream, da.from_array(points, (8000, 2))).indices[-1] == 79_999


def test_bad_input():
    X, y = da.ones((10, 2), chunks=5), da.ones(10, chunks=5)
    holed = da.from_array(np.where(np.arange(10) == 7, np.nan, 1), 5)
    for arguments, message in [
        ((request(), np.ones((10, 2)), y), "X must be a Dask"),
        ((request(), y, y), "X must have 2"),
        ((request(), X), "y is needed"),
        ((request(), X, y[:4]), "y has length 4"),
        ((request(), X, holed), "y contains NaN.*partition 1"),
        ((request(), X[:0], y[:0]), "no rows"),
        ((request().partial_fit([[1, 2]], [3]), X, y), "empty CoresetStream"),
    ]:
        with pytest.raises(ValueError, match=message):
            dask_coreset(*arguments)


def test_without_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "dask.delayed", None)
    with pytest.raises(ImportError, match=r"coreset_nb\[dask\]"):
        dask_coreset(request(), None)


def test_a_lost_worker_changes_nothing(tmp_path):
    marker, own_process = tmp_path / "a worker died", os.getpid()

    def partition(fatal, block_id):
        # The worker that meets this partition first dies, with the nodes that it holds.
        if fatal and block_id[0] == 5 and os.getpid() != own_process and not marker.exists():
            marker.touch()
            os._exit(1)
        return np.column_stack(contaminated(70_000, 2, block_id[0]))

    def reduce(fatal):
        chunks = (70_000,) * 12, (3,)
        table = da.map_blocks(partial(partition, fatal), chunks=chunks, meta=np.empty((0, 0)))
        return dask_coreset(request(), table[:, :2], table[:, 2])

    expected = reduce(fatal=False)
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster),
    ):
        found = reduce(fatal=True)
    assert marker.exists() and found.settings["depth"] == 3
    assert np.array_equal(found.indices, expected.indices)
    np.testing.assert_allclose(found.weights, expected.weights, rtol=1e-6)
