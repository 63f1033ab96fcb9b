"""Accuracy and cost of coresets built from a stream and with Dask."""

import pickle
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd
from click.testing import CliRunner
from dask.distributed import Client, LocalCluster

from benchmarks.real_data import flights
from benchmarks.report import report, seconds
from coreset_nb.checks import Floats
from coreset_nb.cli import main as command
from coreset_nb.coreset import Coreset
from coreset_nb.data.datasets import contaminated, heavy_tailed
from coreset_nb.losses import get_loss
from coreset_nb.regression.estimator import RobustRegressor
from coreset_nb.regression.reduce import regression_coreset
from coreset_nb.streaming.dask import dask_coreset
from coreset_nb.streaming.stream import CoresetStream

SIZE, SEEDS = 1000, 11
FLOOR = 1e-9  # the fit on all rows is itself no more exact than this
ROWS = 2**20 + 1  # the hardest length: every row but one has just been merged into a single node
PARTITION = 1_000_000


def streamed(X: Floats, y: Floats, loss: str, seed: int) -> Coreset:
    stream = CoresetStream.regression(SIZE, loss=loss, random_state=seed)
    for start in range(0, len(y), 100_000):
        stream.partial_fit(X[start : start + 100_000], y[start : start + 100_000])
    return stream.coreset()


def with_dask(X: Floats, y: Floats, loss: str, seed: int) -> Coreset:
    rows = -(-len(y) // 9)  # the fewest partitions that need a level of merges
    lazy = (da.from_array(a, chunks=(rows, *a.shape[1:]), name=False) for a in (X, y))
    with dask.config.set(scheduler="synchronous"):
        return dask_coreset(CoresetStream.regression(SIZE, loss=loss, random_state=seed), *lazy)


def from_file(file: Path, loss: str, seed: int) -> Coreset:
    output = file.with_name("coreset.npz")
    options = ["--target", "y", "--loss", loss, "--seed", str(seed), "-o", str(output)]
    CliRunner().invoke(command, ["reduce", str(file), *options], catch_exceptions=False)
    return Coreset.load(output)


def uniform(X: Floats, y: Floats, loss: str, seed: int) -> Coreset:
    return regression_coreset(X, y, SIZE, loss=loss, method="uniform", random_state=seed)


def median_excess(build: Callable[[int], Coreset], X: Floats, y: Floats, best: Any) -> float:
    """Of the fit on the coreset alone, at the λ of the fit on all rows. No build is told that λ."""
    excesses = []
    for seed in range(SEEDS):
        coreset = build(seed)
        model = RobustRegressor(best.loss, scale=best.scale_, coreset_size=None, random_state=seed)
        model.fit(coreset.X, coreset.y, coreset.weights)
        excesses.append(get_loss(best.loss, best.scale_)(y - model.predict(X)).sum() / best.cost_)
    return float(np.median(excesses)) - 1


def compare(name: str, X: Floats, y: Floats, loss: str, folder: Path) -> None:
    best = RobustRegressor(loss, random_state=0).fit(X, y)
    baseline = median_excess(partial(uniform, X, y, loss), X, y, best)
    pd.DataFrame(X).add_prefix("x").assign(y=y).to_parquet(file := folder / "table.parquet")
    builds = {
        "one pass": (partial(streamed, X, y, loss), 30),
        "reduce": (partial(from_file, file, loss), 10_000),
        "Dask": (partial(with_dask, X, y, loss), 10_000),
    }
    for way, (build, target) in builds.items():
        excess = median_excess(build, X, y, best)
        title = f"uniform's excess / ours: {way}, {name}, {loss}"
        report(title, baseline / max(excess, FLOOR), at_least=target, note=f"ours {excess:.1e}")


def accuracy() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for loss in ("huber", "tukey"):
            compare("flights", *flights(), loss, Path(folder))
        for data, loss in [
            (contaminated, "huber"),
            (contaminated, "tukey"),
            (heavy_tailed, "cauchy"),
        ]:
            X, y = data(ROWS, 10)
            compare(
                f"{data.__name__} sorted by y", X[np.argsort(y)], np.sort(y), loss, Path(folder)
            )


def stream_cost() -> None:
    X, y = contaminated(PARTITION, 10)

    def run(millions: int) -> CoresetStream:
        stream = CoresetStream.regression(SIZE, random_state=0)
        for _ in range(millions):
            stream.partial_fit(X, y)
        stream.coreset()
        return stream

    run(1)
    lstsq = seconds(lambda: np.linalg.lstsq(X, y))
    taken = seconds(lambda: run(40), repeats=1)
    report("stream, 40,000,000 x 10: time per million rows / one lstsq", taken / 40 / lstsq)
    report("stream: minutes for a billion rows, without reading them", taken * 25 / 60)
    for millions in (1, 10, 100):
        tracemalloc.start()
        stream = run(millions)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        note = f"{len(pickle.dumps(stream)) / 1e6:.0f} MB held at the end"
        report(f"stream, {millions} million rows: peak MB allocated", peak / 1e6, note=note)


def _partition(block_id: tuple[int, int]) -> Floats:
    return np.column_stack(contaminated(PARTITION, 10, block_id[0]))


def cluster_cost() -> None:
    def table(count: int) -> Any:
        chunks = (PARTITION,) * count, (11,)
        return da.map_blocks(_partition, chunks=chunks, meta=np.empty((0, 0)))

    def reduce(count: int) -> Coreset:
        rows, request = table(count), CoresetStream.regression(SIZE, random_state=0)
        return dask_coreset(request, rows[:, :-1], rows[:, -1])

    local = {"host": "127.0.0.1", "dashboard_address": None, "env": {"NUMBA_NUM_THREADS": "1"}}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster):
        reduce(4)
        making = seconds(lambda: table(32).sum().compute(), repeats=1)
        start = time.perf_counter()
        reduce(32)
        taken = time.perf_counter() - start
    report("Dask, 2 workers, 32,000,000 x 10: time / merely making the rows", taken / making)
    report("Dask, 2 workers: minutes for a billion rows, making them included", taken / 32 / 0.06)


def main() -> None:
    accuracy()
    stream_cost()
    cluster_cost()
